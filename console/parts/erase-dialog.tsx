import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { shownName } from "../../shared/client/display/visible.ts";
import type { Entry } from "../../shared/client/index.ts";
import { LIMITS } from "../../shared/portable/limits.ts";
import { useSession } from "../session.ts";
import { useAction } from "../tasks.ts";
import { Dialog } from "./dialog.tsx";
import { Failure } from "./notice.tsx";

interface EraseDialogProps {
  entry: Entry;
  /** Gets the request's own offset. */
  onRequested(offset: number): void;
  onClose(): void;
}

export function EraseDialog({
  entry: { offset, key, stream },
  onRequested,
  onClose,
}: EraseDialogProps): VNode {
  const { erase } = useSession();
  const [reason, setReason] = useState("");
  const { run, busy, error } = useAction<void>();
  const confirm = (): void => {
    if (!busy) run(async () => onRequested((await erase({ offsets: [offset], reason })).offset));
  };
  const name = key ?? stream;
  return (
    <Dialog
      title={`Erase the value at offset ${offset}`}
      verb="Erase for good"
      {...{ busy, onClose }}
      onConfirm={confirm}
    >
      <p>
        The value cannot be brought back. The entry's name, time, subject and hash stay.
        {name !== undefined && ` Other entries of ${shownName(name)} keep their values.`}
      </p>
      <label>
        Reason
        <input
          value={reason}
          required
          maxLength={LIMITS.reasonLength}
          onInput={(event) => setReason(event.currentTarget.value)}
        />
      </label>
      <p class="muted">The reason stays in the log, so write nothing personal in it.</p>
      <Failure error={error} />
    </Dialog>
  );
}

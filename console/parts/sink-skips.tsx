// The entries that a sink skips, and for an administrator the buttons that change them.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { printable } from "../../shared/client/display/printable.ts";
import { refusedOffset } from "../../shared/client/display/stuck.ts";
import type { SinkStatus } from "../../shared/client/index.ts";
import { hrefOf } from "../address.ts";
import { useSession } from "../session.ts";
import { useAction } from "../tasks.ts";
import { Dialog } from "./dialog.tsx";
import { Failure } from "./notice.tsx";

interface Choice {
  readonly change: "skip" | "unskip";
  readonly offset: number;
  /** As it was when the offset was chosen, since a restore can give that to another entry. */
  readonly journal: string;
}

export function SinkSkips({ sink, journal }: { sink: SinkStatus; journal: string }): VNode {
  const { administers, admin, refresh } = useSession();
  const [chosen, choose] = useState<Choice | undefined>(undefined);
  const action = useAction<void>();
  const [name, refused] = [printable(sink.name), refusedOffset(sink)];
  const open = (change: Choice["change"], offset: number) => (): void => {
    action.cancel();
    choose({ change, offset, journal });
  };
  const confirm = ({ change, offset, journal }: Choice): void =>
    action.run(async () => {
      await admin.replay(sink.name, { [change]: [offset], journal });
      choose(undefined);
      refresh();
    });
  return (
    <>
      {administers && refused !== undefined && (
        <p>
          <button
            type="button"
            aria-label={`Skip entry ${refused} in ${name}`}
            onClick={open("skip", refused)}
          >
            Skip entry {refused}
          </button>
        </p>
      )}
      {sink.skipped?.map((offset) => (
        <p key={offset}>
          Skips <a href={hrefOf({ view: "entry", offset: String(offset) })}>entry {offset}</a>{" "}
          {administers && (
            <button
              type="button"
              aria-label={`Unskip entry ${offset} in ${name}`}
              onClick={open("unskip", offset)}
            >
              Unskip
            </button>
          )}
        </p>
      ))}
      {chosen && (
        <Dialog
          title={`${chosen.change === "skip" ? "Skip" : "Unskip"} entry ${chosen.offset} in ${name}?`}
          verb={chosen.change === "skip" ? "Skip it" : "Unskip it"}
          busy={action.busy}
          onConfirm={() => confirm(chosen)}
          onClose={() => choose(undefined)}
        >
          <p>
            {chosen.change === "skip"
              ? "This sink goes on without the entry, also in a rebuild. The entry stays in the journal and in the other sinks."
              : "If the sink is already past the entry, it gets it when you next rebuild the sink."}
          </p>
          <Failure error={action.error} />
        </Dialog>
      )}
    </>
  );
}

// Who erased an entry, when and why, and how far that has come. A tenant may not read the request, and sees none of it.
import type { VNode } from "preact";
import { isFinished, progressOf } from "../../shared/client/display/erasure.ts";
import { printable } from "../../shared/client/display/printable.ts";
import type { Erasure } from "../../shared/client/index.ts";
import { useSession } from "../session.ts";
import { sleepUntilVisible, useTask } from "../tasks.ts";
import { entryHref, Time, Who } from "./links.tsx";
import { Failure } from "./notice.tsx";

const POLL_MS = { first: 500, longest: 10_000 };
const TONES = { erased: "good", pending: "", kept: "warn" };

/** It stands where the value would. `by` is the request's offset. */
export function ErasedNote({ by }: { by: number }): VNode {
  const { requestAt } = useSession();
  const { value: request } = useTask(by, () => requestAt(by));
  return (
    <>
      <span class="tag">erased</span>
      {request && <Origin erasure={request} />}
    </>
  );
}

function Origin({ erasure: { offset, principal, timestamp, reason } }: { erasure: Erasure }): VNode {
  return (
    <span class="muted">
      {" "}
      {principal && (
        <>
          by <Who principal={principal} among={[]} />{" "}
        </>
      )}
      at <Time at={timestamp} /> UTC: <a href={entryHref({ offset, key: undefined })}>{printable(reason)}</a>
    </span>
  );
}

/** Each copy's state, kept current until none is pending. `offset` is the request's. */
export function ErasureStatus({ offset }: { offset: number }): VNode {
  const { erasure: statusOf } = useSession();
  const { value: erasure, error } = useTask<Erasure>(offset, async (signal, show) => {
    for (let ms = POLL_MS.first; ; ms = Math.min(1.5 * ms, POLL_MS.longest)) {
      const latest = await statusOf(offset, { signal });
      if (isFinished(latest)) return latest;
      show(latest);
      await sleepUntilVisible(ms, signal);
    }
  });
  return (
    <section class="card" aria-label="Erasure">
      <h2>
        The request at offset {offset}
        {erasure && `: ${printable(progressOf(erasure))}`}
      </h2>
      <Failure error={error} />
      {erasure && (
        <table>
          <thead>
            <tr>
              <th>Copy</th>
              <th>State</th>
              <th>Detail</th>
            </tr>
          </thead>
          <tbody>
            {erasure.copies.map(({ name, state, detail = "" }) => (
              <tr key={name}>
                <td>{printable(name)}</td>
                <td>
                  <span class={`tag ${TONES[state]}`}>{state}</span>
                </td>
                <td>{printable(detail)}</td>
              </tr>
            ))}
          </tbody>
        </table>
      )}
    </section>
  );
}

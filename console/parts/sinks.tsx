import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { printable } from "../../shared/client/display/printable.ts";
import { followersIn, sinkProgress, stuckSinkOf } from "../../shared/client/display/stuck.ts";
import {
  type JournalClient,
  type SinkStatus,
  type Status,
  UnavailableError,
} from "../../shared/client/index.ts";
import { useSession } from "../session.ts";
import { useAction } from "../tasks.ts";
import { Dialog } from "./dialog.tsx";
import { formatNumber } from "./links.tsx";
import { Failure, Notice } from "./notice.tsx";
import { SinkSkips } from "./sink-skips.tsx";

/** The default of the stack's own alarm. */
const FAR_BEHIND = 10_000;

interface StartedRebuild {
  readonly name: string;
  readonly at: number;
}

export function isFarBehind({ lag, error, rebuilding }: SinkStatus): boolean {
  return !error && !rebuilding && (lag ?? 0) > FAR_BEHIND;
}

export function Sinks({ status }: { status: Status }): VNode {
  const { administers, admin, refresh } = useSession();
  const [chosen, choose] = useState<string | undefined>(undefined);
  const rebuild = useAction<StartedRebuild>();
  const confirm = (name: string): void =>
    rebuild.run(async () => {
      await beginRebuild(admin, name);
      choose(undefined);
      refresh();
      return { name, at: performance.now() };
    });
  const followers = followersIn(status);
  if (followers.length === 0)
    return <p class="card muted">The journal has no sinks. JOURNAL_SINKS adds them.</p>;
  return (
    <section class="card">
      <h2>Sinks</h2>
      {rebuild.value && <RebuildNotice started={rebuild.value} />}
      <table class="sinks">
        <thead>
          <tr>
            <th>Name</th>
            <th class="count">Lag</th>
            <th>State</th>
            <td />
          </tr>
        </thead>
        <tbody>
          {followers.map((sink) => (
            <tr key={sink.name}>
              <td>{sink === status.index ? <span class="muted">The index</span> : printable(sink.name)}</td>
              <td class="count">{sink.lag === null ? "–" : formatNumber(sink.lag)}</td>
              <td>
                <span
                  class={`tag ${sink.error ? "bad" : sink.rebuilding || isFarBehind(sink) ? "warn" : sink.lag === 0 ? "good" : ""}`}
                >
                  {printable(sinkProgress(sink))}
                </span>
                <SinkSkips sink={sink} journal={status.journal} />
              </td>
              <td class="count">
                {administers && sink !== status.index && (
                  <button
                    type="button"
                    aria-label={`Rebuild ${sink.name}`}
                    onClick={() => {
                      rebuild.cancel();
                      choose(sink.name);
                    }}
                  >
                    Rebuild
                  </button>
                )}
              </td>
            </tr>
          ))}
        </tbody>
      </table>
      {chosen !== undefined && (
        <Dialog
          title={`Rebuild ${printable(chosen)}?`}
          verb="Empty and rebuild"
          busy={rebuild.busy}
          onConfirm={() => confirm(chosen)}
          onClose={() => choose(undefined)}
        >
          <p>
            This empties the sink, and fills it again from the journal. Until that ends, whoever reads the
            sink can see part of the state.
          </p>
          <Failure error={rebuild.error} />
        </Dialog>
      )}
    </section>
  );
}

/** Follows a rebuild through the status. A failure has its own notice. */
function RebuildNotice({ started: { name, at } }: { started: StartedRebuild }): VNode | null {
  const { status, statusAt } = useSession();
  const sink = status?.sinks.find((each) => each.name === name);
  const isKnown = statusAt >= at;
  if (!sink || (isKnown && sink.error)) return null;
  return (
    <Notice tone="good">
      The rebuild of {printable(name)} has {isKnown && !sink.rebuilding ? "finished" : "begun"}.
    </Notice>
  );
}

async function beginRebuild(admin: JournalClient, name: string): Promise<void> {
  try {
    await admin.replay(name, { rebuild: true });
  } catch (cause) {
    if (!(cause instanceof UnavailableError)) throw cause;
    // The answer is the same whether the journal is down or the sink's store is.
    const sink = (await admin.status()).sinks.find((each) => each.name === name);
    const stuck = sink && stuckSinkOf(sink);
    throw stuck ? new Error(`The sink is failing. ${stuck.message} ${stuck.fix}`, { cause }) : cause;
  }
}

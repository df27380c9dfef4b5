import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import type { SinkStatus, Status } from "../../shared/client/index.ts";
import { printable } from "../../shared/display/printable.ts";
import { everythingStuck, followersIn, sinkState } from "../../shared/display/stuck.ts";
import { Chart } from "../parts/chart.tsx";
import { Dialog } from "../parts/dialog.tsx";
import { FirstEntry } from "../parts/first-entry.tsx";
import { number, Time } from "../parts/links.tsx";
import { Failure, Notice } from "../parts/notice.tsx";
import { useSession } from "../session.ts";
import { useAction } from "../tasks.ts";

/** The default of the stack's own alarm. */
const FAR_BEHIND = 10_000;

export function Overview(): VNode {
  const { status, prefixes, administers, actor, refresh } = useSession();
  const checkpoint = useAction<{ offset: number }>();
  const take = (): void =>
    void (checkpoint.busy || checkpoint.run(() => actor.checkpoint().finally(refresh)));
  return (
    <>
      <div class="toolbar">
        <h1>Overview</h1>
        {administers && (
          <button type="button" aria-disabled={checkpoint.busy} onClick={take}>
            Take a checkpoint
          </button>
        )}
      </div>
      <Failure error={checkpoint.error} />
      {checkpoint.value && (
        <Notice tone="good">
          The checkpoint is at offset {number(checkpoint.value.offset)}.
          {(status?.checkpoint?.offset ?? -1) < checkpoint.value.offset &&
            " Its snapshot and its seal follow."}
        </Notice>
      )}
      {prefixes && (
        <Notice>
          The overview is about the whole journal. This token reads only what starts with{" "}
          {printable(prefixes.join(" or "))}
        </Notice>
      )}
      {status && (
        <>
          <Health status={status} />
          {status.tail === 0 ? (
            <FirstEntry />
          ) : (
            <>
              <Figures status={status} />
              <Chart tail={status.tail} />
            </>
          )}
          <Sinks status={status} />
        </>
      )}
    </>
  );
}

function isFarBehind({ lag, error, rebuilding }: SinkStatus): boolean {
  return !error && !rebuilding && (lag ?? 0) > FAR_BEHIND;
}

function Health({ status }: { status: Status }): VNode {
  const [stuck, behind] = [everythingStuck(status), followersIn(status).filter(isFarBehind)];
  if (stuck.length + behind.length === 0) return <Notice tone="good" title="Nothing is failing." />;
  return (
    <>
      {stuck.map(({ message, fix }) => (
        <Notice key={message} tone="bad" title="Failing:">
          {printable(message)}
          <p>
            <b>What to do:</b> {printable(fix)}
          </p>
        </Notice>
      ))}
      {behind.map(({ name, lag }) => (
        <Notice key={name} tone="warn" title={`${name} is ${number(lag ?? 0)} records behind.`}>
          <p>
            That is normal after an import. If it does not fall, check that replay runs, and that the store
            has the capacity.
          </p>
        </Notice>
      ))}
    </>
  );
}

function Figures({ status: { start, tail, checkpoint, ledger } }: { status: Status }): VNode {
  const unsealed = tail - (ledger?.position ?? 0);
  return (
    <dl class="figures">
      <Figure name="Tail" value={number(tail)}>
        The next record's offset. The log starts at {number(start)}.
      </Figure>
      <Figure name="Last checkpoint" value={checkpoint ? `at ${number(checkpoint.offset)}` : "None yet"}>
        {checkpoint ? (
          <>
            <Time at={checkpoint.timestamp} /> UTC
          </>
        ) : (
          "A checkpoint makes a snapshot, and seals the log."
        )}
      </Figure>
      <Figure name="Sealed" value={ledger ? `${Math.floor((100 * ledger.position) / tail)}%` : "No ledger"}>
        {!ledger
          ? "Set JOURNAL_LEDGER to prove the history."
          : `${number(ledger.size)} sealed${unsealed > 0 ? `, and ${number(unsealed)} waiting for a checkpoint` : ""}.`}
      </Figure>
    </dl>
  );
}

function Figure({
  name,
  value,
  children,
}: {
  name: string;
  value: string;
  children: ComponentChildren;
}): VNode {
  return (
    <div class="card">
      <dt>{name}</dt>
      <dd class="figure">{value}</dd>
      <dd class="muted">{children}</dd>
    </div>
  );
}

function Sinks({ status }: { status: Status }): VNode {
  const { administers, actor, refresh } = useSession();
  const [chosen, choose] = useState<string | undefined>(undefined);
  const rebuild = useAction<string>();
  const confirm = (name: string): void =>
    rebuild.run(async () => {
      await actor.replay(name, { rebuild: true });
      choose(undefined);
      refresh();
      return name;
    });
  const followers = followersIn(status);
  if (followers.length === 0)
    return <p class="card muted">The journal has no sinks. JOURNAL_SINKS adds them.</p>;
  return (
    <section class="card">
      <h2>Sinks</h2>
      {rebuild.value && <Notice tone="good">The rebuild of {printable(rebuild.value)} has begun.</Notice>}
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
              <td class="count">{sink.lag === null ? "–" : number(sink.lag)}</td>
              <td>
                <span
                  class={`tag ${sink.error ? "bad" : sink.rebuilding || isFarBehind(sink) ? "warn" : sink.lag === 0 ? "good" : ""}`}
                >
                  {printable(sinkState(sink))}
                </span>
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

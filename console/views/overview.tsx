import type { ComponentChildren, VNode } from "preact";
import { everythingStuck, followersIn } from "../../shared/client/display/stuck.ts";
import { shownPrefixes } from "../../shared/client/display/visible.ts";
import type { LedgerStatus, Status } from "../../shared/client/index.ts";
import { hrefOf } from "../address.ts";
import { Chart } from "../parts/chart.tsx";
import { FirstEntry } from "../parts/first-entry.tsx";
import { formatNumber, Time } from "../parts/links.tsx";
import { Failing, Failure, Notice } from "../parts/notice.tsx";
import { isFarBehind, Sinks } from "../parts/sinks.tsx";
import { useSession } from "../session.ts";
import { useAction } from "../tasks.ts";

export function Overview(): VNode {
  const { status, reads, administers, admin, refresh } = useSession();
  const checkpoint = useAction<{ offset: number }>();
  const take = (): void => checkpoint.run(() => admin.checkpoint().finally(refresh));
  const isPending =
    status && !status.checkpointError && (status.checkpoint?.offset ?? -1) < (checkpoint.value?.offset ?? -1);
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
          The checkpoint is at offset {formatNumber(checkpoint.value.offset)}.
          {isPending && " Its snapshot follows."}
        </Notice>
      )}
      {reads && (
        <Notice>
          The overview is about the whole journal. This token reads only what starts with{" "}
          {shownPrefixes(reads)}
        </Notice>
      )}
      {!status && !reads && <p class="card muted">Waiting for the journal's status…</p>}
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

function Health({ status }: { status: Status }): VNode {
  const [stuck, behind] = [everythingStuck(status), followersIn(status).filter(isFarBehind)];
  const hasParked = status.subscriptions?.some(({ parked }) => parked > 0);
  if (stuck.length + behind.length === 0 && !hasParked)
    return <Notice tone="good" title="Nothing is failing." />;
  return (
    <>
      {stuck.map((each) => (
        <Failing key={each.message} {...each} />
      ))}
      {hasParked && (
        <Notice tone="warn" title="Some entries are parked.">
          <a href={hrefOf({ view: "subscriptions" })}>See which subscriptions have them</a>
        </Notice>
      )}
      {behind.map(({ name, lag }) => (
        <Notice key={name} tone="warn" title={`${name} is ${formatNumber(lag ?? 0)} records behind.`}>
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
  const [sealed, ofSealed] = sealedOf(ledger, tail);
  return (
    <dl class="figures">
      <Figure name="Tail" value={formatNumber(tail)}>
        The next record's offset. The log starts at {formatNumber(start)}.
      </Figure>
      <Figure
        name="Last checkpoint"
        value={checkpoint ? `at ${formatNumber(checkpoint.offset)}` : "None yet"}
      >
        {checkpoint ? (
          <>
            <Time at={checkpoint.timestamp} /> UTC
          </>
        ) : (
          "A checkpoint makes a snapshot, and seals the log."
        )}
      </Figure>
      <Figure name="Sealed" value={sealed}>
        {ofSealed}
      </Figure>
    </dl>
  );
}

function sealedOf(ledger: LedgerStatus | undefined, tail: number): [figure: string, words: string] {
  if (!ledger) return ["No ledger", "Set JOURNAL_LEDGER to prove the history."];
  const { size, position, error } = ledger;
  // A ledger that cannot be read is reported as empty.
  if (error && size === 0) return ["Unknown", "The ledger is failing."];
  if (error) return ["Stopped", `${formatNumber(size)} sealed before the failure.`];
  const waiting = tail > position ? `, and ${formatNumber(tail - position)} waiting` : "";
  return [`${Math.floor((100 * position) / tail)}%`, `${formatNumber(size)} sealed${waiting}.`];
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

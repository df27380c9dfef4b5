// One subscription, and its parked entries.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { printable } from "../../shared/client/display/printable.ts";
import { stuckSubscriptionOf } from "../../shared/client/display/stuck.ts";
import { shownFilters } from "../../shared/client/display/subscription.ts";
import type { Entry, ParkedPage, Subscription } from "../../shared/client/index.ts";
import { type Address, offsetIn } from "../address.ts";
import { formatNumber } from "../parts/links.tsx";
import { Failing, Failure } from "../parts/notice.tsx";
import { ParkedEntries } from "../parts/parked.tsx";
import { useSession } from "../session.ts";
import { usePolled } from "../tasks.ts";

interface Loaded {
  readonly subscription: Subscription;
  readonly page: ParkedPage<Entry> | undefined;
}

export function SubscriptionView({ address }: { address: Address }): VNode {
  const session = useSession();
  const { name = "" } = address;
  const from = offsetIn(address, "from");
  const [changes, setChanges] = useState(0);
  const { value, error } = usePolled<Loaded>(`${from} ${changes}`, async (signal, last) => {
    const subscription = await session.subscription(name, { signal });
    if (subscription.error === "journal_mismatch") return { subscription, page: undefined };
    // A page holds whole entries, so it is not read at each poll.
    const kept = last?.subscription.parked === subscription.parked ? last.page : undefined;
    return { subscription, page: kept ?? (await session.parked(name, { from, signal })) };
  });
  const stuck = value && stuckSubscriptionOf(value.subscription);
  const onChanged = (): void => {
    setChanges((count) => count + 1);
    session.refresh();
  };
  return (
    <>
      <h1>Subscription {printable(name)}</h1>
      <Failure error={error} />
      {stuck && <Failing {...stuck} />}
      {!value && !error && <p class="card muted">Asking the journal…</p>}
      {value && <Facts subscription={value.subscription} />}
      {value?.page && (
        <ParkedEntries subscription={value.subscription} page={value.page} {...{ address, onChanged }} />
      )}
    </>
  );
}

function Facts({ subscription }: { subscription: Subscription }): VNode {
  const { to, filters, from, position, lag, parked, failing, leases, leaseSeconds, maxAttempts } =
    subscription;
  return (
    <div class="columns">
      <dl class="card facts">
        <dt>Position</dt>
        <dd>
          {formatNumber(position)}, from {formatNumber(from)}
        </dd>
        <dt>Lag</dt>
        <dd>{formatNumber(lag)}</dd>
        <dt>Failing</dt>
        <dd>{formatNumber(failing)}</dd>
        <dt>Parked</dt>
        <dd>{formatNumber(parked)}</dd>
      </dl>
      <dl class="card facts">
        <dt>Target</dt>
        <dd>{printable(to ?? "Workers")}</dd>
        <dt>Filters</dt>
        <dd>{printable(shownFilters(filters))}</dd>
        <dt>Attempts</dt>
        <dd>At most {maxAttempts}</dd>
        <dt>Leases</dt>
        <dd>
          {leases} held, for {formatNumber(leaseSeconds)} s each
        </dd>
      </dl>
    </div>
  );
}

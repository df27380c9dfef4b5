// The subscriptions, with how far each has come.
import type { VNode } from "preact";
import { printable } from "../../shared/client/display/printable.ts";
import { stuckSubscriptionOf, stuckSubscriptionsOf } from "../../shared/client/display/stuck.ts";
import type { SubscriptionProgress } from "../../shared/client/index.ts";
import { hrefOf } from "../address.ts";
import { formatNumber } from "../parts/links.tsx";
import { Failing, Failure } from "../parts/notice.tsx";
import { allows, useSession } from "../session.ts";
import { usePolled } from "../tasks.ts";

export function Subscriptions(): VNode {
  const { status, reads, subscriptions: list } = useSession();
  // Status has them all, for any reader of the whole journal. A tenant has no status, and asks for its own.
  const own = usePolled(0, async (signal) => reads && list({ signal }));
  const all = own.value ?? status?.subscriptions;
  const stuck = status
    ? stuckSubscriptionsOf(status)
    : (all ?? []).flatMap((each) => stuckSubscriptionOf(each) ?? []);
  return (
    <>
      <h1>Subscriptions</h1>
      <Failure error={own.error} />
      {stuck.map((each) => (
        <Failing key={each.message} {...each} />
      ))}
      {status && !all && !status.subscriptionsError && (
        <p class="card muted">The journal has no store for subscriptions. JOURNAL_SUBSCRIPTIONS adds one.</p>
      )}
      {!status && !all && !own.error && <p class="card muted">Asking the journal…</p>}
      {all?.length === 0 && (
        <p class="card muted">
          There are none yet. A worker's <code>subscribe</code> makes one, and so does{" "}
          <code>journal subscriptions create</code>.
        </p>
      )}
      {all && all.length > 0 && (
        <div class="card scrolls">
          <table class="sinks">
            <thead>
              <tr>
                <th>Name</th>
                <th>Target</th>
                <th class="count">Lag</th>
                <th class="count">Parked</th>
                <th class="count">Failing</th>
                <th>State</th>
              </tr>
            </thead>
            <tbody>
              {all.map((each) => (
                <Row key={each.name} subscription={each} />
              ))}
            </tbody>
          </table>
        </div>
      )}
    </>
  );
}

function Row({ subscription }: { subscription: SubscriptionProgress }): VNode {
  const { operates } = useSession();
  const { name, to, lag, parked, failing } = subscription;
  const [tone, state] = stateOf(subscription);
  return (
    <tr>
      <td>
        {allows(operates, name) ? (
          <a href={hrefOf({ view: "subscription", name })}>{printable(name)}</a>
        ) : (
          printable(name)
        )}
      </td>
      <td>{to === undefined ? <span class="muted">Workers</span> : printable(to)}</td>
      <td class="count">{formatNumber(lag)}</td>
      <td class="count">{formatNumber(parked)}</td>
      <td class="count">{formatNumber(failing)}</td>
      <td>
        <span class={`tag ${tone}`}>{printable(state)}</span>
      </td>
    </tr>
  );
}

function stateOf({ error, parked, failing, lag }: SubscriptionProgress): [tone: string, words: string] {
  if (error) return ["bad", error];
  if (parked > 0) return ["warn", "has parked entries"];
  if (failing > 0) return ["warn", "retrying"];
  return lag === 0 ? ["good", "up to date"] : ["", "behind"];
}

// A page of a subscription's parked entries, with Retry and Discard.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { printable } from "../../shared/client/display/printable.ts";
import type { Entry, ParkedPage, Subscription } from "../../shared/client/index.ts";
import { type Address, hrefOf } from "../address.ts";
import { useSession } from "../session.ts";
import { useAction } from "../tasks.ts";
import { Dialog } from "./dialog.tsx";
import { entryHref, formatNumber, NameLink, Time } from "./links.tsx";
import { Failure, Notice } from "./notice.tsx";

interface ParkedProps {
  subscription: Subscription;
  page: ParkedPage<Entry>;
  address: Address;
  onChanged(): void;
}

export function ParkedEntries({ subscription: { name, to }, page, address, onChanged }: ParkedProps): VNode {
  const { administers, admin } = useSession();
  const [discarding, setDiscarding] = useState<number[] | undefined>(undefined);
  const action = useAction<string>();
  // After a restore the same offsets can hold other entries, so each request names the journal that the page is from.
  const { parked, next, journal } = page;
  const mayChange = administers || to === undefined;
  const retry = (offsets?: number[]): void =>
    action.run(async () => {
      const { count } = await admin.retryParked(name, { offsets, journal }).finally(onChanged);
      return `${entries(count)} will be delivered again.`;
    });
  const discard = (offsets: number[]): void =>
    action.run(async () => {
      const { count } = await admin.discardParked(name, { offsets, journal }).finally(onChanged);
      setDiscarding(undefined);
      return `Discarded ${entries(count)}.`;
    });
  const ask = (offsets: number[]): void => {
    action.cancel();
    setDiscarding(offsets);
  };
  const button = (text: string, onClick: () => void, label?: string): VNode => (
    <button type="button" aria-label={label} aria-disabled={action.busy} onClick={onClick}>
      {text}
    </button>
  );
  return (
    <section class="card">
      <div class="toolbar">
        <h2>Parked entries</h2>
        <div class="buttons">
          {address.from && <a href={hrefOf({ ...address, from: undefined })}>First</a>}
          {next !== null && <a href={hrefOf({ ...address, from: String(next) })}>Next</a>}
          {mayChange && parked.length > 0 && (
            <>
              {button("Retry all", () => retry())}
              {button("Discard these…", () => ask(parked.map(({ offset }) => offset)))}
            </>
          )}
        </div>
      </div>
      {action.value && <Notice tone="good">{action.value}</Notice>}
      {!discarding && <Failure error={action.error} />}
      {parked.length === 0 ? (
        <p class="muted">No {address.from && "further "}entry is parked.</p>
      ) : (
        <div class="scrolls">
          <table class="sinks">
            <thead>
              <tr>
                <th>Offset</th>
                <th>Key or stream</th>
                <th>Parked (UTC)</th>
                <th class="count">Attempts</th>
                <th>Reason</th>
                <td />
              </tr>
            </thead>
            <tbody>
              {parked.map(({ offset, entry, parkedAt, attempts, reason }) => (
                <tr key={offset}>
                  <td class="offset">{entry ? <a href={entryHref(entry)}>{offset}</a> : offset}</td>
                  <td>
                    {entry ? <NameLink entry={entry} /> : <span class="muted">No longer in the journal</span>}
                  </td>
                  <td class="time">
                    <Time at={parkedAt} />
                  </td>
                  <td class="count">{attempts}</td>
                  <td class="reason">{printable(reason)}</td>
                  <td class="count">
                    {mayChange && entry && button("Retry", () => retry([offset]), `Retry ${offset}`)}{" "}
                    {mayChange && button("Discard…", () => ask([offset]), `Discard ${offset}`)}
                  </td>
                </tr>
              ))}
            </tbody>
          </table>
        </div>
      )}
      {discarding && (
        <Dialog
          title={
            discarding.length === 1
              ? `Discard the entry at offset ${discarding[0]}?`
              : `Discard ${entries(discarding.length)}?`
          }
          verb="Discard"
          busy={action.busy}
          onConfirm={() => discard(discarding)}
          onClose={() => setDiscarding(undefined)}
        >
          <p>{printable(name)} will never deliver what you discard. The log keeps it.</p>
          <Failure error={action.error} />
        </Dialog>
      )}
    </section>
  );
}

function entries(count: number): string {
  return `${formatNumber(count)} ${count === 1 ? "entry" : "entries"}`;
}

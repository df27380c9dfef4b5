import type { VNode } from "preact";
import type { JournalRecord } from "../../shared/client/index.ts";
import { type Address, go, hrefOf, offsetIn } from "../address.ts";
import { live, newer, older, questionOf, type Screen } from "../paging.ts";
import { useExport } from "../parts/export.tsx";
import { FilterForm, filtersIn } from "../parts/filters.tsx";
import { FirstEntry } from "../parts/first-entry.tsx";
import { entryHref, NameLink, number, Time, who } from "../parts/links.tsx";
import { Failure } from "../parts/notice.tsx";
import { Pager, Trimmed } from "../parts/pager.tsx";
import { useSession } from "../session.ts";
import { useTask } from "../tasks.ts";
import { previewOf } from "../values/content.ts";

const ROWS = 50;

export function Entries({ address: given }: { address: Address }): VNode {
  const { reader, prefixes, status, isDown } = useSession();
  const isNamed = given.key || given.stream || given.prefix;
  const address = isNamed ? given : { ...given, prefix: prefixes?.[0] };
  const [isAscending, isPaged] = [address.order === "asc", Boolean(address.older || address.newer)];
  const canBeLive = !isAscending && !address.until && !address.before;
  const isLive = canBeLive && !isPaged;
  const href = hrefOf(address);

  const { value, error, busy } = useTask<{ screen: Screen; href: string; found: boolean }>(
    given,
    async (signal, show) => {
      const onProgress = (screen: Screen): void => show({ screen, href, found: false });
      const search = { client: reader, question: questionOf(address), rows: ROWS, signal, onProgress };
      const [below, from] = [offsetIn(address, "older"), offsetIn(address, "newer")];
      const goesUp = from !== undefined || (isAscending && below === undefined);
      const screen = await (goesUp ? newer(search, from) : older(search, below));
      if (isLive) await live(search, screen, (screen) => show({ screen, href, found: true }));
      return { screen, href, found: true };
    },
  );
  const screen = value?.screen;
  const isSearching = busy && !(value?.href === href && value.found);
  const pause = (): void => screen && go({ ...address, older: String(screen.high) }, "replace");
  const hasGrown = canBeLive && !isLive && screen !== undefined && (status?.tail ?? 0) > screen.high;
  const resting = isLive ? "Live" : canBeLive ? "Paused" : "";
  const state = error ? "Stopped" : isDown ? "Waiting…" : isSearching ? "Searching…" : resting;
  const csv = useExport(address);
  // Rows that move would carry the keyboard's focus off the page.
  const pauseForKeyboard = ({ target }: Event): void =>
    void (isLive && (target as Element).matches(":focus-visible") && pause());

  return (
    <>
      <h1 class="unseen">Entries</h1>
      <FilterForm address={address} />
      <div class="toolbar">
        <span role="status" class={state === "Live" ? "state live" : "state"}>
          {state}
        </span>
        <div class="buttons">
          {canBeLive && (
            <button type="button" onClick={isLive ? pause : () => go(filtersIn(address), "replace")}>
              {isLive ? "Pause" : "Go live"}
            </button>
          )}
          {screen && (
            <Pager address={address} screen={{ ...screen, hasNewer: screen.hasNewer || hasGrown }} />
          )}
          {csv.button}
        </div>
      </div>
      {csv.report}
      <Failure error={error} />
      {screen && screen.records.length > 0 && (
        <table class="card records" aria-busy={isSearching} onFocusIn={pauseForKeyboard}>
          <thead>
            <tr>
              <th class="offset">Offset</th>
              <th class="time">Time (UTC)</th>
              <th class="subject">Subject</th>
              <th class="name">Key or stream</th>
              <th>Value</th>
            </tr>
          </thead>
          <tbody>
            {(isAscending ? screen.records.toReversed() : screen.records).map((record) => (
              <Row key={record.offset} record={record} />
            ))}
          </tbody>
        </table>
      )}
      {screen?.records.length === 0 &&
        !isSearching &&
        (screen.tail === 0 ? <FirstEntry /> : <NoMatch screen={screen} />)}
      {screen && <Trimmed screen={screen} />}
    </>
  );
}

function NoMatch({ screen: { low, high, hasOlder, hasNewer } }: { screen: Screen }): VNode {
  const where = hasOlder || hasNewer ? ` from offset ${number(low)} up to ${number(high)}` : "";
  return <p class="card muted">No entry matches{where}.</p>;
}

function Row({ record }: { record: JournalRecord }): VNode {
  const entry = record.type === "entry" ? record : undefined;
  const note =
    record.type === "checkpoint"
      ? record.fence
        ? "marker"
        : "checkpoint"
      : entry?.op === "delete" && "deleted";
  return (
    <tr>
      <td class="offset">
        <a href={entryHref({ key: undefined, ...record })}>{record.offset}</a>
      </td>
      <td class="time">
        <Time at={record.timestamp} />
      </td>
      <td class="subject">{who(entry?.principal)}</td>
      <td class="name">{entry && <NameLink entry={entry} />}</td>
      <td class="value">{note ? <span class="tag">{note}</span> : entry && previewOf(entry.bytes)}</td>
    </tr>
  );
}

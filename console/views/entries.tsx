import type { VNode } from "preact";
import { useMemo } from "preact/hooks";
import { erasedOffsets, type JournalRecord } from "../../shared/client/index.ts";
import type { Address } from "../address.ts";
import { useListing } from "../listing.ts";
import { ErasedNote } from "../parts/erasure.tsx";
import { DownloadButton, FilterForm } from "../parts/filters.tsx";
import { FirstEntry } from "../parts/first-entry.tsx";
import { entryHref, NameLink, Time, Who } from "../parts/links.tsx";
import { Failure } from "../parts/notice.tsx";
import { NoMatch, Pager, pauseOnInteraction, Trimmed } from "../parts/pager.tsx";
import { Preview } from "../parts/value.tsx";

const ROWS = 50;

export function Entries({ address }: { address: Address }): VNode {
  const listing = useListing(address, ROWS);
  const { records = [], tail } = listing.screen ?? {};
  const erasedBy = useMemo(() => erasedAmong(records), [records]);
  return (
    <>
      <h1 class="unseen">Entries</h1>
      <FilterForm address={address} />
      <Pager listing={listing}>
        <DownloadButton />
      </Pager>
      <Failure error={listing.error} />
      {records.length > 0 && (
        <table class="card records" {...pauseOnInteraction(listing)}>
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
            {(address.order === "asc" ? records.toReversed() : records).map((record) => (
              <Row key={record.offset} record={record} among={records} by={erasedBy.get(record.offset)} />
            ))}
          </tbody>
        </table>
      )}
      {tail === 0 && !listing.isSearching ? <FirstEntry /> : <NoMatch listing={listing} />}
      <Trimmed listing={listing} />
    </>
  );
}

/** The request that erased each offset. A live list has rows that it read before their request came. */
function erasedAmong(records: readonly JournalRecord[]): Map<number, number> {
  const erasedBy = new Map<number, number>();
  for (const record of records) {
    if (record.type === "entry" && record.erased) erasedBy.set(record.offset, record.erased.by);
    const named = erasedOffsets(record);
    for (const { offset } of records) if (named.has(offset)) erasedBy.set(offset, record.offset);
  }
  return erasedBy;
}

interface RowProps {
  record: JournalRecord;
  among: readonly JournalRecord[];
  /** The request that names it, if there is one. */
  by: number | undefined;
}

function Row({ record, among, by }: RowProps): VNode {
  const entry = record.type === "entry" ? record : undefined;
  return (
    <tr>
      <td class="offset">
        <a href={entryHref({ key: undefined, ...record })}>{record.offset}</a>
      </td>
      <td class="time">
        <Time at={record.timestamp} />
      </td>
      <td class="subject">{entry?.principal && <Who principal={entry.principal} among={among} />}</td>
      <td class="name">{entry && <NameLink entry={entry} />}</td>
      <td class="value">
        <Summary record={record} by={by} />
      </td>
    </tr>
  );
}

function Summary({ record, by }: Omit<RowProps, "among">): VNode {
  if (record.type === "checkpoint") return <span class="tag">{record.fence ? "marker" : "checkpoint"}</span>;
  if (record.op === "delete") return <span class="tag">deleted</span>;
  if (by !== undefined && record.op !== "erase") return <ErasedNote by={by} />;
  return (
    <>
      {record.op === "erase" && <span class="tag">request to erase</span>}
      <Preview bytes={record.bytes} />
    </>
  );
}

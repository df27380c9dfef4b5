// The body of POST /v1/batches, in each of its forms.

import { batchTooLarge } from "../../../input/faults.ts";
import { keyReader } from "../../../input/key-from.ts";
import { type InputItem, Splitter } from "../../../input/split.ts";
import { InvalidInputError, invalidField } from "../../../journal/errors.ts";
import { LIMITS } from "../../../journal/limits.ts";
import type { NewEntry } from "../../../journal/record.ts";
import type { Expectations } from "../../../journal/streams/conditions.ts";
import { expectationOf } from "../query.ts";
import { parseEnvelope } from "./envelope.ts";
import type { TableQuery } from "./table.ts";

const LINES_TYPE = /^application\/(x-)?(ndjson|jsonl|jsonlines)$/;
const TABLE_TYPE = /^(text|application)\/(csv|tsv|tab-separated-values)$/;

const IN_ENVELOPE = {
  keyFrom: "each entry has its own key",
  stream: "each entry has its own stream",
  expect: 'the body has "expect"',
};

interface BatchQuery extends TableQuery {
  readonly keyFrom?: string | undefined;
  readonly stream?: string | undefined;
  readonly expect?: string | undefined;
}

export interface BatchRequest<Entries = NewEntry[]> {
  readonly entries: Entries;
  readonly expect: Expectations | undefined;
  /** The line of each entry, unless the body is an envelope. */
  readonly lines?: readonly number[] | undefined;
}

/** The entries' values can share memory with `body`. */
export async function parseBatch(
  body: Buffer,
  contentType: string | undefined,
  query: BatchQuery = {},
): Promise<BatchRequest> {
  if (body.length > LIMITS.batchBytes) throw batchTooLarge(`${body.length} bytes`, LIMITS.batchBytes);
  const entries: NewEntry[] = [];
  const batch = await batchOf(body, contentType ?? "", query);
  for (const entry of batch.entries) {
    if (entries.push(entry) > LIMITS.batchEntries)
      throw batchTooLarge("too many entries", LIMITS.batchEntries);
  }
  if (entries.length > 0) return { ...batch, entries };
  throw new InvalidInputError("A batch needs at least one entry.", { details: { field: "entries" } });
}

async function batchOf(
  body: Buffer,
  contentType: string,
  query: BatchQuery,
): Promise<BatchRequest<Iterable<NewEntry>>> {
  const mediaType = contentType.replace(/;.*/s, "").trim().toLowerCase();
  const encoding = /;\s*charset\s*=\s*["']?([^"';\s]+)/i.exec(contentType)?.[1];
  const options = { encoding, encodingOption: "charset=", tableOption: "send it as text/csv" };
  if (TABLE_TYPE.test(mediaType)) {
    const { tableItems } = await import("./table.ts");
    return batchOfItems(tableItems(body, contentType, query, options), query);
  }
  if (!LINES_TYPE.test(mediaType) && mediaType !== "application/json") {
    throw invalidField(
      "Content-Type",
      "must be application/x-ndjson for JSON values, text/csv or text/tab-separated-values for a table, " +
        'or application/json for {"entries": […]}',
    );
  }
  for (const name of ["delimiter", "headerLine"] as const) {
    if (query[name] !== undefined) throw invalidField(name, "is for text/csv and text/tab-separated-values");
  }
  if (mediaType !== "application/json") return batchOfItems(new Splitter(options).push(body, true), query);
  for (const [name, alternative] of Object.entries(IN_ENVELOPE)) {
    if (query[name as keyof BatchQuery] !== undefined) {
      throw invalidField(name, `is for application/x-ndjson and tables; in application/json ${alternative}`);
    }
  }
  return parseEnvelope(body, encoding);
}

function batchOfItems(items: Iterable<InputItem>, query: BatchQuery): BatchRequest<Iterable<NewEntry>> {
  if (query.stream !== undefined && query.keyFrom !== undefined) {
    throw invalidField("keyFrom", "cannot go with stream, since a stream is kept whole");
  }
  const lines: number[] = [];
  return { entries: entriesOf(items, query, lines), expect: expectationOf(query), lines };
}

/** Adds to `lines` as it goes. */
function* entriesOf(
  items: Iterable<InputItem>,
  { keyFrom, stream }: BatchQuery,
  lines: number[],
): Generator<NewEntry> {
  const keyOf = keyFrom === undefined ? undefined : keyReader(keyFrom, "keyFrom");
  for (const item of items) {
    lines.push(item.line);
    yield { value: item.value, key: keyOf?.(item), stream, contentType: "application/json" };
  }
}

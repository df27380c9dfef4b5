// Which records a query is about.
import { whereText } from "../../portable/pages/where.ts";
import { timeIn } from "../../portable/time.ts";
import { checkName } from "../entry-input.ts";
import { invalidField } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { Entry, JournalRecord } from "../record.ts";
import { type Condition, meetsAll, parseWhere } from "./where.ts";

/** A record must pass every member that is given. */
export interface Filter {
  readonly key?: string | undefined;
  readonly stream?: string | undefined;
  readonly subject?: string | undefined;
  /** Of a key, or of a stream's name. */
  readonly prefix?: string | undefined;
  readonly where?: readonly Condition[] | undefined;
  /** Only the entries of streams, or only each stream's first. */
  readonly inStreams?: "any" | "first" | undefined;
  /** `[since, until)`, in milliseconds since the epoch. */
  readonly since?: number | undefined;
  readonly until?: number | undefined;
  /** The prefixes of a caller that may read no other names. The result must reveal nothing about other entries. */
  readonly confinedTo?: readonly string[] | undefined;
}

/** The filter and the order that a caller's options, or a request's query, ask for. `null` counts as absent. */
export function checkedQuery(
  given: { readonly [Name in keyof Filter | "order"]?: unknown },
): Filter & { descending: boolean } {
  const name = (kind: "key" | "stream" | "prefix"): string | undefined => {
    const text = given[kind] ?? undefined;
    if (text !== undefined) checkName(text, kind);
    return text as string | undefined;
  };
  const subject = given.subject ?? undefined;
  if (
    subject !== undefined &&
    (typeof subject !== "string" || !subject || subject.length > LIMITS.originLength)
  ) {
    throw invalidField("subject", `must be text of 1 to ${LIMITS.originLength} characters`);
  }
  const order = given.order ?? "asc";
  if (order !== "asc" && order !== "desc") throw invalidField("order", 'must be "asc" or "desc"');
  const where = whereText(given.where, invalidField);
  return {
    key: name("key"),
    stream: name("stream"),
    subject,
    prefix: name("prefix"),
    where: where === undefined ? undefined : parseWhere(where),
    since: timeIn(given, "since", invalidField),
    until: timeIn(given, "until", invalidField),
    descending: order === "desc",
  };
}

/** Each condition of `where` counts. */
export function filterCount({
  key,
  stream,
  subject,
  prefix,
  where,
  inStreams,
  since,
  until,
}: Filter): number {
  const others = [key, stream, subject, prefix, inStreams, since, until].filter((each) => each !== undefined);
  return others.length + (where ? Math.max(1, where.length) : 0);
}

/** Only the journal writes streams, and a snapshot keeps their whole history. */
export function isOfStreams({ stream, inStreams }: Filter): boolean {
  return stream !== undefined || inStreams !== undefined;
}

export function matches(filter: Filter, record: JournalRecord): boolean {
  const { key, stream, subject, prefix, where, inStreams, since = -Infinity, until = Infinity } = filter;
  const entry: Partial<Entry> = record.type === "entry" ? record : {};
  return (
    record.timestamp >= since &&
    record.timestamp < until &&
    (key === undefined || entry.key === key) &&
    (stream === undefined || entry.stream === stream) &&
    (subject === undefined || entry.principal?.subject === subject) &&
    (prefix === undefined || (entry.key ?? entry.stream)?.startsWith(prefix) === true) &&
    (inStreams === undefined || (inStreams === "first" ? entry.version === 1 : entry.stream !== undefined)) &&
    (where === undefined || (entry.value !== undefined && meetsAll(where, entry.value)))
  );
}

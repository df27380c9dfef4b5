// What goes out: an entry as exact bytes, names, filters and expectations.

import { toBase64 } from "../portable/bytes.ts";
import type { Expectations } from "../portable/call-options.ts";
import { type Content, contentOf, decodeText, fieldOf, IMPLIED_TYPES } from "../portable/entries/entry.ts";
import type { Filters, RangeEnd } from "../portable/pages/filters.ts";
import { FILTER_NAMES } from "../portable/pages/filters.ts";
import { whereText } from "../portable/pages/where.ts";
import { timeToSend } from "../portable/time.ts";
import { invalidInput } from "./errors.ts";
import { checkEntryMembers } from "./option-checks.ts";
import type { CommitOptions, NewEntry } from "./types.ts";

export type Outgoing = Content & Pick<NewEntry, "key" | "stream" | "op" | "contentType">;

/** `index` is the entry's place in its batch, for an error. */
export function outgoing(entry: NewEntry, options: CommitOptions, index?: number): Outgoing {
  const { form, value } = contentOf(entry, invalidInput, index);
  checkEntryMembers(entry, options);
  const { key, op, contentType } = entry;
  const stream = entry.stream === undefined ? undefined : nameIn(entry.stream, fieldOf("stream", index));
  return { form, value, key, stream, op, contentType: contentType ?? IMPLIED_TYPES[form] };
}

export function nameIn(name: unknown, field: string): string | undefined {
  if (name === undefined || name === null || typeof name === "string") return name ?? undefined;
  throw invalidInput(field, "must be a string");
}

/** A filter that is `false` asks for nothing. */
export function filterQuery(given: Filters & RangeEnd): Record<string, string | number | undefined> {
  const options: Filters & RangeEnd = Object.fromEntries(
    FILTER_NAMES.map((name) => [name, (given[name] as unknown) === false ? undefined : given[name]]),
  );
  return {
    key: nameIn(options.key, "key"),
    stream: nameIn(options.stream, "stream"),
    subject: nameIn(options.subject, "subject"),
    prefix: nameIn(options.prefix, "prefix"),
    where: whereText(options.where, invalidInput),
    since: timeToSend(options, "since", invalidInput),
    until: timeToSend(options, "until", invalidInput),
    before: options.before,
  };
}

/** Checked here, since JSON would drop a version that is `undefined`, and turn a `Map` into `{}`. */
export function expectationsOf({ expect }: CommitOptions): Expectations | undefined {
  if (expect === undefined || expect === null || (expect as unknown) === false) return undefined;
  const isPlain = Object.prototype.toString.call(expect) === "[object Object]";
  if (isPlain && Object.values(expect).every((version) => Number.isSafeInteger(version) && version >= 0))
    return expect;
  throw invalidInput("expect", 'must give each stream a whole number from 0, as in { "account-1": 3 }');
}

/** More than the types that API Gateway decodes as UTF-8, since AWS does not list them. */
const TEXT_TYPE = /text\/|json|xml|javascript/i;
/** A decoder may drop a byte order mark, U+FFFD looks like damage, and Lambda counts a control character as six bytes. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: they are what it looks for
const FRAGILE = /^\ufeff|[\0-\x08\v\f\x0e-\x1f\ufffd]/;

/** Whether the value is sure to arrive exactly as the body of a request. In a batch, any value does. */
export function survivesAsBody({ value, contentType }: Outgoing): boolean {
  if (!TEXT_TYPE.test(contentType ?? "")) return true;
  try {
    return !FRAGILE.test(typeof value === "string" ? value : decodeText(value));
  } catch {
    return false;
  }
}

/** One element of a batch's `entries`, as JSON. */
export function batchMember({ form, value, key, stream, op, contentType }: Outgoing): string {
  const text = form === "text" ? JSON.stringify(value) : value;
  // Escapes can make text six times its size, and one entry then too large for a batch.
  const sent = text.length > 2 * value.length + 2 ? "bytes" : form;
  const content = sent === "bytes" ? `"base64":"${toBase64(bytesOf(value))}"` : `"${sent}":${text}`;
  const type = contentType === IMPLIED_TYPES[sent] ? undefined : contentType;
  const isBare = key === undefined && stream === undefined && op === undefined && type === undefined;
  const fields = isBare ? "" : JSON.stringify({ key, stream, op, contentType: type }).slice(1, -1);
  return `{${content}${fields && ","}${fields}}`;
}

/** A copy, so that a retry sends the same bytes even if the caller has reused its buffer. */
export function bytesOf(value: string | Uint8Array): Uint8Array {
  return typeof value === "string" ? new TextEncoder().encode(value) : new Uint8Array(value);
}

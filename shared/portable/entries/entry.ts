// An entry as callers give it and get it back, in the client and in the library.
import { type InexactNumber, plainJson, stringifyExactly } from "./exact-json.ts";

export type NewEntry = {
  key?: string | undefined;
  /** Appends the entry to this stream. It cannot have a key too. */
  stream?: string | undefined;
  /** `erase` is refused. It is here so that an entry that was read has this type too. */
  op?: "put" | "delete" | "erase" | undefined;
  contentType?: string | undefined;
} & ({ json: unknown } | { text: string } | { bytes: Uint8Array } | { key: string; op: "delete" });

export interface Principal {
  readonly issuer: string;
  readonly subject: string;
  readonly clientId?: string;
  /** Who acted for the subject, with a token that was exchanged. */
  readonly actor?: string;
}

/** What an entry has in place of its value. */
export interface Erased {
  /** The offset of the request that erased it. */
  readonly by: number;
  /** The SHA-256 of the value, in hex, which is what the ledger sealed. */
  readonly valueHash: string;
}

export interface JournalEntry {
  readonly type: "entry";
  readonly offset: number;
  /** Milliseconds since the epoch. */
  readonly timestamp: number;
  readonly key: string | undefined;
  /** Both are present on an entry of a stream, and on no other. */
  readonly stream?: string;
  readonly version?: number;
  /** `erase` marks a request to erase. */
  readonly op: "put" | "delete" | "erase" | undefined;
  readonly contentType: string | undefined;
  readonly principal: Principal | undefined;
  /** Present if the value has been erased. `bytes` is then empty, and `text` and `json` throw `erased`. */
  readonly erased?: Erased;
  /** Exactly what was committed. */
  readonly bytes: Uint8Array;
  /** Throws if the bytes are not UTF-8. */
  text(): string;
  /** Throws `inexact_number` rather than round a number, unless `inexact` says what to make of it. */
  json<T = unknown>(options?: { inexact?: InexactNumber }): T;
}

export interface Content {
  readonly form: "json" | "text" | "bytes";
  readonly value: string | Uint8Array;
}

export const IMPLIED_TYPES = {
  json: "application/json",
  text: "text/plain; charset=utf-8",
  bytes: undefined,
};

const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

export function decodeText(bytes: Uint8Array): string {
  return utf8.decode(bytes);
}

export function erasedMessage(offset: number, { by }: Erased): string {
  return `The value at offset ${offset} was erased, by the request at offset ${by}.`;
}

/** `index` is the entry's place in its batch, for an error. */
export function fieldOf(name: string, index: number | undefined): string {
  return index === undefined ? name : `entries[${index}].${name}`;
}

/** One that was read has all three forms, two of them as methods. */
export function wasRead(entry: unknown): entry is JournalEntry {
  const { json, text, bytes } = Object(entry) as Partial<JournalEntry>;
  return typeof json === "function" && typeof text === "function" && bytes instanceof Uint8Array;
}

export function contentOf(
  entry: NewEntry,
  invalid: (field: string, rule: string) => Error,
  index?: number,
): Content {
  if (wasRead(entry)) return { form: "bytes", value: entry.bytes };
  const members = Object(entry);
  const given = Number("json" in members) + Number("text" in members) + Number("bytes" in members);
  if (given === 0 && entry?.op === "delete") return { form: "bytes", value: "" };
  if (given === 1) {
    if ("json" in entry) {
      const refuse = (rule: string): Error => invalid(fieldOf("json", index), rule);
      return { form: "json", value: plainJson(entry.json) ?? stringifyExactly(entry.json, refuse) };
    }
    if ("text" in entry && typeof entry.text === "string")
      return { form: "text", value: wellFormed(fieldOf("text", index), entry.text, invalid) };
    if ("bytes" in entry && entry.bytes instanceof Uint8Array) return { form: "bytes", value: entry.bytes };
  }
  throw invalid(
    index === undefined ? "entry" : `entries[${index}]`,
    "must have one of json, text (a string) or bytes (a Uint8Array)",
  );
}

/** Encoders silently replace half a surrogate pair. */
export function wellFormed(
  field: string,
  text: string,
  invalid: (field: string, rule: string) => Error,
): string {
  if (/\p{Surrogate}/u.test(text)) throw invalid(field, "has half of a surrogate pair");
  return text;
}

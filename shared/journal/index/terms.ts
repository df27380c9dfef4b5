// The terms under which the index lists an entry.
import { hash } from "node:crypto";
import { ConfigurationError } from "../errors.ts";
import { canonical, fieldReader } from "../json/fields.ts";
import { stepsOf } from "../json/pointer.ts";
import { LIMITS } from "../limits.ts";
import type { Entry } from "../record.ts";

export const DEFAULT_SEPARATORS = "/";
const PREFIXES_PER_NAME = 2;
const MAX_POINTER_BYTES = 256;
const FIELD = "field ";

/**
 * Another program can write a name too long for DynamoDB, so names are truncated. The journal's own names always fit,
 * and whatever the index lists is checked against the filter anyway.
 */
export function term(kind: string, name: string): string {
  return `${kind}:${name.slice(0, LIMITS.keyBytes)}`.toWellFormed();
}

/** Further terms, which have a position of their own. So one can be added, or lag, while commits to streams go on. */
export interface SecondaryIndex {
  /** It identifies the stored terms, so it changes whenever their meaning does. */
  readonly name: string;
  termsOf(entry: Entry): string[];
}

/** Lists each entry under the prefixes of its name, and each stream's first entry under those and under "". */
export class PrefixIndex implements SecondaryIndex {
  readonly name: string;
  readonly #separators: string;
  readonly #id: string;

  constructor(separators: string) {
    this.#separators = separators === "none" ? "" : [...new Set(separators)].sort().join("");
    this.#id = Buffer.from(this.#separators).toString("hex");
    this.name = `prefixes ${this.#separators || "none"}`;
  }

  termsOf({ key, stream, version }: Entry): string[] {
    const prefixes = this.prefixesOf(key ?? stream ?? "");
    const terms = prefixes.map((prefix) => this.termFor(prefix, false));
    return version === 1 ? [...terms, ...["", ...prefixes].map((each) => this.termFor(each, true))] : terms;
  }

  termFor(prefix: string, firstsOnly: boolean): string {
    return term(`${firstsOnly ? "streams" : "prefix"}-${this.#id}`, prefix);
  }

  /** The shortest first. Each ends with a separator. */
  prefixesOf(name: string): string[] {
    const prefixes: string[] = [];
    for (let at = 0; at < name.length && prefixes.length < PREFIXES_PER_NAME; at++) {
      if (this.#separators.includes(name[at] as string)) prefixes.push(name.slice(0, at + 1));
    }
    return prefixes;
  }
}

/** Lists each entry under a hash of its value at one pointer, so that the index holds no content. */
export class FieldIndex implements SecondaryIndex {
  readonly name: string;
  readonly pointer: string;
  readonly #read: ReturnType<typeof fieldReader>;

  constructor(pointer: string) {
    this.name = FIELD + pointer;
    this.pointer = pointer;
    this.#read = fieldReader(stepsOf(pointer, "A field", "/type"));
  }

  termsOf({ value }: Entry): string[] {
    const found = this.#read(value);
    const form = found && canonical(found);
    return form === undefined ? [] : [this.termFor(form)];
  }

  termFor(canonicalValue: string): string {
    const digest = hash("sha256", JSON.stringify([this.pointer, canonicalValue]), "base64url");
    return `field:${digest.slice(0, 22)}`;
  }
}

/** The pointer of the `FieldIndex` with this name, if it is the name of one. */
export function pointerIn(name: string): string | undefined {
  return name.startsWith(FIELD) ? name.slice(FIELD.length) : undefined;
}

export interface IndexOptions {
  /** JSON Pointers, such as `/type`, whose equality is indexed. */
  indexFields?: readonly string[] | undefined;
  /** The characters that end a name's indexed prefixes: `/` by default, or `none`. */
  indexSeparators?: string | undefined;
}

/** The prefixes first. */
export type SecondaryIndexes = readonly [PrefixIndex, ...FieldIndex[]];

export function secondaryIndexes({ indexFields, indexSeparators }: IndexOptions = {}): SecondaryIndexes {
  const checked = <T>(field: string, check: () => T): T => {
    try {
      return check();
    } catch (error) {
      throw new ConfigurationError(`${field} ${(error as Error).message}.`, { details: { field } });
    }
  };
  const fields = checked("indexFields", () => checkedFields(indexFields ?? []));
  const separators = checked("indexSeparators", () =>
    checkedSeparators(indexSeparators ?? DEFAULT_SEPARATORS),
  );
  return [new PrefixIndex(separators), ...fields.map((pointer) => new FieldIndex(pointer))];
}

export function checkedFields(pointers: readonly string[]): string[] {
  const isPointer = (each: string): boolean => {
    try {
      return stepsOf(each, "", "").length > 0 && Buffer.byteLength(each) <= MAX_POINTER_BYTES;
    } catch {
      return false;
    }
  };
  if (Array.isArray(pointers) && pointers.length <= LIMITS.indexFields && pointers.every(isPointer))
    return [...new Set(pointers)];
  throw new Error(
    `must list at most ${LIMITS.indexFields} JSON Pointers of up to ${MAX_POINTER_BYTES} bytes, such as /type and /actor/id`,
  );
}

export function checkedSeparators(separators: string): string {
  if (typeof separators === "string" && /^(none|[!-/:-@[-`{-~]{1,8})$/.test(separators)) return separators;
  throw new Error("must be 1 to 8 ASCII punctuation marks, such as /:, or none");
}

// Checks what callers ask of a subscription, for the API and the library alike.
import { whereText } from "../../portable/pages/where.ts";
import type { StoredFilters } from "../../portable/subscriptions/types.ts";
import { invalidField } from "../errors.ts";
import { canonical, valueIn } from "../json/fields.ts";
import { childrenOf, type Span, wholeValue } from "../json/scan.ts";
import { LIMITS } from "../limits.ts";
import { checkedQuery } from "../query/filter.ts";
import type { Failure } from "./lanes.ts";

export interface NewSubscription {
  readonly filters: StoredFilters;
  readonly from: number | "earliest" | "latest";
  readonly to: string | undefined;
  readonly maxAttempts: number | undefined;
  readonly leaseSeconds: number | undefined;
}

export interface Ack {
  readonly lease: string;
  readonly failed: readonly Failure[];
  readonly unhandled: readonly number[];
}

type Members = Readonly<Record<string, unknown>>;

export function checkedSubscription(given: unknown): NewSubscription {
  const names = ["filters", "from", "maxAttempts", "leaseSeconds", "to"];
  const { filters = {}, from = "earliest", to, maxAttempts, leaseSeconds } = membersOf(given, "body", names);
  if (from !== "earliest" && from !== "latest" && !isOffset(from))
    throw invalidField("from", 'must be an offset, "earliest" or "latest"');
  if (to !== undefined && typeof to !== "string") throw invalidField("to", "must be the name of a target");
  return {
    filters: checkedFilters(filters),
    from,
    to,
    maxAttempts: wholeNumber("maxAttempts", maxAttempts, 1, LIMITS.maxAttempts),
    leaseSeconds: wholeNumber("leaseSeconds", leaseSeconds, 1, LIMITS.leaseSeconds),
  };
}

function checkedFilters(given: unknown): StoredFilters {
  const members = membersOf(given, "filters", ["key", "stream", "subject", "prefix", "where", "since"]);
  const where = whereText(members.where, invalidField);
  const { key, stream, subject, prefix, since } = checkedQuery({ ...members, where });
  if (key !== undefined && stream !== undefined)
    throw invalidField("filters", "has both key and stream, and no entry has both");
  return JSON.parse(JSON.stringify({ key, stream, subject, prefix, where, since }));
}

/** Workers in two languages may write the same `where` with other spaces, or in another order. */
export function isSameFilter(a: StoredFilters, b: StoredFilters): boolean {
  const formOf = ({ key, stream, subject, prefix, since, where }: StoredFilters): string => {
    const bytes = Buffer.from(where ?? "null");
    return JSON.stringify([key, stream, subject, prefix, since, canonicalForm(bytes, wholeValue(bytes))]);
  };
  return formOf(a) === formOf(b);
}

function canonicalForm(bytes: Buffer, span: Span): unknown {
  const value = valueIn(bytes, span);
  const formOf = (child: Span & { name: string }): string =>
    JSON.stringify([value.type === "object" && child.name, canonicalForm(bytes, child)]);
  return canonical(value) ?? Array.from(childrenOf(bytes, span), formOf).sort();
}

export function checkedReceive(given: unknown): { limit: number; waitMs: number; cancel: boolean } {
  const { limit, wait, cancel } = membersOf(given, "body", ["limit", "wait", "cancel"]);
  if (cancel !== undefined && (cancel !== true || (limit ?? wait) !== undefined))
    throw invalidField("cancel", "must be true, and cannot go with limit or wait");
  return {
    cancel: cancel === true,
    limit: wholeNumber("limit", limit, 1, LIMITS.receiveEntries) ?? 100,
    waitMs: (wholeNumber("wait", wait, 0, LIMITS.waitSeconds) ?? 0) * 1000,
  };
}

export function checkedRenewal(given: unknown): string {
  return leaseOf(membersOf(given, "body", ["lease"]));
}

export function checkedAck(given: unknown): Ack {
  const members = membersOf(given, "body", ["lease", "failed", "unhandled"]);
  const { failed = [], unhandled = [] } = members;
  if (!Array.isArray(failed) || failed.length > LIMITS.receiveEntries)
    throw invalidField("failed", `must be a list of at most ${LIMITS.receiveEntries} of {offset, reason}`);
  const failures = failed.map((each, at): Failure => {
    const { offset, reason = "No reason was given." } = membersOf(each, `failed[${at}]`, [
      "offset",
      "reason",
    ]);
    if (!isOffset(offset)) throw invalidField(`failed[${at}].offset`, "must be an offset");
    if (typeof reason !== "string") throw invalidField(`failed[${at}].reason`, "must be text");
    return { offset, reason };
  });
  return { lease: leaseOf(members), failed: failures, unhandled: offsetList("unhandled", unhandled) };
}

/** The offsets that a retry or a discard names. `undefined` stands for all. */
export function checkedOffsets(given: unknown): number[] | undefined {
  const { offsets } = membersOf(given, "body", ["offsets"]);
  return offsets === undefined ? undefined : offsetList("offsets", offsets);
}

export function wholeNumber(field: string, given: unknown, min: number, max: number): number | undefined {
  if (given === undefined || (isOffset(given) && given >= min && given <= max)) return given;
  throw invalidField(field, `must be a whole number from ${min} to ${max}`);
}

function offsetList(field: string, given: unknown): number[] {
  if (Array.isArray(given) && given.length <= LIMITS.receiveEntries && given.every(isOffset)) return given;
  throw invalidField(field, `must be a list of at most ${LIMITS.receiveEntries} offsets`);
}

function leaseOf({ lease }: Members): string {
  if (typeof lease === "string" && lease !== "") return lease;
  throw invalidField("lease", "must be the lease that receive gave");
}

function isOffset(given: unknown): given is number {
  return Number.isSafeInteger(given) && (given as number) >= 0;
}

/** An unknown member is refused, since a misspelt filter or `failed` would lose entries. `null` counts as absent. */
function membersOf(given: unknown, what: string, names: readonly string[]): Members {
  if (Object.prototype.toString.call(given) !== "[object Object]")
    throw invalidField(what, `must be an object, which can have ${names.join(", ")}`);
  const members = Object.entries(given as Members).filter(
    ([, value]) => value !== null && value !== undefined,
  );
  const [unknown] = members.find(([name]) => !names.includes(name)) ?? [];
  if (unknown === undefined) return Object.fromEntries(members);
  const field = `${what === "body" ? "" : `${what}.`}${unknown.slice(0, 64)}`;
  throw invalidField(field, `is not one of ${names.join(", ")}`);
}

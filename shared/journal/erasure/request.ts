// A request to erase: an entry with `op: "erase"`, no name, and `{offsets, reason}` as its JSON value.
import type { NewErasure } from "../../portable/erasure.ts";
import {
  countOf,
  formatOffsets,
  joined,
  type OffsetRange,
  parseOffsets,
  rangesOf,
} from "../../portable/offsets.ts";
import { invalidField, messageOf, TooLargeError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { JournalRecord } from "../record.ts";

export interface ErasureRequest {
  /** Its own. */
  readonly offset: number;
  /** Joined, and all below `offset`. Markers, gaps and other requests among them are passed over. */
  readonly offsets: readonly OffsetRange[];
  readonly reason: string;
}

type Asked = Omit<ErasureRequest, "offset">;

export function checkErasure(erasure: NewErasure): Asked {
  if (typeof erasure !== "object" || erasure === null || Array.isArray(erasure))
    throw invalidField(
      "erasure",
      'must be an object, such as {"offsets": "7,90-120", "reason": "ticket 12"}',
    );
  const { offsets: given, reason, ...others } = erasure;
  const [unknown] = Object.keys(others);
  if (unknown !== undefined) throw invalidField(unknown.slice(0, 64), "is not one of offsets and reason");
  const offsets = checkOffsets(given);
  const [count, limit] = [countOf(offsets), LIMITS.erasureOffsets];
  if (count > limit) {
    throw new TooLargeError(`The request names ${count} offsets; the limit is ${limit}.`, {
      details: { field: "offsets", limit },
    });
  }
  const isText = typeof reason === "string" && reason.trim() !== "" && reason.isWellFormed();
  if (!isText || reason.length > LIMITS.reasonLength)
    throw invalidField("reason", `must be 1 to ${LIMITS.reasonLength} characters of well-formed text`);
  return { offsets, reason };
}

function checkOffsets(given: NewErasure["offsets"]): OffsetRange[] {
  if (
    Array.isArray(given) &&
    given.length > 0 &&
    given.every((each) => Number.isSafeInteger(each) && each >= 0)
  )
    return rangesOf(given);
  try {
    return joined(parseOffsets(typeof given === "string" ? given : ""));
  } catch (error) {
    throw invalidField("offsets", messageOf(error));
  }
}

export function encodeRequest({ offsets, reason }: Asked): string {
  return JSON.stringify({ offsets: formatOffsets(offsets), reason });
}

/** The request that a record holds. One that no journal would have accepted asks for nothing. */
export function requestOf(record: JournalRecord): ErasureRequest | undefined {
  if (record.type !== "entry" || record.op !== "erase") return undefined;
  try {
    const asked = checkErasure(JSON.parse(record.value.toString()));
    return lastOffsetOf(asked) < record.offset ? { offset: record.offset, ...asked } : undefined;
  } catch {
    return undefined;
  }
}

export function lastOffsetOf({ offsets }: Pick<ErasureRequest, "offsets">): number {
  return (offsets.at(-1) as OffsetRange)[1];
}

// What a follower needs of a request to erase.
import { decodeText } from "./entries/entry.ts";
import { LIMITS } from "./limits.ts";
import { countOf, joined, offsetsIn, parseOffsets } from "./offsets.ts";

interface FollowedRecord {
  readonly type: string;
  readonly offset?: number;
  readonly op?: string | undefined;
  readonly bytes?: Uint8Array;
  /** The library's receiver has this in place of `bytes`. */
  readonly value?: Uint8Array;
}

/** The offsets that a request to erase names. For any other record or event, the set is empty. */
export function erasedOffsets({ op, offset = 0, bytes, value }: FollowedRecord): Set<number> {
  if (op !== "erase") return new Set();
  // Another program can write anything to the topic. What the journal would refuse erases nothing.
  try {
    const ranges = joined(parseOffsets(JSON.parse(decodeText((bytes ?? value) as Uint8Array)).offsets));
    const isValid = countOf(ranges) <= LIMITS.erasureOffsets && ranges.every(([, last]) => last < offset);
    return new Set(isValid ? offsetsIn(ranges) : []);
  } catch {
    return new Set();
  }
}

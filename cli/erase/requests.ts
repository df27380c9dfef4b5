import { LIMITS } from "../../shared/journal/limits.ts";
import { formatOffsets, type OffsetRange } from "../../shared/portable/offsets.ts";

/** A request is one entry, which also holds the reason, at up to six bytes for each character. */
const MOST_CHARACTERS = LIMITS.entryBytes - 8 * LIMITS.reasonLength;

/** Splits joined ranges into as few requests as the limits allow. */
export function inRequests(ranges: readonly OffsetRange[]): OffsetRange[][] {
  const requests: OffsetRange[][] = [];
  let [offsetsLeft, charactersLeft] = [0, 0];
  for (let [first, last] of ranges) {
    while (first <= last) {
      const part: OffsetRange = [first, Math.min(last, first + offsetsLeft - 1)];
      const characters = formatOffsets([part]).length + 1;
      if (offsetsLeft === 0 || characters > charactersLeft) {
        requests.push([]);
        [offsetsLeft, charactersLeft] = [LIMITS.erasureOffsets, MOST_CHARACTERS];
        continue;
      }
      requests.at(-1)?.push(part);
      offsetsLeft -= part[1] - first + 1;
      charactersLeft -= characters;
      first = part[1] + 1;
    }
  }
  return requests;
}

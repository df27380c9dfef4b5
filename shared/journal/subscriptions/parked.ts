// What an operator does with a subscription's parked entries.
import type { Parked, ParkedPage } from "../../portable/subscriptions/types.ts";
import { invalidField } from "../errors.ts";
import type { Abortable } from "../log.ts";
import type { Entry } from "../record.ts";
import { readAt } from "./finder.ts";
import { unpark } from "./lanes.ts";
import { parkedOf } from "./state.ts";
import { ERASED_REASON, StoredSubscription, type SubscriptionParts } from "./stored.ts";

const PAGE_ENTRIES = 100;
/** With no entry to read, nothing shows whether its value is being erased. */
const WITHHELD_REASON = "The entry is trimmed or skipped, so the reason, which may quote it, is not shown.";

export async function parkedPage(
  parts: SubscriptionParts,
  name: string,
  { from = 0, signal }: Abortable & { from?: number | undefined },
): Promise<ParkedPage<Entry>> {
  const { log } = parts.source;
  const stored = new StoredSubscription(parts, name);
  const offsets = parkedOf((await stored.align({ signal })).value).filter((offset) => offset >= from);
  const [{ value: reasons = {} }, { id, start }] = await Promise.all([
    stored.reasons.load({ signal }),
    log.describe({ signal }),
  ]);
  const wanted = offsets.slice(0, PAGE_ENTRIES);
  const held = wanted.filter((offset) => offset >= start);
  const found = await readAt(log, held, { signal });
  const entries = new Map(found.entries.map((entry) => [entry.offset, entry]));
  const parked = wanted
    .slice(0, wanted.length - held.length + found.offsets.length)
    .map((offset): Parked<Entry> => {
      const { reason = "", attempts = 0, parkedAt = 0 } = reasons[offset] ?? {};
      const entry = entries.get(offset) ?? null;
      const shown = entry ? (entry.erased ? ERASED_REASON : reason) : WITHHELD_REASON;
      return { offset, reason: shown, attempts, parkedAt, entry };
    });
  return { parked, next: offsets[parked.length] ?? null, journal: id };
}

/** Resolves to how many entries it took off the list. Those of `offsets` that are not parked were taken off before. */
export async function unparkEntries(
  parts: SubscriptionParts,
  name: string,
  how: "retry" | "discard",
  { offsets, signal }: Abortable & { offsets?: readonly number[] | undefined },
): Promise<number> {
  const stored = new StoredSubscription(parts, name);
  const loaded = await stored.align({ signal });
  const { start } = await parts.source.log.describe({ signal });
  const count = await stored.change(
    (state) => {
      const chosen = parkedOf(state).filter((offset) => offsets?.includes(offset) ?? true);
      if (how === "retry" && (chosen[0] ?? start) < start)
        throw invalidField(
          "offsets",
          `must leave out what lies below ${start}, which is trimmed. Discard that`,
        );
      unpark(state, chosen, how);
      return chosen.length;
    },
    { loaded, signal },
  );
  await stored.saveReasons(new Map(), { signal });
  return count;
}

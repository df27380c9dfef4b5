// Creates, lists and deletes subscriptions. The stores cannot list by prefix, so one document has all the names.
import { randomUUID } from "node:crypto";
import type { Subscription } from "../../portable/subscriptions/types.ts";
import {
  ConfigurationError,
  invalidField,
  JournalMismatchError,
  OffsetTrimmedError,
  SubscriptionConflictError,
} from "../errors.ts";
import { inGroups } from "../in-groups.ts";
import { LIMITS } from "../limits.ts";
import { allowManyListeners } from "../listeners.ts";
import type { Abortable } from "../log.ts";
import { Document, type DocumentParts } from "./documents.ts";
import { alignedWith, marksBefore } from "./marks.ts";
import { isSameFilter, type NewSubscription } from "./requests.ts";
import { LANES, parkedOf, positionOf, type State } from "./state.ts";
import { describe } from "./status.ts";
import { StoredSubscription, type SubscriptionParts } from "./stored.ts";

const DEFAULTS = { maxAttempts: 10, leaseSeconds: 30 };

/** Every subscription is listed. A name may be listed that has none, if its creation or deletion was cut short. */
export type Listing = readonly { readonly name: string; readonly to?: string | undefined }[];

/** It is absent until the first subscription is created, and never again. */
export function listingIn(parts: DocumentParts): Document<Listing> {
  return new Document(parts, "subscriptions");
}

export class Catalog {
  readonly #parts: SubscriptionParts;
  readonly #listing: Document<Listing>;

  constructor(parts: SubscriptionParts) {
    this.#parts = parts;
    this.#listing = listingIn(parts);
  }

  async put(
    name: string,
    wanted: NewSubscription,
    { signal }: Abortable,
  ): Promise<{ subscription: Subscription; isNew: boolean }> {
    const stored = new StoredSubscription(this.#parts, name);
    this.#parts.authorize?.(name, wanted);
    let isNew = false;
    const state = await stored.state.update(
      async (existing) => {
        isNew = !existing;
        if (existing) this.#parts.authorize?.(name, existing);
        const state = existing ?? (await this.#newState(name, wanted, signal));
        if (!isSameFilter(state.filters, wanted.filters) || state.to !== wanted.to)
          throw conflict(state, wanted);
        const { maxAttempts = state.maxAttempts, leaseSeconds = state.leaseSeconds } = wanted;
        // A worker begins with this call, and may be taking the place of one that was killed while it waited.
        return { ...state, maxAttempts, leaseSeconds, cancels: state.cancels + 1 };
      },
      { signal },
    );
    // Rewriting it stops a deletion of its predecessor from taking the name off. This call may repeat one that created
    // the subscription and then failed, so it does so in any case.
    await this.#listing.update((listing = []) => withName(listing, name, state.to, true), { signal });
    return { subscription: (await this.#describe([[name, state]], signal))[0] as Subscription, isNew };
  }

  async get(name: string, { signal }: Abortable): Promise<Subscription> {
    const { value } = await new StoredSubscription(this.#parts, name).load({ signal });
    const [aligned, log] = await Promise.all([
      this.#aligned(value, signal),
      this.#parts.source.log.describe({ signal }),
    ]);
    return describe(name, aligned ?? value, log, this.#parts.clock.now());
  }

  /** It authorizes nobody. `isWanted` only saves reading the others. */
  async list({ signal }: Abortable, isWanted = (_name: string): boolean => true): Promise<Subscription[]> {
    return this.#describe(await this.#states(isWanted, signal), signal);
  }

  async listing(options: Abortable): Promise<Listing> {
    return (await this.#listing.load(options)).value ?? [];
  }

  async delete(name: string, { signal }: Abortable): Promise<void> {
    const stored = new StoredSubscription(this.#parts, name);
    try {
      await stored.remove({ signal });
    } finally {
      const without = async (listing: Listing | undefined): Promise<Listing | undefined> => {
        const isGone =
          listing?.some((each) => each.name === name) && !(await stored.state.load({ signal })).value;
        return isGone ? listing?.filter((each) => each.name !== name) : listing;
      };
      await stored.saveReasons(new Map(), { signal });
      await this.#listing.update(without, { signal });
    }
  }

  /** For trimming: the lowest offset that each may still deliver, or `null` if that is unknown. */
  async needs({ signal }: Abortable): Promise<{ name: string; offset: number | null }[]> {
    return inGroups(await this.#states(() => true, signal), async ([name, stored]) => {
      const state = await this.#aligned(stored, signal);
      return { name, offset: state ? Math.min(positionOf(state), parkedOf(state)[0] ?? Infinity) : null };
    });
  }

  async #states(
    isWanted: (name: string) => boolean,
    signal: AbortSignal | undefined,
  ): Promise<[string, State][]> {
    allowManyListeners(signal);
    const names = (await this.listing({ signal })).map(({ name }) => name).filter(isWanted);
    const states = await inGroups(names, (name) =>
      new StoredSubscription(this.#parts, name).state.load({ signal }),
    );
    return states.flatMap(({ value }, at): [string, State][] =>
      value ? [[names[at] as string, value]] : [],
    );
  }

  async #describe(states: [string, State][], signal: AbortSignal | undefined): Promise<Subscription[]> {
    if (states.length === 0) return [];
    const log = await this.#parts.source.log.describe({ signal });
    const targets = states.some(([, { to }]) => to !== undefined) ? await this.#parts.targets?.() : undefined;
    return inGroups(states, async ([name, stored]) => {
      // Checking the marks takes a read, which a status that is polled should not cost for each subscription.
      const looksRight = stored.journal === log.id && stored.lanes.every(({ next }) => next <= log.tail);
      const state = looksRight ? stored : await this.#aligned(stored, signal);
      return describe(name, state ?? stored, log, this.#parts.clock.now(), targets);
    });
  }

  /** `undefined` for one of another journal. */
  #aligned(state: State, signal: AbortSignal | undefined): Promise<State | undefined> {
    const { log, snapshots } = this.#parts.source;
    return alignedWith(log, state, { snapshots, signal }).catch((error) => {
      if (error instanceof JournalMismatchError) return undefined;
      throw error;
    });
  }

  async #newState(name: string, wanted: NewSubscription, signal: AbortSignal | undefined): Promise<State> {
    const { log } = this.#parts.source;
    const { id, start, tail } = await log.describe({ signal });
    const from =
      typeof wanted.from === "number" ? wanted.from : { earliest: start, latest: tail }[wanted.from];
    if (from < start) throw new OffsetTrimmedError(from, start);
    if (from > tail) throw invalidField("from", `is beyond the log's next offset, ${tail}`);
    const marks = await marksBefore(log, from, start, signal);
    // Listed before it exists, so that trimming never overlooks it.
    await this.#listing.update((listing = []) => withName(listing, name, wanted.to, false), { signal });
    const lanes = Array.from({ length: LANES }, () => ({ next: from }));
    const progress = { journal: id, epoch: randomUUID(), marks, lanes, leases: {}, attempts: {}, parked: {} };
    return { ...DEFAULTS, filters: wanted.filters, to: wanted.to, from, cancels: 0, ...progress };
  }
}

function withName(listing: Listing, name: string, to: string | undefined, rewrites: boolean): Listing {
  if (!rewrites && listing.some((each) => each.name === name && each.to === to)) return listing;
  const others = listing.filter((each) => each.name !== name);
  if (others.length >= LIMITS.subscriptions)
    throw invalidField("name", `would be one subscription more than the limit of ${LIMITS.subscriptions}`);
  return [...others, { name, to }].sort((a, b) => (a.name < b.name ? -1 : 1));
}

function conflict(state: State, wanted: NewSubscription): SubscriptionConflictError {
  const how =
    state.to === wanted.to ? `the filters ${JSON.stringify(state.filters)}` : `to: ${state.to ?? "none"}`;
  return new SubscriptionConflictError(
    `The subscription exists with ${how}. To change that, delete it or use another name.`,
  );
}

export function noSubscriptions(): never {
  throw new ConfigurationError(
    "Subscriptions need a store: set JOURNAL_SUBSCRIPTIONS or JOURNAL_CLAIMS, or in the library `subscriptions` or `claims`.",
    { details: { setting: "JOURNAL_SUBSCRIPTIONS" } },
  );
}

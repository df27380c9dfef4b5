// One subscription in its store: its state, and apart from that the reasons for its parked entries, which are bulky.
import { checkSubscriptionName } from "../../portable/subscriptions/names.ts";
import type { Clock } from "../clock.ts";
import { invalidField, NotFoundError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type { Abortable } from "../log.ts";
import type { Filter } from "../query/filter.ts";
import type { QuerySource } from "../query/view.ts";
import { Document, type DocumentParts, type Loaded } from "./documents.ts";
import type { Parkings } from "./lanes.ts";
import { alignedWith, type Restoring } from "./marks.ts";
import type { Definition, State } from "./state.ts";
import type { SubscriptionStore, WriteOptions } from "./store.ts";

export interface SubscriptionParts {
  readonly store: SubscriptionStore;
  /** Its log is the history: with the archive, and with no erased value. */
  readonly source: QuerySource;
  readonly clock: Clock;
  /** Throws if the caller may not use this subscription. It sees every state that is read. */
  readonly authorize?: ((name: string, definition: Pick<Definition, "filters" | "to">) => void) | undefined;
  readonly confinedTo?: Filter["confinedTo"];
  /** The names of the targets, where they are known. */
  readonly targets?: (() => Promise<readonly string[]>) | undefined;
}

export interface Reason {
  readonly reason: string;
  readonly attempts: number;
  readonly parkedAt: number;
}

/** By offset. */
export type Reasons = Readonly<Record<number, Reason>>;

export const ERASED_REASON = "The reason was erased with the entry's value, which it may have quoted.";

/** Beyond the parked ones, there is room for those whose parking is under way. */
const MOST_REASONS = LIMITS.parkedEntries + 100;

export function stateIn(parts: DocumentParts, name: string): Document<State> {
  return new Document(parts, `subscription/${name}`);
}

export function reasonsIn(parts: DocumentParts, name: string): Document<Reasons> {
  return new Document(parts, `subscription-reasons/${name}`);
}

/** Stored before the first reason, and never deleted. Without it, no free page or backup of the store can have one. */
export function firstReasonIn(parts: DocumentParts): Document<{ readonly at: number }> {
  return new Document(parts, "subscriptions-first-reason");
}

export class StoredSubscription {
  readonly name: string;
  readonly state: Document<State>;
  readonly reasons: Document<Reasons>;
  readonly #parts: SubscriptionParts;

  constructor(parts: SubscriptionParts, name: string) {
    checkSubscriptionName(name, invalidField);
    this.name = name;
    this.state = stateIn(parts, name);
    this.reasons = reasonsIn(parts, name);
    this.#parts = parts;
  }

  async load(options: Abortable): Promise<Loaded<State> & { readonly value: State }> {
    const { value, revision } = await this.state.load(options);
    return { value: this.#checked(value), revision };
  }

  /** The state as it applies to the log, which may have been restored. That is stored too. */
  async align(options: Abortable & Restoring): Promise<Loaded<State> & { value: State }> {
    for (;;) {
      const loaded = await this.load(options);
      if (await this.isAligned(loaded, options)) return loaded;
    }
  }

  /** If not, it stores the state that is, and the caller starts again. */
  async isAligned(
    loaded: Loaded<State> & { readonly value: State },
    options: Abortable & Restoring,
  ): Promise<boolean> {
    const { log, snapshots } = this.#parts.source;
    const aligned = await alignedWith(log, loaded.value, { ...options, snapshots });
    if (aligned === loaded.value) return true;
    await this.state.update((state) => (state === loaded.value ? aligned : state), { ...options, loaded });
    return false;
  }

  /** Stores what `step` does to a copy of the state, and resolves to its result. After a conflict it runs again. */
  async change<T>(
    step: (state: State, parkings: Parkings) => T,
    options: WriteOptions & { loaded?: Loaded<State> | undefined },
  ): Promise<T> {
    let result: T | undefined;
    await this.state.update(async (stored) => {
      const before = JSON.stringify(this.#checked(stored));
      const [state, parkings]: [State, Parkings] = [JSON.parse(before), new Map()];
      result = step(state, parkings);
      // First, so that no entry is ever parked without its reason.
      if (parkings.size > 0) await this.saveReasons(parkings, options);
      return JSON.stringify(state) === before ? stored : state;
    }, options);
    return result as T;
  }

  async remove(options: Abortable): Promise<void> {
    let isFirst = true;
    await this.state.update((state) => {
      // After a conflict it may be gone already, by this very call.
      if (isFirst || state) this.#checked(state);
      isFirst = false;
      return undefined;
    }, options);
  }

  /** Adds these, and drops the reasons of entries that the subscription is done with. */
  async saveReasons(parkings: Parkings, { signal }: Abortable): Promise<void> {
    const parkedAt = this.#parts.clock.now();
    const added = Array.from(parkings, ([offset, { reason, attempts }]): [string, Reason] => [
      String(offset),
      { reason: shortened(reason), attempts, parkedAt },
    ]);
    const withAdded = async (reasons: Reasons | undefined): Promise<Reasons | undefined> => {
      // Read after the reasons, so that it lists each entry that another caller is parking now.
      const { value: state } = await this.state.load({ signal });
      const leased = new Set(state?.lanes.flatMap(({ leased }) => leased?.offsets ?? []));
      const earlier = Object.entries(reasons ?? {}).filter(([offset]) => !parkings.has(Number(offset)));
      const kept = [
        ...earlier.filter(([offset]) => state && offset in state.parked),
        ...added,
        ...earlier.filter(([offset]) => leased.has(Number(offset))),
      ];
      return state && kept.length > 0 ? Object.fromEntries(kept.slice(0, MOST_REASONS)) : undefined;
    };
    if (added.length > 0)
      await firstReasonIn(this.#parts).update((first) => first ?? { at: parkedAt }, { signal });
    await this.reasons.update(withAdded, { signal });
    // A deletion that came in between has seen no reasons, and no erasure would find them under a name that is not listed.
    if (added.length > 0 && !(await this.state.load({ signal })).value)
      await this.reasons.update(withAdded, { signal });
  }

  #checked(state: State | undefined): State {
    if (!state) throw new NotFoundError("There is no such subscription.", { details: { field: "name" } });
    this.#parts.authorize?.(this.name, state);
    return state;
  }
}

/** Measured as JSON, since all reasons must fit one document. */
function shortened(reason: string): string {
  let text = reason.slice(0, LIMITS.reasonLength).toWellFormed();
  while (Buffer.byteLength(JSON.stringify(text)) > LIMITS.reasonLength + 2)
    text = Array.from(text).slice(0, -1).join("");
  return text;
}

// Subscription format 1: JSON documents, each changed by compare-and-set.
import { randomUUID } from "node:crypto";
import { backOff, type Clock } from "../clock.ts";
import { CorruptDataError, InvalidVersionError } from "../errors.ts";
import type { Abortable } from "../log.ts";
import type { SubscriptionStore, WriteOptions } from "./store.ts";

const FORMAT = 1;
const CONFLICTS_PER_PAUSE = 4;

export interface Loaded<T> {
  readonly value: T | undefined;
  readonly revision: string | undefined;
}

interface UpdateOptions<T> extends WriteOptions {
  /** An earlier reading, which saves a request if it is still current. */
  readonly loaded?: Loaded<T> | undefined;
}

export interface DocumentParts {
  readonly store: SubscriptionStore;
  readonly clock: Clock;
}

export class Document<T extends object> {
  readonly #store: SubscriptionStore;
  readonly #clock: Clock;
  readonly #id: string;

  constructor({ store, clock }: DocumentParts, id: string) {
    this.#store = store;
    this.#clock = clock;
    this.#id = id;
  }

  async load({ signal }: Abortable): Promise<Loaded<T>> {
    const stored = await this.#store.get(this.#id, { signal });
    return { value: stored && this.#parse(stored.text), revision: stored?.revision };
  }

  /**
   * Stores what `change` makes of the current value, and calls it again after a conflict. To return the same object
   * writes nothing, and to return `undefined` deletes the document.
   */
  async update<Next extends T | undefined>(
    change: (value: T | undefined) => Next | Promise<Next>,
    { loaded, signal, mayLose }: UpdateOptions<T>,
  ): Promise<Next> {
    const options = { signal, mayLose };
    for (let conflicts = 0; ; conflicts++) {
      const { value, revision } = (conflicts === 0 && loaded) || (await this.load(options));
      const next = await change(value);
      if (next === value || (await this.#write(next, revision, options))) return next;
      await backOff(this.#clock, Math.floor(conflicts / CONFLICTS_PER_PAUSE), options.signal);
    }
  }

  #write(value: T | undefined, expected: string | undefined, options: WriteOptions): Promise<boolean> {
    if (value === undefined) return this.#store.delete(this.#id, expected as string, options);
    const text = JSON.stringify({ format: FORMAT, value });
    return this.#store.put(this.#id, { text, revision: randomUUID() }, expected, options);
  }

  #parse(text: string): T {
    let parsed: { format?: unknown; value?: T } | null = null;
    try {
      parsed = JSON.parse(text);
    } catch {
      // Refused below.
    }
    if (parsed?.format === FORMAT && parsed.value) return parsed.value;
    if (!(Number(parsed?.format) > FORMAT))
      throw new CorruptDataError(`The subscription store's document ${this.#id} is damaged.`);
    throw new InvalidVersionError(
      `The subscription store's document ${this.#id} has format ${Number(parsed?.format)}, and this release ` +
        `reads format ${FORMAT}. Upgrade serverless-journal.`,
    );
  }
}

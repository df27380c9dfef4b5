// Load a stream, fold it, decide, and append if it is unchanged.

import type { Abortable, Expectations } from "../call-options.ts";
import { CALLS } from "../options/calls.ts";
import { type OptionCheck, optionCheck } from "../options/checker.ts";
import { Contention } from "./contention.ts";
import { decisionOn } from "./decide.ts";
import { conflictsOn, type EntryName, type Host, type HostRecord } from "./host.ts";
import { changedJournal } from "./identity.ts";
import { type Loaded, Loader, type LoadOptions } from "./load.ts";
import { isObject } from "./saved-state.ts";

export type { Loaded, LoadOptions };

type Decision<Input> = Input | readonly Input[] | undefined;

export interface UpdateOptions<State, Entry, Input> extends LoadOptions<State, Entry> {
  /**
   * Gives the entries to commit, or throws. One with no key and no stream goes to this stream. It runs again after
   * each conflict, so it must have no effect of its own.
   */
  decide(state: State, loaded: Loaded<State>): Decision<Input> | Promise<Decision<Input>>;
  /** How long to go on trying after the first conflict, and the longest wait for a turn; 30 s by default. */
  retryForMs?: number | undefined;
}

export interface Updated<State, Committed> {
  /** What the decision was made on. It lacks the new entries, and can be the `from` of a later call. */
  readonly loaded: Loaded<State>;
  /** Absent if `decide` gave no entry. */
  readonly committed?: Committed;
}

export interface StreamWriter<Input, Committed> {
  /** The names, besides those of `UpdateOptions`, that `commit` takes from the options. */
  readonly strictKeys: readonly string[];
  /** Whether a bare string is an entry. */
  readonly acceptsText: boolean;
  /** `entry` as an object, addressed to `stream` unless it names its own key or stream. */
  addressedTo(entry: Input, stream: string): Input;
  commit(
    entries: Input[],
    condition: { expect: Expectations; journal: string },
    options: Abortable,
  ): Promise<Committed>;
}

const DEFAULT_RETRY_FOR_MS = 30_000;

export function hasName({ key, stream }: EntryName): boolean {
  return (key ?? stream ?? undefined) !== undefined;
}

export class Updates<Entry extends HostRecord, Input, Committed> {
  readonly #host: Host<Entry>;
  readonly #writer: StreamWriter<Input, Committed>;
  readonly #checkLoad: OptionCheck;
  readonly #checkUpdate: OptionCheck;
  readonly #contention = new Contention();

  constructor(host: Host<Entry>, writer: StreamWriter<Input, Committed>) {
    this.#host = host;
    this.#writer = writer;
    this.#checkLoad = optionCheck(CALLS.load, host.invalid);
    this.#checkUpdate = optionCheck(CALLS.update, host.invalid, { strictKeys: writer.strictKeys });
  }

  async load<State>(stream: string, options: LoadOptions<State, Entry>): Promise<Loaded<State>> {
    this.#checkLoad(options);
    const loader = new Loader(this.#host, stream, options);
    return loader.catchUp(await loader.start());
  }

  async update<State>(
    stream: string,
    options: UpdateOptions<State, Entry, Input>,
  ): Promise<Updated<State, Committed>> {
    this.#checkUpdate(options);
    const { invalid } = this.#host;
    const loader = new Loader(this.#host, stream, options);
    const { signal, retryForMs = DEFAULT_RETRY_FOR_MS } = options;
    if (typeof options.decide !== "function") throw invalid("decide", "must be a function");
    if (!(retryForMs >= 0)) throw invalid("retryForMs", "must be a number of milliseconds");
    if (!("initial" in options) && !(options as LoadOptions<State, Entry>).from)
      throw invalid("initial", "is required, as the state of a stream that has no entries");
    let start = await loader.start();
    for (let deadline: number | undefined; ; ) {
      const limitMs = deadline === undefined ? retryForMs : deadline - performance.now();
      const leave = await this.#contention.enter(stream, limitMs, signal);
      try {
        const began = performance.now();
        const loaded = await loader.catchUp(start);
        const entries = this.#entriesOf(await decisionOn(this.#host, loaded, options), stream);
        if (entries.length === 0) return { loaded };
        try {
          const condition = { expect: { [stream]: loaded.version }, journal: loaded.journal };
          const committed = await this.#writer.commit(entries, condition, options);
          this.#contention.won(stream, began);
          return { loaded, committed };
        } catch (error) {
          deadline ??= performance.now() + retryForMs;
          const isOutdated = conflictsOn(error, stream) || changedJournal(error) !== undefined;
          if (!isOutdated || performance.now() >= deadline) throw error;
        }
        this.#contention.lost(stream, began);
        start = loaded;
      } finally {
        leave?.();
      }
    }
  }

  #entriesOf(decision: Decision<Input>, stream: string): Input[] {
    const decided = [decision ?? []].flat() as Input[];
    if (decided.some((entry) => !isObject(entry) && (typeof entry !== "string" || !this.#writer.acceptsText)))
      throw this.#host.invalid("decide", "must return an entry, an array of entries, or nothing");
    return decided.map((entry) => this.#writer.addressedTo(entry, stream));
  }
}

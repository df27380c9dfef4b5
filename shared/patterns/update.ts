// Load a stream, fold it, decide, and append if it is unchanged.
import { checker, meaning, type Place as Names } from "../options/check.ts";
import { CONDITIONS, OTHER_WORDS_FOR_IDEMPOTENCY_KEY } from "../options/rules.ts";
import {
  type Abortable,
  conflictsOn,
  type Expectations,
  type Host,
  PAGE_RECORDS,
  type Place,
  type Seen,
} from "./host.ts";
import { sleep } from "./waits.ts";

/** A stream's state. It is plain data if the state is, so it can be kept anywhere. */
export interface Loaded<State> {
  readonly stream: string;
  readonly state: State;
  readonly version: number;
  /** The first offset that `state` does not cover. */
  readonly next: number;
}

export interface LoadOptions<State, Entry> extends Abortable {
  /** The state of a stream that has no entries. */
  initial: State;
  /** Called once for each entry, in order. */
  fold(state: State, entry: Entry): State;
  /** A state that was kept. Only the entries after it are folded, and without `next` the others are read too. */
  from?: (Pick<Loaded<State>, "state" | "version"> & Partial<Loaded<State>>) | undefined;
}

type Decision<Input> = Input | readonly Input[] | undefined;

export interface UpdateOptions<State, Entry, Input> extends LoadOptions<State, Entry> {
  /**
   * Gives the entries to commit, or throws. One with no key and no stream goes to this stream. It runs again after
   * each conflict, so it must change nothing, not even `state`.
   */
  decide(state: State, loaded: Loaded<State>): Decision<Input> | Promise<Decision<Input>>;
  /** How long to go on trying after the first conflict; 30 s by default. */
  retryForMs?: number | undefined;
}

export interface Updated<State, Committed> {
  /** What the decision was made on. It lacks the new entries, and can be the `from` of a later call. */
  readonly loaded: Loaded<State>;
  /** Absent if `decide` gave no entry. */
  readonly committed?: Committed;
}

export interface Appender<Input, Committed> {
  /** The names, besides those of `UpdateOptions`, that `commit` takes from the options. */
  readonly takes: readonly string[];
  /** `entry` in the form that has a place, with `stream` unless it names its own. */
  placed(entry: Input, stream: string): Input;
  commit(entries: Input[], expect: Expectations, options: Abortable): Promise<Committed>;
}

const DEFAULT_RETRY_FOR_MS = 30_000;
/** Steep, since a lost try costs the store more calls than a win does. */
const BACK_OFF_GROWTH = 4;
const LONGEST_BACK_OFF_MS = 1000;
const LOAD = { takes: ["initial", "fold", "from"], rules: [meaning("fold", /^(reducer?|evolve|apply)$/)] };

export function hasPlace({ key, stream }: Place): boolean {
  return (key ?? stream ?? undefined) !== undefined;
}

export class Updates<Entry extends Seen, Input, Committed> {
  readonly #host: Host<Entry>;
  readonly #appender: Appender<Input, Committed>;
  readonly #checkLoad: (options: unknown) => void;
  readonly #checkUpdate: (options: unknown) => void;

  constructor(host: Host<Entry>, appender: Appender<Input, Committed>) {
    const check = (names: Names): ((options: unknown) => void) => checker(names, host.invalid);
    this.#host = host;
    this.#appender = appender;
    // One object may serve both calls.
    this.#checkLoad = check({
      ...LOAD,
      what: "an option of load",
      tunes: ["signal", "decide", "retryForMs"],
    });
    this.#checkUpdate = check({
      what: "an option of update",
      takes: [...LOAD.takes, "decide", ...appender.takes],
      tunes: ["signal", "retryForMs"],
      rules: [
        ...LOAD.rules,
        {
          names: OTHER_WORDS_FOR_IDEMPOTENCY_KEY,
          advice: "Put the request's id in the entry, and let decide look for it",
        },
        ...CONDITIONS.map((rule) => ({
          ...rule,
          advice: "For other conditions, call load and commit with expect",
        })),
      ],
    });
  }

  async load<State>(stream: string, options: LoadOptions<State, Entry>): Promise<Loaded<State>> {
    this.#checkLoad(options);
    return this.#readOn(this.#startOf(stream, options), options);
  }

  async update<State>(
    stream: string,
    options: UpdateOptions<State, Entry, Input>,
  ): Promise<Updated<State, Committed>> {
    this.#checkUpdate(options);
    let loaded = this.#startOf(stream, options);
    const { signal, retryForMs = DEFAULT_RETRY_FOR_MS } = options;
    if (typeof options.decide !== "function") throw this.#host.invalid("decide", "must be a function");
    if (!(retryForMs >= 0)) throw this.#host.invalid("retryForMs", "must be a number of milliseconds");
    for (let conflicts = 0, deadline: number | undefined; ; conflicts++) {
      const began = performance.now();
      loaded = await this.#readOn(loaded, options);
      const decided = [(await options.decide(loaded.state, loaded)) ?? []].flat() as Input[];
      if (decided.length === 0) return { loaded };
      const entries = decided.map((entry) => this.#appender.placed(entry, stream));
      try {
        return {
          loaded,
          committed: await this.#appender.commit(entries, { [stream]: loaded.version }, options),
        };
      } catch (error) {
        deadline ??= Date.now() + retryForMs;
        if (!conflictsOn(error, stream) || Date.now() >= deadline) throw error;
      }
      // At random, or the writers that have lost together would meet again. By the time that a try takes, so that
      // their tries do not crowd out the winner's on a slow store.
      const spanMs = Math.max(1, performance.now() - began) * BACK_OFF_GROWTH ** (conflicts + 1);
      await sleep(((1 + Math.random()) / 2) * Math.min(spanMs, LONGEST_BACK_OFF_MS), signal);
    }
  }

  #startOf<State>(stream: string, options: LoadOptions<State, Entry>): Loaded<State> {
    const { invalid } = this.#host;
    if (typeof stream !== "string") throw invalid("stream", "must be a stream's name");
    if (typeof options?.fold !== "function") throw invalid("fold", "must be a function");
    if (!options.from) return { stream, state: options.initial, version: 0, next: 0 };
    const { state, version, next = 0, stream: kept = stream } = options.from;
    if (
      ![version, next].every((number) => Number.isSafeInteger(number) && number >= 0) ||
      !("state" in options.from)
    ) {
      throw invalid("from", "must be { state, version, next }, as an earlier load gave it");
    }
    if (kept !== stream) throw invalid("from", "is the state of another stream");
    return { stream, state, version, next };
  }

  async #readOn<State>(from: Loaded<State>, options: LoadOptions<State, Entry>): Promise<Loaded<State>> {
    const { stream } = from;
    for (let { state, next } = from; ; ) {
      const page = await this.#host.read({ stream, from: next, limit: PAGE_RECORDS, signal: options.signal });
      const { version = 0 } = page;
      if (version < from.version || page.tail < from.next) {
        throw this.#host.invalid("from", `is ahead of the stream, which is at version ${version}`);
      }
      for (const entry of page.entries as Entry[]) {
        if ((entry.version as number) > from.version) state = options.fold(state, entry);
      }
      next = page.next;
      if (next >= page.tail) return { stream, state, version, next };
    }
  }
}

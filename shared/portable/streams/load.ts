// Folds a stream into a state: each version once and in order, and all of one history.
import type { Abortable } from "../call-options.ts";
import { erasedMessage } from "../entries/entry.ts";
import { type Host, type HostRecord, PAGE_RECORDS } from "./host.ts";
import { changedJournal, stillHasRecord } from "./identity.ts";
import { isObject, SavedState, sharedStates } from "./saved-state.ts";

/** A stream's state. It is plain data if the state is, so it can be kept anywhere. Keep all of its members. */
export interface Loaded<State> {
  readonly stream: string;
  readonly state: State;
  readonly version: number;
  /** The first offset that `state` does not cover. */
  readonly next: number;
  /** The id of the log that it was read from. */
  readonly journal: string;
  /** The stream's last entry. After a restore, the state is good if the new log has that. */
  readonly last?: { readonly offset: number; readonly timestamp: number } | undefined;
}

export interface LoadOptions<State, Entry> extends Abortable {
  /** The state of a stream that has no entries, or a function that makes a new one. */
  initial: State | (() => State);
  /** Called for each entry, in order. It returns the next state, and may change the one that it is given. */
  fold(state: State, entry: Entry): State;
  /** Called in place of `fold` for an entry whose value is erased. Without it, such an entry fails the call. */
  foldErased?: ((state: State, entry: Entry) => State) | undefined;
  /**
   * A state that was kept. Only the entries after it are folded, and without `next` the others are read too. It keeps
   * what it took from an entry that has been erased since.
   */
  from?: (Pick<Loaded<State>, "state" | "version"> & Partial<Loaded<State>>) | undefined;
}

/** A state whose log may not be known yet. */
export type StartState<State> = Omit<Loaded<State>, "journal"> & { readonly journal?: string | undefined };

/** Identifies the stream and the version that a state represents. */
export function versionLabelOf({ stream, version }: Pick<Loaded<unknown>, "stream" | "version">): string {
  return `${version} ${stream}`;
}

export class Loader<State, Entry extends HostRecord> {
  readonly #host: Host<Entry>;
  readonly #stream: string;
  readonly #options: LoadOptions<State, Entry>;

  constructor(host: Host<Entry>, stream: string, options: LoadOptions<State, Entry>) {
    if (typeof stream !== "string") throw host.invalid("stream", "must be a stream's name");
    if (typeof options?.fold !== "function") throw host.invalid("fold", "must be a function");
    if (options.foldErased && typeof options.foldErased !== "function")
      throw host.invalid("foldErased", "must be a function, such as (state) => state");
    this.#host = host;
    this.#stream = stream;
    this.#options = options;
  }

  async start(): Promise<StartState<State>> {
    const { invalid } = this.#host;
    const { from } = this.#options;
    if (!from) return this.#initial();
    const { state, version, next = 0, stream = this.#stream, journal, last } = from;
    if (![version, next].every((number) => Number.isSafeInteger(number) && number >= 0) || !("state" in from))
      throw invalid("from", "must be { state, version, next }, as an earlier load gave it");
    if (stream !== this.#stream) throw invalid("from", "is the state of another stream");
    return {
      stream,
      state,
      version,
      next,
      journal: journal ?? undefined,
      ...(last && last.offset < next && { last }),
    };
  }

  /** The state at the log's tail. `start` stays as it is, unless its state hides its data. */
  async catchUp(start: StartState<State>): Promise<Loaded<State>> {
    const [stream, { initial, signal }] = [this.#stream, this.#options];
    for (let loaded = start; ; ) {
      const query = { stream, from: loaded.next, limit: PAGE_RECORDS, journal: loaded.journal, signal };
      const page = await this.#host
        .read(query)
        .catch((error) => changedJournal(error) ?? Promise.reject(error));
      if (typeof page === "string") {
        const { last } = loaded;
        if (last && (await stillHasRecord(this.#host, page, { ...last, stream }, { signal })))
          return this.catchUp({ ...loaded, journal: page, next: last.offset + 1 });
        return this.#startOver(() =>
          this.#host.invalid("from", "is of another history, so load needs initial"),
        );
      }
      const { version = 0, next, tail, journal } = page;
      if (version < start.version || tail < start.next)
        throw this.#host.invalid("from", `is ahead of the stream, which is at version ${version}`);
      const entries = unfolded(loaded, page.entries as Entry[]);
      const fault = this.#versionErrorIn(loaded, entries, next >= tail ? version : undefined);
      // A kept state that names no log may be from before a restore.
      if (fault && start.next > 0 && start.journal === undefined) return this.#startOver(() => fault);
      if (fault) throw fault;
      if (!this.#options.foldErased) this.#refuseErased(entries);
      if (isObject(start.state) && sharedStates.get(start.state)?.saved.hasChanged())
        throw changedByDecision(this.#host);
      // A fold may return `initial` too, as when an account is closed.
      const saved = new SavedState(start.state, initial);
      if (saved.isTainted(versionLabelOf(loaded))) {
        if (typeof initial !== "function" || start.journal === undefined)
          throw taintedState(this.#host, start);
        return this.catchUp(await this.#initial());
      }
      const folded = { ...(await this.#fold(loaded, entries, saved)), next, journal };
      if (next >= tail) return folded;
      loaded = folded;
    }
  }

  async #initial(): Promise<StartState<State>> {
    const { initial } = this.#options;
    const state = await (typeof initial === "function"
      ? (initial as () => State).call(this.#options)
      : initial);
    return { stream: this.#stream, state, version: 0, next: 0 };
  }

  async #startOver(refusal: () => Error): Promise<Loaded<State>> {
    if (!("initial" in this.#options)) throw refusal();
    return this.catchUp(await this.#initial());
  }

  /** `final` is the stream's version, if these are its last entries. */
  #versionErrorIn(
    loaded: StartState<State>,
    entries: readonly Entry[],
    final: number | undefined,
  ): Error | undefined {
    const at = entries.findIndex(({ version }, index) => version !== loaded.version + index + 1);
    const reached = loaded.version + (at < 0 ? entries.length : at);
    if (at < 0 && (final ?? reached) === reached) return undefined;
    const { offset, version = final } = entries[at] ?? {};
    const what = offset === undefined ? "ends at" : `has at offset ${offset} the`;
    return this.#host.corrupt(
      `Stream ${JSON.stringify(this.#stream)} ${what} version ${version}, but the last before it is ${reached}. No ` +
        "state is folded over a gap or a repeat. See docs/guides/operations.md.",
      { stream: this.#stream, offset },
    );
  }

  /** It comes before the page's first fold, since a fold that fails halfway can spoil a shared state. */
  #refuseErased(entries: readonly Entry[]): void {
    const { offset, version, erased } = entries.find((entry) => entry.erased) ?? {};
    if (!erased) return;
    throw this.#host.erased(
      `${erasedMessage(offset as number, erased)} It is version ${version} of stream ${JSON.stringify(this.#stream)}. ` +
        "To fold the stream without it, give foldErased.",
      { stream: this.#stream, version, offset, by: erased.by },
    );
  }

  /** No other code runs between the first fold and the undo, so nobody sees a shared state change. */
  async #fold(
    loaded: StartState<State>,
    entries: readonly Entry[],
    saved: SavedState,
  ): Promise<StartState<State>> {
    const last = entries.at(-1);
    if (!last) return loaded;
    const { offset, timestamp, version = 0 } = last;
    let { state } = loaded;
    let at = offset;
    try {
      for (const entry of entries) {
        at = entry.offset;
        const before = state;
        const name = entry.erased ? "foldErased" : "fold";
        state = this.#options[name]?.(state, entry) as State;
        const fault = foldMistake(before, state);
        if (fault) throw this.#host.invalid(name, fault);
      }
    } catch (error) {
      if (isThenable(state)) await state.then(undefined, () => {});
      saved.taint("", (_, isHidden) => isHidden);
      saved.undo(undefined);
      throw withLocation(error, `at offset ${at} of stream ${JSON.stringify(this.#stream)}`);
    }
    const folded = { ...loaded, state: saved.undo(state), version, last: { offset, timestamp } };
    saved.taint(versionLabelOf(folded), (object, isHidden) => isHidden || object === state);
    return folded;
  }
}

export function taintedState(
  host: Pick<Host<HostRecord>, "invalid">,
  { next }: Pick<Loaded<unknown>, "next">,
): Error {
  return host.invalid(
    next === 0 ? "initial" : "from",
    "holds an object that hides its data, and that an earlier call may have changed. Make initial a function " +
      "that returns a new state",
  );
}

export function changedByDecision(host: Pick<Host<HostRecord>, "invalid">): Error {
  return host.invalid("decide", "must not change the state, since it is async");
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === "function";
}

/** Drops the entries that the state already includes. A state with no `last` is read from further back. */
function unfolded<Entry extends HostRecord>(
  { version, last }: StartState<unknown>,
  entries: Entry[],
): Entry[] {
  const first = last ? 0 : entries.findIndex((entry) => (entry.version as number) > version);
  return first < 0 ? [] : entries.slice(first);
}

/** Such as a forgotten `return`, or the value of `state.cents += n` or of `state.push(x)`. */
function foldMistake(before: unknown, after: unknown): string | undefined {
  if (isThenable(after)) return "must not be async";
  if (after === undefined) return (before ?? undefined) === undefined ? undefined : "must return the state";
  if (isObject(after) || after === null || !isObject(before)) return undefined;
  const isSlip = typeof after !== "string" || Object.values(before).includes(after);
  return isSlip ? `must return the state, and not a ${typeof after}` : undefined;
}

/** Adds the location to the caller's own error, so that its class and members stay. */
function withLocation(thrown: unknown, place: string): unknown {
  const error =
    thrown instanceof Error ? thrown : new Error(`fold threw ${String(thrown)}`, { cause: thrown });
  const value = `${error.message.replace(/ \(in fold, at .*\)$/s, "")} (in fold, ${place})`;
  const stack = error.stack?.replace(error.message, () => value);
  const isSet = Reflect.defineProperty(error, "message", { value, configurable: true, writable: true });
  return isSet ? Object.assign(error, { stack }) : new Error(value, { cause: error });
}

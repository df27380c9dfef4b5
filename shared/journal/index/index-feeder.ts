// Feeds the index where no replay runs, as in the library. It runs only on demand.
import { INDEX_NAME } from "../../portable/replay.ts";
import type { ReplaySource } from "../replay/batches.ts";
import { Follower, type PrepareOptions } from "../replay/follower.ts";
import { abortable } from "../signals.ts";
import { IndexSink } from "./index-sink.ts";
import type { IndexStore } from "./index-store.ts";
import { SecondarySink, sinkNameOf } from "./secondary-sink.ts";
import type { SecondaryIndex } from "./terms.ts";

export class IndexFeeder {
  readonly #store: IndexStore;
  readonly #source: ReplaySource;
  readonly #follower: Follower;
  readonly #closing = new AbortController();
  readonly #runs = new Map<string, Promise<void>>();

  constructor(store: IndexStore, source: ReplaySource, commitTimeoutMs: number) {
    this.#store = store;
    this.#source = source;
    this.#follower = new Follower(INDEX_NAME, new IndexSink(store, commitTimeoutMs), source);
  }

  /** `signal` ends only the wait, so a long build is not restarted by each commit. */
  catchUp(signal?: AbortSignal): Promise<void> {
    return abortable(
      this.#shared(INDEX_NAME, (closing) => this.#follower.catchUp({ signal: closing })),
      signal,
    );
  }

  catchUpSecondary(secondary: SecondaryIndex): Promise<void> {
    const name = sinkNameOf(secondary);
    return this.#shared(name, async (signal) => {
      // Its rows belong to a generation of the index, so that must have begun.
      await this.catchUp();
      await new Follower(name, new SecondarySink(this.#store, secondary), this.#source).catchUp({ signal });
    });
  }

  async rebuild({ adopt, signal }: Omit<PrepareOptions, "rebuild">): Promise<void> {
    await this.#follower.prepare({ rebuild: true, adopt, signal });
    // A run from before the rebuild may end without having seen it.
    await this.#runs.get(INDEX_NAME)?.catch(() => {});
    await this.catchUp(signal);
  }

  async close(reason: Error): Promise<void> {
    this.#closing.abort(reason);
    await Promise.allSettled(this.#runs.values());
  }

  /** Callers share one run. */
  #shared(name: string, work: (signal: AbortSignal) => Promise<void>): Promise<void> {
    const run = this.#runs.get(name) ?? work(this.#closing.signal).finally(() => this.#runs.delete(name));
    this.#runs.set(name, run);
    return run;
  }
}

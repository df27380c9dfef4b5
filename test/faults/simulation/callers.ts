// Callers that keep states with the real `load` and `update`, and go on with them whatever becomes of the log.
import { UnavailableError } from "../../../shared/journal/errors.ts";
import { readsOn } from "../../../shared/library/reads.ts";
import { streamCallsOn } from "../../../shared/library/streams.ts";
import { OPENING_BALANCE } from "../bank.ts";

export const STREAMS = ["account-0", "account-1", "notes"];
const NEVER = new AbortController().signal;

/** A state lists its stream's entries, so the checker can tell which history a decision was made on. */
const FOLD = { initial: "", fold: (state, { value }) => `${state},${value}` };
const balanceOf = ({ state }) => (state ? Number(state.split(" ").at(-1)) : OPENING_BALANCE);

export class Caller {
  #run;
  #seen;
  #kept = new Map();

  /** `seen` gathers the `loads`, and the `errors` of those that failed. */
  constructor(run, seen) {
    this.#run = run;
    this.#seen = seen;
  }

  async takeTurn() {
    const run = this.#run;
    const { random } = run.world;
    const kind = random.pick(["transfer", "transfer", "late transfer", "update", "plain", "retry"]);
    if (kind === "update") return this.#update();
    const keyed = kind === "retry" ? run.unrefused() : [];
    if (keyed.length > 0) return run.persist(random.pick(keyed));
    if (kind.endsWith("transfer")) return this.#transfer(kind === "late transfer");
    const journal = random.chance(0.5) ? this.#kept.get(STREAMS[0])?.journal : undefined;
    return run.persist({ ...run.newCommit(random.chance(0.7), random.between(1, 2)), journal });
  }

  /** Resolves to nothing if it fails. */
  async load(stream, from = this.#kept.get(stream)) {
    const loading = this.#streamCalls().load(stream, { ...FOLD, from });
    return loading.then(
      (loaded) => this.#keep(loaded),
      (error) => this.#fail(stream, error),
    );
  }

  /** A late one decides on the states that were kept, and reads nothing first. */
  async #transfer(isLate) {
    const run = this.#run;
    const { random } = run.world;
    const names = random.shuffled(STREAMS.slice(0, 2));
    const [from, to] = await Promise.all(
      names.map((name) => (isLate && this.#kept.get(name)) || this.load(name)),
    );
    if (!from || from.journal !== to?.journal) return;
    const cents = random.between(0, balanceOf(from));
    await run.persist({
      ...run.newCommit(random.chance(0.6), 2),
      parts: [
        { stream: from.stream, balance: balanceOf(from) - cents },
        { stream: to.stream, balance: balanceOf(to) + cents },
      ],
      expect: { [from.stream]: from.version, [to.stream]: to.version },
      basis: { [from.stream]: from.state, [to.stream]: to.state },
      journal: from.journal,
    });
  }

  async #update() {
    const run = this.#run;
    const stream = "notes";
    const commit = { ...run.newCommit(false), parts: [{ stream }] };
    const decide = (state, loaded) => {
      this.#keep(loaded);
      commit.basis = { [stream]: state };
      return commit.id;
    };
    // The checker judges the commit's answer, so `update` need not hear it.
    const commitEntries = (_, { expect, journal }) => run.call(Object.assign(commit, { expect, journal }));
    await this.#streamCalls({ commitEntries })
      .update(stream, { ...FOLD, from: this.#kept.get(stream), decide })
      .catch((error) => this.#fail(stream, error));
  }

  /** As over HTTP, each read can reach another process, and so another log. */
  #streamCalls(writer) {
    const read = async (query) => {
      const { result, error } = await this.#run.invoke((source) => readsOn(source, NEVER).read(query));
      if (error?.code === "journal_changed") this.#run.world.count("kept states checked");
      if (!result) throw error ?? new UnavailableError("killed");
      return result;
    };
    return streamCallsOn({ read }, writer);
  }

  #keep(loaded) {
    this.#seen.loads.push(loaded);
    this.#kept.set(loaded.stream, loaded);
    return loaded;
  }

  #fail(stream, error) {
    this.#seen.errors.push(error);
    // The state is ahead of its stream.
    if (error.code === "invalid_input") this.#kept.delete(stream);
  }
}

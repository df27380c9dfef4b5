// Callers that commit without a break, and retry as impatient HTTP clients do.
import { setTimeout as sleep } from "node:timers/promises";
import { teller } from "../bank.ts";
import { burster } from "../bursts.ts";
import { seeded } from "../random.ts";

const KEYED_CALLERS = 3;
const PLAIN_CALLERS = 4;
const TELLERS = 2;
const ACCOUNTS = 5;
/** Commits that a plain caller has under way at once, so that they share batches. */
const BURST = 4;
const MAX_ATTEMPTS = 8;
/** Then a caller tries another writer, while its first attempt may still be running. */
const PATIENCE_MS = 700;

/** With `readStream`, tellers move money between streams as well, and bursts go to others. */
export function startCallers(writers, { seed, maxBatch = 40, thinkMs, readStream, streamReads, newId }) {
  const running = new Set();
  let stopped = false;

  function call(writer, commit) {
    const ended = writers.call(writer, commit).finally(() => running.delete(ended));
    running.add(ended);
    return ended;
  }

  function newCommit(random) {
    const id = newId();
    // The larger ones are worth compressing.
    if (maxBatch > 1 && random.chance(0.05)) return { id, count: random.between(2, maxBatch) };
    if (random.chance(0.5)) return { id, count: 1 };
    return { id, count: 1, key: `k${random.between(0, 499)}`, op: random.chance(0.1) ? "delete" : undefined };
  }

  async function plain(home, random) {
    await Promise.all(Array.from({ length: BURST }, () => call(home, newCommit(random))));
  }

  async function keyed(home, random) {
    const commit = newCommit(random);
    await persist(home, random, { ...commit, idempotencyKey: commit.id });
  }

  function newTeller() {
    let [nextCommit, journal] = [];
    async function read(stream, from) {
      const page = await readStream(stream, from);
      journal ??= page?.journal;
      return page;
    }
    return async (home, random) => {
      const now = () => performance.now();
      nextCommit ??= teller({ accounts: ACCOUNTS, random, newId, now, read, reads: streamReads });
      const commit = await nextCommit();
      if (!commit) return;
      // The versions that it expects mean something only in the log that they were read from.
      commit.journal = journal;
      await (commit.idempotencyKey ? persist(home, random, commit) : call(home, commit));
    };
  }

  /** Each writer's bursts have one stream in common with the others'. */
  function newBurster() {
    let burst;
    return async (home, random) => {
      burst ??= burster({ streams: [`burst-${home}-a`, `burst-${home}-b`, "burst-all"], random, newId });
      await burst((commit) => (commit.idempotencyKey ? persist(home, random, commit) : call(home, commit)));
      await sleep(3 * thinkMs);
    };
  }

  async function persist(home, random, commit) {
    const any = () => random.between(0, writers.count - 1);
    // A repeat that races the first attempt; one with another body.
    if (random.chance(0.1)) call(any(), commit);
    if (random.chance(0.02)) call(any(), { ...commit, id: `${commit.id}-changed` });
    for (let attempt = 0; attempt < MAX_ATTEMPTS && !stopped; attempt++) {
      const answered = call(attempt === 0 ? home : any(), commit);
      const patience = attempt < 3 ? [sleep(PATIENCE_MS, {})] : [];
      const answer = await Promise.race([answered, ...patience]);
      const { status } = answer;
      // Most stop at a firm answer, since a retry after a refusal would hide a false one.
      if (status !== undefined && status !== 504 && !random.chance(0.05)) return answer;
      if (status === 504) await sleep(50 * attempt);
    }
  }

  const loops = [];
  for (let home = 0; home < writers.count; home++) {
    const tellers = Array.from({ length: readStream ? TELLERS : 0 }, newTeller);
    for (const commit of [
      ...Array(KEYED_CALLERS).fill(keyed),
      ...Array(PLAIN_CALLERS).fill(plain),
      ...tellers,
      ...(readStream ? [newBurster()] : []),
    ]) {
      const random = seeded(seed * 1000 + loops.length);
      const loop = async () => {
        for (; !stopped; await sleep(random.between(0, 2 * thinkMs))) await commit(home, random);
      };
      loops.push(loop());
    }
  }

  return {
    /** Resolves once every call has ended. */
    async stop() {
      stopped = true;
      await Promise.all(loops);
      await Promise.all(running);
    },
  };
}

// A subscription with two workers, one on the HTTP client and one on the library, their faults, and their operator.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { JournalClient } from "../../../shared/client/index.ts";
import { eventually, scratchDirectory } from "../../support/scratch.ts";
import { machineTime, startChild, unlessHung } from "./child.ts";
import { readNotes } from "./subscriber-notes.ts";

const NAME = "workers";
const [MAX_ATTEMPTS, LEASE_MS] = [2, 2000];
const PAST_LEASE_MS = 1.25 * LEASE_MS;
/** Leases go by the time of day, and the notes by a clock that is never adjusted. */
const SKEW_MS = 100;
const [REST_MS, LOOK_MS] = [1000, 2000];
const LIMIT_MS = 120_000;

/** A flaw is an entry that stays bad until it has been parked. The others strike a worker while it has a lease. */
export const STRIKES = { "an entry fails": { flaw: "fails" }, "an entry kills": { flaw: "kills" } };
for (const worker of ["client", "library"]) {
  STRIKES[`${worker} killed`] = { worker, meanwhile: (child) => child.stop() };
  STRIKES[`${worker} frozen`] = {
    worker,
    async meanwhile(child) {
      child.process.kill("SIGSTOP");
      await sleep(PAST_LEASE_MS);
      child.process.kill("SIGCONT");
    },
  };
  STRIKES[`${worker} slow`] = { worker, meanwhile: () => sleep(PAST_LEASE_MS) };
}

export class Subscribers {
  #stack;
  #options;
  #api;
  #directory = scratchDirectory();
  #seen = { positions: [], listings: [], unparks: [], struck: {} };
  #workers = {};
  #stopped = new Set();
  #rounds = 0;
  #round;
  #operating;
  #isOver = false;

  /** The `strikes` come in one round, or with `repeats` in one after another. */
  constructor(stack, { filters = {}, strikes, repeats = false }) {
    this.#stack = stack;
    this.#options = { filters, strikes, repeats };
    const { JOURNAL_URL: url, JOURNAL_TOKEN: token } = stack.access;
    this.#api = new JournalClient({ url, token, retryForMs: 0 });
  }

  get #definition() {
    return { filters: this.#options.filters, maxAttempts: MAX_ATTEMPTS, leaseSeconds: LEASE_MS / 1000 };
  }

  async start() {
    await Promise.all([this.#start("client"), this.startLibrary()]);
    this.#operating = this.#operate();
  }

  /** As a supervisor would, it starts the worker again whenever that is killed. */
  #start(worker) {
    const { settings, access, failures } = this.#stack;
    const environment = {
      ...(worker === "library" ? settings : access),
      WORKER: worker,
      DIRECTORY: this.#directory,
      SUBSCRIPTION: JSON.stringify({ name: NAME, options: this.#definition, restMs: REST_MS }),
    };
    const starting = startChild("subscriber.ts", environment, ({ failure }) => failures.push(failure));
    this.#workers[worker] = starting.then((child) => {
      child.ended.then(() => {
        if (child.process.signalCode !== "SIGKILL") failures.push(`the worker on the ${worker} crashed`);
        else if (!this.#stopped.has(worker)) this.#start(worker);
      });
      return child;
    });
    return this.#workers[worker];
  }

  async #stop(worker) {
    this.#stopped.add(worker);
    const child = await this.#workers[worker];
    await Promise.all([child?.stop(), child?.ended]);
  }

  /** It is bound to its log, like a server. The client's worker lives through a restore. */
  stopLibrary() {
    return this.#stop("library");
  }

  startLibrary() {
    this.#stopped.delete("library");
    return this.#start("library");
  }

  /** Begins a round unless one is under way. It resolves early, so that the round goes on beside other faults. */
  async strike() {
    const { strikes, repeats } = this.#options;
    if (this.#round || (this.#rounds > 0 && !repeats)) return;
    this.#rounds++;
    for (const name of strikes.filter((name) => STRIKES[name].flaw)) await this.#commitFlawed(name);
    const round = async () => {
      for (const name of strikes.filter((name) => STRIKES[name].worker))
        await unlessHung(name, this.#strikeWorker(name));
    };
    this.#round = round().then(
      () => {
        this.#round = undefined;
      },
      (error) => this.#stack.failures.push(error.message),
    );
  }

  async #commitFlawed(name) {
    const stack = this.#stack;
    const id = `${STRIKES[name].flaw}-${stack.newId()}`;
    const commit = { id, count: 1, key: "k1", idempotencyKey: id };
    await eventually(async () => assert.equal((await stack.writers.call(0, commit)).status, 201), LIMIT_MS);
    this.#count(name);
  }

  async #strikeWorker(name) {
    const { worker, meanwhile } = STRIKES[name];
    // An entry may kill it first, or a restore stop it.
    for (; !this.#isOver; await sleep(100)) {
      const child = await this.#workers[worker];
      if (!(await child.call("hold"))) continue;
      await meanwhile(child);
      await child.call("goOn");
      return this.#count(name);
    }
  }

  #count(name) {
    this.#seen.struck[name] = (this.#seen.struck[name] ?? 0) + 1;
  }

  /** The load must go on until this has resolved. */
  endStrikes() {
    return this.#round;
  }

  async #operate() {
    // The API is out during some faults. If it stays so, the checker finds the position stalled.
    for (; !this.#isOver; await sleep(LOOK_MS)) await this.#look().catch(() => {});
  }

  /** Notes the position, and cures and retries whatever is parked. Resolves to whether nothing was left to do. */
  async #look() {
    const { positions, listings, unparks } = this.#seen;
    const timed = async (call) => ({
      began: performance.now(),
      answer: await call(),
      ended: performance.now(),
    });
    const { answer: status, ...asked } = await timed(() => this.#api.subscription(NAME));
    positions.push({ ...asked, position: status.position, tail: status.position + status.lag });
    if (status.parked === 0) {
      listings.push({ ...asked, parked: [] });
      return status.lag === 0;
    }
    const { answer: page, ...listed } = await timed(() => this.#api.parked(NAME));
    const parked = page.parked.map(({ entry, ...rest }) => ({ ...rest, value: entry?.text() }));
    listings.push({ ...listed, parked, isPartial: page.next !== null });
    for (const id of parked.flatMap(({ value }) => /^(?:fails|kills)-\w+/.exec(value) ?? []))
      writeFileSync(join(this.#directory, id), "");
    const offsets = parked.map(({ offset }) => offset);
    unparks.push({ began: performance.now(), how: "retry", offsets });
    await this.#api.retryParked(NAME, { offsets, journal: page.journal });
    return false;
  }

  /** Once nothing more is appended, this lets the workers catch up. */
  async finish() {
    this.#isOver = true;
    await this.#operating;
    // That they never do is the checker's to report.
    for (const deadline = Date.now() + LIMIT_MS; Date.now() < deadline; await sleep(200))
      if (await this.#look().catch(() => false)) break;
    await this.stop();
  }

  /** What check-deliveries.ts takes. */
  historyOf(log, loss) {
    const { killedAt: began, at: ended, sealed: cut } = loss ?? {};
    const restored = { records: log, began, ended, cut, repeatsNothing: cut };
    return {
      ...{
        filters: this.#options.filters,
        from: 0,
        maxAttempts: MAX_ATTEMPTS,
        leaseMs: LEASE_MS,
        skewMs: SKEW_MS,
      },
      logs: loss ? [{ records: loss.log }, restored] : [{ records: log }],
      ...readNotes(this.#directory, machineTime() - performance.now()),
      ...this.#seen,
    };
  }

  stop() {
    this.#isOver = true;
    return Promise.all(["client", "library"].map((worker) => this.#stop(worker)));
  }
}

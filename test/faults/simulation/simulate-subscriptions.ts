// One run of a subscription: entries arrive, workers share them, and an operator looks after the parked ones.
import { adoptSubscriptions } from "../../../shared/journal/restore/adopt-subscriptions.ts";
import { Catalog } from "../../../shared/journal/subscriptions/catalog.ts";
import { checkDeliveries } from "../check-deliveries.ts";
import { NAME, Subscribers } from "./subscribers.ts";
import { Process, World } from "./world.ts";

const NAMES = [
  ...["a1", "a2", "a3", "b1", "b2"].map((key) => ({ key })),
  ...["a-stream", "b-stream"].map((stream) => ({ stream })),
  // It shares the lane of a1.
  { key: "a18" },
  {},
];
const FILTERS = [{}, {}, { prefix: "a" }, { prefix: "a" }, { key: "a1" }, { stream: "b-stream" }];
/** Longer than any write is on its way. */
const DOWNTIME_MS = 800;
const MOST_TRIES = 100;

/** Each happens while the workers are at work. */
const EVENTS = {
  "no failure"() {},
  "bad entries"() {},
  faults() {},
  async "log restored"(trial) {
    for (let left = trial.world.random.pick([1, 1, 2]); left > 0; left--)
      await trial.restore(`log-${trial.logs.length}`);
  },
  "log put back": (trial) => trial.restore(trial.run.log.id),
  async "deleted and created"(trial) {
    const { run, world, lives } = trial;
    run.expected.push("not_found");
    await world.sleep(world.random.between(100, 1500));
    const remove = async () => {
      while (lives[0].deletedAt === undefined) await run.call((parts) => new Catalog(parts).delete(NAME, {}));
    };
    // As a worker does that starts just then.
    await Promise.all([remove(), world.sleep(world.random.between(0, 30)).then(() => trial.create())]);
  },
};
const KINDS = [...Object.keys(EVENTS), "faults", "log restored"];

class Trial {
  logs = [{}];
  /** Each subscription that has had the name. Only the store can tell which of them a lease belongs to. */
  lives = [];
  #values = 0;

  constructor(run, kind) {
    const { world } = run;
    const { random } = world;
    Object.assign(this, { run, world, hasFlaws: kind !== "no failure" });
    this.wanted = {
      filters: random.pick(FILTERS),
      from: random.pick(["earliest", "earliest", "latest"]),
      maxAttempts: random.between(1, 3),
      leaseSeconds: random.pick([0.25, 1]),
    };
    run.store.onWrite = (id, before, after) => {
      if (id !== `subscription/${NAME}`) return;
      const state = after && JSON.parse(after.text).value;
      if (!before) this.lives.push({ from: state.from, createdAt: run.time(), ids: new Set() });
      if (!after) this.lives.at(-1).deletedAt = run.time();
      for (const lease in state?.leases) this.lives.at(-1).ids.add(lease);
    };
  }

  append(count) {
    const { random } = this.world;
    for (; count > 0; count--) {
      const value = random.chance(0.1) ? undefined : `e${this.#values++}`;
      if (this.hasFlaws && random.chance(0.08)) this.run.flaws.set(value, random.pick(["fails", "kills"]));
      this.run.log.append(value ? { value, ...random.pick(NAMES) } : {});
    }
  }

  async write(bursts) {
    const { world } = this;
    for (; bursts > 0; bursts--) {
      await world.sleep(world.random.pick([5, 50, 400]));
      if (!this.run.log.isRestoring) this.append(world.random.pick([1, 1, 2, 8]));
    }
  }

  async create() {
    for (let left = MOST_TRIES; left > 0; left--) {
      const life = this.lives.at(-1);
      const { result } = await this.run.call((parts) => new Catalog(parts).put(NAME, this.wanted, {}));
      if (!result) continue;
      // Otherwise the answer may be about its predecessor.
      if (result.isNew || this.lives.at(-1) === life) this.lives.at(-1).isConfirmed = true;
      return;
    }
  }

  /** Under the same id, it is an older copy that is put back while the servers are stopped. */
  async restore(id) {
    const { run, world, logs } = this;
    const { log } = run;
    const { random } = world;
    await world.sleep(random.between(100, 1500));
    const tail = log.records.length;
    const cut = Math.max(1, tail - random.pick([0, 1, 3, 6, 15]));
    const [predecessor, isPutBack, began] = [log.id, id === log.id, run.time()];
    const isExact = !isPutBack && random.chance(0.4);
    logs.at(-1).records = log.records;
    Object.assign(log, { id, records: log.records.slice(0, cut), isRestoring: true });
    // A replica that is not stopped stays bound to the old log.
    for (const { process } of run.replicas)
      world.after(isPutBack ? 0 : random.pick([0, 0, 500, 3500]), () => process.kill());
    if (!isPutBack) run.expected.push("journal_mismatch");
    await world.sleep(isPutBack ? DOWNTIME_MS : random.pick([1, 100]));
    if (isExact) await this.#adopt(predecessor, { id, start: 0, tail: cut });
    // Where an earlier restore has thinned the marks, a second one can go back further.
    const repeatsNothing = logs.length > 1 ? 0 : isExact ? cut : cut - 2 * (tail - cut);
    logs.push({ began, ended: run.time(), cut, repeatsNothing });
    log.isRestoring = false;
    if (cut < this.lives[0].from) world.count("restores to before the first offset");
    // With enough of them, no number shows the loss.
    this.append(random.pick([0, 2, tail - cut + 2]));
    await this.write(2);
  }

  async #adopt(predecessor, state) {
    const { run, world } = this;
    world.count("restores that adopt it");
    const process = Object.assign(new Process(world), { isMortal: false });
    const parts = run.connect(process, { restores: true });
    for (let error = { code: "unavailable" }; error?.code === "unavailable"; )
      error = await adoptSubscriptions({ predecessor, state }, parts).then(
        () => undefined,
        (error) => error,
      );
  }

  /** Runs the workers for as long as `meanwhile` takes. */
  async working(meanwhile) {
    let isOver = false;
    const worker = async () => {
      while (!isOver) await this.run.work(this.wanted.leaseSeconds * 1000);
    };
    const workers = Array.from({ length: this.world.random.between(1, 4) }, worker);
    await meanwhile().finally(() => {
      isOver = true;
    });
    await Promise.all(workers);
  }

  async operate(rounds) {
    const { run, world } = this;
    for (; rounds > 0; rounds--) {
      await world.sleep(world.random.between(50, 700));
      const chosen = (await run.look()).parked?.filter(() => world.random.chance(0.5));
      if (chosen?.length > 0) await run.unpark(world.random.pick(["retry", "retry", "discard"]), chosen);
    }
  }

  /** Waits until all is handled or parked. Then it cures the parked entries, and has them handled too. */
  async heal() {
    const { run, world } = this;
    for (let left = MOST_TRIES; left > 0; left--) {
      const { status, parked = [] } = await run.look();
      if (status?.lag === 0 && status.parked === 0) return;
      if (status?.lag === 0) {
        for (const { value } of parked) {
          const flaw = run.flaws.get(value);
          world.count(`parked: ${flaw ?? "others"}`);
          run.flaws.delete(value);
        }
        await run.unpark("retry", parked);
      }
      await world.sleep(500);
    }
  }

  /** Trimming overlooks a subscription that is not listed. */
  async checkListed() {
    const { result } = await this.run.call((parts) => new Catalog(parts).list({}));
    const { deletedAt, isConfirmed } = this.lives.at(-1);
    if (isConfirmed && deletedAt === undefined && result?.length !== 1)
      this.run.failures.push({ rule: "unlisted", detail: "the subscription was created, and is not listed" });
  }

  /** What the checker takes, for each life. */
  histories(facts) {
    const { seen, log } = this.run;
    const { filters, maxAttempts, leaseSeconds } = this.wanted;
    this.logs.at(-1).records = log.records;
    const logs = this.logs.map(({ records, ...rest }) => ({
      ...rest,
      records: records.map(({ stored, ...record }) => record),
    }));
    return this.lives.map(({ from, createdAt, deletedAt, ids }) => {
      const isWithin = ({ began, ended }) => began > createdAt && !(ended > deletedAt);
      return {
        ...{ ...seen, ...facts, filters, from, maxAttempts, leaseMs: leaseSeconds * 1000, deletedAt, logs },
        leases: seen.leases.filter(({ id }) => ids.has(id)).map(({ id, ...lease }) => lease),
        positions: seen.positions.filter(isWithin),
        listings: seen.listings.filter(isWithin),
      };
    });
  }
}

/** By default the seed decides the `kind` of run. */
export async function simulateSubscriptions(
  seed,
  { plant, counts = {}, kind = KINDS[seed % KINDS.length] } = {},
) {
  const world = new World(seed, counts);
  const { random } = world;
  world.count(kind);
  const run = new Subscribers(world, plant);
  const trial = new Trial(run, kind);
  trial.append(random.pick([0, 1, 12]));
  await world.calmly(() => trial.create());

  const hasFaults = kind !== "no failure" && kind !== "bad entries";
  const skewMs = hasFaults ? random.pick([0, 0, 40, 1500]) : 0;
  if (skewMs > 0) world.count("clocks skewed");
  // A receive takes many requests, and under the most faults hardly any would get through.
  world.risk = hasFaults ? world.risk / 3 : 0;
  Object.assign(run, { skewMs, workerRisk: hasFaults ? random.pick([0, 0.02, 0.08]) : 0 });
  trial.append(random.pick([1, 4]));
  const meanwhile = () => Promise.all([trial.write(8), trial.operate(5), EVENTS[kind](trial)]);
  await Promise.all([trial.working(meanwhile), world.run()]);

  Object.assign(run, { skewMs: 0, workerRisk: 0 });
  await world.calmly(() => trial.checkListed().then(() => trial.create()));
  await world.calmly(() => trial.working(() => trial.heal()));

  const histories = trial.histories({ skewMs, isCalm: kind === "no failure" });
  const violations = [...histories.flatMap(checkDeliveries), ...run.failures];
  return { seed, kind, histories, violations };
}

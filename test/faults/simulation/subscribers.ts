// The real calls on one subscription in simulated replicas, its workers and its operator, and the record of what they saw.
import { Catalog } from "../../../shared/journal/subscriptions/catalog.ts";
import { Delivery } from "../../../shared/journal/subscriptions/delivery.ts";
import { parkedPage, unparkEntries } from "../../../shared/journal/subscriptions/parked.ts";
import { SharedTailLog } from "../../../shared/journal/tail/shared-tail-log.ts";
import { wrapped } from "../../support/wrapped.ts";
import { ModelDocuments, ModelHistory } from "./subscription-stores.ts";
import { Process } from "./world.ts";

export const NAME = "orders";

export class Subscribers {
  seen = { leases: [], doubts: [], positions: [], listings: [], unparks: [] };
  /** Errors that no fault of the run explains. */
  failures = [];
  /** The codes of the errors that the run's faults explain. */
  expected = ["unavailable", "lease_lost"];
  /** By value, whether an entry always `fails`, or always `kills` its worker. */
  flaws = new Map();
  replicas = [];
  /** How far the replicas' clocks are apart, and how likely each mishap of a worker is. */
  skewMs = 0;
  workerRisk = 0;
  #plant;

  /** `plant` can wrap each `log`, `store` and `delivery`. */
  constructor(world, plant = {}) {
    this.world = world;
    this.log = new ModelHistory(world);
    this.store = new ModelDocuments(world);
    this.#plant = plant;
    for (let index = world.random.between(1, 3); index-- > 0; ) this.#start(index);
  }

  /** The ticks order what happens within one millisecond. */
  time() {
    return this.world.now + this.world.tick() / 1e6;
  }

  connect(process, options) {
    const share = this.world.random.pick([0, 0.5, 1]);
    const clock = {
      now: () => process.now() + share * this.skewMs,
      after: (ms, callback) => process.after(ms, callback),
    };
    const store = this.store.connect(process, () => {
      this.world.count("writes refused after they took effect");
      this.seen.doubts.push({ began: 0, ended: this.time() });
    });
    const connected = this.log.connect(process, options);
    const log = new SharedTailLog(this.#plant.log?.(connected) ?? connected, clock);
    return {
      clock,
      store: this.#plant.store?.(store) ?? store,
      source: { log: this.#checked(log), clock },
    };
  }

  /** A shared read may have begun long before the call that it answers. */
  #checked(log) {
    return wrapped(log, {
      read: async (from, options) => {
        const { records } = this.log;
        const acknowledged = records.length;
        const page = await log.read(from, options);
        // A restore replaces the array.
        if (records === this.log.records && page.tail < acknowledged)
          this.failures.push({ rule: "stale tail", detail: `${page.tail}, after ${acknowledged} records` });
        return page;
      },
    });
  }

  #start(index) {
    const running = new Set();
    const process = new Process(this.world, () => {
      this.#start(index);
      for (const end of running) end({});
    });
    this.replicas[index] = { process, running, parts: this.connect(process) };
  }

  /** Runs `work` on any replica. Resolves to its times, with a `result` or an `error` unless the replica was killed. */
  call(work) {
    const { process, running, parts } = this.world.random.pick(this.replicas);
    const began = this.time();
    return new Promise((resolve) => {
      const end = (outcome) => {
        running.delete(end);
        const { error } = outcome;
        if (error && !this.expected.includes(error.code) && !/^This process/.test(error.message))
          this.failures.push({ rule: "failure", detail: error.message });
        resolve({ began, ended: this.time(), ...outcome });
      };
      running.add(end);
      process.after(1, () =>
        work(parts).then(
          (result) => end({ result: result ?? true }),
          (error) => end({ error }),
        ),
      );
    });
  }

  #deliver(work) {
    return this.call((parts) => {
      const delivery = new Delivery(parts, NAME);
      return work(this.#plant.delivery?.(delivery) ?? delivery);
    });
  }

  #mishap(name) {
    const happens = this.world.random.chance(this.workerRisk);
    if (happens) this.world.count(name);
    return happens;
  }

  /** One batch, as a worker in any language may handle it. */
  async work(leaseMs) {
    const { world } = this;
    const { random } = world;
    const request = { limit: random.pick([1, 3, 10, 100]), waitMs: random.pick([0, 100, 400, 2500]) };
    const { result, began, ended } = await this.#deliver((delivery) => delivery.receive(request));
    if (!result) this.seen.doubts.push({ began, ended });
    if (!result?.lease) return world.sleep(random.between(20, 200));
    const entries = result.entries.map(({ offset, value }) => ({ offset, value: `${value}` }));
    const lease = {
      id: result.lease,
      began,
      ended,
      ms: result.leaseMs,
      entries,
      runs: [],
      renewals: [],
      acks: [],
    };
    this.seen.leases.push(lease);
    const send = async (calls, fields, work) => {
      const { result, error, ...times } = await this.#deliver(work);
      const status = result ? 200 : error?.code === "lease_lost" ? 409 : undefined;
      world.count(`${calls} ${status ?? "in doubt"}`);
      lease[calls].push({ ...times, ...fields, status });
      return { ...times, status };
    };
    let dueAt = began + result.leaseMs - (leaseMs * 2) / 3;
    const isHeld = async () => {
      for (let tries = 0; tries < 4 && world.now >= dueAt; tries++) {
        const renewal = await send("renewals", {}, (delivery) => delivery.renew(lease.id, {}));
        if (renewal.status === 409) break;
        if (renewal.status === 200) dueAt = renewal.began + leaseMs / 3;
      }
      return world.now < dueAt;
    };

    const [failed, unhandled, blocked] = [[], [], new Set()];
    for (const { offset, value, key, stream } of result.entries) {
      const [name, flaw] = [key ?? stream, this.flaws.get(`${value}`)];
      if (blocked.has(name)) {
        // It need not say so.
        if (random.chance(0.5)) unhandled.push(offset);
        continue;
      }
      const run = { offset, isDone: false };
      if (this.#mishap("entries given back") || !(await isHeld())) unhandled.push(offset);
      else {
        lease.runs.push(Object.assign(run, { began: this.time() }));
        if (flaw === "kills" || this.#mishap("workers killed")) return world.sleep(random.between(10, 300));
        if (this.#mishap("workers frozen")) await world.sleep(leaseMs * random.pick([0.9, 1, 1.5, 4]));
        const isSlow = random.chance(0.03);
        if (isSlow) world.count("slow handlers");
        for (let left = isSlow ? 8 : 0; left > 0 && (await isHeld()); left--) await world.sleep(leaseMs / 5);
        run.isDone = flaw !== "fails" && !this.#mishap("handlers failed");
        if (!run.isDone) failed.push({ offset, reason: `${value} has failed` });
      }
      if (!run.isDone && name !== undefined) blocked.add(name);
    }
    const ack = { lease: lease.id, failed, unhandled };
    for (let tries = 0; tries < 3; tries++) {
      const { status } = await send("acks", { failed, unhandled }, (delivery) => delivery.ack(ack, {}));
      if (status && !this.#mishap("acks repeated")) break;
    }
  }

  /** Resolves to the position and the parked entries, as far as it learns them. */
  async look() {
    const { result: status, ...asked } = await this.call((parts) => new Catalog(parts).get(NAME, {}));
    if (status)
      this.seen.positions.push({ ...asked, position: status.position, tail: status.position + status.lag });
    const { result: page, ...listed } = await this.call((parts) => parkedPage(parts, NAME, {}));
    const parked = page?.parked.map(({ entry, ...rest }) => ({ ...rest, value: `${entry?.value}` }));
    if (parked) this.seen.listings.push({ ...listed, parked });
    return { status, parked };
  }

  async unpark(how, entries) {
    const offsets = entries.map(({ offset }) => offset);
    const { began, ended, result } = await this.call((parts) => unparkEntries(parts, NAME, how, { offsets }));
    if (result > 0) this.world.count(how === "retry" ? "entries retried" : "entries discarded");
    this.seen.unparks.push({ began, ended: result === undefined ? undefined : ended, how, offsets });
  }
}

// Real Writers in simulated processes, and the record of every call to them.

import { UnavailableError } from "../../../shared/journal/errors.ts";
import { Writer } from "../../../shared/journal/writer.ts";
import { PROBLEMS, problemCodeOf } from "../../../shared/server/http/problem.ts";
import { valuesOf } from "../check-history.ts";
import { ModelClaims, ModelLog } from "./stores.ts";
import { Process } from "./world.ts";

export class Run {
  calls = [];
  /** Errors that no fault of the run explains. */
  failures = [];
  #commits = 0;

  /**
   * `plant` can wrap each `log`, `claims`, `index`, `sink` and `writer`. A `lone` writer is never killed. With a
   * `table`, the log is the real one for DynamoDB.
   */
  constructor(world, { plant = {}, table, index, sink, commitTimeoutMs, lone = false }) {
    this.world = world;
    this.log = table ?? new ModelLog(world);
    this.claims = new ModelClaims(world);
    this.plant = plant;
    this.index = index;
    this.sink = sink;
    this.lone = lone;
    this.commitTimeoutMs = commitTimeoutMs;
    this.hosts = [];
    for (let index = lone ? 1 : world.random.between(1, 3); index-- > 0; ) this.#start(index);
  }

  /** The stores as one process reaches them. */
  connect(clock, options) {
    const parts = { clock };
    for (const name of ["log", "claims", "index", "sink"]) {
      const store = this[name]?.connect(clock, { streams: this.index !== undefined, ...options });
      parts[name] = store && (this.plant[name]?.(store) ?? store);
    }
    return parts;
  }

  /** Runs `work` in a new process. Resolves to its `result` or `error`, or if it is killed to neither. */
  invoke(work, options) {
    return new Promise((resolve) => {
      const clock = new Process(this.world, () => resolve({}));
      work(this.connect(clock, options)).then(
        (result) => resolve({ result }),
        (error) => resolve({ error }),
      );
    });
  }

  /** Notes an error that is not retryable. */
  allow(error) {
    if (error && !["unavailable", "sink_failed"].includes(error.code))
      this.failures.push({ rule: "failure", detail: error.message });
  }

  /** The log as the checkers take it. */
  records() {
    return this.log.records().map(({ offset, value, headers }) =>
      "journal-fence" in headers
        ? { offset }
        : {
            offset,
            value: `${value}`,
            stream: headers["journal-stream"],
            version: Number(headers["journal-stream-version"]),
            commitId: headers["journal-commit-id"],
          },
    );
  }

  newCommit(keyed, count = 1) {
    const id = `c${this.#commits++}`;
    return { id, count, idempotencyKey: keyed ? id : undefined };
  }

  /** Resolves to the call once it has ended. */
  call(commit, { clock, log, writer, running } = this.world.random.pick(this.hosts)) {
    const { world } = this;
    const call = { commit, began: world.tick() };
    this.calls.push(call);
    const controller = world.mishap("calls aborted") ? new AbortController() : undefined;
    if (controller) {
      clock.after(world.random.between(0, 20), () => controller.abort(new UnavailableError("gone")));
    }
    return new Promise((resolve) => {
      const end = (answer) => {
        running.delete(end);
        world.count(`answers ${answer.status ?? "missing"}`);
        resolve(Object.assign(call, answer, { ended: world.tick() }));
      };
      running.add(end);
      clock.after(0, () =>
        writer
          .commitEntries(
            valuesOf(commit).map((value, at) => ({ value, stream: commit.parts?.[at].stream })),
            {
              expect: commit.expect,
              journal: commit.journal,
              idempotencyKey: commit.idempotencyKey,
              signal: controller?.signal,
            },
          )
          .then(
            ({ firstOffset, replayed, versions, journal }) =>
              end({
                status: 201,
                offset: firstOffset,
                replayed,
                versions,
                journal,
                logFailed: log.failedAt === world.now,
              }),
            (error) =>
              end({
                status: PROBLEMS[problemCodeOf(error)].status,
                code: error.code,
                conflicts: error.conflicts,
              }),
          ),
      );
    });
  }

  #start(index) {
    const running = new Set();
    const clock = new Process(this.world, () => {
      this.#start(index);
      for (const end of running) end({});
    });
    clock.isMortal = !this.lone;
    const { log, ...parts } = this.connect(clock);
    const real = new Writer(log, { ...parts, commitTimeoutMs: this.commitTimeoutMs });
    const writer = this.plant.writer?.(real) ?? real;
    this.hosts[index] = { clock, log, running, writer };
  }

  /** Tries a commit as an impatient HTTP client does, first at `host` if one is given. Resolves to any firm answer. */
  async persist(commit, host) {
    const { world } = this;
    const { random } = world;
    if (commit.idempotencyKey === undefined) return this.call(commit, host);
    if (random.chance(0.08)) this.call({ ...commit, id: `${this.newCommit().id}-changed` });
    for (let attempts = 3; attempts > 0; attempts--) {
      const patience = random.chance(0.3) ? [world.sleep(random.between(0, 40))] : [];
      const call = await Promise.race([this.call(commit, attempts === 3 ? host : undefined), ...patience]);
      // A retry after a refusal would hide a false one.
      if (call?.status !== undefined && call.status !== 504 && !random.chance(0.15)) return call;
    }
  }

  /** The commits whose key was never refused, so that a retry would hide nothing. */
  unrefused() {
    const refused = ({ status }) => status === 503 || (status >= 400 && status < 500);
    return [...Map.groupBy(this.calls, (call) => call.commit)].flatMap(([commit, attempts]) =>
      commit.idempotencyKey !== undefined && !attempts.some(refused) ? commit : [],
    );
  }

  /** Calls with no answer, and those with no firm one though they began after the faults had ended. */
  stalls(healed) {
    return this.calls
      .filter(
        ({ began, ended, status }) =>
          ended === undefined || (began > healed && (status === 503 || status === 504)),
      )
      .map(({ commit, status }) => ({
        rule: "stalled",
        detail: `${commit.id} got ${status ?? "no answer"}`,
      }));
  }
}

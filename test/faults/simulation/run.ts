// Real Writers in simulated processes, and the record of every call to them.
import { PROBLEMS, problemCodeOf } from "../../../shared/http/problem.ts";
import { UnavailableError } from "../../../shared/journal/errors.ts";
import { Writer } from "../../../shared/journal/writer.ts";
import { valuesOf } from "../check-history.ts";
import { ModelClaims, ModelLog } from "./stores.ts";
import { Process } from "./world.ts";

export class Run {
  calls = [];
  #ticks = 0;
  #commits = 0;

  constructor(world, { plant, index, commitTimeoutMs }) {
    this.world = world;
    this.log = new ModelLog(world);
    this.claims = new ModelClaims(world);
    this.plant = plant;
    this.index = index;
    this.commitTimeoutMs = commitTimeoutMs;
    this.hosts = [];
    for (let index = world.random.between(1, 3); index-- > 0; ) this.#start(index);
  }

  tick() {
    return this.#ticks++;
  }

  newCommit(keyed, count = 1) {
    const id = `c${this.#commits++}`;
    return { id, count, idempotencyKey: keyed ? id : undefined };
  }

  /** Resolves to the call once it has ended. */
  call(commit, { clock, writer, running } = this.world.random.pick(this.hosts)) {
    const { world } = this;
    const call = { commit, began: this.tick() };
    this.calls.push(call);
    const controller = world.mishap("calls aborted") ? new AbortController() : undefined;
    if (controller) {
      clock.after(world.random.between(0, 20), () => controller.abort(new UnavailableError("gone")));
    }
    return new Promise((resolve) => {
      const end = (answer) => {
        running.delete(end);
        world.count(`answers ${answer.status ?? "missing"}`);
        resolve(Object.assign(call, answer, { ended: this.tick() }));
      };
      running.add(end);
      clock.after(0, () =>
        writer
          .commitEntries(
            valuesOf(commit).map((value, at) => ({ value, stream: commit.parts?.[at].stream })),
            {
              expect: commit.expect,
              idempotencyKey: commit.idempotencyKey,
              signal: controller?.signal,
            },
          )
          .then(
            ({ firstOffset, replayed, versions }) =>
              end({ status: 201, offset: firstOffset, replayed, versions }),
            (error) => end({ status: PROBLEMS[problemCodeOf(error)].status, conflicts: error.conflicts }),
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
    const options = { clock, claims: this.claims.connect(clock), commitTimeoutMs: this.commitTimeoutMs };
    const log = this.plant(this.log.connect(clock, { streams: this.index !== undefined }));
    this.hosts[index] = {
      clock,
      running,
      writer: new Writer(log, { ...options, index: this.index?.connect(clock) }),
    };
  }

  /** Tries a commit as an impatient HTTP client does. */
  async persist(commit) {
    const { world } = this;
    const { random } = world;
    if (commit.idempotencyKey === undefined) return this.call(commit);
    if (random.chance(0.08)) this.call({ ...commit, id: `${commit.id}-changed` });
    for (let attempts = 3; attempts > 0; attempts--) {
      const patience = random.chance(0.3) ? [world.sleep(random.between(0, 40))] : [];
      const call = await Promise.race([this.call(commit), ...patience]);
      // A retry after a refusal would hide a false one.
      if (call?.status !== undefined && call.status !== 504 && !random.chance(0.15)) break;
    }
  }

  /** The commits whose key was never refused, so that a retry would hide nothing. */
  unrefused() {
    const refused = ({ status }) => status !== undefined && status !== 201 && status !== 504;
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

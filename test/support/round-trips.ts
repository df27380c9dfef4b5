// Counts the requests that this process sends to brokers and stores, and how many of them wait for one another.
import { AsyncLocalStorage } from "node:async_hooks";
import { setTimeout as sleep } from "node:timers/promises";

/** Long enough for all that an answer sets off to be sent. */
const QUIET_MS = 4;

/**
 * Every request goes out as usual, but its answer is held until all have theirs and no more are sent. So each round is
 * one round trip of a network on which all requests take equally long, however fast each server happens to be.
 */
export class RoundTrips {
  #run;
  /** A store may call its own methods, which is no further request. */
  #isWithin = new AsyncLocalStorage();

  /** Counts each call of this method, under the name that `nameOf` gives for its arguments. */
  watch(t, prototype, method, nameOf) {
    const [original, counter] = [prototype[method], this];
    const own = Object.getOwnPropertyDescriptor(prototype, method);
    prototype[method] = function (...args) {
      return counter.send(nameOf(...args), () => original.apply(this, args));
    };
    t.after(() => (own ? Object.defineProperty(prototype, method, own) : delete prototype[method]));
  }

  send(name, request) {
    const run = this.#run;
    if (!run || this.#isWithin.getStore()) return request();
    run.counts[name] = (run.counts[name] ?? 0) + 1;
    const answer = this.#isWithin.run(true, request);
    const released = Promise.withResolvers();
    run.held.push({ answered: answer.catch(() => {}), release: released.resolve });
    return released.promise.then(() => answer);
  }

  /** Resolves to the `result` of `work`, its `counts` by name, and the `rounds` that it waited for. */
  async count(work) {
    const run = { counts: {}, held: [] };
    this.#run = run;
    let [rounds, isDone] = [0, false];
    const result = work().finally(() => {
      isDone = true;
    });
    result.catch(() => {});
    while (!isDone || run.held.length > 0) {
      for (let sent = -1; sent !== run.held.length; await sleep(QUIET_MS)) {
        sent = run.held.length;
        await Promise.all(run.held.map(({ answered }) => answered));
      }
      if (run.held.length > 0 && !isDone) rounds++;
      for (const { release } of run.held.splice(0)) release();
    }
    this.#run = undefined;
    return { result: await result, counts: run.counts, rounds };
  }
}

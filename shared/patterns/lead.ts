// The primary's side of an election: it renews its lease, and adds its term to each commit.
import { conflictsOn, type Expectations, type Host, type Seen } from "./host.ts";
import { isPassing, leaseKey, pauseMs } from "./lease.ts";
import { sleep } from "./waits.ts";

/** The lead, without the `commit` that the library and the client each make from `guard`. */
export interface Term {
  /** The version of the election's stream. It is higher for each new primary. */
  readonly term: number;
  /** Aborts when the lead is lost or given up. */
  readonly signal: AbortSignal;
  /** Lets another candidate take over at once. It never fails, since the lease runs out by itself. */
  resign(): Promise<void>;
}

export interface Guarded extends Term {
  /** Calls `commit` with the term added to its expectations. `streams` are those that it writes. */
  guard<T>(streams: unknown[], expect: unknown, commit: (expect: Expectations) => Promise<T>): Promise<T>;
}

const RENEWALS_PER_LEASE = 3;

/** `since` is when the takeover was sent. */
export function lead<Entry extends Seen>(
  host: Host<Entry>,
  { name, term, leaseMs, since }: { name: string; term: number; leaseMs: number; since: number },
  closing: AbortSignal | undefined,
): Guarded {
  const controller = new AbortController();
  const { signal } = controller;
  const note = (body: object, signal: AbortSignal): Promise<unknown> =>
    host.note({ key: leaseKey(name) }, JSON.stringify({ term, ...body }), {
      expect: { [name]: term },
      signal,
    });
  const close = (): void => end(closing?.reason);
  const lapse = (): void => end(host.ended(`The lease of term ${term} ran out before it could be renewed.`));
  let expiry: ReturnType<typeof setTimeout> | undefined;

  function end(reason: unknown): void {
    clearTimeout(expiry);
    closing?.removeEventListener("abort", close);
    controller.abort(reason);
  }

  /** From when a renewal was sent, so that this lease ends before any candidate's count of it does. */
  function extend(sentAt: number): void {
    clearTimeout(expiry);
    if (!signal.aborted) expiry = setTimeout(lapse, Math.max(0, sentAt + leaseMs - performance.now()));
  }

  async function renew(): Promise<void> {
    for (let due = since + leaseMs / RENEWALS_PER_LEASE; ; ) {
      await sleep(Math.max(0, due - performance.now()), signal);
      const sentAt = performance.now();
      try {
        await note({}, signal);
        extend(sentAt);
        due = sentAt + leaseMs / RENEWALS_PER_LEASE;
      } catch (error) {
        if (!isPassing(error)) throw error;
        due = performance.now() + pauseMs(leaseMs);
      }
    }
  }

  closing?.addEventListener("abort", close);
  if (closing?.aborted) close();
  // A takeover can be slow, as when it has to connect. Its first renewal is then due at once.
  extend(performance.now());
  renew().catch(end);
  let resigning: Promise<void> | undefined;
  return {
    term,
    signal,
    resign() {
      end(host.ended(`The primary of term ${term} has resigned.`));
      resigning ??= note({ resigned: true }, AbortSignal.timeout(leaseMs)).then(
        () => {},
        () => {},
      );
      return resigning;
    },
    async guard(streams, expect, commit) {
      if (streams.includes(name))
        throw host.invalid("stream", "is the election's own, which only a takeover appends to");
      const isPlain = Object.prototype.toString.call(expect || {}) === "[object Object]";
      const given = (expect || {}) as Expectations;
      if (!isPlain || (Object.hasOwn(given, name) && given[name] !== term)) {
        throw host.invalid(
          "expect",
          "must be an object, and give the election's stream no version but the term",
        );
      }
      // Once there is a successor the commit goes ahead, to get its conflict, or the first answer to its key.
      if (signal.aborted && (await host.read({ stream: name, from: 0, limit: 1 })).version === term)
        throw signal.reason;
      try {
        return await commit({ ...given, [name]: term });
      } catch (error) {
        if (conflictsOn(error, name)) end(error);
        throw error;
      }
    },
  };
}

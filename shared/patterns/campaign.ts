// Elects a primary. To take over is to append to the election's stream, and the primary's commits expect that
// version. The lease only says when to try: no clock decides who may write.
import { checker, meaning, type Place } from "../options/check.ts";
import { type Abortable, conflictsOn, type Host, type Seen } from "./host.ts";
import { type Guarded, lead } from "./lead.ts";
import { isLease, isPassing, LONGEST_LEASE_MS, leaseKey, pauseMs, SHORTEST_LEASE_MS } from "./lease.ts";
import { sleep } from "./waits.ts";
import { Watch } from "./watch.ts";

export interface CampaignOptions extends Abortable {
  /** How long the others wait for a primary that has gone silent; 10 s by default. */
  leaseMs?: number | undefined;
}

const DEFAULT_LEASE_MS = 10_000;
const KEY_BYTES = 512;
const OPTIONS: Place = {
  what: "an option of campaign",
  takes: ["leaseMs"],
  tunes: ["signal"],
  rules: [meaning("leaseMs", /^(lease|ttl|timeout)( \w+)?$/)],
  bare: { number: "leaseMs" },
};

/** `options.signal` ends only the wait for the lead, and `closing` ends the lead. */
export async function campaign<Entry extends Seen>(
  host: Host<Entry>,
  name: string,
  options: CampaignOptions = {},
  closing?: AbortSignal,
): Promise<Guarded> {
  checker(OPTIONS, host.invalid)(options);
  const { leaseMs = DEFAULT_LEASE_MS, signal } = options;
  if (!isLease(leaseMs)) {
    throw host.invalid("leaseMs", `must be a whole number from ${SHORTEST_LEASE_MS} to ${LONGEST_LEASE_MS}`);
  }
  if (typeof name !== "string" || new TextEncoder().encode(leaseKey(name)).length > KEY_BYTES) {
    throw host.invalid("name", `must be text of at most ${KEY_BYTES - leaseKey("").length} bytes`);
  }
  const watch = new Watch(host, name, leaseMs);
  for (;;) {
    try {
      const version = await watch.untilVacant(signal);
      const since = performance.now();
      await host.note({ stream: name }, JSON.stringify({ leaseMs }), { expect: { [name]: version }, signal });
      return lead(host, { name, term: version + 1, leaseMs, since }, closing);
    } catch (error) {
      signal?.throwIfAborted();
      if (conflictsOn(error, name)) continue;
      if (!isPassing(error)) throw error;
      await sleep(pauseMs(leaseMs), signal);
    }
  }
}

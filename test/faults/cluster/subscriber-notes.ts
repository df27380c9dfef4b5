// Reads what processes/subscriber.ts has noted, as the `leases` and `doubts` of check-deliveries.ts.
import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";

/** `origin` is the machine's time at which the run's own clock began. */
export function readNotes(directory, origin) {
  const [leases, doubts] = [new Map(), []];
  for (const file of globSync(join(directory, "notes-*"))) {
    const calls = new Map();
    let runs;
    for (const line of readFileSync(file, "utf8").split("\n").slice(0, -1)) {
      const { at, call, kind, request, run, done, status, lease, leaseMs, entries } = JSON.parse(line);
      const time = at - origin;
      if (run !== undefined) runs.push({ offset: run, began: time, isDone: false });
      else if (done !== undefined) runs.at(-1).isDone = true;
      else if (kind) {
        calls.set(call, { kind, began: time, failed: request.failed, unhandled: request.unhandled });
        leases.get(request.lease)?.[kind === "ack" ? "acks" : "renewals"].push(calls.get(call));
      } else {
        const { began } = Object.assign(calls.get(call), { ended: time });
        if (status === 200 || status === 409) calls.get(call).status = status;
        if (!lease) continue;
        runs = [];
        leases.set(lease, { began, ended: time, ms: leaseMs, entries, runs, renewals: [], acks: [] });
      }
    }
    // A server can go on with a call that its caller has given up.
    for (const { kind, status, began } of calls.values())
      if (kind === "receive" && !status) doubts.push({ began });
  }
  return { leases: [...leases.values()], doubts };
}

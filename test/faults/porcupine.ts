// Asks Porcupine whether calls on streams could have happened one at a time, each within its own span.
import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { goProgram } from "../support/go.ts";
import { valuesOf } from "./check-history.ts";

const run = promisify(execFile);
const SOURCE = join(import.meta.dirname, "porcupine");

/**
 * A commit is one operation, from its first attempt to its first acknowledgement. The log only says which of those
 * in doubt took effect, never in what order. Each conflict, and each read, is a sighting of one stream's version.
 */
export function operationsOf({ calls, log, streamReads }) {
  const values = new Set(log.map(({ value }) => value));
  const operations = streamReads.map(({ stream, version, began, ended }) => ({
    began,
    ended,
    sees: { [stream]: version },
  }));
  for (const [commit, attempts] of Map.groupBy(
    calls.filter(({ commit }) => commit.parts),
    ({ commit }) => commit,
  )) {
    for (const { began, ended, conflicts = [] } of attempts) {
      operations.push(
        ...conflicts.map(({ stream, actual }) => ({ began, ended, sees: { [stream]: actual } })),
      );
    }
    const answers = attempts.filter(({ status }) => status === 201);
    if (answers.length === 0 && !values.has(valuesOf(commit)[0])) continue;
    operations.push({
      began: Math.min(...attempts.map(({ began }) => began)),
      ended: Math.min(...answers.map(({ ended }) => ended), 1e12),
      sees: commit.expect,
      appends: commit.parts.flatMap(({ stream }) => stream ?? []),
      makes: answers[0]?.versions,
    });
  }
  return operations;
}

/** Resolves to "Ok", "Illegal" or, if the search took too long, "Unknown", for each list of operations. */
export async function linearizable(histories) {
  const checking = run(await goProgram(SOURCE), { maxBuffer: 2 ** 26 });
  checking.child.stdin.end(histories.map((operations) => JSON.stringify(operations)).join("\n"));
  return (await checking).stdout.trim().split("\n");
}

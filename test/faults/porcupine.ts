// Asks Porcupine whether calls on streams could have happened one at a time, each within its own span.
import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { goProgram } from "../support/go.ts";
import { valuesOf } from "./check-history.ts";

const run = promisify(execFile);
const SOURCE = join(import.meta.dirname, "porcupine");

/**
 * A commit is one operation, from its first attempt to its first acknowledgement. For one that stayed in doubt, the
 * log says whether it took effect and which versions it made: left free, a few such commits give the search more
 * orders than it can try. Each conflict, and each read, is a sighting of one stream's version.
 */
export function operationsOf({ calls, log, streamReads }) {
  const records = new Map(log.map((record) => [record.value, record]));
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
    const written = valuesOf(commit).flatMap((value) => records.get(value) ?? []);
    if (answers.length === 0 && written.length === 0) continue;
    const inLog = written.flatMap(({ stream, version }) => (stream ? [[stream, version]] : []));
    operations.push({
      began: Math.min(...attempts.map(({ began }) => began)),
      ended: Math.min(...answers.map(({ ended }) => ended), 1e12),
      sees: commit.expect,
      appends: commit.parts.flatMap(({ stream }) => stream ?? []),
      makes: answers.length > 0 ? answers[0].versions : Object.fromEntries(inLog),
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

// Judges streams by the log alone, and then what callers were told. It shares no code with the product.
//
// Beyond what check-history.ts takes, a record has `stream` and `version`, and a call `versions` or `conflicts`.
// A read is `{ stream, from, next, began, ended, version, entries }`.
import { OPENING_BALANCE } from "./bank.ts";
import { valuesOf } from "./check-history.ts";

/** Returns each broken promise as `{ rule, detail }`. */
export function checkStreams({ calls, log, streamReads }) {
  const violations = [];
  const report = (rule, detail) => violations.push({ rule, detail });
  const byCommit = Map.groupBy(
    calls.filter(({ commit }) => commit.parts),
    ({ commit }) => commit,
  );
  const byFirstValue = new Map([...byCommit.keys()].map((commit) => [valuesOf(commit)[0], commit]));
  const streams = new Map();
  const versionOf = (stream) => streams.get(stream)?.length ?? 0;
  for (const record of log) {
    const { offset, stream, version, value } = record;
    const commit = byFirstValue.get(value);
    if (commit) checkCommit(commit, byCommit.get(commit), versionOf, report);
    if (stream === undefined) continue;
    if (version !== versionOf(stream) + 1)
      report("versions", `${stream} has version ${version} after ${versionOf(stream)} entries, at ${offset}`);
    if (!streams.has(stream)) streams.set(stream, []);
    streams.get(stream).push(record);
  }
  checkMoney(streams, report);
  for (const { commit, conflicts = [], status } of calls) {
    const isTrue = ({ stream, expected, actual }) =>
      commit.expect[stream] === expected && actual !== expected && actual <= versionOf(stream);
    if (status === 409 && !(conflicts.length > 0 && conflicts.every(isTrue))) {
      report("answer", `${commit.id} was told of the conflicts ${JSON.stringify(conflicts)}`);
    }
  }
  for (const read of streamReads) checkRead(read, streams.get(read.stream) ?? [], report);
  return violations;
}

/** `versionOf` gives the versions just before the commit's first entry. */
function checkCommit({ id, expect, parts }, attempts, versionOf, report) {
  for (const [stream, expected] of Object.entries(expect)) {
    if (versionOf(stream) !== expected)
      report("unmet", `${id} expected ${stream} at ${expected}, not at ${versionOf(stream)}`);
  }
  const after = {};
  for (const { stream } of parts) if (stream) after[stream] = (after[stream] ?? versionOf(stream)) + 1;
  const show = (versions) => JSON.stringify(Object.entries(versions).sort());
  for (const { status, versions } of attempts) {
    if (status === 201 && show(versions) !== show(after))
      report("answer", `${id} was told ${show(versions)}, and made ${show(after)}`);
  }
}

function checkMoney(streams, report) {
  const accounts = [...streams].filter(([name]) => name.startsWith("account-"));
  const made = accounts.reduce(
    (sum, [, entries]) => sum + Number(entries.at(-1).value.split(" ")[1]) - OPENING_BALANCE,
    0,
  );
  if (made !== 0) report("money", `the accounts have gained ${made}`);
}

function checkRead({ stream, from, next, entries }, all, report) {
  const show = (list) => list.map(({ offset, version, value }) => `${offset} v${version} ${value}`).join();
  const expected = all.filter(({ offset }) => offset >= from && offset < next);
  if (show(entries) !== show(expected))
    report("reader", `${stream} from ${from} to ${next} was read as ${show(entries)}`);
}

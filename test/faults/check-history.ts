// Judges what callers were told against what the log holds. It shares no code with the product.
//
// A commit is `{ id, count, idempotencyKey? }`, and its entries are `valuesOf(commit)`. One that names streams has
// `parts`, a `{ stream?, balance? }` for each entry, and `expect`. One with `text` has that as its only entry.
// A call is one attempt at one: `{ commit, writer?, began, ended?, status?, offset?, replayed? }`.
// A call that ended with no status lost its writer. The log is `{ offset, value }[]`, where a marker has no value.
// A call with `client` is the HTTP client's, with all its tries. A record with `isNote` is one that `campaign` wrote.
// A read is `{ reader, began, end? }`, where `end` is the offset at which it was told that the log ends, unless it failed.

export const valuesOf = ({ id, count, parts, text }) =>
  Array.from(
    { length: count },
    (_, index) => text ?? `${id}/${index} ${parts?.[index].balance ?? ""}`.trimEnd(),
  );

const isRefusal = ({ status }) => status === 503 || (status >= 400 && status < 500);

/** Returns each broken promise as `{ rule, detail }`. */
export function checkHistory({ calls, log, reads = [], readers = [], copies = [], faults = [] }) {
  const violations = [];
  const report = (rule, detail) => violations.push({ rule, detail });
  const places = placesOf(log, report);
  const commits = [];
  for (const [commit, attempts] of Map.groupBy(calls, (call) => call.commit)) {
    const offsets = valuesOf(commit).map((value) => {
      const offset = places.get(value);
      places.delete(value);
      return offset;
    });
    const written = offsets.some((offset) => offset !== undefined);
    if (written && !offsets.every((offset, index) => offset === offsets[0] + index)) {
      report("torn", `${commit.id} is at ${JSON.stringify(offsets)}`);
    }
    checkAnswers(commit, attempts, offsets[0], report);
    if (written) commits.push({ ...commit, attempts, offset: offsets[0] });
  }
  for (const [value, offset] of places) report("invented", `nobody committed ${value}, at ${offset}`);
  checkKeys(commits, report);
  checkOrder(commits, report);
  checkFresh(reads, calls, report);
  for (const { name, seen } of readers) checkEqual("reader", name, seen, log, report);
  for (const { name, held, expected } of copies) checkEqual("copy", name, held, expected, report);
  const toWriters = calls.filter(({ client }) => client === undefined);
  for (const fault of faults) checkResumed(fault, toWriters, report);
  return violations;
}

function placesOf(log, report) {
  const places = new Map();
  for (const { offset, value, isNote } of log) {
    if (value === undefined || isNote) continue;
    if (places.has(value)) report("doubled", `${value} is at ${places.get(value)} and at ${offset}`);
    else places.set(value, offset);
  }
  return places;
}

function checkAnswers({ id }, attempts, offset, report) {
  for (const call of attempts) {
    if (call.status === 201) {
      if (call.offset !== offset) {
        report("lost", `${id} was acknowledged at ${call.offset}, and is at ${offset ?? "no offset"}`);
      }
    } else if (isRefusal(call)) {
      // Only an attempt that was still running, or came later, may have written it.
      const earlier = (other) => other.ended < call.began;
      const excused =
        attempts.some((other) => !earlier(other) && !isRefusal(other)) &&
        !attempts.some((other) => earlier(other) && other.status === 201);
      if (offset !== undefined && !excused) {
        report("refused", `${id} got ${call.status}, and is at ${offset}`);
      }
    } else if (call.status !== undefined && call.status !== 504) {
      report("answer", `${id} got ${call.status}`);
    }
  }
  if (attempts.filter((call) => call.status === 201 && !call.replayed).length > 1) {
    report("answer", `${id} was twice acknowledged as new`);
  }
}

function checkKeys(commits, report) {
  const holders = new Map();
  for (const { id, idempotencyKey } of commits) {
    if (idempotencyKey === undefined) continue;
    if (holders.has(idempotencyKey)) {
      report("doubled", `the key ${idempotencyKey} wrote ${holders.get(idempotencyKey)} and ${id}`);
    }
    holders.set(idempotencyKey, id);
  }
}

/** Going up the log, no commit may have been acknowledged before a lower one began. */
function checkOrder(commits, report) {
  let latest = { began: Number.NEGATIVE_INFINITY };
  for (const { id, attempts } of commits.sort((a, b) => a.offset - b.offset)) {
    if (attempts.some((call) => call.status === 201 && call.ended < latest.began)) {
      report("reordered", `${id} was acknowledged before ${latest.id} began, and lies after it`);
    }
    const began = Math.min(...attempts.map((call) => call.began));
    if (began > latest.began) latest = { id, began };
  }
}

/** A read that begins after an acknowledgement sees that entry, or fails. */
function checkFresh(reads, calls, report) {
  const answers = calls.filter(({ status }) => status === 201).sort((a, b) => b.ended - a.ended);
  let owed = { end: 0 };
  for (const { reader, began, end } of reads.toSorted((a, b) => a.began - b.began)) {
    while (answers.at(-1)?.ended < began) {
      const { commit, offset } = answers.pop();
      if (offset + commit.count > owed.end) owed = { id: commit.id, end: offset + commit.count };
    }
    if (end < owed.end) {
      report("stale", `${reader} ended at ${end}, after ${owed.id} was acknowledged up to ${owed.end}`);
    }
  }
}

export function checkEqual(rule, name, actual, expected, report) {
  const show = (record) => (record ? `${record.value ?? "a marker"} at ${record.offset}` : "nothing");
  for (let index = 0; index < Math.max(actual.length, expected.length); index++) {
    const [has, should] = [actual[index], expected[index]];
    if (has?.offset === should?.offset && has.value === should.value) continue;
    report(rule, `${name} has ${show(has)}, where the log has ${show(should)}`);
    return;
  }
}

/** Between a fault's end and `until`, each writer must take new commits, with a key, without, and to streams. */
function checkResumed({ name, healed, until }, calls, report) {
  const resumed = new Set(
    calls.filter((call) => isNewSince(healed, call) && call.ended <= until).map(laneOf),
  );
  for (const lane of new Set(calls.map(laneOf))) {
    if (!resumed.has(lane)) report("stalled", `${lane} did not resume after: ${name}`);
  }
}

/** A burst does not count, since its streams could go on while an account is stuck. */
export const isNewSince = (time, { commit, began, status, replayed }) =>
  began > time && status === 201 && !replayed && !commit.inBurst;

export const laneOf = ({ commit, writer = 0 }) =>
  `writer ${writer}, ${commit.parts ? "to streams" : commit.idempotencyKey === undefined ? "without a key" : "with a key"},`;

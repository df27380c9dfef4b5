// Judges what one subscription's workers and its operator saw. It shares no code with the product.
//
// The subscription is `{ filters, from, maxAttempts, leaseMs, deletedAt? }`. All times are on one clock, and the
// servers' clocks differ from each other by at most `skewMs`. A call is known only to take effect between its `began`
// and its `ended`, so each rule reports what no such order of the calls can explain.
// - `logs` has each content that the log has had, as `{ records }`. One that a restore made also has its `began` and
//   `ended`, the `cut` below which it is a copy, and the offset below which it `repeatsNothing`.
// - A lease is `{ began, ended, ms, entries, runs, renewals, acks }`. A run of the handler is `{ offset, began, isDone }`.
//   A renewal or an ack is `{ began, ended?, status? }`, where the status is 200 or 409, or else it is in doubt.
// - `doubts` has each `{ began, ended? }` of a receive that may have made a lease of which no worker heard.
// - `positions` has `{ began, ended, position, tail }`, and `listings` has `{ began, ended, parked, isPartial? }`.
// - `unparks` has `{ began, how, offsets }`, and names only what a listing has shown.
// Unless the subscription was deleted, the history ends at rest, with every parked entry cured and retried, or discarded.

const SILENT = /died or stopped answering/;

const idOf = ({ offset, value }) => `${offset} ${value}`;
const isAccepted = ({ status }) => status === 200;
const earliest = (times) => times.reduce((a, b) => Math.min(a, b), Infinity);
const latest = (times) => times.reduce((a, b) => Math.max(a, b), -Infinity);

export const passes = ({ key, prefix, stream }, record) =>
  record.value !== undefined &&
  (!key || record.key === key) &&
  (!stream || record.stream === stream) &&
  (!prefix || (record.key ?? record.stream ?? "").startsWith(prefix));

/** Returns each broken promise as `{ rule, detail }`. With `isCalm`, nothing has failed. */
export function checkDeliveries(given) {
  const violations = [];
  const report = (rule, detail) => violations.push({ rule, detail });
  const history = { skewMs: 0, doubts: [], positions: [], listings: [], unparks: [], ...given };
  const facts = new Facts(history, report);
  for (const check of [
    checkLeases,
    checkShared,
    checkOrder,
    checkRepeats,
    checkParked,
    checkPositions,
    checkEnd,
  ])
    check(facts, history, report);
  return violations;
}

/** What follows from a history, for each entry and each lease. */
class Facts {
  /** By id, each matching entry of any log. */
  entries = new Map();
  #history;

  constructor(history, report) {
    this.#history = history;
    this.restores = history.logs.slice(1);
    /** For each log, the entries that are owed. */
    this.owed = history.logs.map(({ records }, era) => this.#addEntries(records, era));
    this.leases = history.leases.map((lease) => this.#addLease(lease, report));
  }

  #addEntries(records, era) {
    const { filters, from } = this.#history;
    const last = new Map();
    return records.flatMap((record) => {
      if (!passes(filters, record)) return [];
      const { offset, key, stream } = record;
      const name = key ?? stream;
      // What a restored log has anew is owed even below `from`.
      const fresh = {
        offset,
        name,
        era,
        isOwed: offset >= from || era > 0,
        previous: last.get(name),
        turns: [],
      };
      const entry = this.entries.get(idOf(record)) ?? fresh;
      this.entries.set(idOf(record), entry);
      if (entry.isOwed && name !== undefined) last.set(name, entry);
      return entry.isOwed ? entry : [];
    });
  }

  /** Gives each of its entries a turn, with the `acks` that may have taken effect and what each says of the entry. */
  #addLease(given, report) {
    const { from, leaseMs, skewMs } = this.#history;
    const lease = { ...given, turns: [], name: `the lease of ${given.entries.map(({ offset }) => offset)}` };
    lease.endsBy = lease.ended + leaseMs + skewMs;
    for (const { began, ended, status } of lease.renewals) {
      if (status === 409 || began > lease.endsBy) continue;
      lease.endsBy = Math.max(lease.endsBy, (status ? ended : lease.endsBy) + leaseMs + skewMs);
    }
    // A write that is repeated inside the store can take effect, and be refused all the same.
    const acks = lease.acks.filter((ack) => isAccepted(ack) || ack.began <= lease.endsBy);
    const blocked = acks.map(() => new Set());
    const runs = Map.groupBy(lease.runs, ({ offset }) => offset);
    // Below a `from` that the restore has lost, nothing shows which entries are new.
    const mayGoBack = this.restores.some(({ began, cut }) => began < lease.ended && cut < from);
    for (const delivered of lease.entries) {
      const entry = this.entries.get(idOf(delivered));
      if (!entry?.isOwed && !(entry && mayGoBack))
        report("stray", `${idOf(delivered)} is not the subscription's`);
      if (!entry) continue;
      const { offset, name } = entry;
      const outcomes = acks.map(({ failed = [], unhandled = [], ...ack }, at) => {
        if (blocked[at].has(name)) return ack;
        const failure = failed.find((each) => each.offset === offset);
        if (!failure && !unhandled.includes(offset)) return { ...ack, isDone: true };
        if (name !== undefined) blocked[at].add(name);
        return { ...ack, failure };
      });
      const turn = { lease, entry, acks: outcomes, runs: runs.get(offset) ?? [] };
      lease.turns.push(turn);
      entry.turns.push(turn);
    }
    return lease;
  }

  /** Which log a call has met, or -1 if that is unknown. */
  eraOf({ began, ended }) {
    if (this.restores.some((restore) => restore.began < ended && began < restore.ended)) return -1;
    return this.restores.filter((restore) => restore.ended <= began).length;
  }

  /** Whether it can have been handled or parked by then. */
  mayBeDone(entry, time) {
    const isAcknowledged = ({ acks }) => acks.some(({ isDone, began }) => isDone && began < time);
    return entry.turns.some(isAcknowledged) || this.#mayBeParked(entry, time);
  }

  /** A parked entry stays so until a listing has shown it, unless a restore or a deletion comes first. */
  #mayBeParked(entry, time) {
    const { listings, maxAttempts, deletedAt } = this.#history;
    const shows = ({ parked }) => parked.some(({ offset }) => offset === entry.offset);
    return this.#history.logs.some((log, era) => {
      const until = Math.min(time, this.restores[era]?.ended ?? Infinity);
      if (era < entry.era || log.began > time || this.mostAttempts(entry, until) < maxAttempts) return false;
      const next = listings.find((each) => each.began > time && !each.isPartial && this.eraOf(each) === era);
      const seen = listings.filter((each) => [era, -1].includes(this.eraOf(each)) && shows(each));
      if (next) return seen.some(({ began }) => began <= next.ended);
      return seen.length > 0 || era < this.restores.length || deletedAt !== undefined;
    });
  }

  /** How many of its attempts can have failed by then. Of silent workers, only those count that had nothing else. */
  mostAttempts(entry, time) {
    const { doubts, positions } = this.#history;
    const hasFailed = ({ lease, acks }) =>
      acks.some(({ failure, began }) => failure && began < time) ||
      (lease.entries.length === 1 && lease.began < time && !acks.some(isAccepted));
    const absent = positions.findLast((each) => each.tail <= entry.offset && this.eraOf(each) === entry.era);
    const unheard = doubts.filter(({ began, ended = Infinity }) => began < time && !(ended < absent?.began));
    return entry.turns.filter(hasFailed).length + unheard.length;
  }

  /** Until when no server may take it away, by the renewals that had ended by `time`. */
  promisedUntil(lease, time = Infinity) {
    const { skewMs, leaseMs, deletedAt = Infinity } = this.#history;
    const renewed = lease.renewals
      .filter((each) => isAccepted(each) && each.ended < time)
      .map(({ began }) => began);
    const promised = latest([lease.began + lease.ms, ...renewed.map((began) => began + leaseMs)]) - skewMs;
    const restores = this.restores.filter(({ ended }) => ended > lease.began);
    return earliest([promised, deletedAt, ...[...lease.acks, ...restores].map(({ began }) => began)]);
  }
}

function checkLeases(facts, { deletedAt = Infinity }, report) {
  for (const lease of facts.leases) {
    const { name, renewals, acks, runs } = lease;
    const endsBy = earliest([lease.endsBy, deletedAt, ...acks.filter(isAccepted).map(({ ended }) => ended)]);
    if ([...renewals, ...acks].some((call) => isAccepted(call) && call.began > endsBy))
      report("late", `${name} was renewed or acknowledged after its end`);
    if (
      renewals.some(({ status, began, ended }) => status === 409 && ended < facts.promisedUntil(lease, began))
    )
      report("cut short", `${name} was taken away before its end`);
    // A worker can be frozen just after it has looked at its clock.
    if (runs.filter(({ began }) => began > lease.endsBy).length > 1)
      report("overstayed", `the worker went on with ${name} after its end`);
  }
}

function checkShared(facts, _, report) {
  const holders = new Map();
  for (const lease of facts.leases.toSorted((a, b) => a.ended - b.ended)) {
    const accepted = [lease, ...[...lease.renewals, ...lease.acks].filter(isAccepted)];
    const until = latest([facts.promisedUntil(lease), ...accepted.map(({ began }) => began)]);
    for (const name of new Set(lease.turns.map(({ entry }) => entry.name ?? entry))) {
      const live = (holders.get(name) ?? []).filter((other) => other.until > lease.ended);
      const rival = live.find((other) => until > other.lease.ended);
      if (rival) report("shared", `${lease.name} and ${rival.lease.name} were live at once`);
      holders.set(name, [...live, { lease, until }]);
    }
  }
}

function checkOrder(facts, _, report) {
  for (const lease of facts.leases) {
    const last = new Map();
    for (const turn of lease.turns) {
      const { offset, name, previous } = turn.entry;
      const before = last.get(name);
      if (name !== undefined) last.set(name, turn);
      if (before && before.entry.offset >= offset) report("order", `${lease.name} is out of order`);
      else if (previous && before?.entry !== previous && !facts.mayBeDone(previous, lease.ended))
        report("order", `${offset} of ${name} was handed out before ${previous.offset} was done`);
      const follows = ({ began }) => before.runs.some((run) => run.isDone && run.began <= began);
      if (before && !turn.runs.every(follows))
        report("order", `the handler got ${offset} of ${name} before it had handled ${before.entry.offset}`);
    }
  }
}

function checkRepeats(facts, { maxAttempts, unparks, isCalm }, report) {
  for (const { offset, turns } of facts.entries.values()) {
    const restores = facts.restores.filter(({ repeatsNothing }) => offset >= repeatsNothing);
    for (const { lease, acks, runs } of turns) {
      if (acks.some(({ isDone }) => isDone) && !runs.some(({ isDone }) => isDone))
        report("lost", `${offset} was acknowledged, and not handled`);
      if (!acks.some((ack) => ack.isDone && isAccepted(ack))) continue;
      const isExcused = (again) =>
        restores.some(({ began, ended }) => lease.began < ended && began < again.ended);
      if (turns.some((again) => again.lease.began > lease.ended && !isExcused(again.lease)))
        report("repeated", `${offset} was delivered again after it was acknowledged`);
    }
    const handled = turns.flatMap(({ runs }) => runs).length;
    if (isCalm && handled > 1) report("repeated", `${offset} was handled ${handled} times, with no failure`);

    const failed = turns.filter(({ acks }) => acks.some((ack) => ack.failure && isAccepted(ack))).length;
    const silent = turns.filter(({ acks }) => acks.length === 0).length;
    const retries = unparks.filter(({ how, offsets }) => how === "retry" && offsets.includes(offset)).length;
    // The first silence blames nobody.
    if (failed + silent > (maxAttempts + Math.min(silent, 1)) * (1 + retries + facts.restores.length))
      report("not parked", `${offset} has failed ${failed} times, and met ${silent} silent workers`);
  }
}

function checkParked(facts, { listings, maxAttempts, unparks, doubts }, report) {
  for (const listing of listings.filter((each) => facts.eraOf(each) >= 0)) {
    for (const { offset, value, reason, attempts } of listing.parked) {
      const entry = facts.entries.get(idOf({ offset, value }));
      if (!entry || facts.mostAttempts(entry, listing.ended) < maxAttempts) {
        report("innocent", `${offset} was parked before it had failed ${maxAttempts} times: ${reason}`);
        continue;
      }
      // The reasons are read after the offsets, and may be gone by then.
      if (!reason && unparks.some(({ began, offsets }) => began < listing.ended && offsets.includes(offset)))
        continue;
      const isTrue = SILENT.test(reason)
        ? doubts.length > 0 || entry.turns.some(({ acks }) => !acks.some(isAccepted))
        : entry.turns.some(({ acks }) => acks.some(({ failure }) => failure?.reason === reason));
      if (!isTrue || attempts !== maxAttempts)
        report("reason", `${offset} is parked after ${attempts} attempts, with the reason "${reason}"`);
    }
  }
}

function checkPositions(facts, { positions }, report) {
  const passed = facts.owed.map(() => 0);
  for (const call of positions.toSorted((a, b) => a.ended - b.ended)) {
    const era = facts.eraOf(call);
    for (; facts.owed[era]?.[passed[era]]?.offset < call.position; passed[era]++) {
      const entry = facts.owed[era][passed[era]];
      if (!facts.mayBeDone(entry, call.ended))
        report("position", `the position was ${call.position} before ${entry.offset} was done`);
    }
  }
}

function checkEnd(facts, { deletedAt, unparks, positions }, report) {
  if (deletedAt !== undefined) return;
  const owed = facts.owed.at(-1);
  for (const { offset, era, turns } of owed) {
    const since = facts.restores[era - 1]?.began ?? -Infinity;
    const discards = ({ how, offsets, ended = Infinity }) =>
      how === "discard" && ended > since && offsets.includes(offset);
    if (turns.some(({ runs }) => runs.some(({ isDone }) => isDone)) || unparks.some(discards)) continue;
    report(era > 0 ? "skipped" : "lost", `${offset} was never handled`);
  }
  const position = positions.at(-1)?.position;
  if (owed.length > 0 && !(position > owed.at(-1).offset))
    report("stalled", `the position has stayed at ${position}`);
}

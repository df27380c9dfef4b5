// What callers do with streams, in the simulation and on the cluster: they move money between accounts.
//
// Each entry states its account's new balance, worked out from what the caller read. So a stale write that gets
// through makes money, or destroys it.

export const OPENING_BALANCE = 100;
const NOTES = "notes";

/** `read(stream, from)` resolves to a page, or to nothing if it failed. Every read is added to `reads`. */
export function teller({ accounts, random, newId, read, now, reads }) {
  const known = new Map();

  async function look(stream) {
    const before = known.get(stream) ?? { version: 0, balance: OPENING_BALANCE, next: 0 };
    const began = now();
    const page = await read(stream, before.next);
    if (!page) return undefined;
    const { version, next, tail, entries } = page;
    reads.push({ stream, from: before.next, next, began, ended: now(), version, entries });
    const balance = entries.length > 0 ? Number(entries.at(-1).value.split(" ")[1]) : before.balance;
    known.set(stream, { version, balance, next });
    return next < tail ? look(stream) : known.get(stream);
  }

  /** Resolves to the next commit, or to nothing if a read failed. */
  return async function nextCommit() {
    const id = newId();
    const commit = (parts, expect) => ({
      id,
      count: parts.length,
      parts,
      expect,
      idempotencyKey: random.chance(0.5) ? id : undefined,
    });
    if (random.chance(0.15)) return commit(Array(random.between(1, 2)).fill({ stream: NOTES }), {});
    const [from, to] = random.shuffled(Array.from({ length: accounts }, (_, n) => `account-${n}`));
    const [source, target] = await Promise.all([look(from), look(to)]);
    if (!source || !target) return undefined;
    // It writes no stream, and only checks one.
    if (random.chance(0.15)) return commit([{}], { [from]: source.version });
    const cents = random.between(0, source.balance);
    const parts = [
      { stream: from, balance: source.balance - cents },
      { stream: to, balance: target.balance + cents },
    ];
    return commit(parts, { [from]: source.version, [to]: target.version });
  };
}

// Models of the log, the claim store and a sink: what their interfaces promise, and no more.
import {
  JournalMismatchError,
  OutcomeUnknownError,
  TicketOutOfOrderError,
  TooLargeError,
  UnavailableError,
} from "../../../shared/journal/errors.ts";

export const MAX_BATCH_RECORDS = 4;

const inDoubt = (cause) => new OutcomeUnknownError("the append was not answered", { cause });

/** Now and then a store is out for longer than a commit waits. */
export function outages(world, name) {
  let until = 0;
  return () => {
    if (world.mishap(name, 0.1)) until = world.now + world.random.between(20, 500);
    return world.risk > 0 && world.now < until;
  };
}

/** A replicated log. A new leader keeps what was replicated and perhaps more, and is slow to show it. */
export class ModelLog {
  id = "log-0";
  /** While a restore is at work, nobody else reaches the log. */
  isRestoring = false;
  #world;
  #isDown;
  #remembered;
  #producers = 0;
  #batches = [];
  /** How many batches every replica has, and how many the leader knows that of. */
  #replicated = 0;
  #visible = 0;
  #waiting = [];
  #shown = 0;

  constructor(world) {
    this.#world = world;
    this.#isDown = outages(world, "log outages");
    // Kafka remembers five. With one, a short run reaches a forgotten ticket too.
    this.#remembered = world.random.pick([1, 5]);
  }

  records(batches = this.#batches.length) {
    return this.#batches.slice(0, batches).flatMap((batch) => batch.records);
  }

  /** Goes back to an earlier copy of itself, with the producers as they were then. */
  putBack() {
    const lost = this.#world.random.between(0, Math.min(this.#replicated, 6));
    this.#batches.length = this.#replicated - lost;
    this.#replicated = this.#visible = this.#shown = this.#batches.length;
    for (const { answer } of this.#waiting.splice(0)) answer(inDoubt(new UnavailableError("gone")));
  }

  /** Becomes a new log that holds a beginning of this one, and knows no producer. A file has no commit ids. */
  restore(id, { fromFile }) {
    const copy = ({ headers: { "journal-commit-id": _, ...headers }, ...record }) => ({ ...record, headers });
    this.putBack();
    this.id = id;
    this.#batches = this.#batches.map(({ records }) => ({ records: fromFile ? records.map(copy) : records }));
    // Another cluster gives the same producer ids out again.
    if (this.#world.random.chance(0.5)) this.#producers = 0;
  }

  /**
   * The `Log` as one process reaches it. With `streams`, a tail is refused rather than given too low, unless it may
   * lag, and all of a process's appends can be held up together, so that no retry overtakes one before a fence does.
   */
  connect(process, { streams = false, restores = false } = {}) {
    const world = this.#world;
    let heldUntil = 0;
    const arriving = (land) => {
      if (streams && world.mishap("appends held", 5))
        heldUntil = world.now + world.random.pick([200, 300, 400, 800]);
      return world.now < heldUntil ? world.after(heldUntil - world.now, land) : land();
    };
    const mismatch = (id) => new JournalMismatchError("This process", log.id, id);
    const request = (signal, serve, doubt) =>
      process.request(
        signal,
        (answer) =>
          this.#isDown() || (this.isRestoring && !restores && log.id === undefined)
            ? answer(new UnavailableError("no leader"))
            : serve(answer),
        doubt,
      );
    const ask = async (signal, result) => {
      const [id, value] = await request(signal, (answer) => {
        const value = (log.id ?? this.id) === this.id ? result() : mismatch(this.id);
        answer(value instanceof Error ? value : [this.id, value]);
      }).catch((error) => {
        log.failedAt = world.now;
        throw error;
      });
      log.id ??= id;
      if (log.id !== id) throw mismatch(id);
      return value;
    };
    const log = {
      topic: "simulated",
      id: undefined,
      /** When it last left a request unanswered. */
      failedAt: undefined,
      ticket: ({ signal }) =>
        ask(signal, () => ({ producerId: `${this.#producers++}`, epoch: 0, sequence: 0 })),
      describe: ({ signal, mayLag }) =>
        ask(
          signal,
          () =>
            (streams && !mayLag && this.#catchingUp()) || {
              id: this.id,
              start: 0,
              tail: this.#end(this.#visible),
            },
        ),
      read: (from, { signal }) => ask(signal, () => this.#catchingUp() || this.#page(from)),
      readAt: (offsets, { signal }) => ask(signal, () => this.#catchingUp() || this.#someAt(offsets)),
      append: (ticket, records, { signal, acks = "all" }) => {
        const stamped = records.map((record) => ({ ...record, timestamp: world.now }));
        const land = (answer) =>
          log.id === this.id ? this.#append(ticket, stamped, acks, answer) : answer(mismatch(this.id));
        return request(signal, (answer) => arriving(() => land(answer)), inDoubt);
      },
    };
    return log;
  }

  #catchingUp() {
    return this.#visible < this.#shown && new UnavailableError("the leader is catching up");
  }

  #end(batches) {
    return batches === 0 ? 0 : this.#batches[batches - 1].records.at(-1).offset + 1;
  }

  #page(from) {
    const records = this.records(this.#visible).slice(from, from + this.#world.random.between(1, 8));
    return { records, next: from + records.length, tail: this.#end(this.#visible) };
  }

  #someAt(offsets) {
    const records = this.records(this.#visible);
    return offsets.flatMap((offset) =>
      this.#world.mishap("records left out", 3) ? [] : (records[offset] ?? []),
    );
  }

  #append({ producerId, epoch, sequence }, records, acks, answer) {
    const world = this.#world;
    const isShared = new Set(records.map(({ headers }) => headers["journal-commit-id"])).size > 1;
    if (isShared)
      world.count(records.length > MAX_BATCH_RECORDS ? "shared appends too large" : "shared appends");
    if (records.length > MAX_BATCH_RECORDS) return answer(new TooLargeError("too many records"));
    const all = this.#batches.filter((batch) => batch.producerId === producerId);
    const newest = all.at(-1)?.epoch ?? epoch;
    if (epoch < newest || (epoch > newest && sequence !== 0)) {
      world.count(isShared ? "shared appends fenced" : "tickets fenced");
      return answer(new TicketOutOfOrderError("fenced"));
    }
    const known = all.filter((batch) => batch.epoch === epoch).slice(-this.#remembered);
    // As on Kafka, a repeat is known by its sequence numbers alone, and an unknown producer can start anywhere.
    let batch = known.find((old) => old.sequence === sequence && old.records.length === records.length);
    const last = known.at(-1);
    if (batch) {
      world.count("tickets repeated");
    } else if (last && sequence !== last.sequence + last.records.length) {
      world.count("tickets out of order");
      return answer(new TicketOutOfOrderError("out of order"));
    } else {
      const end = this.#end(this.#batches.length);
      batch = {
        producerId,
        epoch,
        sequence,
        records: records.map((record, at) => ({ ...record, offset: end + at })),
      };
      this.#batches.push(batch);
    }
    if (acks === "all") this.#waiting.push({ batch, answer });
    else answer(batch.records[0].offset);
    world.after(world.random.between(1, 6), () => this.#replicate());
  }

  #replicate() {
    const world = this.#world;
    const waiting = this.#waiting.splice(0);
    if (world.mishap("leaders lost")) {
      this.#batches.length = world.random.between(this.#replicated, this.#batches.length);
      this.#visible = world.random.between(Math.max(0, this.#visible - 2), this.#visible);
      for (const { answer } of waiting) answer(inDoubt(new UnavailableError("not the leader")));
      world.after(world.random.between(5, 80), () => this.#replicate());
      return;
    }
    this.#replicated = this.#batches.length;
    this.#visible = this.#replicated;
    this.#shown = this.#replicated;
    for (const { batch, answer } of waiting) answer(batch.records[0].offset);
  }
}

export class ModelClaims {
  /** Each claim that was ever stored, with the number of its `request` and the tick `at` which it was. */
  stored = [];
  #claims = new Map();
  /** A request's signal is the one thing that all of its attempts share. */
  #requests = new Map();
  #world;
  #isDown;

  constructor(world) {
    this.#world = world;
    this.#isDown = outages(world, "claim store outages");
  }

  /** The `ClaimStore` as one process reaches it. A claim expires within a run only by being given up. */
  connect(process) {
    const claims = this.#claims;
    const ask = (signal, result) =>
      process.request(signal, (answer) => answer(this.#isDown() ? new UnavailableError("down") : result()));
    const live = (id) => (claims.get(id)?.expiresAt > 0 ? claims.get(id) : undefined);
    return {
      get: (id, _, { signal }) => ask(signal, () => live(id)),
      insert: (claim, _, { signal, replacing }) =>
        ask(signal, () => {
          const holder = live(claim.id);
          return holder && holder.commitId !== replacing ? holder : this.#store(claim, signal);
        }),
      async *all(_, { signal }) {
        yield await ask(signal, () => [...claims.keys()].flatMap((id) => live(id) ?? []));
      },
      update: ({ id, commitId }, progress, { signal }) =>
        ask(signal, () => {
          if (claims.get(id)?.commitId === commitId) claims.set(id, { ...claims.get(id), ...progress });
        }),
    };
  }

  #store(claim, signal) {
    const request = this.#requests.get(signal) ?? this.#requests.size;
    this.#requests.set(signal, request);
    this.stored.push({ ...claim, request, at: this.#world.tick() });
    this.#claims.set(claim.id, claim);
    return claim;
  }
}

/** A sink with transactions. Its `content` is replaced and never changed, so an earlier one is a backup. */
export class ModelSink {
  content = { state: undefined, entries: [] };
  #isDown;

  constructor(world) {
    this.#isDown = outages(world, "sink outages");
  }

  connect(process) {
    const ask = ({ signal }, result) =>
      process.request(signal, (answer) => answer(this.#isDown() ? new UnavailableError("down") : result()));
    const write = (from, to, entries) => {
      const { state } = this.content;
      if (state?.generation !== from?.generation || state?.position !== from?.position) return false;
      this.content = { state: to, entries };
      return true;
    };
    return {
      state: (options) => ask(options, () => this.content.state),
      reset: (from, to, options) => ask(options, () => write(from, to, [])),
      apply: (entries, from, to, options) =>
        ask(options, () => write(from, to, [...this.content.entries, ...entries])),
    };
  }
}

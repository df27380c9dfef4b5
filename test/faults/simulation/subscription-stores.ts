// Models of what a subscription uses: the log as a reader sees it, and the store of documents.
import { JournalMismatchError, UnavailableError } from "../../../shared/journal/errors.ts";
import { RecordFormat } from "../../../shared/journal/record.ts";
import { outages } from "./stores.ts";

const TOPIC = "simulated";
const FORMAT = new RecordFormat(TOPIC);

/** The run itself appends to it, since no promise of a subscription depends on how an entry got there. */
export class ModelHistory {
  id = "log-0";
  /** As the checker takes them. */
  records = [];
  /** While a restore is at work, nobody else reaches the log. */
  isRestoring = false;
  #world;
  #isDown;
  #waiting = [];

  constructor(world) {
    this.#world = world;
    this.#isDown = outages(world, "log outages");
  }

  /** With no `value`, it is a marker. */
  append({ value, key, stream }) {
    const offset = this.records.length;
    const version = stream && 1 + this.records.filter((each) => each.stream === stream).length;
    const [raw] = value
      ? FORMAT.encodeEntries([{ value: Buffer.from(value), key, stream, version }], {})
      : [FORMAT.encodeMarker(offset)];
    this.records.push({ offset, value, key, stream, stored: { ...raw, offset, timestamp: this.#world.now } });
    for (const wake of this.#waiting.splice(0)) wake();
  }

  connect(process, { restores = false } = {}) {
    const ask = async (signal, result) => {
      const [id, value] = await process.request(signal, (answer) => {
        const isOut = this.#isDown() || (this.isRestoring && !restores);
        answer(isOut ? new UnavailableError("no leader") : [this.id, result()]);
      });
      log.id ??= id;
      if (log.id !== id) throw new JournalMismatchError("This process", log.id, id);
      return value;
    };
    const appended = (waitMs) =>
      new Promise((resolve) => {
        const cancel = process.after(waitMs, resolve);
        this.#waiting.push(() => {
          cancel();
          process.after(0, resolve);
        });
      });
    const log = {
      topic: TOPIC,
      id: undefined,
      describe: ({ signal }) => ask(signal, () => ({ id: this.id, start: 0, tail: this.records.length })),
      read: async (from, { signal, limit = Infinity, waitMs = 0 }) => {
        if (waitMs > 0 && from >= this.records.length) await appended(waitMs);
        return ask(signal, () => this.#page(from, Math.min(limit, this.#world.random.pick([2, 8, 64]))));
      },
    };
    return log;
  }

  #page(from, limit) {
    const records = this.records.slice(from, from + limit).map(({ stored }) => stored);
    return { records, next: from + records.length, tail: this.records.length };
  }
}

export class ModelDocuments {
  documents = new Map();
  /** Hears of each write that takes effect, with the id, and the document before and after it. */
  onWrite;
  #world;
  #isDown;

  constructor(world) {
    this.#world = world;
    this.#isDown = outages(world, "subscription store outages");
  }

  /** As on DynamoDB, a write that fails is sent once more. `onDoubt` hears if it is then refused though it took effect. */
  connect(process, onDoubt) {
    const ask = (signal, result) =>
      process.request(signal, (answer) => answer(this.#isDown() ? new UnavailableError("down") : result()));
    const write = async (id, next, expected, { signal }) => {
      let hasLanded = false;
      const land = () => {
        const stored = this.documents.get(id);
        if (next && stored?.revision === next.revision) return true;
        if (stored?.revision !== expected) return false;
        hasLanded = true;
        this.documents.set(id, next);
        this.onWrite(id, stored, next);
        return true;
      };
      const isWritten = await ask(signal, land).catch((error) =>
        this.#world.random.chance(0.7) ? ask(signal, land) : Promise.reject(error),
      );
      if (hasLanded && !isWritten) onDoubt();
      return isWritten;
    };
    return {
      get: (id, { signal }) => ask(signal, () => this.documents.get(id)),
      put: write,
      delete: (id, expected, options) => write(id, undefined, expected, options),
    };
  }
}

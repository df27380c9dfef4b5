// The state and then every change to it, as one stream.

import { FILTER_NAMES } from "../options/rules.ts";
import { PAGE_RECORDS } from "../patterns/host.ts";
import type { GetOptions, RangePage } from "../patterns/questions.ts";
import { sleep } from "../patterns/waits.ts";
import type { Entry } from "./entry.ts";
import { JournalClientError, NotFoundError, OffsetTrimmedError } from "./errors.ts";
import { checkFollowOptions } from "./option-checks.ts";
import { filterQuery } from "./outgoing.ts";
import { type ReadPage, readingAhead } from "./pages.ts";
import type {
  CallOptions,
  Checkpoint,
  FollowEvent,
  FollowRangeOptions,
  JournalRecord,
  RangeOptions,
  SnapshotOptions,
  SnapshotPage,
} from "./types.ts";

const WAIT_SECONDS = 20;
const PAUSE_MS = 250;
/** A new leader's tail can be short for a moment, so one look is not proof. */
const LOOKS_PAST_TAIL = 8;

/** The client's calls that following needs. */
interface Reads {
  read(options: RangeOptions): Promise<RangePage<JournalRecord>>;
  get(key: string, options: GetOptions): Promise<Entry | undefined>;
  listCheckpoints(options: CallOptions): Promise<Checkpoint[]>;
  readSnapshot(checkpoint: number, options: SnapshotOptions): Promise<SnapshotPage>;
}

type Wanted = Omit<FollowRangeOptions, "from">;

export async function* follow(client: Reads, options: FollowRangeOptions): AsyncGenerator<FollowEvent, void> {
  checkFollowOptions(options);
  const { from, signal } = options;
  const wanted: Wanted = { ...filterQuery(options), signal };
  // A snapshot holds the state of keys. It does not hold who did what, or when; and a stream needs none.
  const isState = FILTER_NAMES.every(
    (name) => name === "key" || name === "prefix" || (wanted[name] ?? null) === null,
  );
  let position =
    from === "latest"
      ? (await client.read({ ...namesIn(wanted), from, limit: 1, signal })).tail
      : (from ?? (isState ? yield* restore(client, 0, wanted) : 0) ?? 0);
  for (;;) {
    try {
      for await (const { entries, next } of livePages(client, position, wanted)) {
        // Written out, since each generator in between costs a promise for every record.
        for (const record of entries) {
          signal?.throwIfAborted();
          yield record;
        }
        position = next ?? position;
      }
      return;
    } catch (error) {
      if (!(error instanceof OffsetTrimmedError && isState)) throw error;
      // Deletes in the trimmed range are gone with it, so only a whole snapshot makes the state right again.
      const restored = yield* restore(client, error.start, wanted);
      if (restored === undefined) throw error;
      position = restored;
    }
  }
}

/** The one filter that lets a token for a prefix ask where the log ends. */
export function namesIn({ key, stream, prefix }: Wanted): Pick<Wanted, "key" | "stream" | "prefix"> {
  return key ? { key } : stream ? { stream } : prefix ? { prefix } : {};
}

/** The log from `from` on, for as long as its range lasts. */
export function livePages(
  client: Reads,
  from: number,
  wanted: Wanted,
): AsyncGenerator<RangePage<JournalRecord>, void> {
  return readingAhead(
    (options) => client.read(options),
    (read) => pagesFrom(read, from, wanted),
  );
}

async function* pagesFrom(
  read: ReadPage,
  from: number,
  wanted: Wanted,
): AsyncGenerator<RangePage<JournalRecord>, void> {
  // The first read does not wait, so that a position from another journal is found out before the log reaches it.
  for (let position = from, waitSeconds = 0, looks = 0; ; ) {
    const page = await read({ ...wanted, from: position, limit: PAGE_RECORDS, waitSeconds });
    looks = page.tail < position ? looks + 1 : 0;
    waitSeconds = looks === 0 ? WAIT_SECONDS : 0;
    if (looks >= LOOKS_PAST_TAIL) {
      throw new JournalClientError(
        "journal_mismatch",
        `Offset ${position} is past the journal's tail, ${page.tail}. It was made again, or this is another one.`,
      );
    }
    if (looks > 0) await sleep(PAUSE_MS, wanted.signal);
    else yield page;
    if (page.next === null) return;
    // A caller without types can start at a place that `read` knows by name, such as "earliest".
    position = typeof position === "number" ? Math.max(position, page.next) : page.next;
  }
}

/** Gives the newest snapshot that reaches `start`, and returns where the log goes on. */
async function* restore(
  client: Reads,
  start: number,
  wanted: Wanted,
): AsyncGenerator<FollowEvent, number | undefined> {
  const { signal } = wanted;
  for (let begun = false; ; begun = true) {
    const [checkpoint] = await client.listCheckpoints({ signal }).catch((error) => {
      // A token for a prefix may not read snapshots, and gets the same state from the history.
      if (error?.code === "insufficient_scope" && Object.keys(namesIn(wanted)).length > 0) return [];
      throw error;
    });
    if (!checkpoint || checkpoint.nextEntryOffset < start) {
      if (!begun) return undefined;
      throw new NotFoundError(
        "not_found",
        "The snapshot was removed while it was read, and there is no other.",
      );
    }
    try {
      yield* snapshot(client, checkpoint, wanted);
      return checkpoint.nextEntryOffset;
    } catch (error) {
      // Newer checkpoints have pushed this one out.
      const isOutdated = error instanceof OffsetTrimmedError && (error.checkpoint ?? 0) > checkpoint.offset;
      if (!(error instanceof NotFoundError || isOutdated)) throw error;
      await sleep(PAUSE_MS, signal);
    }
  }
}

async function* snapshot(
  client: Reads,
  checkpoint: Checkpoint,
  { key, prefix = "", signal }: Wanted,
): AsyncGenerator<FollowEvent> {
  const pageAt = async (from: number): Promise<SnapshotPage> => {
    if (key === undefined)
      return client.readSnapshot(checkpoint.offset, { from, limit: PAGE_RECORDS, signal });
    const entry = await client.get(key, { before: checkpoint.offset, signal });
    return { entries: entry ? [entry] : [], next: null };
  };
  for (let from: number | null = 0; from !== null; ) {
    const page: SnapshotPage = await pageAt(from);
    // Only now, so that a consumer keeps its old state while no new one can be had.
    if (from === 0) yield { type: "reset", checkpoint };
    const entries = page.entries.filter((entry) => (entry.key ?? entry.stream ?? "").startsWith(prefix));
    yield* untilAborted(entries, signal);
    from = page.next;
  }
  yield { type: "restored", checkpoint };
}

function* untilAborted<T>(items: T[], signal: AbortSignal | undefined): Generator<T> {
  for (const item of items) {
    signal?.throwIfAborted();
    yield item;
  }
}

// Removes a log that holds something besides the history. Its commits were acknowledged, so they are saved first.
import { createIdempotently } from "../../journal/checkpoint/files.ts";
import { Hiding, HidingLog } from "../../journal/erasure/hiding.ts";
import { InvalidInputError, UnavailableError } from "../../journal/errors.ts";
import type { FileStore } from "../../journal/file-store.ts";
import { digestOf } from "../../journal/ledger/hashes.ts";
import type { Page, StoredRecord } from "../../journal/log.ts";
import { scanStored } from "../../journal/read.ts";
import { type Entry, isFiller, RecordFormat } from "../../journal/record.ts";
import type { RestoreSource } from "../../journal/restore/sources.ts";
import { recordJson } from "../http/record-json.ts";
import { openLog, openParts } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { notSet } from "../settings/setting.ts";
import { sealedHistory } from "./history.ts";
import type { Lease } from "./lease.ts";
import { openLogAdmin } from "./log-admin.ts";
import { SAVED_FOLDER, type SavedEntries } from "./notes.ts";

export async function replaceLog(runtime: Runtime, lease: Lease, signal: AbortSignal): Promise<void> {
  const { snapshotStore: store = notSet("JOURNAL_SNAPSHOTS") } = await runtime.use(openParts);
  const log = await runtime.use(openLog);
  const { id: journal, start, tail } = await log.describe({ signal });
  const url = `${store.location.replace(/\/$/, "")}/${SAVED_FOLDER}/`;
  const earlier = lease.note.saved;
  const position = Math.max(start, earlier?.journal === journal ? earlier.position : 0);
  let saved = await withLaterFiles(store, { url, count: earlier?.count ?? 0, journal, position }, signal);
  await lease.save({ step: "saving", saved });

  const history = await sealedHistory(runtime, { key: lease.note.key, from: saved.position, signal });
  // No erasure reaches the saved files, so they get no value that is being erased.
  const pages = scanStored(new HidingLog(log, new Hiding(store)), saved.position, tail, { signal });
  for await (const { entries, next } of entriesBesides(history, pages, new RecordFormat(log.topic))) {
    // As the API serves them. Only base64 keeps every value on one line, and byte for byte.
    const lines = Buffer.from(entries.map((entry) => `${recordJson(entry, true)}\n`).join(""));
    if (
      entries[0] &&
      !(await createIdempotently({ store, signal }, nameOf(journal, entries[0].offset), lines))
    )
      throw new UnavailableError("An earlier invocation was still saving the log's entries.");
    saved = { ...saved, count: saved.count + entries.length, position: next };
    lease.update({ saved, attempts: 0 });
  }
  // Stored before the log goes, since nothing could count them afterwards.
  await lease.save({});
  if ((await log.describe({ signal })).tail !== tail) {
    throw new InvalidInputError(
      "Something still writes to the log, so it was not replaced. Stop every program that uses the library on it.",
    );
  }
  await (await runtime.use(openLogAdmin)).remove(journal, signal);
  // One flag allows one replacement.
  await lease.save({ replace: false });
}

/** For each page of the log, the entries that the history does not have at their offsets. */
async function* entriesBesides(
  history: Pick<RestoreSource, "pages">,
  logPages: AsyncIterable<Page<StoredRecord>>,
  format: RecordFormat,
): AsyncGenerator<{ entries: Entry[]; next: number }> {
  const pages = history.pages();
  const digests = new Map<number, string>();
  let readTo = 0;
  for await (const { records, next } of logPages) {
    while (readTo < next) {
      const { done, value: page } = await pages.next();
      for (const record of done ? [] : page) digests.set(record.offset, digestOf(format.decode(record)));
      readTo = done ? Infinity : (page.at(-1)?.offset ?? readTo) + 1;
    }
    const entries = records
      .flatMap((record) => (isFiller(record) ? [] : format.decode(record)))
      .filter((each): each is Entry => each.type === "entry" && digestOf(each) !== digests.get(each.offset));
    for (const offset of digests.keys()) if (offset < next) digests.delete(offset);
    yield { entries, next };
  }
}

/** A run that was killed can have written files after its last note. */
async function withLaterFiles(
  store: FileStore,
  noted: SavedEntries,
  signal: AbortSignal,
): Promise<SavedEntries> {
  const [from, to] = [nameOf(noted.journal, noted.position), nameOf(noted.journal, Number.MAX_SAFE_INTEGER)];
  let { count, position } = noted;
  for (const name of await store.list(SAVED_FOLDER, { signal })) {
    if (name < from || name > to) continue;
    const lines = String(await store.get(name, { signal }))
      .trimEnd()
      .split("\n");
    count += lines.length;
    position = JSON.parse(lines.at(-1) as string).offset + 1;
  }
  return { ...noted, count, position };
}

/** Of the file whose first entry has this offset. */
function nameOf(journal: string, offset: number): string {
  return `${SAVED_FOLDER}/${journal}.${String(offset).padStart(16, "0")}.ndjson`;
}

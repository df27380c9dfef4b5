// Counts the entries that JOURNAL_ERASE_AFTER_DAYS would erase now, by the rule that checkpoint runs use.
import type { JournalClient } from "../../shared/client/index.ts";
import { type Ages, agedIn, heldFrom } from "../../shared/journal/erasure/ageing.ts";
import type { JournalRecord } from "../../shared/journal/record.ts";
import { openParts } from "../../shared/server/journal.ts";
import type { Runtime } from "../../shared/server/runtime.ts";
import { showProgress } from "../terminal/progress.ts";
import { count } from "../terminal/text.ts";
import { type Finding, failed, ok, skipped } from "./finding.ts";

type Records = () => AsyncIterable<readonly JournalRecord[]>;

const FIX_READ = "Give a token with journal:read, or the journal's own settings.";

export async function* checkRetention(
  runtime: Runtime,
  hasLog: boolean,
  client: JournalClient | undefined,
): AsyncGenerator<Finding> {
  const ages = runtime.settings.JOURNAL_ERASE_AFTER_DAYS;
  if (!ages) return;
  try {
    const parts = hasLog ? await runtime.use(openParts) : undefined;
    // Without the journal's stores, the log alone would show erased values as if they were still there.
    if (parts && (parts.erasures || !client))
      return yield await tally(ages, () => heldFrom(parts, 0, undefined));
    if (client) return yield await tally(ages, () => heldAtApi(client));
    yield skipped("retention", `JOURNAL_ERASE_AFTER_DAYS is valid, but no history can be read. ${FIX_READ}`);
  } catch (error) {
    yield failed("retention", error, FIX_READ);
  }
}

async function tally(ages: Ages, records: Records): Promise<Finding> {
  const now = Date.now();
  const examples: string[] = [];
  let total = 0;
  for (const days of new Set(ages.values())) {
    let entries = 0;
    for await (const { offsets, last } of agedIn(records(), { ages, days, now })) {
      entries += offsets.length;
      showProgress({ text: `Counting old entries, at offset ${last.offset}` });
    }
    const prefixes = [...ages].flatMap(([prefix, each]) => (each === days ? JSON.stringify(prefix) : []));
    examples.push(
      `${prefixes.join(", ")}: ${count(entries, "entry", "entries")} older than ${count(days, "day")}.`,
    );
    total += entries;
  }
  const message = `JOURNAL_ERASE_AFTER_DAYS would erase ${count(total, "entry", "entries")} now. A key's current value is erased too when it is old.`;
  return { ...ok("retention", message), examples };
}

/** As `heldFrom`. Of a snapshot, the API serves only the entries that were current at its marker. */
async function* heldAtApi(client: JournalClient): AsyncGenerator<JournalRecord[]> {
  const asStored = (record: object): JournalRecord => {
    const { buffer, byteOffset, length } = (record as { bytes?: Uint8Array }).bytes ?? new Uint8Array();
    return { ...record, value: Buffer.from(buffer, byteOffset, length) } as JournalRecord;
  };
  const { tail, journal } = await client.status();
  let page = await client.read({ from: "earliest", limit: 10_000, journal });
  const start = page.entries[0]?.offset ?? page.next;
  const oldest = start > 0 ? (await client.listCheckpoints({ journal })).at(-1) : undefined;
  for (let from = 0; oldest && from < start; ) {
    const { entries, next } = await client.readSnapshot(oldest.offset, { from, limit: 10_000, journal });
    yield entries.filter(({ offset }) => offset < start).map(asStored);
    from = next ?? start;
  }
  for (; ; page = await client.read({ from: page.next, limit: 10_000, journal })) {
    yield page.entries.map(asStored);
    if (page.next >= tail) return;
  }
}

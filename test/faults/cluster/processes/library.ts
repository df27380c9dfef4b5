import { openJournal } from "../../../../shared/library/index.ts";

/** The library, on the journal that this process's settings name. */
export function openLibrary(options) {
  const { JOURNAL_LOG, KAFKA_BROKERS, JOURNAL_TOPIC, JOURNAL_ARCHIVE, JOURNAL_SKIP_OFFSETS } = process.env;
  return openJournal({
    log: JOURNAL_LOG,
    brokers: KAFKA_BROKERS,
    topic: JOURNAL_TOPIC,
    archive: JOURNAL_ARCHIVE,
    skipOffsets: JOURNAL_SKIP_OFFSETS,
    ...options,
  });
}

export async function openReceiver() {
  return (await openLibrary()).receiver();
}

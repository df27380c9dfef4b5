import { ArchiveCopy } from "../../journal/archive/archive-copy.ts";
import type { Copy } from "../../journal/erasure/copy.ts";
import { openParts } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { notSet } from "../settings/setting.ts";

export async function archiveCopies(runtime: Runtime): Promise<Copy[]> {
  const { log, ledger, archive } = await runtime.use(openParts);
  return archive ? [new ArchiveCopy(ledger ?? notSet("JOURNAL_LEDGER"), archive, log.topic)] : [];
}

import { Snapshots } from "../../journal/checkpoint/snapshots.ts";
import type { Copy } from "../../journal/erasure/copy.ts";
import { IndexCopy } from "../../journal/index/index-copy.ts";
import { joined } from "../../portable/offsets.ts";
import { openParts } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { storeUrlsOf } from "../settings/stores.ts";

export async function indexCopies(runtime: Runtime): Promise<Copy[]> {
  const { index, log, storedHistory, snapshotStore, erasures } = await runtime.use(openParts);
  if (!index) return [];
  const { settings } = runtime;
  return [
    new IndexCopy({
      store: index,
      place: storeUrlsOf(settings).index,
      log: storedHistory,
      snapshots: snapshotStore && new Snapshots(log, snapshotStore, storedHistory),
      skipped: joined(settings.JOURNAL_SKIP_OFFSETS ?? []),
      async isSettled(by, options) {
        const copies = (await erasures?.status(by, options))?.copies ?? [];
        return copies.some(({ name, state }) => name === "index" && state !== "pending");
      },
    }),
  ];
}

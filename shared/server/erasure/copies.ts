// Every place in which the journal keeps values, in the order in which they are erased.
import { SnapshotCopy } from "../../journal/checkpoint/snapshot-copy.ts";
import type { Copy } from "../../journal/erasure/copy.ts";
import { noErasures } from "../../journal/erasure/erasures.ts";
import type { Abortable } from "../../journal/log.ts";
import { openParts } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { openFailureNotes } from "../tasks/failure-notes.ts";
import { archiveCopies } from "./archive-copy.ts";
import { indexCopies } from "./index-copy.ts";
import { logCopies } from "./log-copy.ts";
import { sinkCopies } from "./sink-copies.ts";
import { subscriptionCopies } from "./subscription-copy.ts";

export async function copiesOf(runtime: Runtime, options: Abortable = {}): Promise<Copy[]> {
  const { log, snapshotStore } = await runtime.use(openParts);
  return [
    ...(await indexCopies(runtime)),
    new SnapshotCopy(log, snapshotStore ?? noErasures()),
    ...(await archiveCopies(runtime)),
    ...(await logCopies(runtime)),
    ...(await sinkCopies(runtime)),
    ...(await subscriptionCopies(runtime, options)),
    failureNotesCopy(runtime),
  ];
}

/** A sink's error can quote the value that it refused. A failure that goes on is noted again by its next run. */
function failureNotesCopy(runtime: Runtime): Copy {
  return {
    name: "failure notes",
    hasLateWriters: true,
    async settle(requests, options) {
      const lastOffset = Math.max(...requests.map(({ offsets }) => offsets.at(-1)?.[1] ?? -1));
      const detail = await (await runtime.use(openFailureNotes)).destroy(lastOffset, options);
      return requests.map(() => (detail ? { state: "kept", detail } : { state: "erased" }));
    },
  };
}

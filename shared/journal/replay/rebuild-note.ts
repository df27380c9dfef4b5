// A store that was built after a request's values were hidden has never had them. A copy is asked only once they are
// hidden, so it notes the generation that it first sees, and any later one is clean.
import type { CopyStatus } from "../erasure/copy.ts";
import type { SinkState } from "./sink.ts";

/** The note of a request whose values no row holds. */
export const CLEARED = "cleared";

type Build = Pick<SinkState, "journal" | "generation" | "rebuild">;

/** What to note while rows may hold the values. A restore raises a generation with no rebuild, so it begins anew. */
export function rebuildNote({ journal, generation }: Build, previous: CopyStatus | undefined): string {
  return previous?.note?.endsWith(` ${journal}`) ? previous.note : `${generation} ${journal}`;
}

export function isRebuiltSince(note: string, { generation, rebuild }: Build): boolean {
  return !rebuild && generation > Number.parseInt(note, 10);
}

/** Has `settle` replace the statuses that are `undefined`, and notes that those requests are cleared. */
export async function settleCleared<Request extends { readonly previous?: CopyStatus | undefined }>(
  requests: readonly Request[],
  statuses: readonly (CopyStatus | undefined)[],
  settle: (cleared: Request[]) => Promise<CopyStatus[]> | undefined,
): Promise<CopyStatus[]> {
  const cleared = requests.filter((_, at) => statuses[at] === undefined);
  const settled = (cleared.length > 0 && (await settle(cleared))) || [];
  return statuses.map((status) => status ?? { state: "erased", ...settled.shift(), note: CLEARED });
}

// What the read routes ask of the ledger.

import { prefixesOf } from "../../auth/caller.ts";
import { invalidField, NotFoundError } from "../../journal/errors.ts";
import { proofOf, StoredTiles, toBundle } from "../../journal/ledger/ledger.ts";
import { originOf, type SignedHead } from "../../journal/ledger/signed-head.ts";
import { matches } from "../../journal/query/filter.ts";
import { RecordFormat } from "../../journal/record.ts";
import { type Failure, failureOf } from "../../journal/replay/failure.ts";
import { parseNote } from "../../portable/tlog/note.ts";
import { parseTilePath } from "../../portable/tlog/tiles.ts";
import { cacheable } from "../http/cacheable.ts";
import { wholeNumber } from "../http/query.ts";
import type { Request } from "../http/request.ts";
import { plainText, type Response } from "../http/response.ts";
import { openStores } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { openFailureNotes } from "../tasks/failure-notes.ts";
import { checkCallerMayRead, withSource } from "./as-caller.ts";

/** In the names of failure notes. */
export const LEDGER_SUBJECT = "ledger";

export async function readSignedHead(runtime: Runtime, request: Request): Promise<Response> {
  return plainText((await ledgerFor(runtime, request)).head.checkpoint);
}

export async function readVerifierKey(runtime: Runtime, request: Request): Promise<Response> {
  return plainText(`${(await ledgerFor(runtime, request)).head.key}\n`);
}

export async function readTile(runtime: Runtime, request: Request): Promise<Response> {
  // A generated client escapes the slashes of a path parameter.
  const tile = parseTilePath(request.event.pathParameters?.path?.replace(/%2F/gi, "/") ?? "");
  if (!tile)
    throw new NotFoundError("That is not the path of a tile, such as 0/x001/234 or entries/005.p/17.");
  const { head, tiles } = await ledgerFor(runtime, request);
  const { origin } = request.query;
  if (origin !== undefined && origin !== originOf(head)) {
    throw new NotFoundError(`The ledger here is ${originOf(head)}.`, { details: { field: "origin" } });
  }
  if (!tiles.has(tile)) throw new NotFoundError("The ledger has not reached that tile.");
  const content = await tiles.tile(tile);
  // A tile never changes, but a new ledger puts others at the same paths.
  return cacheable(request, tile.level === "entries" ? toBundle(content) : content, origin !== undefined);
}

export async function readProof(runtime: Runtime, request: Request): Promise<Response> {
  if (request.query.offset === undefined) throw invalidField("offset", "is required");
  const offset = wholeNumber("offset", request.query.offset, 0);
  const { head, tiles } = await ledgerFor(runtime, request);
  const details = { field: "offset" };
  if (offset >= head.position) {
    const message = `Offset ${offset} is not sealed yet. The next run seals from offset ${head.position} on.`;
    throw new NotFoundError(message, { details });
  }
  const readsAll = request.caller.scopes.includes("journal:read");
  const mayRead = readsAll || (await isCallersEntry(runtime, request, offset));
  const proof = mayRead ? await proofOf(tiles, head.checkpoint, offset) : undefined;
  if (proof !== undefined) return plainText(proof);
  // One answer for another tenant's entry, a marker and a gap.
  const what = readsAll ? "record" : "entry that this token may read";
  throw new NotFoundError(`No ${what} was sealed at offset ${offset}.`, { details });
}

/** The ledger holds no names, so this reads the record, from the log or the archive. */
function isCallersEntry(runtime: Runtime, request: Request, offset: number): Promise<boolean> {
  return withSource(runtime, request, async ({ log }) => {
    const [stored] = (await log.read(offset, { limit: 1, maxBytes: 1, signal: request.signal })).records;
    if (stored?.offset !== offset) return false;
    const record = new RecordFormat(log.topic).decode(stored);
    return prefixesOf(request.caller.scopes, "journal:read").some((prefix) => matches({ prefix }, record));
  });
}

export interface LedgerProgress {
  readonly size: number;
  readonly position: number;
  readonly archive?: { readonly start: number; readonly position: number } | undefined;
  failure(journal: string): Promise<Failure | undefined>;
}

/** For status, which a ledger that cannot be read must not fail. `notes` is a listing of the failure notes. */
export async function ledgerProgress(
  runtime: Runtime,
  notes: Promise<string[]>,
  signal: AbortSignal,
): Promise<LedgerProgress | undefined> {
  const stores = await runtime.use(openStores);
  if (!stores.ledger) return undefined;
  try {
    const head = await stores.ledger.newest({ signal });
    const archive = stores.archive && head?.archive;
    return {
      size: head ? parseNote(head.checkpoint).size : 0,
      position: head?.position ?? 0,
      archive: archive && { start: archive.start, position: archive.position },
      failure: async (journal) =>
        (await (await runtime.use(openFailureNotes)).read(LEDGER_SUBJECT, await notes, journal))[0],
    };
  } catch (error) {
    return { size: 0, position: 0, failure: async () => failureOf(error, "corrupt_data") };
  }
}

async function ledgerFor(
  runtime: Runtime,
  request: Request,
): Promise<{ head: SignedHead; tiles: StoredTiles }> {
  const { signal } = request;
  const { ledger } = await runtime.use(openStores);
  if (!ledger) throw new NotFoundError("This journal has no ledger, since JOURNAL_LEDGER is not set.");
  await checkCallerMayRead(runtime, request);
  const head = await ledger.newest({ signal });
  if (!head) throw new NotFoundError("Nothing is sealed yet. The first seal begins the ledger.");
  return { head, tiles: new StoredTiles(head.edge, { store: ledger.store, signal }) };
}

// What the read routes ask of the log and the snapshots together.
import { wholeNumber } from "../http/query.ts";
import type { Request } from "../http/request.ts";
import type { CompletedCheckpoint } from "../journal/checkpoint/snapshots.ts";
import { invalidField, NotFoundError, OffsetTrimmedError } from "../journal/errors.ts";
import type { Log } from "../journal/log.ts";
import { openSnapshots } from "../runtime/open/snapshots.ts";
import type { Runtime } from "../runtime/runtime.ts";

/** The offset that the request's `from` names. */
export async function startOf(runtime: Runtime, request: Request, log: Log): Promise<number> {
  const { from = "earliest" } = request.query;
  if (/^\d+$/.test(from)) return wholeNumber("from", from, 0);
  if (from !== "earliest" && from !== "checkpoint" && from !== "latest") {
    throw invalidField("from", 'must be an offset, "earliest", "checkpoint" or "latest"');
  }
  const checkpoint = from === "checkpoint" ? await latestCheckpoint(runtime, request) : undefined;
  if (checkpoint) return checkpoint.nextEntryOffset;
  // A stream goes on below the log's start.
  if (from !== "latest" && request.query.stream !== undefined) return 0;
  const { start, tail } = await log.describe({ signal: request.signal });
  return from === "latest" ? tail : start;
}

/** Tells a reader that fell behind the log's start which snapshot holds the state that it missed. */
export async function withResumePoint<T>(runtime: Runtime, request: Request, read: Promise<T>): Promise<T> {
  try {
    return await read;
  } catch (error) {
    if (error instanceof OffsetTrimmedError) {
      error.details.checkpoint = (await latestCheckpoint(runtime, request))?.offset;
    }
    throw error;
  }
}

/** The completed checkpoint that the request's path names. */
export async function checkpointOf(runtime: Runtime, request: Request): Promise<CompletedCheckpoint> {
  const { offset = "latest" } = request.event.pathParameters ?? {};
  const at = offset === "latest" ? undefined : wholeNumber("offset", offset, 0);
  const snapshots = await runtime.use(openSnapshots);
  const { signal } = request;
  const checkpoint = await (at === undefined ? snapshots.latest({ signal }) : snapshots.get(at, { signal }));
  if (checkpoint) return checkpoint;
  throw new NotFoundError(
    `There is no completed checkpoint ${at === undefined ? "yet" : `at offset ${at}`}.`,
  );
}

export async function latestCheckpoint(
  runtime: Runtime,
  { signal }: Request,
): Promise<CompletedCheckpoint | undefined> {
  if (runtime.settings.JOURNAL_SNAPSHOTS === undefined) return undefined;
  return (await runtime.use(openSnapshots)).latest({ signal });
}

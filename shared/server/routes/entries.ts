// What the read routes ask of the log, the snapshots and the index together.

import type { CompletedCheckpoint } from "../../journal/checkpoint/snapshots.ts";
import { invalidField, NotFoundError, OffsetTrimmedError } from "../../journal/errors.ts";
import { LIMITS } from "../../journal/limits.ts";
import type { Log } from "../../journal/log.ts";
import { earliestOffset, isQuery, runQuery } from "../../journal/query/run-query.ts";
import { stateOf } from "../../journal/query/state.ts";
import { listStreams } from "../../journal/query/stream-list.ts";
import type { QuerySource } from "../../journal/query/view.ts";
import { logPage, PageBuilder, queryPage, wantsBase64 } from "../http/page.ts";
import { sizedRecordJson } from "../http/page-encoders.ts";
import { filtersOf, wholeNumber } from "../http/query.ts";
import type { Request } from "../http/request.ts";
import { json, jsonText, type Response } from "../http/response.ts";
import { confinementOf } from "../http/rights.ts";
import { openStores, snapshotsOf } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { checkCallerMayRead, withSource } from "./as-caller.ts";
import { longPoll } from "./long-poll.ts";

export async function readEntries(
  runtime: Runtime,
  request: Request,
  endTurn: () => void,
): Promise<Response> {
  // On Lambda nobody waits for the turn, so knowing when to end it is not worth a round trip.
  const onWait = request.stopWaiting && endTurn;
  const page = new PageBuilder(request);
  const seconds = wholeNumber("wait", request.query.wait ?? "0", 0, LIMITS.waitSeconds);
  const query = { ...filtersOf(request.query), confinedTo: confinementOf(request.caller) };
  if (!isQuery(query)) {
    return withSource(runtime, request, async ({ log }) => {
      const from = await startOf(runtime, request, log);
      const read = longPoll(request, seconds, (waitMs, signal) =>
        logPage(page, log, from, { waitMs, signal, onWait }),
      );
      return withResumePoint(runtime, request, read);
    });
  }
  return withQuerySource(runtime, request, async (source) => {
    const from = request.query.from === undefined ? undefined : await startOf(runtime, request, source.log);
    const answer = await longPoll(request, seconds, (waitMs, signal) =>
      runQuery(source, { ...query, from, limit: page.room, signal }, waitMs, onWait),
    );
    return queryPage(page, { ...answer, journal: source.log.id }, query.descending);
  });
}

export async function readState(runtime: Runtime, request: Request): Promise<Response> {
  const { key, before } = filtersOf(request.query);
  if (key === undefined) throw invalidField("key", "is required");
  const base64 = wantsBase64(request);
  const { signal } = request;
  const entry = await withQuerySource(runtime, request, (source) =>
    stateOf(source, key, { before, confinedTo: confinementOf(request.caller), signal }),
  );
  if (entry) {
    request.served?.add(entry.offset);
    return jsonText(200, sizedRecordJson(entry, base64).json);
  }
  const message =
    before === undefined ? "The key has no value." : `The key had no value before offset ${before}.`;
  throw new NotFoundError(message, { details: { field: "key" } });
}

export async function readStreams(runtime: Runtime, request: Request): Promise<Response> {
  const { prefix, from = "0", limit } = request.query;
  const query = {
    prefix,
    from: wholeNumber("from", from, 0),
    limit: limit === undefined ? undefined : wholeNumber("limit", limit, 1, LIMITS.pageStreams),
    confinedTo: confinementOf(request.caller),
    signal: request.signal,
  };
  return json(200, await withQuerySource(runtime, request, (source) => listStreams(source, query)));
}

async function withQuerySource<T>(
  runtime: Runtime,
  request: Request,
  work: (source: QuerySource) => Promise<T>,
): Promise<T> {
  await checkCallerMayRead(runtime, request);
  return withSource(runtime, request, (source) => withResumePoint(runtime, request, work(source)));
}

/** The offset that the request's `from` names. */
async function startOf(runtime: Runtime, request: Request, log: Log): Promise<number> {
  const { from = "earliest", stream } = request.query;
  if (/^\d+$/.test(from)) return wholeNumber("from", from, 0);
  if (from !== "earliest" && from !== "checkpoint" && from !== "latest") {
    throw invalidField("from", 'must be an offset, "earliest", "checkpoint" or "latest"');
  }
  const checkpoint = from === "checkpoint" ? await latestCheckpoint(runtime, request) : undefined;
  if (checkpoint) return checkpoint.nextEntryOffset;
  const { signal } = request;
  return from === "latest" ? (await log.describe({ signal })).tail : earliestOffset(log, { stream, signal });
}

/** Tells a reader that fell behind the log's start which snapshot holds the state that it missed. */
async function withResumePoint<T>(runtime: Runtime, request: Request, read: Promise<T>): Promise<T> {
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
  const snapshots = await snapshotsOf(runtime);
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
  const { snapshotStore } = await runtime.use(openStores);
  return snapshotStore && (await snapshotsOf(runtime)).latest({ signal });
}

import type { HttpHandler } from "../shared/server/http/api.ts";
import { PageBuilder, snapshotPage } from "../shared/server/http/page.ts";
import { wholeNumber } from "../shared/server/http/query.ts";
import { json } from "../shared/server/http/response.ts";
import { openLog, snapshotsOf } from "../shared/server/journal.ts";
import { lambda } from "../shared/server/lambda/handler.ts";
import { streamWithSmallHeap } from "../shared/server/lambda/small-heap.ts";
import { checkCallerMayRead, withParts } from "../shared/server/routes/as-caller.ts";
import { checkpointOf, readEntries, readState, readStreams } from "../shared/server/routes/entries.ts";
import { listErasures, readErasure } from "../shared/server/routes/erasures.ts";
import { journalHandler } from "../shared/server/routes/journal-handler.ts";
import { readProof, readSignedHead, readTile, readVerifierKey } from "../shared/server/routes/ledger.ts";
import { inTurn } from "../shared/server/routes/page-turns.ts";
import { readSinkProgress } from "../shared/server/routes/sinks.ts";
import { journalStatus } from "../shared/server/routes/status.ts";
import * as subscriptions from "../shared/server/routes/subscriptions.ts";
import type { Runtime } from "../shared/server/runtime.ts";

export function createHandler(runtime: Runtime): HttpHandler {
  return journalHandler<"read">(runtime, {
    "GET /v1/entries": (request) => inTurn(runtime, (endTurn) => readEntries(runtime, request, endTurn)),

    "GET /v1/state": (request) => inTurn(runtime, () => readState(runtime, request)),

    "GET /v1/streams": (request) => inTurn(runtime, () => readStreams(runtime, request)),

    "GET /v1/journal": (request) =>
      withParts(runtime, request, async ({ log }) => json(200, await journalStatus(runtime, request, log))),

    "GET /v1/sinks/{name}": (request) => readSinkProgress(runtime, request),

    "GET /v1/caller": async ({ caller }) => json(200, caller),

    async "GET /v1/checkpoints"({ signal }) {
      return json(200, { checkpoints: await (await snapshotsOf(runtime)).list({ signal }) });
    },

    "GET /v1/checkpoints/latest": async (request) => json(200, await checkpointOf(runtime, request)),

    "GET /v1/checkpoints/{offset}": async (request) => json(200, await checkpointOf(runtime, request)),

    async "GET /v1/checkpoints/{offset}/entries"(request) {
      const page = new PageBuilder(request);
      const { from = "earliest" } = request.query;
      const options = {
        from: from === "earliest" ? 0 : wholeNumber("from", from, 0),
        signal: request.signal,
      };
      await checkCallerMayRead(runtime, request);
      const { offset } = await checkpointOf(runtime, request);
      const entries = (await snapshotsOf(runtime)).entries(offset, options);
      const log = await runtime.use(openLog);
      return inTurn(runtime, () => snapshotPage(page, log, streamWithSmallHeap(entries)));
    },

    "GET /v1/erasures": (request) => listErasures(runtime, request),

    "GET /v1/erasures/{offset}": (request) => readErasure(runtime, request),

    "GET /v1/subscriptions": (request) => subscriptions.listSubscriptions(runtime, request),

    "PUT /v1/subscriptions/{name}": (request) => subscriptions.putSubscription(runtime, request),

    "GET /v1/subscriptions/{name}": (request) => subscriptions.readSubscription(runtime, request),

    "DELETE /v1/subscriptions/{name}": (request) => subscriptions.deleteSubscription(runtime, request),

    "POST /v1/subscriptions/{name}/receive": (request) =>
      inTurn(runtime, (endTurn) => subscriptions.receive(runtime, request, endTurn)),

    "POST /v1/subscriptions/{name}/renew": (request) => subscriptions.renew(runtime, request),

    "POST /v1/subscriptions/{name}/ack": (request) => subscriptions.acknowledge(runtime, request),

    "GET /v1/subscriptions/{name}/parked": (request) =>
      inTurn(runtime, () => subscriptions.readParked(runtime, request)),

    "POST /v1/subscriptions/{name}/retry": (request) => subscriptions.unpark(runtime, request, "retry"),

    "POST /v1/subscriptions/{name}/discard": (request) => subscriptions.unpark(runtime, request, "discard"),

    "GET /v1/ledger/checkpoint": (request) => readSignedHead(runtime, request),

    "GET /v1/ledger/tile/{path+}": (request) => readTile(runtime, request),

    "GET /v1/ledger/key": (request) => readVerifierKey(runtime, request),

    "GET /v1/ledger/proof": (request) => readProof(runtime, request),
  });
}

export const handler = lambda(createHandler);

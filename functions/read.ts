import { type HttpHandler, httpHandler } from "../shared/http/api.ts";
import { logPage, PageBuilder, snapshotPage, streamPage } from "../shared/http/page.ts";
import { wholeNumber } from "../shared/http/query.ts";
import { json } from "../shared/http/response.ts";
import { LIMITS } from "../shared/journal/limits.ts";
import { lambda } from "../shared/runtime/lambda/handler.ts";
import { openIndex } from "../shared/runtime/open/index-store.ts";
import { openSnapshots, openSource } from "../shared/runtime/open/snapshots.ts";
import type { Runtime } from "../shared/runtime/runtime.ts";
import { checkCallerMayRead, withLog } from "../shared/service/as-caller.ts";
import { checkpointOf, startOf, withResumePoint } from "../shared/service/reading.ts";
import { journalStatus } from "../shared/service/status.ts";

/** Left after a long poll, so that it ends with an empty page and not with the deadline. */
const ANSWER_MS = 500;

export function createHandler(runtime: Runtime): HttpHandler {
  return httpHandler<"read">(runtime, {
    async "GET /v1/entries"(request) {
      const page = new PageBuilder(request);
      const seconds = wholeNumber("wait", request.query.wait ?? "0", 0, LIMITS.waitSeconds);
      const { stream } = request.query;
      if (stream !== undefined) await checkCallerMayRead(runtime, request);
      return withLog(runtime, request, async (log) => {
        const from = await startOf(runtime, request, log);
        const waitMs = Math.max(0, Math.min(seconds * 1000, request.remainingMs - ANSWER_MS));
        const waiting = { waitMs, signal: request.signal };
        if (stream === undefined) return withResumePoint(runtime, request, logPage(page, log, from, waiting));
        const source = { ...(await runtime.use(openSource)), log, index: await runtime.use(openIndex) };
        return streamPage(page, source, stream, { from, ...waiting });
      });
    },

    "GET /v1/journal": (request) =>
      withLog(runtime, request, async (log) => json(200, await journalStatus(runtime, request, log))),

    async "GET /v1/checkpoints"({ signal }) {
      return json(200, { checkpoints: await (await runtime.use(openSnapshots)).list({ signal }) });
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
      return snapshotPage(page, (await runtime.use(openSnapshots)).entries(offset, options));
    },
  });
}

export const handler = lambda(createHandler);

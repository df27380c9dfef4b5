import { unknownOutcome } from "../shared/journal/commit/producers.ts";
import { ClosedError, SchemaViolationError } from "../shared/journal/errors.ts";
import { LIMITS } from "../shared/journal/limits.ts";
import type { Op } from "../shared/journal/record.ts";
import { withLines } from "../shared/journal/violations.ts";
import { type Committed, Writer } from "../shared/journal/writer.ts";
import { type HttpHandler, httpHandler } from "../shared/server/http/api.ts";
import { type BatchRequest, parseBatch } from "../shared/server/http/batch/parse.ts";
import { commitOptionsOf, committedHeaders } from "../shared/server/http/commit-headers.ts";
import { UnauthorizedError } from "../shared/server/http/problem.ts";
import { expectationOf } from "../shared/server/http/query.ts";
import type { Request } from "../shared/server/http/request.ts";
import { json } from "../shared/server/http/response.ts";
import { checkCommitNames } from "../shared/server/http/rights.ts";
import { lambda } from "../shared/server/lambda/handler.ts";
import { withParts } from "../shared/server/routes/as-caller.ts";
import type { Runtime } from "../shared/server/runtime.ts";
import { openSchemas } from "../shared/server/settings/schemas.ts";

export function createHandler(runtime: Runtime): HttpHandler {
  return httpHandler<"commit">(runtime, {
    async "POST /v1/entries"(request) {
      const { key, stream, op } = request.query;
      const contentType = request.header("content-type") || undefined;
      const entry = { value: request.body(LIMITS.entryBytes), key, stream, op: op as Op, contentType };
      const committed = await commit(runtime, request, {
        entries: [entry],
        expect: expectationOf(request.query),
      });
      const version = stream === undefined ? undefined : committed.versions?.[stream];
      return json(
        201,
        { offset: committed.firstOffset, version, journal: committed.journal },
        committedHeaders(committed),
      );
    },

    async "POST /v1/batches"(request) {
      const batch = await parseBatch(request.body(), request.header("content-type"), request.query);
      const committed = await commit(runtime, request, batch);
      const { firstOffset, count, versions, journal } = committed;
      return json(201, { firstOffset, count, versions, journal }, committedHeaders(committed));
    },
  });
}

async function commit(
  runtime: Runtime,
  request: Request,
  { entries, expect, lines }: BatchRequest,
): Promise<Committed> {
  checkCommitNames(request.caller, entries, expect);
  const options = { ...commitOptionsOf(request, runtime.settings.JOURNAL_COMMIT_TIMEOUT_MS), expect };
  let reachedWriter = false;
  try {
    const schemas = await runtime.use(openSchemas);
    const committed = await withParts(runtime, request, ({ writer }) => {
      reachedWriter = true;
      return Writer.commitUnder(schemas, writer, entries, options);
    });
    if (!committed.replayed) runtime.metric("EntriesCommitted", committed.count);
    return committed;
  } catch (error) {
    if (error instanceof SchemaViolationError && lines)
      throw new SchemaViolationError(withLines(error.violations, lines));
    // Like the gateway's own 401, this one says nothing of earlier attempts.
    if (error instanceof UnauthorizedError) throw error;
    // Only a writer that was reached can tell whether an earlier attempt with the key wrote the entry.
    const vouched =
      options.idempotencyKey === undefined || (reachedWriter && !(error instanceof ClosedError));
    throw vouched ? error : unknownOutcome(error);
  }
}

export const handler = lambda(createHandler);

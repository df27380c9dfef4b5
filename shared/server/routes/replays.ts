// POST /v1/replays: starts a sink's catch-up or rebuild, after any change to the entries that it skips.

import { ConfigurationError } from "../../journal/errors.ts";
import { SinkWriteError } from "../../journal/replay/failure.ts";
import type { NamedSink } from "../../journal/replay/follower.ts";
import type { SinkSkips } from "../../journal/replay/skips.ts";
import { INDEX_NAME } from "../../portable/replay.ts";
import { parseReplayRequest } from "../http/replay-request.ts";
import type { Request } from "../http/request.ts";
import { json, type Response } from "../http/response.ts";
import { openParts } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { openReplayer } from "../tasks/replay.ts";
import { forgetSinkFailure } from "../tasks/sink-failures.ts";
import { openSinks, sinkNamed } from "../tasks/sinks.ts";

export async function startReplay(runtime: Runtime, request: Request): Promise<Response> {
  const { sink: name, rebuild, adopt, skip, unskip } = parseReplayRequest(request.body());
  const sinks = await runtime.use(openSinks);
  const sink = sinkNamed(name, await sinks.list());
  // First, since any run may begin to fill the sink as soon as a rebuild has emptied it.
  if (skip.length + unskip.length > 0) {
    const { source } = await runtime.use(openParts);
    await skipsOf(sink).change(source, { skip, unskip }, { signal: request.signal });
  }
  const replayer = await runtime.use(openReplayer);
  const onAccepted = (): Promise<void> => forgetSinkFailure(runtime, name);
  try {
    await replayer.request(sink, { rebuild, adopt, signal: request.signal, onAccepted });
  } catch (error) {
    if (!(error instanceof SinkWriteError)) throw error;
    // The caller is an administrator, and an error that names a setting is shown whole.
    throw new ConfigurationError(sinks.redact(error.message), {
      details: { setting: name === INDEX_NAME ? "JOURNAL_INDEX" : "JOURNAL_SINKS" },
    });
  }
  return json(202, { sink: name, rebuild });
}

function skipsOf({ skips }: NamedSink): SinkSkips {
  if (skips) return skips;
  throw new ConfigurationError(
    "The entries that a sink skips are kept with the subscriptions. Set JOURNAL_SUBSCRIPTIONS, or JOURNAL_CLAIMS.",
    { details: { setting: "JOURNAL_SUBSCRIPTIONS" } },
  );
}

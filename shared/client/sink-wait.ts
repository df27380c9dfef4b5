// `waitForSink`: long polls, until the sink has the entry or it is clear why it has not.
import { LIMITS } from "../portable/limits.ts";
import { sleep, within } from "../portable/waits.ts";
import { invalidInput, SinkBehindError } from "./errors.ts";
import { checkWaitForSinkOptions } from "./option-checks.ts";
import type { Transport } from "./transport.ts";
import type { OfJournal, SinkStatus, WaitForSinkOptions } from "./types.ts";

/** A token for a prefix gets no offsets. */
interface SinkProgress extends OfJournal, Partial<Omit<SinkStatus, "lag" | "skipped">> {
  readonly reached: boolean;
}

const DEFAULT_TIMEOUT_MS = 30_000;
/** The server answers early for a sink that is down, and while it is stopping. */
const PAUSE_MS = { failing: 1000, behind: 50 };

export async function waitForSink(
  transport: Transport,
  name: string,
  offset: number,
  options: WaitForSinkOptions,
): Promise<void> {
  checkWaitForSinkOptions(options);
  const { timeoutMs = DEFAULT_TIMEOUT_MS } = options;
  if (typeof name !== "string" || !/^[\w-][\w.-]*$/.test(name))
    throw invalidInput("sink", "must be a sink's name");
  if (!Number.isSafeInteger(offset) || offset < 0) throw invalidInput("offset", "must be a whole number");
  if (!(timeoutMs > 0)) throw invalidInput("timeoutMs", "must be a number of milliseconds, above 0");
  const deadline = Date.now() + Number(timeoutMs);
  let last: SinkProgress | undefined;
  let limit: AbortSignal | undefined;

  async function poll(signal: AbortSignal): Promise<void> {
    limit = signal;
    for (;;) {
      // It ends before the deadline, so that the error can say where the sink was.
      const wait = Math.max(1, Math.min(LIMITS.waitSeconds, Math.ceil((deadline - Date.now()) / 1000) - 1));
      ({ body: last } = await transport.send<SinkProgress>({
        method: "GET",
        path: `/v1/sinks/${name}`,
        successMarker: "reached",
        query: { offset, wait },
        // With none given, the offset is one in the log that answered first.
        journal: last?.journal ?? options.journal,
        signal,
      }));
      if (last.reached) return;
      if (last.error && last.error !== "unavailable")
        throw behind("sink_failed", `Sink ${name} is stuck, so it cannot reach offset ${offset}.`, last);
      await sleep(last.error ? PAUSE_MS.failing : PAUSE_MS.behind, signal);
    }
  }

  try {
    await within(timeoutMs, options.signal, poll);
  } catch (error) {
    if (options.signal?.aborted || !limit?.aborted) throw error;
    throw behind(
      "sink_behind",
      `Sink ${name} was not seen to reach offset ${offset} in ${timeoutMs} ms.`,
      last,
    );
  }
}

function behind(code: string, message: string, progress: SinkProgress | undefined): SinkBehindError {
  const why = progress && whyBehind(progress);
  return new SinkBehindError(code, why ? `${message} ${why}` : message, { details: { ...progress } });
}

function whyBehind({
  position,
  rebuilding,
  error,
  errorOffset,
  errorDetail,
}: SinkProgress): string | undefined {
  if (error) {
    const where = errorOffset === undefined ? "" : ` at offset ${errorOffset}`;
    return `It fails with ${error}${where}. ${errorDetail ?? "A token with journal:admin is shown the cause."}`;
  }
  if (rebuilding) return "It is being rebuilt.";
  if (position === undefined) return undefined;
  return position === null ? "It has not started." : `Its position is ${position}.`;
}

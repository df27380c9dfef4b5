// Feeds an input to an importer, and reports its progress.
import { Readable } from "node:stream";
import type { InputItem } from "../../shared/input/split.ts";
import { pause, systemClock } from "../../shared/journal/clock.ts";
import { InvalidInputError } from "../../shared/journal/errors.ts";
import { abortable, withSignals } from "../../shared/journal/signals.ts";
import { type CommandError, codeOf, reworded } from "../failure.ts";
import { showProgress } from "../terminal/progress.ts";
import { count } from "../terminal/text.ts";
import { aliasOf } from "./alias.ts";
import { importName } from "./batches.ts";
import { groupsOf, type ItemGroup, type ParseOptions } from "./groups.ts";
import type { Importer, ImportOptions } from "./importer.ts";
import type { InputFile } from "./input-file.ts";
import { inputWarner } from "./warnings.ts";

/** How long entries from a slow pipe wait for more to fill their batch. */
const LINGER_MS = 200;
/** How many groups are read ahead. Each has about 64 KiB, and at most 1 MiB. */
const GROUPS_AHEAD = 16;

/** Parses each file to its end, so that an error in any of them commits nothing. */
export async function checkFiles(
  sources: readonly InputFile[],
  options: ParseOptions,
  signal: AbortSignal,
): Promise<void> {
  const seen = new Map<string, InputFile>();
  for (const source of sources) {
    const first = source.size === undefined ? undefined : await checkFile(source, options, signal);
    if (!first) continue;
    const name = importName(undefined, first);
    const duplicate = seen.get(name);
    if (duplicate) {
      throw new InvalidInputError(
        `${duplicate.name} and ${source.name} begin with the same entry, so the second would be taken for a repeat. ` +
          "Import each on its own, with --again or an --id of its own. Nothing was committed.",
      );
    }
    seen.set(name, source);
  }
}

/** Resolves to the entry from which the file's idempotency keys are derived. */
async function checkFile(
  source: InputFile,
  options: ParseOptions,
  signal: AbortSignal,
): Promise<InputItem | undefined> {
  let first: InputItem | undefined;
  try {
    for await (const { items, bytesRead, detected } of groupsOf(source, options)) {
      first ??= items[0] && (aliasOf(detected) ?? items[0]);
      signal.throwIfAborted();
      showProgress({ fraction: bytesRead / (source.size ?? 1), text: `Checking ${source.name}` });
    }
    return first;
  } catch (error) {
    throw reworded(error, (message) => `${source.name}: ${message} Nothing was committed.`);
  }
}

export async function runImport(
  importer: Importer,
  source: InputFile,
  options: ImportOptions & ParseOptions,
  signal: AbortSignal,
): Promise<void> {
  const isPipe = source.size === undefined;
  // `echo … | journal commit` must commit on every run. So a pipe's first entry waits to see if a second follows.
  const mayBeSingle = (): boolean =>
    isPipe &&
    options.id === undefined &&
    options.each === undefined &&
    !importer.randomId &&
    importer.seen === 1;
  const read = groupsOf(source, options);
  // Read ahead only in a file, which has been validated. On a pipe, an error would discard the buffered groups.
  const groups: AsyncIterator<ItemGroup> = isPipe
    ? read
    : Readable.from(read, { highWaterMark: GROUPS_AHEAD })[Symbol.asyncIterator]();
  const warn = inputWarner(source.name, options);
  try {
    for (let sendAt = Infinity; ; ) {
      const next = groups.next();
      if (isPipe && !mayBeSingle() && !(await settlesBy(next, sendAt))) {
        await importer.send("now");
        sendAt = Infinity;
      }
      const { done, value } = await abortable(next, signal).catch(async (error) => {
        // Commit what came before the bad line, since a pipe cannot be read again.
        if (!signal.aborted && !mayBeSingle()) await importer.send("now");
        throw error;
      });
      if (done) break;
      warn(value);
      importer.add(value.items, aliasOf(value.detected));
      await importer.send("full");
      sendAt = importer.pendingCount === 0 ? Infinity : Math.min(sendAt, Date.now() + LINGER_MS);
      showImportProgress(importer, source, value);
    }
    if (mayBeSingle()) importer.makeUnique();
    await importer.send("end");
  } catch (error) {
    throw stoppedError(error, importer, source, options);
  }
}

async function settlesBy(promise: Promise<unknown>, deadline: number): Promise<boolean> {
  const settled = promise.then(
    () => true,
    () => true,
  );
  if (deadline === Infinity) return true;
  if (deadline <= Date.now()) return false;
  return withSignals([], (signal, controller) => {
    const late = pause(systemClock, deadline - Date.now(), signal).then(() => false);
    return Promise.race([settled, late]).finally(() => controller.abort());
  });
}

function showImportProgress({ totals }: Importer, { name, size }: InputFile, { bytesRead }: ItemGroup): void {
  const text = `${count(totals.committed + totals.replayed, "entry", "entries")} from ${name}`;
  // Do not draw over what a person is typing.
  if (size !== undefined || !process.stdin.isTTY) showProgress({ fraction: size && bytesRead / size, text });
}

function stoppedError(
  error: unknown,
  { totals, line, randomId }: Importer,
  { name }: InputFile,
  options: ImportOptions,
): CommandError {
  const done = totals.committed + totals.replayed;
  const isOutcomeUnknown = codeOf(error) === "outcome_unknown";
  const state =
    done > 0
      ? `Committed so far: ${count(done, "entry", "entries")}, up to line ${line} and offset ${totals.lastOffset}.`
      : isOutcomeUnknown
        ? "No entry is confirmed."
        : "This run committed nothing.";
  const flags = options.again
    ? ` with --id ${options.id} in place of --again`
    : randomId
      ? ` with --id ${randomId}`
      : "";
  const run = codeOf(error) === "schema_violation" ? "Correct that, and run" : "Run";
  const again = ` ${run} it again${flags} to resume; no entry will be duplicated.`;
  const canResume = (done > 0 || isOutcomeUnknown) && codeOf(error) !== "idempotency_key_reused";
  return reworded(error, (message) => `${name}: ${message}\n${state}${canResume ? again : ""}`);
}

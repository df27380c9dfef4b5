// Parses an input into groups of entries.
import { keyReader } from "../../shared/input/key-from.ts";
import type { InputItem } from "../../shared/input/split.ts";
import { LIMITS } from "../../shared/journal/limits.ts";
import { codeOf, reworded } from "../failure.ts";
import { refuseErasedRecord } from "./erased-records.ts";
import { type DetectedFormat, FormatDetector, type FormatOptions } from "./format.ts";
import type { InputFile } from "./input-file.ts";
import { unpacked } from "./unpack.ts";

export interface ParseOptions extends FormatOptions {
  keyFrom?: string;
}

export interface ItemGroup {
  readonly items: InputItem[];
  /** How many bytes of the input have been read so far. */
  readonly bytesRead: number;
  readonly detected: DetectedFormat;
  /** Whether this is the input's last group. */
  readonly isLast?: boolean;
}

/** Yields every entry before a bad one, then throws. */
export async function* groupsOf(source: InputFile, options: ParseOptions): AsyncGenerator<ItemGroup> {
  const keyOf = options.keyFrom === undefined ? undefined : keyReader(options.keyFrom, "--key-from");
  const detector = new FormatDetector(source.name, options);
  let detected: DetectedFormat | undefined;
  let bytesRead = 0;
  let count = 0;

  async function* counted(): AsyncGenerator<Buffer> {
    for await (const chunk of source.chunks()) {
      bytesRead += chunk.length;
      yield chunk;
    }
  }

  async function* parse(chunk: Buffer, last: boolean): AsyncGenerator<ItemGroup> {
    const isFirst = !detected;
    detected ??= await detector.push(chunk, last);
    if (!detected) return;
    let items: InputItem[] = [];
    let bytes = 0;
    try {
      for (const item of detected.splitter.push(isFirst ? detector.consumed : chunk, last)) {
        refuseErasedRecord(item.value);
        keyOf?.(item);
        items.push(item);
        count++;
        // A table's entries can be far larger than the chunk that they come from.
        bytes += item.value.length;
        if (bytes < LIMITS.entryBytes) continue;
        yield { items, bytesRead, detected };
        [items, bytes] = [[], 0];
      }
    } catch (error) {
      yield { items, bytesRead, detected };
      throw error;
    }
    yield { items, bytesRead, detected, isLast: last };
  }

  try {
    for await (const chunk of unpacked(counted())) yield* parse(chunk, false);
    yield* parse(Buffer.alloc(0), true);
  } catch (error) {
    throw withHints(error, detected, options, count);
  }
}

/** An early error more often means the wrong format than a wrong line. `count` entries came before it. */
function withHints(
  error: unknown,
  detected: DetectedFormat | undefined,
  { each }: ParseOptions,
  count: number,
): unknown {
  const code = codeOf(error);
  if (code !== "invalid_input" && code !== "too_large") return error;
  const { line, limit } = (error as { details?: { line?: number; limit?: number } }).details ?? {};
  const hints: string[] = [];
  if (each !== undefined) {
    // Such a file is often one long line.
    if (count > 0) hints.push(`That is after entry ${count}.`);
  } else if (code === "too_large") {
    if (count === 0 && !detected?.table && limit === LIMITS.entryBytes)
      hints.push("If it wraps a list of entries, name that list, as in --each /Records.");
  } else {
    if (detected?.firstAsJson) hints.push("If it is one JSON value a line, add --format json.");
    if (line === 1) hints.push("To commit it all as one entry, untouched, add --raw.");
  }
  return reworded(error, (message) => [message, ...hints].join(" "));
}

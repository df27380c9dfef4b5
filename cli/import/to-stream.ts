// Commits with `--stream` or `--expect`. A condition holds for one commit, so the input is never cut into batches.
import { InvalidArgumentError } from "commander";
import { type Expectations, type NewEntry, SchemaViolationError } from "../../shared/client/index.ts";
import { batchTooLarge } from "../../shared/input/faults.ts";
import { keyReader } from "../../shared/input/key-from.ts";
import { InvalidInputError } from "../../shared/journal/errors.ts";
import { LIMITS } from "../../shared/journal/limits.ts";
import { abortable } from "../../shared/journal/signals.ts";
import { describeViolations, withLines } from "../../shared/journal/violations.ts";
import { reworded } from "../failure.ts";
import { wholeNumber } from "../options.ts";
import { groupsOf, type ParseOptions } from "./groups.ts";
import { openInput } from "./input-file.ts";
import { inputWarner } from "./warnings.ts";

export interface StreamOptions {
  stream?: string;
  /** A version with no name is that of `--stream`. */
  expect?: [name: string | undefined, version: number][];
}

/** Parses one `--expect`. A name may hold `=` itself. */
export function addExpectation(text: string, earlier: StreamOptions["expect"] = []): StreamOptions["expect"] {
  const [, name, version] = /^(?:(.+)=)?\s*(\d+)\s*$/s.exec(text) ?? [];
  if (version === undefined) throw new InvalidArgumentError("It must be a version, such as 3, or NAME=3.");
  return [...earlier, [name, wholeNumber(0)(version)]];
}

export function expectationsOf({ stream, expect }: StreamOptions): Expectations | undefined {
  const versions = new Map<string, number>();
  for (const [name = stream, version] of expect ?? []) {
    if (name === undefined) throw new InvalidInputError("--expect needs --stream, or the form NAME=VERSION.");
    if ((versions.get(name) ?? version) !== version) {
      throw new InvalidInputError(`--expect gives ${JSON.stringify(name)} two versions.`);
    }
    versions.set(name, version);
  }
  if ([stream, ...versions.keys()].some((name) => name?.includes("\ufffd"))) {
    throw new InvalidInputError("A stream's name is not UTF-8, or holds U+FFFD.");
  }
  return expect && Object.fromEntries(versions);
}

const ONE_COMMIT = "With --stream or --expect the input is one commit, so nothing was committed.";

export interface InputBatch {
  readonly entries: NewEntry[];
  /** Throws the commit's error, with the file and the line if a schema refused an entry. */
  explain(error: unknown): never;
}

/** Every entry of the files, or of standard input. */
export async function batchOf(
  paths: readonly string[],
  options: ParseOptions & StreamOptions & { keyFrom?: string; skip?: number },
  signal: AbortSignal,
): Promise<InputBatch> {
  const { stream, keyFrom, skip = 0 } = options;
  if (skip > 0 && paths.length > 1) throw new InvalidInputError("--skip takes one file.");
  const keyOf = keyFrom === undefined ? undefined : keyReader(keyFrom, "--key-from");
  const entries: NewEntry[] = [];
  const lines: number[] = [];
  const sources: string[] = [];
  let [seen, bytes] = [0, 0];
  for (const source of paths.map((path) => openInput(path))) {
    const warn = inputWarner(source.name, options);
    const read = async (): Promise<void> => {
      for await (const group of groupsOf(source, options)) {
        warn(group);
        for (const item of group.items.filter(() => seen++ >= skip)) {
          entries.push({
            text: item.value.toString(),
            contentType: "application/json",
            key: keyOf?.(item),
            stream,
          });
          lines.push(item.line);
          sources.push(source.name);
          bytes += item.value.length;
        }
        if (entries.length > LIMITS.batchEntries)
          throw batchTooLarge("too many entries", LIMITS.batchEntries);
        if (bytes > LIMITS.batchBytes) throw batchTooLarge("too many bytes", LIMITS.batchBytes);
      }
    };
    await abortable(read(), signal).catch((error: unknown) => {
      throw reworded(error, (message) => `${source.name}: ${message} ${ONE_COMMIT}`);
    });
  }
  if (entries.length === 0) throw new InvalidInputError("The input has no entries. Nothing was committed.");
  return {
    entries,
    explain(error) {
      if (!(error instanceof SchemaViolationError)) throw error;
      const name = sources[error.violations[0]?.entry ?? 0];
      const inFile = error.violations.filter(({ entry }) => sources[entry] === name);
      throw reworded(
        error,
        () => `${name}: ${describeViolations(withLines(inFile, lines), true)} ${ONE_COMMIT}`,
      );
    },
  };
}

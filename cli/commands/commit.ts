import { existsSync } from "node:fs";
import { type Command, Option } from "commander";
import {
  type Committed,
  type CommittedBatch,
  type NewEntry,
  OutcomeUnknownError,
} from "../../shared/client/index.ts";
import { refuseBinaryFormat } from "../../shared/input/binary-formats.ts";
import { withLocation } from "../../shared/input/faults.ts";
import { delimiterNamed, MAX_HEADER_LINE } from "../../shared/input/table-options.ts";
import { InvalidInputError } from "../../shared/journal/errors.ts";
import { faultIn } from "../../shared/journal/json/scan.ts";
import { abortable } from "../../shared/journal/signals.ts";
import { withSmallHeap } from "../../shared/server/lambda/small-heap.ts";
import { connect } from "../endpoint.ts";
import { reworded } from "../failure.ts";
import { importAll } from "../import/all.ts";
import { refuseErasedRecord } from "../import/erased-records.ts";
import { FORMATS } from "../import/format.ts";
import type { ParseOptions } from "../import/groups.ts";
import type { ImportOptions } from "../import/importer.ts";
import { openInput, readAsOneEntry } from "../import/input-file.ts";
import { addExpectation, batchOf, expectationsOf, type StreamOptions } from "../import/to-stream.ts";
import { warnIfJournalRecord } from "../import/warnings.ts";
import { interruption } from "../interruption.ts";
import { type ConnectionOptions, examples, remoteCommand, wholeNumber } from "../options.ts";
import { notice, report } from "../terminal/output.ts";
import { clip, count, shellWord } from "../terminal/text.ts";

interface CommitFlags extends ConnectionOptions, ImportOptions, ParseOptions, StreamOptions {
  text?: boolean;
  raw?: boolean;
  key?: string;
  delete?: boolean;
  contentType?: string;
}

const SINGLE_ENTRY_FLAGS = ["text", "raw", "key", "delete", "contentType"];
const IMPORT_FLAGS = ["keyFrom", "each", "format", "delimiter", "headerLine", "encoding", "skip"];
const LOOKS_LIKE_JSON = /^\s*[{["]/;
const LOOKS_LIKE_PATH = /^-?$|[/\\*]|\.\w+$/;
const TEXT_TYPE = /^\s*(text\/|[^;]*(json|xml)\s*(;|$))/i;

export function addCommit(program: Command): void {
  const forImports = (flags: string, description: string): Option =>
    new Option(flags, description).conflicts(SINGLE_ENTRY_FLAGS);
  remoteCommand(program, "commit", 30)
    .description("commit one entry, or import JSON, CSV or TSV files")
    .argument(
      "[input...]",
      "one entry as JSON or text, or files to import; standard input by default, or for -",
    )
    .optionsGroup("One entry:")
    .addOption(
      new Option("--text", "the argument is plain text, even if it looks like JSON or a path").conflicts(
        "raw",
      ),
    )
    .option("--raw", "the file or standard input is the entry, untouched")
    .option("--key <key>", "supersede earlier entries with this key")
    .option("--delete", "remove the key; needs no input")
    .option("--content-type <type>", "the entry's media type")
    .optionsGroup("Imports:")
    .addOption(forImports("--key-from <pointer>", "take each key by JSON Pointer, such as /id"))
    .addOption(forImports("--each <pointer>", "commit each element of the array there, such as /Records"))
    .addOption(
      forImports("--format <format>", "by default, from the file's name and first lines").choices(FORMATS),
    )
    .addOption(
      forImports("--delimiter <name>", "between a table's cells: comma, semicolon, tab or pipe").argParser(
        (text) => delimiterNamed(text, "--delimiter"),
      ),
    )
    .addOption(
      forImports("--header-line <line>", "the line that names a table's columns").argParser(
        wholeNumber(1, MAX_HEADER_LINE),
      ),
    )
    .addOption(forImports("--encoding <name>", "such as windows-1252; UTF-8 and UTF-16 need none"))
    .addOption(
      forImports("--skip <count>", "leave out this many entries at the start").argParser(wholeNumber(0)),
    )
    .optionsGroup("Both:")
    .addOption(
      new Option("--stream <name>", "append to this stream, all in one commit").conflicts([
        "key",
        "keyFrom",
        "delete",
      ]),
    )
    .option(
      "--expect <[name=]version>",
      "write only if the stream has this version; 0 for a new one. Can be repeated",
      addExpectation,
    )
    .option("--id <id>", "with the same id, the same input is committed only once; a new id commits it again")
    .addOption(new Option("--again", "commit it even if the same input was committed before").conflicts("id"))
    .addHelpText(
      "after",
      examples(
        `journal commit '{"total":42}' --key order-1`,
        "journal commit --delete --key order-1",
        `journal commit '{"amount":-30}' --stream account-1 --expect 3`,
        "journal commit 'Backup finished'",
        "journal commit --raw --content-type image/png logo.png",
        "journal commit orders.ndjson --key-from /id",
        "journal commit orders.csv.gz --key-from /id",
        "journal commit cloudtrail.json.gz --each /Records",
        "jq '.orders[]' export.json | journal commit",
      ),
    )
    .action(commit);
}

/** An entry cannot be taken back, so an argument that could be a misspelt file name is never treated as text. */
function isPlainText([input = "", ...others]: string[], options: CommitFlags): boolean {
  if (others.length > 0 || ["raw", "again", ...IMPORT_FLAGS].some((name) => name in options)) return false;
  return !LOOKS_LIKE_JSON.test(input) && !LOOKS_LIKE_PATH.test(input) && !existsSync(input);
}

async function commit(inputs: string[], given: CommitFlags): Promise<void> {
  const options = isPlainText(inputs, given) ? { ...given, text: true } : given;
  const signal = interruption();
  const isSingle =
    SINGLE_ENTRY_FLAGS.some((name) => name in options) || inputs.some((each) => LOOKS_LIKE_JSON.test(each));
  const paths = inputs.length > 0 ? inputs : ["-"];
  const expect = expectationsOf(options);
  if (!isSingle && !expect && options.stream === undefined)
    return withSmallHeap(() => importAll(paths, options, signal));
  const client = connect(options);
  const commitOptions = { idempotencyKey: options.id, expect, signal };
  if (!isSingle) {
    const { entries, explain } = await batchOf(paths, options, signal);
    const result = await client.commitBatch(entries, commitOptions).catch(withRetryHint).catch(explain);
    const what = `${count(result.count, "entry", "entries")} from offset ${result.firstOffset}`;
    return reportCommit(options, result, what);
  }
  const entry = await abortable(entryOf(inputs, options), signal);
  const result = await client.commit(entry, commitOptions).catch(withRetryHint);
  await reportCommit(options, result, `${describeEntry(entry)}at offset ${result.offset}`);
  if (options.text && !given.text) {
    notice(
      `There is no file ${quoted(inputs[0] ?? "")}, so that text itself was committed as the entry. ` +
        "If you meant that, add --text.",
    );
  }
}

function quoted(text: string): string {
  return JSON.stringify(clip(text, 60));
}

async function entryOf(inputs: string[], options: CommitFlags): Promise<NewEntry> {
  const { key, contentType, text, raw } = options;
  const [input] = inputs;
  if (inputs.length > 1) throw new InvalidInputError("One entry takes one argument. Put quotes around it.");
  const misplaced = IMPORT_FLAGS.find((name) => name in options)
    ?.replace(/[A-Z]/, "-$&")
    .toLowerCase();
  if (misplaced) throw new InvalidInputError(`--${misplaced} is for files and standard input.`);
  if (contentType?.trim() === "") throw new InvalidInputError("--content-type must not be empty.");
  if (options.delete && key === undefined) throw new InvalidInputError("--delete needs --key.");
  // Node has already replaced whatever was not UTF-8 in an argument, so its bytes are lost.
  if ([key, input].some((argument) => argument?.includes("\ufffd"))) {
    throw new InvalidInputError(
      "An argument is not UTF-8, or holds U+FFFD. Give such an entry on standard input, with --raw.",
    );
  }
  const fields = {
    key,
    stream: options.stream,
    contentType,
    op: options.delete ? ("delete" as const) : undefined,
  };
  if (text) {
    if (input === undefined) {
      throw new InvalidInputError("--text needs an argument. For standard input, use --raw.");
    }
    return { ...fields, text: input };
  }
  if (input === undefined && options.delete && !raw) return { ...fields, bytes: Buffer.alloc(0) };
  const isArgument = input !== undefined && !raw && LOOKS_LIKE_JSON.test(input);
  // Compressed bytes under a text type would supersede a key's value with one that nothing can read.
  const unpack = !raw && (contentType === undefined || TEXT_TYPE.test(contentType));
  const source = isArgument ? undefined : openInput(input ?? "-");
  const bytes = source ? await readAsOneEntry(source, { unpack }) : Buffer.from(input ?? "");
  if (raw || contentType !== undefined) return { ...fields, bytes };
  try {
    refuseBinaryFormat(bytes);
    const fault = faultIn(bytes);
    if (fault) throw withLocation(fault, bytes, 1);
  } catch (error) {
    const other = source
      ? "To commit it as one entry, untouched, add --raw; for a key on each line or row, use --key-from."
      : "To commit it as it is, add --text.";
    throw reworded(error, (message) => `${message} ${other}`);
  }
  refuseErasedRecord(bytes);
  warnIfJournalRecord(source?.name ?? "the argument", bytes);
  return { ...fields, bytes, contentType: "application/json" };
}

function describeEntry(entry: NewEntry): string {
  if (entry.op === "delete") return `a delete of the key ${quoted(entry.key ?? "")} `;
  return "text" in entry ? `the text ${quoted(entry.text)} ` : "";
}

async function reportCommit(
  options: CommitFlags,
  result: Committed | CommittedBatch,
  what: string,
): Promise<void> {
  const isBatch = "count" in result;
  const isRepeat = result.replayed && options.id !== undefined;
  const version = isBatch ? Object.values(result.versions ?? {})[0] : result.version;
  const { stream } = options;
  const reached = stream === undefined ? "" : `, which brings ${quoted(stream)} to version ${version}`;
  await report(options, result, `${isRepeat ? "Already committed" : "Committed"} ${what}${reached}.`);
  const input = isBatch ? "input" : "entry";
  if (isRepeat) notice(`Warning: nothing was written. That ${input} was committed before with this --id.`);
}

function withRetryHint(error: unknown): never {
  if (!(error instanceof OutcomeUnknownError)) throw error;
  const id = shellWord(error.idempotencyKey ?? "");
  throw reworded(error, (message) => `${message}\nRun it again with --id ${id} to have it exactly once.`);
}

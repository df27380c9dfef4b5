// Detects whether an input is JSON or a table: from the flags, or else from its first lines and its name.
import { Decoder } from "../../shared/input/decode.ts";
import { NEWLINE } from "../../shared/input/faults.ts";
import { type InputItem, Splitter } from "../../shared/input/split.ts";
import type { TableSplitter } from "../../shared/input/table.ts";
import { InvalidInputError } from "../../shared/journal/errors.ts";
import { faultIn, QUOTE, skipSpace } from "../../shared/journal/json/scan.ts";
import { LIMITS } from "../../shared/journal/limits.ts";

export const FORMATS = ["json", "csv", "tsv"] as const;
type Format = (typeof FORMATS)[number];

export interface FormatOptions {
  format?: Format;
  encoding?: string;
  delimiter?: string;
  headerLine?: number;
  each?: string;
}

export interface DetectedFormat {
  readonly splitter: Splitter | TableSplitter;
  /** The same splitter, if it reads a table. */
  readonly table?: TableSplitter;
  /** Whether the format was guessed, because neither a flag nor the file's name gave it. */
  readonly guessed: boolean;
  /** A table's first line, if that is JSON too. */
  readonly firstAsJson?: InputItem | undefined;
}

const BEGINS_AS_JSON = /^\s*(\{|\[\s*([[\]{"\d-]|true|false|null|$))/;
const COLUMN_NAME = /^([\p{L}_#][\p{L}\p{M}\p{N}\p{Sc}_ .()/%#?-]{0,63})?$/u;

export function formatFromFlags({ format, delimiter, headerLine, each }: FormatOptions): Format | undefined {
  if (each !== undefined) {
    if ((format ?? "json") === "json" && (delimiter ?? headerLine) === undefined) return "json";
    throw new InvalidInputError("--each is for JSON, not for tables.");
  }
  if (format === "json" && (delimiter ?? headerLine) !== undefined) {
    throw new InvalidInputError("--delimiter and --header-line are for tables, not for --format json.");
  }
  if (format === "tsv" && (delimiter ?? "\t") !== "\t") {
    throw new InvalidInputError("--format tsv has tabs between its cells. Leave it out to use --delimiter.");
  }
  return format ?? ((delimiter ?? headerLine) === undefined ? undefined : "csv");
}

/** Buffers an input's first bytes until it can tell the format. The result does not depend on chunk boundaries. */
export class FormatDetector {
  readonly #options: FormatOptions;
  readonly #byFlags: Format | undefined;
  readonly #byName: Format | undefined;
  readonly #decoder: Decoder;
  /** All the bytes pushed so far, which the splitter must be given first. */
  consumed: Buffer = Buffer.alloc(0);
  #text: Buffer = Buffer.alloc(0);

  constructor(name: string, options: FormatOptions) {
    this.#options = options;
    this.#byFlags = formatFromFlags(options);
    this.#byName = formatFromName(name);
    this.#decoder = new Decoder(options.encoding);
  }

  async push(chunk: Buffer, last: boolean): Promise<DetectedFormat | undefined> {
    this.consumed = Buffer.concat([this.consumed, chunk]);
    const format = this.#byFlags ?? this.#byName;
    if (this.#byFlags === "json") return this.#json();
    const text = Buffer.concat([this.#text, this.#decoder.push(chunk, last)]);
    this.#text = text;
    const isComplete = last || text.length > LIMITS.entryBytes;
    const start = skipSpace(text, 0);
    const end = text.indexOf(NEWLINE, start);
    if (end < 0 && !isComplete) return undefined;

    const line = text.subarray(text.subarray(0, start).lastIndexOf(NEWLINE) + 1, end < 0 ? undefined : end);
    const isJson = !faultIn(line);
    // The content overrides the file's name, except for a lone string, which could be a header or an entry.
    const looksLikeJson =
      BEGINS_AS_JSON.test(line.toString()) || (isJson && (!format || text[start] !== QUOTE));
    if (format === "json" || (!this.#byFlags && looksLikeJson)) return this.#json();
    if (!format) return this.#guess(last, isComplete);
    const table = await this.#table(format);
    return {
      splitter: table,
      table,
      guessed: false,
      firstAsJson: isJson ? { value: line, line: 1 } : undefined,
    };
  }

  /** An entry cannot be taken back, so prose and logs must not be mistaken for a table. */
  async #guess(last: boolean, isComplete: boolean): Promise<DetectedFormat | undefined> {
    const trial = await this.#table("csv");
    let row: InputItem | undefined;
    let failed = false;
    try {
      [row] = trial.push(this.consumed, last);
    } catch {
      // An error after a valid header may still be a table's, so the header decides.
      if (!trial.header) return this.#json();
      failed = true;
    }
    if (!row && !failed && !isComplete) return undefined;
    const names = trial.header?.names ?? [];
    const cells = new Set(row && Object.values(JSON.parse(row.value.toString())));
    const isTable =
      names.length > 1 &&
      !trial.padded &&
      (row !== undefined || failed) &&
      names.every((name) => COLUMN_NAME.test(name) && (name === "" || !cells.has(name)));
    if (!isTable) return this.#json();
    const table = await this.#table("csv");
    return { splitter: table, table, guessed: true };
  }

  #json(): DetectedFormat {
    const { encoding, each } = this.#options;
    const splitter = new Splitter(
      {
        encoding,
        encodingOption: "--encoding ",
        tableOption: this.#byFlags ? undefined : "add --format csv",
      },
      each === undefined ? undefined : { pointer: each, field: "--each" },
    );
    return { splitter, guessed: (this.#byFlags ?? this.#byName) !== "json" };
  }

  async #table(format: "csv" | "tsv"): Promise<TableSplitter> {
    const { TableSplitter } = await import("../../shared/input/table.ts");
    const { encoding, delimiter, headerLine } = this.#options;
    return new TableSplitter({
      format,
      encoding,
      delimiter,
      headerLine,
      encodingOption: "--encoding ",
      delimiterOption: "--delimiter ",
      headerLineOption: "--header-line ",
    });
  }
}

function formatFromName(name: string): Format | undefined {
  const extension = /\.(\w+)$/.exec(name.toLowerCase().replace(/\.gz$/, ""))?.[1] ?? "";
  if (/^(nd)?jsonl?$/.test(extension)) return "json";
  return extension === "csv" || extension === "tsv" ? extension : undefined;
}

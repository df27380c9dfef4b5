// Splits a stream of CSV or TSV into JSON objects, one for each row. Import it on demand: it loads the parser.
import { InvalidInputError, TooLargeError } from "../journal/errors.ts";
import { QUOTE, skipSpace } from "../journal/json/scan.ts";
import { LIMITS } from "../journal/limits.ts";
import { Decoder } from "./decode.ts";
import { batchTooLarge, checkDecoded, countLines, invalidLine, NEWLINE } from "./faults.ts";
import type { InputItem } from "./split.ts";
import { TableHeader } from "./table-header.ts";
import { findLayout, type TableLayout } from "./table-layout.ts";
import type { TableOptions } from "./table-options.ts";
import { type CsvRow, filledWidth, rowsOf } from "./table-rows.ts";

/** Fixed counts, so that a file and a slow pipe are parsed alike. Blank lines count only towards the maximum. */
const SAMPLE_LINES = 20;
const MAX_SAMPLE_LINES = 200;
/** The parser returns all that it is given at once, so a large body is given to it in parts. */
const PART_BYTES = 64 * 1024;
const MISQUOTED =
  'has a quoted cell that goes on after its closing quote. Close each quote, and write a quote inside one as ""';

export class TableSplitter {
  header: TableHeader | undefined;
  /** Whether non-blank lines above the header were skipped. */
  hasTitle = false;
  readonly #options: TableOptions;
  readonly #decoder: Decoder;
  #layout: TableLayout | undefined;
  /** The input that is not parsed yet, and the line on which it begins. */
  #rest: Buffer = Buffer.alloc(0);
  #line = 1;
  /** The original line ends, starting with that of line `#lineEndsFrom`. */
  readonly #lineEnds: string[] = [];
  #lineEndsFrom = 1;
  /** How many bytes of `#rest` are known to end inside quotes. They are parsed again once a quote follows. */
  #unclosedBytes = 0;
  #emptyRows = 0;

  constructor(options: TableOptions) {
    this.#options = options;
    this.#decoder = new Decoder(options.encoding, this.#lineEnds);
  }

  /** Whether the header has a space beside each delimiter, as prose has. */
  get padded(): boolean {
    return this.#layout?.padded ?? false;
  }

  /** Yields every row before an error, then throws. After its first lines, it buffers only an unfinished row. */
  *push(chunk: Buffer, last: boolean): Generator<InputItem> {
    for (let at = 0; at === 0 || at < chunk.length; at += PART_BYTES) {
      yield* this.#part(chunk.subarray(at, at + PART_BYTES), last && at + PART_BYTES >= chunk.length);
    }
  }

  *#part(chunk: Buffer, last: boolean): Generator<InputItem> {
    this.#lineEnds.splice(0, this.#line - this.#lineEndsFrom);
    this.#lineEndsFrom = this.#line;
    this.#rest = Buffer.concat([this.#rest, this.#decoder.push(chunk, last)]);
    this.#layout ??= this.#findLayout(last);
    if (!this.#layout) return;
    const lines = last ? this.#rest : this.#rest.subarray(0, this.#rest.lastIndexOf(NEWLINE) + 1);
    if (last || this.#unclosedBytes === 0 || lines.includes(QUOTE, this.#unclosedBytes))
      yield* this.#rows(lines, this.#layout);
    if (last && this.#rest.length > 0) throw invalidLine(this.#line, "opens a quote that is never closed");
    if (this.#rest.length > LIMITS.entryBytes) {
      const details = { line: this.#line, limit: LIMITS.entryBytes };
      throw new TooLargeError(
        `The row at line ${details.line} is over the limit of ${details.limit} bytes, or has a quote that is never closed.`,
        { details },
      );
    }
  }

  /** `undefined` until enough lines have arrived. */
  #findLayout(last: boolean): TableLayout | undefined {
    const { headerLine, delimiter, headerLineOption } = this.#options;
    if (headerLine === undefined) {
      this.#take(this.#rest.subarray(0, skipSpace(this.#rest, 0)).lastIndexOf(NEWLINE) + 1);
    } else {
      this.#skipTo(headerLine);
      if (last && (this.#line < headerLine || this.#rest.length === 0)) {
        throw new InvalidInputError(`${headerLineOption}${headerLine} is past the end of the input.`, {
          details: { field: "headerLine" },
        });
      }
    }
    const wanted = headerLine !== undefined && delimiter !== undefined ? 1 : SAMPLE_LINES;
    const start = this.#rest.subarray(0, LIMITS.entryBytes);
    let [end, found, lines] = [0, 0, 0];
    for (; found < wanted && lines < MAX_SAMPLE_LINES; lines++) {
      const newline = start.indexOf(NEWLINE, end);
      if (newline < 0) break;
      if (skipSpace(start.subarray(0, newline), end) < newline) found++;
      end = newline + 1;
    }
    const isEnough = found === wanted || lines === MAX_SAMPLE_LINES || start.length < this.#rest.length;
    if (!isEnough && !last) return undefined;
    const sample = isEnough ? start.subarray(0, end) : start;
    const layout = findLayout(sample, this.#line, this.#options);
    this.#skipTo(layout.headerLine);
    return layout;
  }

  *#rows(lines: Buffer, layout: TableLayout): Generator<InputItem> {
    const { rows, length, isMalformed } = rowsOf(lines, this.#line, layout);
    const decodingError = this.#decodingError(lines.subarray(0, length));
    for (const [index, row] of rows.entries()) {
      if (decodingError && decodingError.line < (rows[index + 1]?.line ?? Infinity))
        throw decodingError.error;
      const item = this.#itemOf(this.#withOriginalLineEnds(row));
      if (item) yield item;
    }
    this.#take(length);
    this.#unclosedBytes = lines.length - length;
    if (isMalformed) throw invalidLine(this.#line, MISQUOTED);
  }

  /** The parser gets LF alone, but a line end inside quotes is a part of its cell. */
  #withOriginalLineEnds(row: CsvRow): CsvRow {
    if (!row.cells.some((cell) => cell.includes("\n"))) return row;
    let at = row.line - this.#lineEndsFrom;
    const cells = row.cells.map((cell) => cell.replaceAll("\n", () => this.#lineEnds[at++] as string));
    return { ...row, cells };
  }

  #itemOf(row: CsvRow): InputItem | undefined {
    if (row.misquoted) throw invalidLine(row.line, MISQUOTED);
    const { headerLine, maxEmptyRows = Infinity } = this.#options;
    if (filledWidth(row.cells) === 0) {
      if (++this.#emptyRows > maxEmptyRows) throw batchTooLarge("too many rows of empty cells", maxEmptyRows);
      return undefined;
    }
    if (this.header) return this.header.isRepeatedBy(row) ? undefined : this.header.itemOf(row);
    if (headerLine !== undefined && row.line > headerLine) {
      throw invalidLine(headerLine, "is empty, so it cannot be the header");
    }
    this.header = new TableHeader(row, this.#options);
    return undefined;
  }

  /** Returned and not thrown, so that the rows before it are still yielded: a pipe cannot be read again. */
  #decodingError(bytes: Buffer): { error: unknown; line: number } | undefined {
    try {
      checkDecoded(bytes, this.#line, this.#decoder.encoding, this.#options.encodingOption);
      return undefined;
    } catch (error) {
      return { error, line: (error as InvalidInputError).details.line as number };
    }
  }

  #skipTo(line: number): void {
    while (this.#line < line && this.#rest.length > 0) {
      const length = this.#rest.indexOf(NEWLINE) + 1 || this.#rest.length;
      this.hasTitle ||= skipSpace(this.#rest, 0) < length;
      this.#take(length);
    }
  }

  #take(length: number): void {
    this.#line += countLines(this.#rest.subarray(0, length));
    this.#rest = this.#rest.subarray(length);
  }
}

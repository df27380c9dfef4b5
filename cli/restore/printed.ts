// The output of `journal read`, as a history to restore.
import { isUtf8 } from "node:buffer";
import { Decoder } from "../../shared/input/decode.ts";
import { NEWLINE } from "../../shared/input/faults.ts";
import { InvalidInputError } from "../../shared/journal/errors.ts";
import { childrenOf, wholeValue } from "../../shared/journal/json/scan.ts";
import { LIMITS } from "../../shared/journal/limits.ts";
import type { RawRecord, StoredRecord } from "../../shared/journal/log.ts";
import {
  ERASED_BY_HEADER,
  type NewEntry,
  type Principal,
  RecordFormat,
  VALUE_HASH_HEADER,
} from "../../shared/journal/record.ts";
import { RESTORE_PAGE, type RestoreSource } from "../../shared/journal/restore/sources.ts";
import type { Erased } from "../../shared/portable/entries/entry.ts";
import type { InputFile } from "../import/input-file.ts";
import { unpacked } from "../import/unpack.ts";

/** Room for the largest entry with every byte escaped, and again in base64. */
const LONGEST_LINE = 16 * LIMITS.entryBytes;

type Line = Record<string, unknown>;
type Rules = Record<string, (value: unknown) => boolean>;

const isText = (value: unknown): boolean => typeof value === "string" && value.isWellFormed();
const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 0;
const isBase64 = (value: unknown): boolean =>
  typeof value === "string" && Buffer.from(value, "base64").toString("base64") === value;
const COMMON: Rules = { type: isText, offset: isCount, timestamp: (value) => value === -1 || isCount(value) };
const MARKER: Rules = {
  ...COMMON,
  lastEntryOffset: Number.isInteger,
  nextEntryOffset: isCount,
  fence: (value) => value === true,
};
const PRINCIPAL: Rules = { issuer: isText, subject: isText, clientId: isText, actor: isText };
const ERASED: Rules = {
  by: isCount,
  valueHash: (value) => typeof value === "string" && /^[\da-f]{64}$/.test(value),
};
const ENTRY: Rules = {
  ...COMMON,
  key: isText,
  stream: isText,
  version: isCount,
  op: (value) => value === "put" || value === "delete" || value === "erase",
  contentType: isText,
  principal: (value) => typeof value === "object" && value !== null,
  erased: (value) => typeof value === "object" && value !== null,
  json: () => true,
  text: isText,
  base64: isBase64,
  exact: isBase64,
};

export function printedHistory(source: InputFile, topic: string): RestoreSource {
  const format = new RecordFormat(topic);
  async function* pages(): AsyncGenerator<StoredRecord[]> {
    let page: StoredRecord[] = [];
    let [number, bytes, last] = [0, 0, -1];
    for await (const lines of linesOf(source)) {
      for (const line of lines) {
        number++;
        if (line.every((byte) => byte === 0x20 || byte === 0x09)) continue;
        try {
          const record = recordIn(line, format);
          if (record.offset <= last)
            throw new Error(`has offset ${record.offset}, which does not come after ${last}`);
          page.push(record);
          [bytes, last] = [bytes + line.length, record.offset];
        } catch (cause) {
          const message = `Line ${number} of ${source.name} ${(cause as Error).message}.`;
          throw new InvalidInputError(message, { cause, details: { line: number } });
        }
        if (page.length < RESTORE_PAGE.limit && bytes < RESTORE_PAGE.maxBytes) continue;
        yield page;
        [page, bytes] = [[], 0];
      }
    }
    if (page.length > 0) yield page;
  }
  return { pages };
}

/** `Splitter` would refuse a line that is longer than an entry, and compact one that has white space. */
async function* linesOf(source: InputFile): AsyncGenerator<Buffer[]> {
  const decoder = new Decoder();
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of unpacked(source.chunks())) {
    const lines: Buffer[] = [];
    rest = Buffer.concat([rest, decoder.push(chunk, false)]);
    for (let end = rest.indexOf(NEWLINE); end >= 0; end = rest.indexOf(NEWLINE)) {
      lines.push(rest.subarray(0, end));
      rest = rest.subarray(end + 1);
    }
    if (rest.length > LONGEST_LINE)
      throw new InvalidInputError(`${source.name} has a line that is longer than any record.`);
    yield lines;
  }
  yield [Buffer.concat([rest, decoder.push(Buffer.alloc(0), true)])];
}

/** Throws what is wrong with the line. */
function recordIn(bytes: Buffer, format: RecordFormat): StoredRecord {
  const line = parsed(bytes);
  const { offset, timestamp } = line as { offset: number; timestamp: number };
  if (line.type === "checkpoint") {
    check(line, MARKER, ["offset", "timestamp"]);
    return { ...(line.fence ? format.encodeFence(offset) : format.encodeMarker(offset)), offset, timestamp };
  }
  check(line, ENTRY, ["offset", "timestamp"]);
  const principal = line.principal as Principal | undefined;
  if (principal) check(line.principal as Line, PRINCIPAL, ["issuer", "subject"], "principal.");
  const entry = { ...line, value: line.erased ? Buffer.alloc(0) : valueIn(line, bytes) } as NewEntry;
  const [raw] = format.encodeEntries([entry], { principal }) as [RawRecord];
  if ((entry.stream !== undefined || entry.version !== undefined) && !format.placeOf(raw)) {
    throw new Error("must have a stream and a version from 1 together, and then no key");
  }
  if (entry.op === "erase" && !format.isRequest(raw))
    throw new Error("is a request to erase, which has no key or stream");
  const record = { ...raw, offset, timestamp };
  return line.erased ? tombstoneIn(line, record) : record;
}

function tombstoneIn(line: Line, record: StoredRecord): StoredRecord {
  check(line.erased as Line, ERASED, ["by", "valueHash"], "erased.");
  const { by, valueHash } = line.erased as Erased;
  // The API gives an empty `base64` to those who ask for that form.
  if (["json", "text", "exact"].some((name) => name in line) || line.base64 || line.op === "erase")
    throw new Error("is erased, and so can have no value");
  if (by <= record.offset) throw new Error(`is erased by offset ${by}, which does not come after it`);
  return {
    ...record,
    headers: { ...record.headers, [ERASED_BY_HEADER]: String(by), [VALUE_HASH_HEADER]: valueHash },
  };
}

function parsed(bytes: Buffer): Line {
  if (!isUtf8(bytes)) throw new Error("is not UTF-8");
  try {
    const line = JSON.parse(bytes.toString());
    if (line.type === "entry" || line.type === "checkpoint") return line;
  } catch {}
  throw new Error("is not a whole record as `journal read --json` prints it, one to a line");
}

function check(line: Line, rules: Rules, required: string[], prefix = ""): void {
  const shown = (name: string): string => JSON.stringify(prefix + name.slice(0, 40));
  for (const [name, value] of Object.entries(line)) {
    if (!Object.hasOwn(rules, name))
      throw new Error(`has the member ${shown(name)}, which no such record has`);
    if (!rules[name]?.(value)) throw new Error(`has no valid ${shown(name)}`);
  }
  const missing = required.find((name) => !(name in line));
  if (missing) throw new Error(`has no ${prefix}${missing}`);
}

function valueIn(line: Line, bytes: Buffer): Buffer {
  const given = ["json", "text", "base64"].filter((name) => name in line);
  if (given.length !== 1) throw new Error("must have exactly one of json, text and base64");
  if (typeof line.exact === "string") {
    const exact = Buffer.from(line.exact, "base64");
    if (!("json" in line) || !isSameJson(exact, line.json))
      throw new Error("has an exact that is not its json");
    return exact;
  }
  if (typeof line.text === "string") return Buffer.from(line.text);
  if (typeof line.base64 === "string") return Buffer.from(line.base64, "base64");
  // As it is written, so that no number is rounded.
  const member = [...childrenOf(bytes, wholeValue(bytes))].findLast(({ name }) => name === "json");
  return bytes.subarray(member?.start, member?.end);
}

function isSameJson(bytes: Buffer, value: unknown): boolean {
  try {
    return JSON.stringify(JSON.parse(bytes.toString())) === JSON.stringify(value);
  } catch {
    return false;
  }
}

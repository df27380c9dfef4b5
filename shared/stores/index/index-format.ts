// Index format 1: the fields that both stores keep, under the same names.
import { CorruptDataError, InvalidVersionError } from "../../journal/errors.ts";
import {
  type IndexState,
  type Intent,
  type NextState,
  type PostingsRange,
  ROW_OFFSETS,
  type SecondaryId,
  type StreamHead,
} from "../../journal/index/index-store.ts";

const INDEX_FORMAT = 1;
const FIRST_REQUEST_ROWS = 32;

export type Fields = Readonly<Record<string, unknown>>;

/** A secondary index's state is kept among the offsets, under this term, so that every release's sweep removes it. */
export function stateTerm({ name }: Pick<SecondaryId, "name">): string {
  return `state:${name}`;
}

export function stateFields({
  journal,
  generation,
  position,
  rebuild,
  wholeFrom,
  lastRecord = "",
}: NextState): Record<string, string | number> {
  const fields = {
    format: INDEX_FORMAT,
    journal,
    generation,
    position,
    rebuild: JSON.stringify(rebuild ?? null),
    lastRecord,
  };
  return wholeFrom === undefined ? fields : { ...fields, wholeFrom };
}

export function stateOf(fields: Fields): IndexState {
  const format = integer(fields, "format");
  if (format !== INDEX_FORMAT) {
    throw new InvalidVersionError(
      `The index has format ${format}, and this release reads format ${INDEX_FORMAT}. Upgrade serverless-journal.`,
    );
  }
  return {
    journal: String(fields.journal),
    generation: integer(fields, "generation"),
    position: integer(fields, "position"),
    rebuild: parsed<IndexState["rebuild"] | null>(fields, "rebuild") ?? undefined,
    hasStreams: fields.hasStreams === 1,
    wholeFrom: fields.wholeFrom === undefined ? 0 : integer(fields, "wholeFrom"),
    ...(fields.lastRecord ? { lastRecord: String(fields.lastRecord) } : {}),
  };
}

export function intentFields({ commitId, ...rest }: Intent): { commitId: string; intent: string } {
  return { commitId, intent: JSON.stringify(rest) };
}

export function streamHeadOf(fields: Fields): StreamHead {
  const head = {
    generation: integer(fields, "generation"),
    version: integer(fields, "version"),
    ...(fields.inferred === 1 && { inferred: true as const }),
  };
  const { commitId } = fields;
  if (typeof commitId !== "string") return head;
  const intent = { commitId, ...parsed<Omit<Intent, "commitId">>(fields, "intent") };
  return typeof intent.ticket?.producerId === "string" ? { ...head, intent } : corrupt("intent");
}

export function versionIn(row: Fields | undefined): number | undefined {
  return row?.version ? integer(row, "version") : undefined;
}

/** Delta encoding: the first offset, then the difference to each next one. `-n` stands for n differences of 1. */
export function encodeOffsets(offsets: readonly number[]): string {
  if (offsets.length === 1) return `[${offsets[0]}]`;
  const steps: number[] = [];
  for (const [at, offset] of offsets.entries()) {
    const [distance, last] = [offset - (offsets[at - 1] ?? 0), steps.at(-1) ?? 0];
    if (at === 0 || distance > 1) steps.push(distance);
    else if (last < 0) steps[steps.length - 1] = last - 1;
    else steps.push(-1);
  }
  return JSON.stringify(steps);
}

export function offsetsIn(row: Fields): number[] {
  const steps = parsed<unknown>(row, "offsets");
  if (!Array.isArray(steps) || !steps.every((step) => Number.isSafeInteger(step) && step >= -ROW_OFFSETS)) {
    return corrupt("offsets");
  }
  const offsets: number[] = [];
  let offset = 0;
  for (const step of steps) {
    for (let left = step < 0 ? -step : 1; left > 0; left--) {
      offset += step < 0 ? 1 : step;
      offsets.push(offset);
    }
  }
  return offsets;
}

/** The first `limit` rows whose last offset is in the range. It may return fewer, but at least one if any exist. */
type RowReader = (range: PostingsRange) => Promise<readonly Fields[]>;

/**
 * Rows overlap where two runs of replay batched the log differently. But each row holds every offset after the
 * previous row's last one, so the rows can be read in either order.
 */
export async function collectOffsets(range: PostingsRange, readRows: RowReader): Promise<number[]> {
  const { limit, descending } = range;
  const offsets: number[] = [];
  let { from, to } = range;
  const above = (limit: number): PostingsRange => ({
    ...range,
    from: descending ? to : from,
    to: Number.MAX_SAFE_INTEGER,
    descending: false,
    limit,
  });
  // A row holds one offset or thousands, so the first request is small.
  for (let maxRows = FIRST_REQUEST_ROWS; offsets.length < limit && from < to; maxRows *= 8) {
    const wanted = Math.min(maxRows, limit - offsets.length);
    // The row that holds the top of the range can end above it.
    const [top = [], rows] = await Promise.all([
      descending && maxRows === FIRST_REQUEST_ROWS ? readRows(above(1)) : undefined,
      readRows(descending ? { ...range, to, limit: wanted } : above(wanted)),
    ]);
    const countBefore = offsets.length;
    for (const row of [...top, ...rows]) {
      for (const offset of descending ? offsetsIn(row).reverse() : offsetsIn(row)) {
        if (descending ? offset >= to : offset < from) continue;
        if (offset < from || offset >= to || offsets.push(offset) === limit) return offsets;
        if (descending) to = offset;
        else from = offset + 1;
      }
    }
    if (rows.length === 0) break;
    if (offsets.length === countBefore) corrupt("offsets");
  }
  return offsets;
}

function integer(fields: Fields, name: string): number {
  return Number.isSafeInteger(fields[name]) ? (fields[name] as number) : corrupt(name);
}

export function parsed<T>(fields: Fields, name: string): T {
  try {
    return JSON.parse(fields[name] as string);
  } catch {
    return corrupt(name);
  }
}

function corrupt(name: string): never {
  throw new CorruptDataError(
    `A row of the index (JOURNAL_INDEX) has no valid ${name}. Empty the index, and it is built again.`,
  );
}

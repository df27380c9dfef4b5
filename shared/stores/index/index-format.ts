// Index format 1: the fields that both stores keep, under the same names.
import { CorruptDataError, InvalidVersionError } from "../../journal/errors.ts";
import type { SinkState } from "../../journal/replay/sink.ts";
import type { Head, IndexState, Intent } from "../../journal/streams/index-store.ts";

const INDEX_FORMAT = 1;

export type Fields = Readonly<Record<string, unknown>>;

export function stateFields({
  journal,
  generation,
  position,
  rebuild,
}: SinkState): Record<string, string | number> {
  return { format: INDEX_FORMAT, journal, generation, position, rebuild: JSON.stringify(rebuild ?? null) };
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
  };
}

export function intentFields({ commitId, ...rest }: Intent): { commitId: string; intent: string } {
  return { commitId, intent: JSON.stringify(rest) };
}

export function headOf(fields: Fields): Head {
  const head = {
    generation: integer(fields, "generation"),
    version: integer(fields, "version"),
    ...(fields.inferred === 1 && { inferred: true as const }),
  };
  const { commitId } = fields;
  if (typeof commitId !== "string") return head;
  const intent = { commitId, ...parsed<Omit<Intent, "commitId">>(fields, "intent") };
  return typeof intent.ticket?.producerId === "string" ? { ...head, intent } : damaged("intent");
}

/** The first offset, and then the distance to each next one. */
export function encodeOffsets(offsets: readonly number[]): string {
  return JSON.stringify(offsets.map((offset, at) => offset - (offsets[at - 1] ?? 0)));
}

/**
 * `rowsFrom` gives some of the rows whose last offset is at least its argument, in that order. Rows overlap where
 * two runs of replay cut the log differently, but none leaves out an offset that the rows before it lack.
 */
export async function collectOffsets(
  { from, limit }: { from: number; limit: number },
  rowsFrom: (offset: number, wanted: number) => Promise<readonly Fields[]>,
): Promise<number[]> {
  const offsets: number[] = [];
  for (let next = from; offsets.length < limit; ) {
    const [rows, before] = [await rowsFrom(next, limit - offsets.length), next];
    for (const row of rows) {
      let offset = 0;
      for (const distance of parsed<number[]>(row, "offsets")) {
        offset += distance;
        if (offset < next) continue;
        if (offsets.push(offset) === limit) return offsets;
        next = offset + 1;
      }
    }
    if (rows.length === 0) break;
    if (!(next > before)) damaged("offsets");
  }
  return offsets;
}

function integer(fields: Fields, name: string): number {
  return Number.isSafeInteger(fields[name]) ? (fields[name] as number) : damaged(name);
}

function parsed<T>(fields: Fields, name: string): T {
  try {
    return JSON.parse(fields[name] as string);
  } catch {
    return damaged(name);
  }
}

function damaged(name: string): never {
  throw new CorruptDataError(
    `A row of the index (JOURNAL_INDEX) has no valid ${name}. Empty the index, and it is built again.`,
  );
}

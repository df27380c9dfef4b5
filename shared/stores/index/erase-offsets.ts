// Takes offsets out of one term's rows. A row's key is its last offset, so a row that loses that one moves.
import { ROW_OFFSETS } from "../../journal/index/index-store.ts";
import { encodeOffsets, type Fields, offsetsIn } from "./index-format.ts";

/**
 * Rows overlap where two runs batched the log differently, so any later row can list an offset. But a row lists all of
 * its term's offsets in its range, apart from those that were hidden, and comes from one batch. None spans this many.
 */
const LONGEST_SPAN = 4 * ROW_OFFSETS;
const ROWS_PER_READ = 256;

/** `was` and `now` are the row's encoded offsets, or `undefined` for no row. */
export interface RowChange {
  readonly last: number;
  readonly was: string | undefined;
  readonly now: string | undefined;
}

/** One row's change, or a new row and the removal of the row that it replaces. */
export type RowChanges = readonly [RowChange] | readonly [RowChange, RowChange];

export interface TermRows {
  /** The first rows whose last offset is at least `from`. It may return fewer, but at least one if any exist. */
  read(from: number, limit: number): Promise<readonly Fields[]>;
  /** Makes the changes in order, unless another run has changed one of the rows. */
  change(changes: RowChanges): Promise<void>;
}

/** One pass. `offsets` rise. Resolves to whether any row listed one, and must be repeated until none does. */
export async function eraseOffsets(offsets: readonly number[], rows: TermRows): Promise<boolean> {
  const erased = new Set(offsets);
  let wasListed = false;
  for await (const row of rowsNear(offsets, rows)) {
    if (!offsetsIn(row).some((offset) => erased.has(offset))) continue;
    wasListed = true;
    await rows.change(await changesFor(row, erased, rows));
  }
  return wasListed;
}

/** Every row that can list one of the offsets. */
async function* rowsNear(offsets: readonly number[], rows: TermRows): AsyncGenerator<Fields> {
  let [passed, counted, span] = [0, -1, 0];
  for (let from = offsets[0]; from !== undefined; ) {
    const page = await rows.read(from, ROWS_PER_READ);
    if (page.length === 0) return;
    for (const row of page) {
      yield row;
      for (const offset of offsetsIn(row)) {
        if (offset <= counted) continue;
        [counted, span] = [offset, span + 1];
        for (; (offsets[passed] ?? Infinity) <= offset; passed++) span = 0;
      }
      if (span > LONGEST_SPAN) break;
    }
    from = span > LONGEST_SPAN ? offsets[passed] : counted + 1;
  }
}

/** The new row is stored before the old one goes, so that the other offsets are always listed. */
async function changesFor(row: Fields, erased: ReadonlySet<number>, rows: TermRows): Promise<RowChanges> {
  const listed = offsetsIn(row);
  const left = listed.filter((offset) => !erased.has(offset));
  const [old, last] = [{ last: listed.at(-1) as number, was: row.offsets as string }, left.at(-1)];
  if (last === old.last) return [{ ...old, now: encodeOffsets(left) }];
  const removal = { ...old, now: undefined };
  if (last === undefined) return [removal];
  const taken = (await rows.read(last, 1)).find((each) => offsetsIn(each).at(-1) === last);
  // Of two rows that end at one offset, the one that begins lower lists all that is needed.
  if (taken && (offsetsIn(taken)[0] as number) <= (left[0] as number)) return [removal];
  return [{ last, was: taken?.offsets as string | undefined, now: encodeOffsets(left) }, removal];
}

// An append-only list of rows, as a tree of pages. The ledger keeps its leaves in one, and the archive its segments.
//
// A page has 256 rows. Each full page is in a file, and has a row one level up: a summary, and where the page is. The
// last page of each level, which is not full, is the tree's edge, and is stored in the signed head. So an append writes
// only the new pages, and a lookup reads one file per level.
import { TILE_WIDTH } from "../../portable/tlog/tiles.ts";
import type { ReadContext } from "../checkpoint/files.ts";
import { type FileKind, type FileWriter, nameOf, readBody } from "./files.ts";
import { HASH_BYTES, readNumber } from "./hashes.ts";

/** By level, from the rows themselves up. */
export type Edge = readonly Buffer[];

/** Every row and every summary begins with the first offset that it covers. */
export interface RowLayout extends FileKind {
  readonly rowBytes: number;
  readonly summaryBytes: number;
  summarize(page: Buffer, level: number): Buffer;
}

/** A file's SHA-256, and a byte for the page's place in it. */
const LINK_BYTES = HASH_BYTES + 1;
/** More would make a proof read more, and fewer would make a seal wait for its files. */
const PAGES_PER_FILE = 16;
const NO_ROWS = Buffer.alloc(0);

export function strideOf(layout: RowLayout, level: number): number {
  return level === 0 ? layout.rowBytes : layout.summaryBytes + LINK_BYTES;
}

export function rowsOf(layout: RowLayout, page: Buffer, level: number): Buffer[] {
  const stride = strideOf(layout, level);
  return Array.from({ length: page.length / stride }, (_, at) =>
    page.subarray(at * stride, (at + 1) * stride),
  );
}

/** Puts full pages in one file, and resolves to their rows one level up. */
async function writePages(
  layout: RowLayout,
  pages: Buffer[],
  level: number,
  files: FileWriter,
): Promise<Buffer[]> {
  const file = await files.write(layout, ...pages);
  return pages.map((page, at) => Buffer.concat([layout.summarize(page, level), file, Buffer.of(at)]));
}

export class RowTreeWriter {
  readonly #layout: RowLayout;
  readonly #files: FileWriter;
  readonly #levels: Buffer[];

  constructor(layout: RowLayout, edge: Edge, files: FileWriter) {
    this.#layout = layout;
    this.#levels = [...edge];
    this.#files = files;
  }

  add(rows: Buffer): Promise<void> {
    return this.#add(rows, 0, PAGES_PER_FILE);
  }

  /** Writes out every full page. */
  async edge(): Promise<Edge> {
    await this.#add(NO_ROWS, 0, 1);
    return [...this.#levels];
  }

  async #add(rows: Buffer, level: number, minPages: number): Promise<void> {
    const pageBytes = strideOf(this.#layout, level) * TILE_WIDTH;
    let pending = Buffer.concat([this.#levels[level] ?? NO_ROWS, rows]);
    while (pending.length >= minPages * pageBytes) {
      const count = Math.min(PAGES_PER_FILE, Math.floor(pending.length / pageBytes));
      const pages = Array.from({ length: count }, (_, at) =>
        pending.subarray(at * pageBytes, (at + 1) * pageBytes),
      );
      const parents = await writePages(this.#layout, pages, level, this.#files);
      await this.#add(Buffer.concat(parents), level + 1, 1);
      pending = pending.subarray(count * pageBytes);
    }
    this.#levels[level] = pending;
  }
}

export class RowTree {
  /** The number of rows. */
  readonly size: number;
  readonly #layout: RowLayout;
  readonly #edge: Edge;
  readonly #context: ReadContext;
  /** The last file of each level, since most reads are sequential. */
  readonly #recent: { name: string; body: Promise<Buffer> }[] = [];

  constructor(layout: RowLayout, edge: Edge, context: ReadContext) {
    this.#layout = layout;
    this.#edge = edge;
    this.#context = context;
    this.size = edge.reduce(
      (sum, page, at) => sum + (page.length / strideOf(layout, at)) * TILE_WIDTH ** at,
      0,
    );
  }

  /** A page beyond the end of the tree is empty. */
  async page(level: number, index: number): Promise<Buffer> {
    const fullPages = Math.floor(this.size / TILE_WIDTH ** (level + 1));
    if (index >= fullPages) return (index === fullPages && this.#edge[level]) || NO_ROWS;
    const link = (await this.row(index, level + 1)).subarray(this.#layout.summaryBytes);
    const name = nameOf(this.#layout, link.subarray(0, HASH_BYTES));
    let recent = this.#recent[level];
    if (recent?.name !== name) {
      recent = { name, body: readBody(this.#context, name) };
      this.#recent[level] = recent;
    }
    const pageBytes = strideOf(this.#layout, level) * TILE_WIDTH;
    const start = (link[HASH_BYTES] as number) * pageBytes;
    return (await recent.body).subarray(start, start + pageBytes);
  }

  async row(index: number, level = 0): Promise<Buffer> {
    const stride = strideOf(this.#layout, level);
    const start = (index % TILE_WIDTH) * stride;
    return (await this.page(level, Math.floor(index / TILE_WIDTH))).subarray(start, start + stride);
  }

  /** The index of the last row that begins at or before `offset`, or -1. */
  async rowAt(offset: number): Promise<number> {
    const startsByOffset = (row: Buffer): boolean => readNumber(row, 0) <= offset;
    // The edge's lowest level covers the newest rows.
    const level = this.#edge.findIndex((page) => page.length > 0 && startsByOffset(page));
    return level < 0 ? -1 : this.#descend(level, (rows) => rows.findLastIndex(startsByOffset));
  }

  /** The index of the first row that passes, or `size`. A summary must pass if any row under it does. */
  async firstWhere(passes: (row: Buffer) => boolean): Promise<number> {
    const level = this.#edge.findLastIndex((page, at) => rowsOf(this.#layout, page, at).some(passes));
    return level < 0 ? this.size : this.#descend(level, (rows) => rows.findIndex(passes));
  }

  /** The edge of a tree that has these rows at their indexes. It writes only the pages above them. */
  async replacing(rows: ReadonlyMap<number, Buffer>, files: FileWriter): Promise<Edge> {
    const edge = [...this.#edge];
    for (let level = 0, changed = rows; changed.size > 0; level++) {
      const pages = new Map<number, Buffer>();
      for (const [index, row] of changed) {
        const number = Math.floor(index / TILE_WIDTH);
        if (!pages.has(number)) pages.set(number, Buffer.from(await this.page(level, number)));
        row.copy(pages.get(number) as Buffer, (index % TILE_WIDTH) * row.length);
      }
      const last = Math.floor(this.size / TILE_WIDTH ** (level + 1));
      edge[level] = pages.get(last) ?? (edge[level] as Buffer);
      const full = [...pages].filter(([number]) => number < last);
      const parents = new Map<number, Buffer>();
      for (let at = 0; at < full.length; at += PAGES_PER_FILE) {
        const some = full.slice(at, at + PAGES_PER_FILE);
        const written = await writePages(
          this.#layout,
          some.map(([, page]) => page),
          level,
          files,
        );
        for (const [each, [number]] of some.entries()) parents.set(number, written[each] as Buffer);
      }
      changed = parents;
    }
    return edge;
  }

  async #descend(top: number, choose: (rows: Buffer[]) => number): Promise<number> {
    let index = Math.floor(this.size / TILE_WIDTH ** (top + 1));
    for (let level = top; level >= 0; level--) {
      index = index * TILE_WIDTH + choose(rowsOf(this.#layout, await this.page(level, index), level));
    }
    return index;
  }
}

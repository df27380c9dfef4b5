// Collects a batch's offsets by term, in rows that a store can hold.
import { type Postings, ROW_OFFSETS } from "./index-store.ts";

type OpenPostings = { term: string; offsets: number[]; head?: Postings["head"] };

export class PostingsBuilder {
  readonly all: OpenPostings[] = [];
  readonly #open = new Map<string, OpenPostings>();

  /** Offsets must rise. It returns the row that took this one. */
  add(term: string, offset: number): OpenPostings {
    let postings = this.#open.get(term);
    if (postings && postings.offsets.length < ROW_OFFSETS) postings.offsets.push(offset);
    else {
      postings = { term, offsets: [offset], head: undefined };
      this.#open.set(term, postings);
      this.all.push(postings);
    }
    return postings;
  }
}

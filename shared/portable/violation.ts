/** Where and how an entry breaks its schema. */
export interface Violation {
  /** The entry's index in its commit. */
  readonly entry: number;
  /** The entry's line, if the input had lines. */
  readonly line?: number | undefined;
  /** A JSON Pointer into the entry's value. `""` is the whole value. */
  readonly pointer: string;
  readonly message: string;
}

// Sends an import's entries so that a second run, on any machine, duplicates none.
//
// A batch's idempotency key consists of the import's name and the batch's position in the input. A later run
// reaches the same position with the same key, but may have more entries to send: the input has grown, or a
// pipe is faster. So a batch's size is always a power of two, and when the journal answers that the key belongs
// to another body, there are only twelve other sizes to try.
//
// Runs of different releases must produce the same batches, so the key and the two limits are a stored format.
// For the same reason both use an entry's `legacyValue`, and a batch whose key is taken is retried with those
// values.
//
// A key accepts only one body, so it is safe to try any size at any time. That is how an import gets through a
// proxy whose limit is lower than the journal's.
import { createHash } from "node:crypto";
import {
  IdempotencyKeyReusedError,
  type JournalClient,
  OutcomeUnknownError,
  SchemaViolationError,
} from "../../shared/client/index.ts";
import { keyReader } from "../../shared/input/key-from.ts";
import type { InputItem } from "../../shared/input/split.ts";
import { describeViolations, withLines } from "../../shared/journal/violations.ts";
import { reworded } from "../failure.ts";

const MAX_ENTRIES = 4096;
const MAX_BYTES = 2 * 1024 * 1024;
const LINE_FEED = Buffer.from("\n");

export interface SentBatch {
  readonly count: number;
  readonly firstOffset: number;
  readonly replayed: boolean;
  /** Whether the journal holds the entries' legacy values. */
  readonly isLegacy?: boolean;
}

interface ImportBatch {
  readonly name: string;
  readonly position: number;
  readonly items: readonly InputItem[];
  readonly keyFrom: string | undefined;
}

export function importName(id: string | undefined, first: InputItem): string {
  return createHash("sha256")
    .update(JSON.stringify([id]))
    .update(first.legacyValue ?? first.value)
    .digest("hex")
    .slice(0, 32);
}

/** The possible sizes of a batch from the front of `items`, largest first. `full` if more items would add none. */
export function sizesFor(items: readonly InputItem[]): { sizes: number[]; full: boolean } {
  const sizes: number[] = [];
  let bytes = 0;
  for (const [index, { value, legacyValue = value }] of items.entries()) {
    bytes += legacyValue.length + LINE_FEED.length;
    if (bytes > MAX_BYTES) return { sizes, full: true };
    if (index + 1 === 2 ** sizes.length) sizes.unshift(index + 1);
    if (index + 1 === MAX_ENTRIES) return { sizes, full: true };
  }
  return { sizes, full: false };
}

/** Resolves to `undefined` if an earlier run sent a different batch from `position`. */
export async function sendBatch(
  client: JournalClient,
  batch: ImportBatch,
  signal: AbortSignal,
): Promise<SentBatch | undefined> {
  const sent = await send(client, batch, signal);
  if (sent || !batch.items.some(({ legacyValue }) => legacyValue)) return sent;
  // The key is taken, so this writes nothing. It can only match what an earlier run sent.
  const items = batch.items.map(({ value, legacyValue = value, line }) => ({ value: legacyValue, line }));
  const found = await send(client, { ...batch, items }, signal);
  return found && { ...found, isLegacy: true };
}

async function send(
  client: JournalClient,
  batch: ImportBatch,
  signal: AbortSignal,
): Promise<SentBatch | undefined> {
  const { name, position, items, keyFrom } = batch;
  const options = { idempotencyKey: `import-1-${name}-${position}`, signal };
  const [only] = items;
  try {
    if (!only || items.length > 1) {
      const lines = Buffer.concat(items.flatMap(({ value }) => [value, LINE_FEED]));
      return await client.commitLines(lines, { ...options, keyFrom });
    }
    // As a batch, a lone line that holds an array would be taken for a list of entries.
    const key = keyFrom === undefined ? undefined : keyReader(keyFrom, "--key-from")(only);
    const { offset, replayed } = await client.commit(
      { bytes: only.value, key, contentType: "application/json" },
      options,
    );
    return { count: 1, firstOffset: offset, replayed };
  } catch (error) {
    // If the key belongs to another body, the attempt whose outcome is unknown was refused too.
    const refusal = error instanceof OutcomeUnknownError ? error.cause : error;
    if (refusal instanceof IdempotencyKeyReusedError) return undefined;
    if (!(error instanceof SchemaViolationError)) throw error;
    // The journal counts the lines of one batch.
    const lines = items.map(({ line }) => line);
    throw reworded(error, () => describeViolations(withLines(error.violations, lines), true));
  }
}

// Compares the register of erasures with a restored log.

import type { ReadContext } from "../checkpoint/files.ts";
import type { Erasures } from "../erasure/erasures.ts";
import {
  finishedName,
  finishedOffsets,
  type Register,
  type Registered,
  readFinished,
  readRegister,
} from "../erasure/register.ts";
import { requestOf } from "../erasure/request.ts";
import { isErasable } from "../erasure/tombstone.ts";
import { findRecord } from "../identity.ts";
import { recordIn } from "../ledger/compare.ts";
import type { Log } from "../log.ts";
import { scan } from "../read.ts";
import type { JournalRecord } from "../record.ts";
import type { Adopted, Adoption } from "./adopt.ts";

const LOST_NAMED = 10;
const LONGEST_OFFSETS = 200;

/** The requests that the register knows and the log lacks, oldest first. */
export async function lostRequests(log: Log, context: ReadContext): Promise<Registered[]> {
  const register = await readRegister(context);
  const lost: Registered[] = [];
  for (const offset of (await knownOffsets(register, context)).reverse()) {
    const request =
      register.requests.find((each) => each.offset === offset) ?? (await readFinished(context, offset));
    if (!request) continue;
    // A log that holds one request holds all earlier ones.
    if ((await findRecord(log, request.record, context.signal)) !== "lost") break;
    lost.unshift(request);
  }
  return lost;
}

/** Says what a user must erase again. */
export function describeLost(lost: readonly Registered[]): string {
  const named = lost.slice(0, LOST_NAMED).map(({ offset, timestamp, count, offsets }) => {
    const isShort = offsets !== undefined && offsets.length <= LONGEST_OFFSETS;
    return `${offset} (${new Date(timestamp).toISOString()}, for ${isShort ? `offsets ${offsets}` : `${count} offsets`})`;
  });
  const more = lost.length > LOST_NAMED ? `, and ${lost.length - LOST_NAMED} more` : "";
  return (
    `The history lacks the requests to erase at offset ${named.join(", ")}${more}. The values that they erased can be ` +
    "in this log again. Restore a newer history, or erase those entries again."
  );
}

/** Undefined if there is nothing to say. */
export async function adoptErasures(
  { log, requests = [], copiedLiveFrom, discard }: Adoption,
  erasures: Erasures,
  context: ReadContext,
  ownsStore: boolean,
): Promise<Adopted | undefined> {
  const lost = await lostRequests(log, context);
  if (lost.length > 0 && !(discard && ownsStore)) return { outcome: "left", detail: describeLost(lost) };
  if (!ownsStore) return undefined;
  // The store can be new, or older than the history. Its snapshots and the sinks may then still hold the values.
  if (requests.length > 0 || lost.length > 0) await erasures.register(requests, context);
  const unfinished = copiedLiveFrom === undefined ? [] : await withValuesLeft(log, copiedLiveFrom, context);
  if (unfinished.length > 0) await erasures.register(unfinished, { ...context, again: true });
  if (lost.length === 0) return undefined;
  await context.store.delete(
    lost.map(({ offset }) => finishedName(offset)),
    context,
  );
  return { outcome: "moved", detail: describeLost(lost) };
}

/** A move copies a value before it can know of a later request, which the old log may have finished long ago. */
async function withValuesLeft(log: Log, from: number, context: ReadContext): Promise<JournalRecord[]> {
  const { signal } = context;
  const { start } = await log.describe({ signal });
  const holdsValue = async (record: JournalRecord): Promise<boolean> => {
    for (const [first, last] of requestOf(record)?.offsets ?? []) {
      for await (const { records } of scan(log, Math.max(first, start), last + 1, { signal }))
        if (records.some(isErasable)) return true;
    }
    return false;
  };
  const found: JournalRecord[] = [];
  for (const offset of await knownOffsets(await readRegister(context), context)) {
    const record = offset >= Math.max(from, start) && (await recordIn(log, offset, signal));
    if (record && (await holdsValue(record))) found.push(record);
  }
  return found;
}

async function knownOffsets({ generation, requests }: Register, context: ReadContext): Promise<number[]> {
  const finished = generation > 0 ? await finishedOffsets(context) : [];
  return [...new Set([...finished, ...requests.map(({ offset }) => offset)])].sort((a, b) => a - b);
}

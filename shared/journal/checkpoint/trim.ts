import { CannotTrimError, CorruptDataError, messageOf } from "../errors.ts";
import type { FileStore } from "../file-store.ts";
import type { Abortable, Log, LogState } from "../log.ts";
import { type ReadContext, readFile } from "./files.ts";
import { filesOf, type Manifest, readManifest } from "./manifest.ts";
import { type KeptCheckpoint, readSnapshotList } from "./snapshot-list.ts";

interface SinkProgress {
  readonly name: string;
  readonly position: number | null;
  readonly rebuilding?: unknown;
  readonly error?: unknown;
}

interface SubscriptionNeed {
  readonly name: string;
  readonly offset: number | null;
}

interface TrimOptions extends Abortable {
  readonly log: Log;
  readonly store: FileStore;
  readonly sinks: () => Promise<readonly SinkProgress[]>;
  /** The lowest offset that each may still deliver, or `null`. Leave it out if they can read an archive. */
  readonly subscriptions?: (() => Promise<readonly SubscriptionNeed[]>) | undefined;
  /** The bounds that the ledger and the archive put on a trim up to `to`. */
  readonly sealed?: (state: LogState, to: number) => Promise<readonly Trimmed[]>;
  readonly claimLifetimeMs: number;
  readonly now: number;
}

export interface Trimmed {
  /** The log's start after the trim. */
  readonly start: number;
  /** What prevents trimming further. */
  readonly heldBy: string;
  /** Why the log cannot be trimmed at all, for the operator who asked for it. */
  readonly refused?: string;
}

/** The margin for clock skew equals the claims' lifetime, up to this limit. */
const MAX_MARGIN_MS = 60 * 60 * 1000;
/** A snapshot above this weight is read back only for a trim of at least `WORTHWHILE_SHARE` of its entries. */
const CHEAP_WEIGHT = 256 * 2 ** 20;
const WORTHWHILE_SHARE = 1 / 16;
const FILES_AT_ONCE = 6;

/** How long a record stays in the log, where the retry of an unconfirmed commit searches for it. */
export function heldForClaimsMs(claimLifetimeMs: number): number {
  return claimLifetimeMs + Math.min(claimLifetimeMs, MAX_MARGIN_MS);
}

/** Deletes the records that are sealed, and that no kept snapshot, sink, subscription or claim can need again. */
export async function trimLog(options: TrimOptions): Promise<Trimmed> {
  const { log, signal } = options;
  const state = await log.describe({ signal });
  try {
    // Deletes nothing, but fails early on a log that cannot be trimmed, before a whole snapshot is read.
    await log.trim(state.start, { signal });
    return await trimBehindSnapshot(options, state);
  } catch (error) {
    if (!(error instanceof CannotTrimError)) throw error;
    return { start: state.start, heldBy: "the brokers", refused: error.message };
  }
}

async function trimBehindSnapshot(options: TrimOptions, state: LogState): Promise<Trimmed> {
  const { id, start } = state;
  const { log, store, claimLifetimeMs, now, signal } = options;
  const context = { store, signal };
  // Trim only up to the oldest checkpoint's marker, so that the log continues from every kept snapshot.
  const oldest = (await readSnapshotList(context, id)).checkpoints.at(-1);
  if (!oldest) return { start, heldBy: "the lack of a snapshot" };
  const claimsFrom = now - heldForClaimsMs(claimLifetimeMs);
  const bound = lowest([
    { start: oldest.offset, heldBy: "the oldest kept checkpoint" },
    { start: await log.offsetAt(Math.max(0, claimsFrom), { signal }), heldBy: "the claims' lifetime" },
  ]);
  const withReaders = async (): Promise<Trimmed> =>
    lowest([bound, ...(await options.sinks()).map(sinkBound), ...(await subscriptionBounds(options))]);
  const planned = bound.start > start ? await withReaders() : bound;
  if (planned.start <= start) return { ...planned, start };

  try {
    const manifest = await readManifest(context, oldest.manifest);
    if (!worthVerifying(manifest, planned.start - start)) return { start, heldBy: "too little to trim" };
    await verify(context, manifest);
  } catch (error) {
    if (!(error instanceof CorruptDataError) || (await isKept(context, id, oldest))) throw error;
    // Another run has dropped this checkpoint and its files, and that run trims next.
    return { start, heldBy: "an overlapping run" };
  }

  const sealed = (await options.sealed?.(state, planned.start)) ?? [];
  // Verifying takes a while, and a sink's rebuild or a subscription may have begun meanwhile.
  const final = lowest([await withReaders(), ...sealed]);
  if (final.start > start) await log.trim(final.start, { signal });
  return { ...final, start: Math.max(start, final.start) };
}

async function verify(context: ReadContext, manifest: Manifest): Promise<void> {
  const files = filesOf(manifest);
  for (let at = 0; at < files.length; at += FILES_AT_ONCE) {
    await Promise.all(files.slice(at, at + FILES_AT_ONCE).map((file) => readFile(context, file)));
  }
}

async function isKept(context: ReadContext, journal: string, { offset }: KeptCheckpoint): Promise<boolean> {
  return (await readSnapshotList(context, journal)).checkpoints.some((kept) => kept.offset === offset);
}

function sinkBound({ name, position, rebuilding, error }: SinkProgress): Trimmed {
  if (error !== undefined) return { start: 0, heldBy: `the sink ${name}, which is failing` };
  if (rebuilding) return { start: 0, heldBy: `the sink ${name}, which is rebuilding` };
  if (position === null) return { start: 0, heldBy: `the sink ${name}, which has not started` };
  return { start: position, heldBy: `the sink ${name}` };
}

async function subscriptionBounds({ subscriptions, signal }: TrimOptions): Promise<Trimmed[]> {
  try {
    return ((await subscriptions?.()) ?? []).map(({ name, offset }) => ({
      start: offset ?? 0,
      heldBy: `the subscription ${name}${offset === null ? ", which belongs to another journal" : ""}`,
    }));
  } catch (error) {
    signal?.throwIfAborted();
    return [{ start: 0, heldBy: `the subscriptions, which cannot be read: ${messageOf(error)}` }];
  }
}

function lowest(bounds: readonly Trimmed[]): Trimmed {
  return bounds.reduce((low, bound) => (bound.start < low.start ? bound : low));
}

function worthVerifying({ segments }: Manifest, records: number): boolean {
  const weight = segments.reduce((sum, segment) => sum + segment.weight, 0);
  const entries = segments.reduce((sum, segment) => sum + segment.entryCount, 0);
  return weight <= CHEAP_WEIGHT || records >= entries * WORTHWHILE_SHARE;
}

// Moves each store that the settings name over to the restored log.

import { systemClock } from "../../journal/clock.ts";
import { messageOf } from "../../journal/errors.ts";
import {
  type Adopted,
  type Adoption,
  adoptClaims,
  adoptSink,
  adoptSnapshots,
} from "../../journal/restore/adopt.ts";
import { adoptErasures } from "../../journal/restore/adopt-erasures.ts";
import { adoptSubscriptions } from "../../journal/restore/adopt-subscriptions.ts";
import { relativesOf } from "../../journal/restore/lineage.ts";
import { INDEX_NAME } from "../../portable/replay.ts";
import { openParts } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { openSinks } from "../tasks/sinks.ts";

export interface StoreResult {
  readonly store: string;
  readonly outcome: Adopted["outcome"] | "failed";
  readonly detail: string;
}

export function isNotMoved({ outcome }: StoreResult): boolean {
  return outcome === "left" || outcome === "failed";
}

/** Says which stores still belong to the old log, if any do. */
export function whyNotMoved(stores: readonly StoreResult[]): string | undefined {
  const stuck = stores.filter(isNotMoved);
  if (stuck.length === 0) return undefined;
  const advice = stuck.some(({ outcome }) => outcome === "left")
    ? " Copy what you need from what was left, and then add --discard."
    : "";
  return `Not moved: ${stuck.map(({ store }) => store).join(", ")}.${advice}`;
}

/** `run` is given the work on each store, and may repeat it. */
export async function adoptStores(
  runtime: Runtime,
  restored: Adoption,
  run = (work: () => Promise<Adopted | undefined>) => work(),
): Promise<StoreResult[]> {
  const sinks = await runtime.use(openSinks);
  const listed = await sinks.list();
  const { snapshotStore: snapshots, claims, subscriptions, source, erasures } = await runtime.use(openParts);
  const states = listed.map(
    ({ open }) =>
      async () =>
        (await open()).state({ signal: restored.signal }),
  );
  // A move knows its predecessor, and has no time to read every claim.
  const adoption =
    restored.closedAt === undefined
      ? { ...restored, relatives: await relativesOf(restored, { snapshots, claims, sinks: states }) }
      : restored;
  const results: StoreResult[] = [];
  const attempt = async (store: string, work: () => Promise<Adopted | undefined>): Promise<void> => {
    const result = await run(work).catch((error) => {
      adoption.signal.throwIfAborted();
      return { outcome: "failed", detail: sinks.redact(messageOf(error)) } as const;
    });
    if (result) results.push({ store, ...result });
  };
  // The snapshots first, since a rebuild begins with them.
  if (snapshots) await attempt("snapshots", () => adoptSnapshots(adoption, snapshots));
  if (snapshots && erasures) {
    // The register is in the snapshots' store, which may be another journal's if they were not moved.
    const [context, ownsStore] = [{ store: snapshots, signal: adoption.signal }, !results.some(isNotMoved)];
    await attempt("erasures", () => adoptErasures(adoption, erasures, context, ownsStore));
  }
  if (claims) await attempt("claims", () => adoptClaims(adoption, claims));
  if (subscriptions) {
    const parts = { store: subscriptions, source, clock: systemClock };
    await attempt("subscriptions", () => adoptSubscriptions(adoption, parts));
  }
  for (const { name, open } of listed) {
    await attempt(name === INDEX_NAME ? "index" : `sink ${name}`, async () =>
      adoptSink(adoption, name, await open(), source),
    );
  }
  return results;
}

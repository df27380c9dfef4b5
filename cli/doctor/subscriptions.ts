// The subscriptions' store and targets, and what keeps each subscription from its entries.

import { checkTargets } from "../../infra/server/checks.ts";
import { stuckSubscriptionOf } from "../../shared/client/display/stuck.ts";
import type { JournalClient, Status } from "../../shared/client/index.ts";
import { systemClock } from "../../shared/journal/clock.ts";
import { inGroups } from "../../shared/journal/in-groups.ts";
import { Catalog } from "../../shared/journal/subscriptions/catalog.ts";
import type { JournalParts } from "../../shared/library/assemble.ts";
import type { SubscriptionProgress } from "../../shared/portable/subscriptions/types.ts";
import { openParts } from "../../shared/server/journal.ts";
import type { Runtime } from "../../shared/server/runtime.ts";
import { storeUrlsOf } from "../../shared/server/settings/stores.ts";
import { targetNames } from "../../shared/server/settings/targets.ts";
import { firstIn, isWaiting, waitedSeconds } from "../../shared/server/tasks/subscription-metrics.ts";
import { count, duration } from "../terminal/text.ts";
import { attempt, type Finding, failed, ok, skipped, warning } from "./finding.ts";

const CHECK = "subscriptions";
const FIX_STORE =
  "Check JOURNAL_SUBSCRIPTIONS, or JOURNAL_CLAIMS if that is not set, and the right to read it.";
/** Longer than the longest back-off. */
const OVERDUE_SECONDS = 600;
const HEALTHY_SHOWN = 20;

interface Reach {
  readonly hasLog: boolean;
  /** `journal dev` does not record the JOURNAL_TARGETS that it was given. */
  readonly isDev: boolean;
  /** These two are present if the API takes the token. */
  readonly status: Status | undefined;
  readonly client: JournalClient | undefined;
}

export async function* checkSubscriptions(runtime: Runtime, reach: Reach): AsyncGenerator<Finding> {
  const { hasLog, isDev, status, client } = reach;
  let targets: string[] | undefined = hasLog && !isDev ? [] : undefined;
  if (runtime.settings.JOURNAL_TARGETS) {
    targets = undefined;
    yield await attempt("targets", "Correct it as docs/guides/pushes.md describes.", async () => {
      targets = await targetNames(runtime);
      await checkTargets(runtime);
      return `JOURNAL_TARGETS names ${targets.join(", ")}. None was contacted.`;
    });
  }

  const parts = hasLog ? await runtime.use(openParts) : undefined;
  const store = parts?.subscriptions;
  const catalog = store && new Catalog({ store, source: parts.source, clock: systemClock });
  let own: SubscriptionProgress[] | undefined;
  if (catalog) {
    yield await attempt(CHECK, FIX_STORE, async (signal) => {
      own = await catalog.list({ signal });
      return `${storeUrlsOf(runtime.settings).subscriptions} answers, and has ${count(own.length, "subscription")}.`;
    });
  } else if (hasLog && !status?.subscriptions) {
    yield skipped(CHECK, "There can be none without JOURNAL_SUBSCRIPTIONS or JOURNAL_CLAIMS.");
  }
  if (status?.subscriptionsError)
    yield failed(CHECK, `The API cannot list them: ${status.subscriptionsError}.`, FIX_STORE);

  const all = status?.subscriptions ?? own;
  if (all?.length === 0 && !catalog) yield ok(CHECK, "There are none.");
  if (!all?.length) return;
  const [waits, holds] = await Promise.all([
    waitsOf(all, parts, client),
    runtime.settings.JOURNAL_TRIM ? holdsOf(all, parts, own && catalog, reach) : undefined,
  ]).catch(() => []);
  const healthy: SubscriptionProgress[] = [];
  for (const each of all) {
    const findings = [
      errorOf(each, targets),
      parkedOf(each),
      overdue(each, waits?.get(each.position)),
      holding(each, holds?.get(each.name)),
    ].filter((finding) => finding !== undefined);
    if (findings.length === 0) healthy.push(each);
    yield* findings;
  }
  if (!waits) yield skipped(CHECK, "The log could not be read, so their waits and holds are not known.");
  for (const each of healthy.slice(0, HEALTHY_SHOWN)) yield ok(CHECK, `${progressOf(each)}.`);
  if (healthy.length > HEALTHY_SHOWN)
    yield ok(CHECK, `Nothing is wrong with the other ${healthy.length - HEALTHY_SHOWN}.`);
}

/** By position, the seconds that the entry there has waited. */
async function waitsOf(
  all: readonly SubscriptionProgress[],
  parts: JournalParts | undefined,
  client: JournalClient | undefined,
): Promise<Map<number, number>> {
  const signal = AbortSignal.timeout(20_000);
  const read = client
    ? async (from: number) => {
        const { entries, next } = await client.read({ from, limit: 1, signal });
        return { records: entries, next };
      }
    : firstIn((parts as JournalParts).history, signal);
  const positions = [...new Set(all.filter(isWaiting).map(({ position }) => position))];
  return new Map(await inGroups(positions, async (at) => [at, await waitedSeconds(read, at)] as const));
}

/** By name, the offset at which each one holds back a trim. The API does not show what its parked entries hold. */
async function holdsOf(
  all: readonly SubscriptionProgress[],
  parts: JournalParts | undefined,
  catalog: Catalog | undefined,
  { status, client }: Reach,
): Promise<Map<string, number> | undefined> {
  if (parts?.archive || status?.archive) return undefined;
  const options = { signal: AbortSignal.timeout(20_000) };
  const oldest = (await (parts?.snapshots?.list(options) ?? client?.listCheckpoints(options)))?.at(-1);
  const needs =
    (await catalog?.needs(options)) ?? all.map(({ name, position }) => ({ name, offset: position }));
  return new Map(
    needs.flatMap(({ name, offset }) =>
      offset !== null && oldest && offset < oldest.offset ? [[name, offset]] : [],
    ),
  );
}

function progressOf({ name, to, position, lag }: SubscriptionProgress): string {
  return `${name}${to === undefined ? "" : `, which pushes to ${to},`} is at ${position}, with a lag of ${lag}`;
}

function errorOf(
  subscription: SubscriptionProgress,
  targets: readonly string[] | undefined,
): Finding | undefined {
  const { name, to } = subscription;
  if (to !== undefined && targets && !targets.includes(to)) {
    const fix = `Add ${to} there, or run: journal subscriptions delete ${name}`;
    return failed(CHECK, `${progressOf(subscription)}. JOURNAL_TARGETS has no ${to}.`, fix);
  }
  const stuck = stuckSubscriptionOf(subscription);
  return stuck && failed(CHECK, stuck.message, stuck.fix);
}

function parkedOf(subscription: SubscriptionProgress): Finding | undefined {
  const { name, parked, error } = subscription;
  if (parked === 0 || error === "too_many_parked") return undefined;
  const message = `${progressOf(subscription)}, and has ${count(parked, "parked entry", "parked entries")}.`;
  return warning(CHECK, message, retryOrDiscard(name));
}

function retryOrDiscard(name: string): string {
  return `See why with \`journal subscriptions ${name}\`. Then run \`journal subscriptions retry ${name}\`, or give up on them with \`journal subscriptions discard ${name}\`.`;
}

function overdue(subscription: SubscriptionProgress, seconds = 0): Finding | undefined {
  if (seconds <= OVERDUE_SECONDS || subscription.error !== undefined) return undefined;
  const message = `${progressOf(subscription)}. The entry there has waited ${duration(seconds * 1000)}.`;
  return warning(CHECK, message, toCatchUp(subscription));
}

function holding(subscription: SubscriptionProgress, offset: number | undefined): Finding | undefined {
  const { name, position, error } = subscription;
  if (offset === undefined || error === "offset_trimmed") return undefined;
  const fix = offset < position ? retryOrDiscard(name) : toCatchUp(subscription);
  const message = `${name} still needs offset ${offset}, so the log is not trimmed beyond that.`;
  return warning(CHECK, message, `${fix} With JOURNAL_ARCHIVE, a trim would not wait.`);
}

function toCatchUp({ name, to, failing, leases }: SubscriptionProgress): string {
  const [its, log] = to === undefined ? ["workers", "their log"] : ["pushes", "replay's log"];
  if (failing > 0)
    return `Its ${its} fail on ${count(failing, "entry", "entries")}. Look in ${log} for the cause.`;
  if (to !== undefined)
    return "If `journal subscriptions` shows that it does not advance, replay's log says why.";
  return leases > 0
    ? "Wait for its workers, or start more."
    : `Start a worker for it, or run \`journal subscriptions delete ${name}\`.`;
}

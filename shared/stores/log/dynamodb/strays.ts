// Deletes the parts that no batch refers to. They come from appends and rewrites that failed or were repeated, and can
// hold any value. But every part begins as a stray, so one is deleted only once no batch can come to refer to it.

import { UnavailableError } from "../../../journal/errors.ts";
import { CLOCK_SPREAD_MS } from "../../../journal/limits.ts";
import type { Purged, Purging } from "../../../journal/log.ts";
import { statusUnderRecovery } from "../../dynamodb/recovery.ts";
import {
  decodeTickets,
  laneIds,
  PARTS_MAX_AGE_MS,
  partKeysOf,
  SPAN,
  spanOf,
  straysKey,
  ticketName,
  WITHOUT_BODY,
} from "./format.ts";
import type { Key } from "./items.ts";
import { trim } from "./trim.ts";
import type { Call, View } from "./view.ts";

/** A batch that is this much newer than a part has taken the last place that the part's writer could aim at. */
const OVERTAKEN_AFTER_MS = PARTS_MAX_AGE_MS + CLOCK_SPREAD_MS;
/** No invocation lives this long, so nobody writes parts into a span that the tail left this long ago. */
const QUIET_AFTER_MS = 60 * 60_000;

/** A part without its bytes. Earlier releases wrote only the key. */
interface Part extends Key {
  readonly time?: number;
  readonly ticket?: string;
  readonly batch?: number;
  readonly revision?: number;
}

export async function purge(view: View, call: Call, requests: readonly Purging[]): Promise<Purged[]> {
  // Finishes a trim that was cut short.
  await trim(view, call, 0);
  const undecided = await new StraySearch(view, call).run();
  const statuses = await statusUnderRecovery(view.items.name, requests, call.signal);
  if (undecided.length === 0) return statuses;
  for (const [n, { offset, previous }] of requests.entries()) {
    // An append that began after the request is another entry's, and a busy log always has one under way.
    const askedAt = (await view.holding(call, offset))?.time ?? Infinity;
    const times = undecided.flatMap(({ time, isExact }) => (!isExact || time <= askedAt ? time : []));
    if (times.length === 0) continue;
    const newest = Math.max(...times);
    const detail =
      "The table holds parts of a commit of over 64 KiB that has not completed, which may repeat a value. " +
      `They are deleted once the log has a commit from after ${new Date(newest + OVERTAKEN_AFTER_MS).toISOString()}.`;
    if (previous?.state !== "kept" && view.clock.now() - newest < PARTS_MAX_AGE_MS)
      throw new UnavailableError(detail);
    // With no `until`, so that the time of point-in-time recovery counts from their deletion.
    statuses[n] = { state: "kept", detail };
  }
  return statuses;
}

class StraySearch {
  readonly #view: View;
  readonly #call: Call;

  constructor(view: View, call: Call) {
    this.#view = view;
    this.#call = call;
  }

  /** Resolves to when the appends' parts that have to stay were written. Each span is searched until it is quiet. */
  async run(): Promise<{ time: number; isExact: boolean }[]> {
    const { items, header, clock, tail } = this.#view;
    const { signal } = this.#call;
    const key = straysKey(header.journal);
    const fresh = { ...key, journal: header.journal, span: 0, time: clock.now() };
    if (!(await items.get(key, signal))) await items.create(fresh, signal);
    const progress = (await items.get(key, signal)) as typeof fresh;
    // Before any span is read: what was overtaken by then, and is not referred to afterwards, never will be.
    const overtakenAt = (await this.#timeAt(tail.offset - 1)) - OVERTAKEN_AFTER_MS;
    const undecided: { time: number; isExact: boolean }[] = [];
    let isClean = true;
    for (let span = Math.max(progress.span, spanOf(header.swept) - 1); span <= spanOf(tail.offset); span++) {
      const isLeft = span + 1 < spanOf(tail.offset);
      const staying = await this.#sweep(span, ({ time = progress.time }) => isLeft || time < overtakenAt);
      for (const { batch, time } of staying) {
        // A rewrite that can still win holds only what its batch holds.
        if (batch === undefined) undecided.push({ time: time ?? progress.time, isExact: time !== undefined });
      }
      isClean &&= isLeft && staying.length === 0;
      isClean &&= (await this.#timeAt((span + 2) * SPAN)) < clock.now() - QUIET_AFTER_MS;
      if (isClean) await items.raise(key, header.journal, { span: span + 1 }, signal);
    }
    return undecided;
  }

  /** Resolves to the strays that a batch may yet refer to. */
  async #sweep(span: number, isOvertaken: (part: Part) => boolean): Promise<Part[]> {
    const { items, header } = this.#view;
    const parts = (await Promise.all(laneIds(header.journal, span).map((id) => this.#partsIn(id)))).flat();
    if (parts.length === 0) return [];
    const { used, tickets } = await this.#appendedFrom(span);
    const [dead, staying]: [Part[], Part[]] = [[], []];
    for (const part of parts) {
      if (part.batch === undefined) {
        // A ticket is written at most once.
        if (!used.has(part.at)) (tickets.has(part.ticket) || isOvertaken(part) ? dead : staying).push(part);
        continue;
      }
      const batch = await this.#view.first(this.#call, { from: part.batch, to: part.batch + 1 });
      if (partKeysOf(header.journal, batch?.parts).some(({ at }) => at === part.at)) continue;
      const canWin = batch && batch.ttl === undefined && (batch.revision ?? 0) < (part.revision as number);
      (canWin ? staying : dead).push(part);
    }
    await items.deleteAll(dead, this.#call.signal);
    return staying;
  }

  /** The parts and tickets of the batches that an append can have given parts of this span. */
  async #appendedFrom(span: number): Promise<{ used: Set<number>; tickets: Set<string | undefined> }> {
    const [used, tickets] = [new Set<number>(), new Set<string | undefined>()];
    const range = { from: span * SPAN, to: (span + 2) * SPAN, only: WITHOUT_BODY };
    for await (const page of this.#view.pages(this.#call, range)) {
      for (const batch of page) {
        for (const { at } of partKeysOf(this.#view.header.journal, batch.parts)) used.add(at);
        const { epoch = 0, sequence } = decodeTickets(batch.tickets).at(-1) ?? {};
        if (sequence !== undefined) tickets.add(ticketName({ producerId: batch.producer, epoch, sequence }));
      }
    }
    return { used, tickets };
  }

  async #partsIn(id: string): Promise<Part[]> {
    const only = ["id", "at", "time", "ticket", "batch", "revision"];
    const parts: Part[] = [];
    for (let more = true; more; ) {
      const range = { id, from: (parts.at(-1)?.at ?? -1) + 1, to: Number.MAX_SAFE_INTEGER, only };
      const page = await this.#view.items.query(range, this.#call.signal);
      parts.push(...page.items);
      more = page.more;
    }
    return parts;
  }

  /** When the batch that holds this offset was written, or 0 if that is long trimmed. */
  async #timeAt(offset: number): Promise<number> {
    const range = { from: Math.max(0, offset - SPAN), to: offset + 1, descending: true };
    return (await this.#view.first(this.#call, range))?.time ?? 0;
  }
}

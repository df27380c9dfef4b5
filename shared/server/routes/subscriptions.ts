// /v1/subscriptions: what workers and operators ask of subscriptions.
import { systemClock } from "../../journal/clock.ts";
import { invalidField } from "../../journal/errors.ts";
import type { Entry } from "../../journal/record.ts";
import { Catalog, noSubscriptions } from "../../journal/subscriptions/catalog.ts";
import { Delivery, noBatch, refusePush } from "../../journal/subscriptions/delivery.ts";
import { parkedPage, unparkEntries } from "../../journal/subscriptions/parked.ts";
import {
  checkedAck,
  checkedOffsets,
  checkedReceive,
  checkedRenewal,
  checkedSubscription,
} from "../../journal/subscriptions/requests.ts";
import type { SubscriptionParts } from "../../journal/subscriptions/stored.ts";
import { nameFromPath } from "../../portable/subscriptions/names.ts";
import { compressedResponse } from "../http/compress.ts";
import { encoderFor, wantsBase64 } from "../http/page.ts";
import { RESPONSE_BYTES, sizedRecordJson } from "../http/page-encoders.ts";
import { wholeNumber } from "../http/query.ts";
import type { Request } from "../http/request.ts";
import { json, jsonText, type Response } from "../http/response.ts";
import {
  checkSubscription,
  checkSubscriptionName,
  confinementOf,
  isAllowed,
  type SubscriptionUse,
} from "../http/rights.ts";
import { bodyOf } from "../http/subscription-body.ts";
import { openStores } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { targetNames } from "../settings/targets.ts";
import { checkCallerMayRead, withSource } from "./as-caller.ts";
import { longPoll } from "./long-poll.ts";

export function putSubscription(runtime: Runtime, request: Request): Promise<Response> {
  const wanted = checkedSubscription(bodyOf(request));
  const use = wanted.to === undefined ? "work" : "change";
  return withSubscription(runtime, request, use, async (parts, name) => {
    parts.authorize?.(name, wanted);
    const targets = wanted.to === undefined ? undefined : await targetNames(runtime);
    if (targets && !targets.includes(wanted.to as string))
      throw invalidField("to", `is not in JOURNAL_TARGETS, which has ${targets.join(", ") || "none"}`);
    const { subscription, isNew } = await new Catalog(parts).put(name, wanted, request);
    return json(isNew ? 201 : 200, subscription);
  });
}

export function readSubscription(runtime: Runtime, request: Request): Promise<Response> {
  return withSubscription(runtime, request, "see", async (parts, name) =>
    json(200, await new Catalog(parts).get(name, request)),
  );
}

export function listSubscriptions(runtime: Runtime, request: Request): Promise<Response> {
  const { caller } = request;
  return withParts(runtime, request, async (parts) => {
    const named = await new Catalog(parts).list(request, (name) =>
      isAllowed(() => checkSubscriptionName(caller, name, "see")),
    );
    return json(200, {
      subscriptions: named.filter((each) => isAllowed(() => checkSubscription(caller, each, "see"))),
    });
  });
}

export function deleteSubscription(runtime: Runtime, request: Request): Promise<Response> {
  return withSubscription(runtime, request, "change", async (parts, name) => {
    await new Catalog(parts).delete(name, request);
    return json(200, { name });
  });
}

export function receive(runtime: Runtime, request: Request, endTurn: () => void): Promise<Response> {
  const { limit, waitMs, cancel } = checkedReceive(bodyOf(request));
  let page = encoderFor(request);
  const fit = (entries: readonly Entry[]): number => {
    page = encoderFor(request);
    for (const entry of entries) if (!page.add(entry)) break;
    return page.count;
  };
  return withSubscription(runtime, request, "work", async (parts, name) => {
    const delivery = new Delivery(parts, name);
    if (cancel) await delivery.cancel(request);
    const { entries, lease, leaseMs } = await longPoll(request, waitMs / 1000, async (waitMs, signal) =>
      // A caller that has gone must get no lease, which would hold its entries back.
      cancel || request.stopWaiting?.aborted
        ? noBatch()
        : delivery.receive({ limit, waitMs, fit, signal, onWait: endTurn }),
    );
    for (const { offset } of entries) request.served?.add(offset);
    const { contentType, body } = (lease ? page : encoderFor(request)).finish({
      lease,
      leaseMs,
      journal: parts.source.log.id,
    });
    return compressedResponse(body, { "content-type": contentType }, request.header("accept-encoding"));
  });
}

export function renew(runtime: Runtime, request: Request): Promise<Response> {
  const lease = checkedRenewal(bodyOf(request));
  return withSubscription(runtime, request, "work", async (parts, name) =>
    json(200, { lease, leaseMs: await new Delivery(parts, name).renew(lease, request) }),
  );
}

export function acknowledge(runtime: Runtime, request: Request): Promise<Response> {
  const ack = checkedAck(bodyOf(request));
  return withSubscription(runtime, request, "work", async (parts, name) => {
    await new Delivery(parts, name).ack(ack, { signal: request.signal });
    return json(200, { lease: ack.lease });
  });
}

export function readParked(runtime: Runtime, request: Request): Promise<Response> {
  const [from, base64] = [wholeNumber("from", request.query.from ?? "0", 0), wantsBase64(request)];
  return withSubscription(runtime, request, "see", async (parts, name) => {
    const { parked, next, journal } = await parkedPage(parts, name, { from, signal: request.signal });
    const members: string[] = [];
    let bytes = 0;
    for (const { entry, ...rest } of parked) {
      const record = entry ? sizedRecordJson(entry, base64) : { json: "null", bytes: 0 };
      bytes += record.bytes + Buffer.byteLength(JSON.stringify(JSON.stringify(rest)));
      if (bytes > RESPONSE_BYTES && members.length > 0) break;
      members.push(`${JSON.stringify(rest).slice(0, -1)},"entry":${record.json}}`);
      if (entry) request.served?.add(entry.offset);
    }
    const position = JSON.stringify({ next: parked[members.length]?.offset ?? next, journal });
    return jsonText(200, `{"parked":[${members.join(",")}],${position.slice(1)}`);
  });
}

export function unpark(runtime: Runtime, request: Request, how: "retry" | "discard"): Promise<Response> {
  const offsets = checkedOffsets(bodyOf(request));
  return withSubscription(runtime, request, "change", async (parts, name) =>
    json(200, { count: await unparkEntries(parts, name, how, { offsets, signal: request.signal }) }),
  );
}

async function withSubscription(
  runtime: Runtime,
  request: Request,
  use: SubscriptionUse,
  work: (parts: SubscriptionParts, name: string) => Promise<Response>,
): Promise<Response> {
  const { caller } = request;
  const name = nameFromPath(request.event.pathParameters?.name ?? "");
  // Before the store is asked, so that a refusal does not show whether the subscription exists.
  checkSubscriptionName(caller, name, use);
  const authorize: SubscriptionParts["authorize"] = (name, definition) => {
    checkSubscription(caller, definition, use);
    if (use === "work") refusePush(name, definition);
  };
  return withParts(runtime, request, (parts) => work({ ...parts, authorize }, name));
}

async function withParts(
  runtime: Runtime,
  request: Request,
  work: (parts: SubscriptionParts) => Promise<Response>,
): Promise<Response> {
  const store = (await runtime.use(openStores)).subscriptions ?? noSubscriptions();
  await checkCallerMayRead(runtime, request);
  const confinedTo = confinementOf(request.caller);
  const targets = (): Promise<string[]> => targetNames(runtime);
  return withSource(runtime, request, (source) =>
    work({ store, source, clock: systemClock, confinedTo, targets }),
  );
}

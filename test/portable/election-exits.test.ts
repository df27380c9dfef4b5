// Every way out of an election. Each lease lasts a day, so a term that nobody holds would stop its test.
import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import { JournalClient } from "../../shared/client/index.ts";
import { stackWithClient } from "../support/client.ts";
import { eventually } from "../support/scratch.ts";
import { barrier, embeddedRig } from "../support/stream-rig.ts";

const DAY = { leaseMs: 86_400_000 };
const lost = () => Promise.reject(new Error("lost"));

/** `flaky` sends each request through `network.carry(send, url, init)`. */
async function setUp(t) {
  const { stack, token, client } = await stackWithClient(t);
  const network = { carry: (send) => send() };
  const flaky = new JournalClient({
    url: stack.url,
    token,
    retryForMs: 0,
    fetch: (url, init) => network.carry(() => fetch(url, init), url, init),
  });
  return {
    client,
    flaky,
    network,
    heal: () => Object.assign(network, { carry: (send) => send() }),
    async nextTerm() {
      const lead = await client.campaign("p", { ...DAY, signal: AbortSignal.timeout(60_000) });
      return lead.resign().then(() => lead.term);
    },
  };
}

for (const again of [true, false]) {
  test(`a resignation that an outage stops is made ${again ? "by the next call" : "in the background"}`, async (t) => {
    const { client, flaky, network, heal, nextTerm } = await setUp(t);
    const lead = await flaky.campaign("p", DAY);
    network.carry = lost;
    await lead.resign();
    heal();
    if (again)
      await lead.resign().then(async () => assert.equal((await client.get("p#lease")).json().resigned, true));
    assert.equal(await nextTerm(), 2);
  });
}

test("a takeover whose answer is lost is its candidate's, and one that lost its race is not", async (t) => {
  const { client, flaky, network, heal } = await setUp(t);
  network.carry = (send, _, { method }) => (method === "POST" ? heal() && send().then(lost) : send());
  const lead = await flaky.campaign("p", { ...DAY, signal: AbortSignal.timeout(60_000) });
  assert.equal(lead.term, 1);
  await lead.resign();

  let rival;
  network.carry = async (send, _, { method }) => {
    if (method !== "POST") return send();
    heal();
    rival = await client.campaign("p", DAY);
    return rival.resign().then(lost);
  };
  const next = await flaky.campaign("p", DAY);
  assert.deepEqual([rival.term, next.term], [2, 3]);
  await next.resign();
});

test("a campaign that is aborted with its takeover on the way gives that term up", async (t) => {
  const { flaky, network, heal, nextTerm } = await setUp(t);
  const [answering, stop] = [barrier(), new AbortController()];
  network.carry = (send, _, { method }) =>
    method === "POST" ? heal() && send().finally(answering.wait) : send();
  const campaign = flaky.campaign("p", { ...DAY, signal: stop.signal });
  await answering.reached;
  stop.abort();
  await assert.rejects(campaign, { name: "AbortError" });
  answering.open();
  assert.equal(await nextTerm(), 2);
});

test("a journal that is closed resigns, also a takeover that is under way", async (t) => {
  const rig = embeddedRig(t);
  const first = await rig.open();
  await first.campaign("p", DAY);
  await first.close();
  const second = await rig.open();
  const ended = second.campaign("p", DAY).catch(({ code }) => code);
  await rig.log.read(2, { waitMs: 60_000 });
  await Promise.all([second.close(), ended]);
  assert.equal(
    (await (await rig.open()).campaign("p", { ...DAY, signal: AbortSignal.timeout(60_000) })).term,
    3,
  );
});

test("after a lapse a retry gets its first answer, a new commit is refused, and the term is given up", async (t) => {
  const { client, flaky, network, heal } = await setUp(t);
  const lead = await flaky.campaign("p", { leaseMs: 1500 });
  const commit = (idempotencyKey) => lead.commit({ key: "k", json: 1 }, { idempotencyKey });
  network.carry = async (send, _, { headers }) => {
    if (headers.has("idempotency-key")) await send();
    return lost();
  };
  await assert.rejects(commit("first"), { code: "outcome_unknown" });
  if (!lead.signal.aborted) await once(lead.signal, "abort");
  await assert.rejects(commit("first"), { code: "outcome_unknown" });
  heal();
  assert.partialDeepStrictEqual(await commit("first"), {
    offset: (await client.get("k")).offset,
    replayed: true,
  });
  for (const key of ["second", undefined]) await assert.rejects(commit(key), { code: "closed" });
  assert.equal((await client.read({ key: "k" })).entries.length, 1);
  await lead.resign();
  await eventually(async () => assert.equal((await client.get("p#lease")).json().resigned, true));
});

test("fencing tokens rise with each primary, whatever its clock or a stranger's entry says", async (t) => {
  const journal = await embeddedRig(t).open();
  const tokens = [];
  for (const [now, stranger] of [[2e12], [1e12], [1e12, "no takeover"], [1e12, '{"fencingToken":1e300}']]) {
    if (stranger) await journal.writer().commitEntry(stranger, { stream: "p" });
    t.mock.timers.enable({ apis: ["Date"], now });
    const lead = await journal.campaign("p", { leaseMs: 100 });
    t.mock.timers.reset();
    tokens.push(lead.fencingToken - 2e12);
    await lead.resign();
  }
  assert.deepEqual(tokens, [0, 1, 2, 3]);
});

test("after a restore, a lead knows its erased entries by their hashes", async (t) => {
  const { client, flaky, network, heal } = await setUp(t);
  const lead = await flaky.campaign("p", DAY);
  const { offset, journal } = await lead.commit({ json: 1 });
  await client.erase({ offsets: `0-${offset}`, reason: "a test" });
  await eventually(async () => assert.ok((await client.erasures()).hidden));
  network.carry = async () => heal() && Response.json({ code: "journal_changed", journal }, { status: 412 });
  await lead.commit({ json: 2 });
  assert.equal(lead.signal.aborted, false);
  await lead.resign();
});

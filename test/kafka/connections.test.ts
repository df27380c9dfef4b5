import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { getEventListeners, once } from "node:events";
import { createServer } from "node:net";
import { describe, test } from "node:test";
import { promisify } from "node:util";
import { Dialer } from "../../shared/kafka/connection.ts";
import { KafkaLog } from "../../shared/kafka/kafka-log.ts";
import { newTopic, skipWithoutKafka } from "../support/kafka.ts";
import { appendTexts, kafkaFixture, offsetsAndTexts, plain } from "../support/kafka-fixture.ts";
import { readWhole } from "../support/kafka-peers.ts";
import { eventually } from "../support/scratch.ts";
import { kafkaFrames, startTcpProxy } from "../support/tcp-proxy.ts";

const isFetch = (frame) => frame.readInt16BE(4) === 1;
const isProduce = (frame) => frame.readInt16BE(4) === 0;
/** A Fetch's wait follows the header's client id and tags, and the replica id. */
const isLongPoll = (frame) => isFetch(frame) && frame.readInt32BE(19 + frame.readInt16BE(12)) > 0;

describe("connections to Kafka", { skip: skipWithoutKafka, concurrency: true }, () => {
  const kafka = kafkaFixture();

  // The broker advertises its own address, so a log whose bootstrap address is a proxy is kept on that proxy.
  const proxies = new Map();
  const { dial } = Dialer.prototype;
  Dialer.prototype.dial = async function (address, signal) {
    const proxy = proxies.get((await this.bootstrap(signal))[0]);
    if (proxy) proxy.dials++;
    return Object.assign(await dial.call(this, proxy?.address ?? address, signal), { address });
  };

  async function throughProxy(t) {
    const proxy = await startTcpProxy({
      target: Number(kafka.brokers[0].split(":")[1]),
      frames: kafkaFrames,
    });
    proxies.set(proxy.address, Object.assign(proxy, { dials: 0 }));
    const log = new KafkaLog({ brokers: [proxy.address], topic: newTopic() });
    t.after(() => log.close().then(() => proxy.stop()));
    return { proxy, log, ticket: await log.ticket(), direct: kafka.open(t, log.topic) };
  }

  /** Resolves to the next request that matches, which is not forwarded. */
  const intercept = (proxy, matches) =>
    new Promise((resolve) => {
      const before = proxy.onRequest;
      proxy.onRequest = (frame, link) => {
        if (!matches(frame)) return before(frame, link);
        proxy.onRequest = before;
        resolve({ frame, link });
      };
    });

  test("are reused, and leave no listener on a caller's signal", async (t) => {
    const { proxy, log, ticket } = await throughProxy(t);
    const { signal } = new AbortController();
    const dials = proxy.dials;
    for (let sequence = 0; sequence < 20; sequence++) {
      await log.append({ ...ticket, sequence }, [plain("a")], { signal });
      await log.read(sequence + 1, { signal, waitMs: sequence === 0 ? 20 : 0 });
    }
    // A poll that a loaded machine answers late is given up, and costs its connection.
    assert.ok(proxy.dials <= dials + 2, `${proxy.dials - dials} new connections`);
    assert.equal(getEventListeners(signal, "abort").length, 0);
  });

  test("are few for 200 waiting readers, who hold up neither a read nor an append", async (t) => {
    const { proxy, log, ticket } = await throughProxy(t);
    const poll = intercept(proxy, isLongPoll);
    const waiting = Array.from({ length: 200 }, (_, i) => log.read(i % 2, { waitMs: 120_000 }));
    const { frame, link } = await poll;
    link.forward(frame);
    assert.equal((await log.read(0)).tail, 0);
    await log.append(ticket, [plain("a"), plain("b")]);
    for (const [i, page] of (await Promise.all(waiting)).entries()) {
      assert.equal(page.records[0].offset, i % 2);
    }
    assert.ok(proxy.dials <= 20, `${proxy.dials} connections`);
  });

  test("a pipeline that is cut or aborted halfway gives no wrong record", async (t) => {
    const { proxy, log, ticket } = await throughProxy(t);
    // Too large to be cached, and too far apart to share a fetch.
    const offsets = [0, 3, 6];
    for (let sequence = 0; sequence < 7; sequence++)
      await log.append({ ...ticket, sequence }, [plain(String(sequence).padEnd(100_000))]);
    const read = async (options) =>
      (await log.readAt(offsets, options)).map(({ value }) => Number(String(value)));
    await read();
    const secondFetch = (seen = 0) => intercept(proxy, (frame) => isFetch(frame) && ++seen === 2);
    void secondFetch().then(({ link }) => link.cut());
    assert.deepEqual(await read(), offsets);
    const controller = new AbortController();
    void secondFetch().then(() => controller.abort(new Error("enough")));
    await assert.rejects(read({ signal: controller.signal }), /enough/);
    assert.deepEqual(await read(), offsets);
  });

  test("an append whose answer is lost is in doubt, and its ticket settles it", async (t) => {
    const { proxy, log, ticket, direct } = await throughProxy(t);
    void intercept(proxy, isProduce).then(({ frame, link }) => {
      void link.loseAnswer();
      link.forward(frame);
    });
    await assert.rejects(log.append(ticket, [plain("once")]), { name: "OutcomeUnknownError" });
    assert.equal(await log.append(ticket, [plain("once")]), 0);
    assert.deepEqual(offsetsAndTexts(await readWhole(direct)), ["0:once"]);
  });

  test("an abort ends an append as doubtful once it is sent, and as unwritten before", async (t) => {
    let { proxy, log, ticket, direct } = await throughProxy(t);
    const abortAt = async (matches, expected) => {
      const controller = new AbortController();
      const request = intercept(proxy, matches);
      const append = assert.rejects(log.append(ticket, [plain("late")], controller), expected);
      await request;
      controller.abort(new Error("enough"));
      await append;
    };
    await abortAt(isProduce, { name: "OutcomeUnknownError", message: /enough/ });
    // While the leader is being looked for.
    await abortAt(() => true, { name: "UnavailableError", message: /enough/ });
    // While a connection to it is being made, since a read has the only one.
    await log.close();
    log = new KafkaLog({ brokers: [proxy.address], topic: direct.topic });
    t.after(() => log.close());
    const fetch = intercept(proxy, isFetch);
    log.read(0).catch(() => {});
    await fetch;
    await abortAt(() => true, { name: "UnavailableError", message: /enough/ });
    assert.equal((await direct.describe()).tail, 0);
  });

  test("an append is surely unwritten while no broker can be reached", async (t) => {
    const { proxy, log, ticket, direct } = await throughProxy(t);
    proxy.down();
    await assert.rejects(log.describe(), { name: "UnavailableError" });
    assert.ok(proxy.dials < 80, `${proxy.dials} connections`);
    const signal = AbortSignal.timeout(200);
    await assert.rejects(log.append(ticket, [plain("a")], { signal }), { name: "UnavailableError" });
    assert.equal((await direct.describe()).tail, 0);
    proxy.up();
    assert.equal(await log.append(ticket, [plain("a")]), 0);
  });

  test("that died silently cost one timeout between them", async (t) => {
    const { proxy, log, ticket } = await throughProxy(t);
    await Promise.all(Array.from({ length: 8 }, () => log.describe()));
    assert.ok(proxy.silence() >= 8);
    const timedOut = { name: "OutcomeUnknownError", message: /did not answer Produce/ };
    await assert.rejects(log.append(ticket, [plain("a")]), timedOut);
    assert.equal(await log.append(ticket, [plain("a")]), 0);
  });

  test("calls that queue behind a broker that hangs fail together, without a connection each", async (t) => {
    const { proxy, log } = await throughProxy(t);
    proxy.onRequest = () => {};
    const reads = Array.from({ length: 200 }, () => log.read(0));
    await Promise.all(
      reads.map((read) => assert.rejects(read, { name: "UnavailableError", message: /did not answer/ })),
    );
    assert.ok(proxy.dials <= 20, `${proxy.dials} connections`);
  });

  test("a reader whose long poll died silently still gets the next record", async (t) => {
    const { proxy, log, direct } = await throughProxy(t);
    const poll = intercept(proxy, isLongPoll);
    const waiting = log.read(0, { waitMs: 1000 });
    (await poll).link.silence();
    await appendTexts(direct, "news");
    assert.deepEqual(offsetsAndTexts((await waiting).records), ["0:news"]);
  });

  test("bootstrap addresses that hang or speak no Kafka are passed over", async (t) => {
    const answers = [undefined, "HTTP/1.1 400 Bad Request\r\n\r\n", "\0\0\0\0", "\xff\xff\xff\xfc"];
    const addresses = [];
    for (const answer of answers) {
      const server = createServer((socket) =>
        socket.on("error", () => {}).on("data", () => answer && socket.write(answer, "latin1")),
      );
      await once(server.listen(0, "127.0.0.1"), "listening");
      t.after(() => server.close());
      addresses.push(`127.0.0.1:${server.address().port}`);
    }
    const log = new KafkaLog({ brokers: [...addresses, ...kafka.brokers], topic: newTopic() });
    t.after(() => log.close());
    assert.equal(await eventually(() => log.describe()).then(({ tail }) => tail), 0);
  });

  /** Runs `body` in a process of its own, with `log` open. */
  async function inChild(options, body) {
    const source = `import { KafkaLog } from ${JSON.stringify(import.meta.resolve("../../shared/kafka/kafka-log.ts"))};
      const log = new KafkaLog(${JSON.stringify(options)});
      const append = async () => log.append(await log.ticket(), [{ key: null, value: null, headers: {} }]);
      ${body}`;
    return promisify(execFile)(process.execPath, ["--input-type=module", "-e", source]);
  }

  test("an idle log keeps no timer, and does not hold its process open", async () => {
    const output = await inChild(
      { brokers: kafka.brokers, topic: newTopic() },
      `import { createHook } from "node:async_hooks";
      const timers = new Set();
      createHook({ init: (id, type) => type === "Timeout" && timers.add(id), destroy: (id) => timers.delete(id) }).enable();
      await append();
      await log.read(1, { waitMs: 20 });
      for (let turn = 0; turn < 5; turn++) await new Promise(setImmediate);
      console.log(timers.size);`,
    );
    assert.deepEqual({ ...output }, { stdout: "0\n", stderr: "" });
  });

  test("after a freeze, sockets are judged by the wall clock and not tried", async () => {
    const { stdout } = await inChild(
      { brokers: kafka.brokers, topic: newTopic() },
      `import { subscribe } from "node:diagnostics_channel";
      const sockets = [];
      subscribe("net.client.socket", ({ socket }) => sockets.push(socket));
      await append();
      const before = sockets.splice(0);
      const { now } = Date;
      Date.now = () => now() + 300_000;
      console.log(await append(), before.length > 0 && before.every((socket) => socket.destroyed));`,
    );
    assert.equal(stdout, "1 true\n");
  });
});

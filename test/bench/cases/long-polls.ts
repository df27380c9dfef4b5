// What 500 waiting readers in one process take from the broker while 3 MiB that none of them wants is committed, against
// what one takes. Each is then woken by an entry that it does want.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { openJournal } from "../../../shared/library/index.ts";
import { startProgram } from "../../support/command.ts";
import { newTopic } from "../../support/kafka.ts";
import { eventually, scratchDirectory } from "../../support/scratch.ts";
import { startServe } from "../../support/serve.ts";
import { API, startTokenIssuer } from "../../support/token-issuer.ts";
import { startBehindProxy } from "../../support/version-proxy.ts";
import { ratioRow } from "../harness.ts";

const COMMAND = new URL("../../../dist/lib/cli/main.js", import.meta.url).pathname;
const MiB = 1024 * 1024;
const READERS = 500;
const BATCHES = 12;
const STREAMS_IN_A_COMMIT = 25;
const BATCH = Array.from({ length: 256 }, (_, n) => ({ key: `other/${n}`, value: "x".repeat(1024) }));

/** Each gives reader `n` its filter, and the name of the entry that wakes it. */
const ONE_PREFIX = () => [{ prefix: "wanted/" }, { key: "wanted/1" }];
const OWN_PREFIX = (n) => [{ prefix: `wanted-${n}/` }, { key: `wanted-${n}/1` }];
const OWN_STREAM = (n) => [{ stream: `wanted-${n}` }, { stream: `wanted-${n}` }];

export async function run() {
  const [broker, issuer] = await Promise.all([startBehindProxy({ offers: {} }), startTokenIssuer()]);
  const cases = [
    ["long polls for one prefix, through `journal serve`", served, ONE_PREFIX],
    ["long polls for a prefix each", served, OWN_PREFIX],
    ["long polls for a stream each", served, OWN_STREAM],
    ["waiting reads of one prefix, in the library", inLibrary, ONE_PREFIX],
  ];
  const rows = [];
  try {
    for (const [name, start, wishOf] of cases) {
      const place = { topic: newTopic(), index: `sqlite:${join(scratchDirectory(), "index.db")}` };
      const writer = await openJournal({ ...place, brokers: broker.plainBrokers, onWarning() {} });
      await writer.reindex();
      const reader = await start({ ...place, brokers: broker.brokers }, issuer);
      const { onRequest } = broker.proxy;
      const bytesRead = countBytes(broker.proxy, reader.pid);
      try {
        const cost = (count) =>
          measure(
            bytesRead,
            writer,
            reader,
            Array.from({ length: count }, (_, n) => wishOf(n)),
          );
        const [one, all] = [await cost(1), await cost(READERS)];
        const row = (what, unit, of, target) =>
          ratioRow({
            name: `${READERS} ${name}: ${what}`,
            unit,
            ours: [all[of]],
            peerName: "one",
            peer: [one[of]],
            ...target,
          });
        rows.push(row("read from the broker", "MiB", "mib", { atMost: 2 }), row("CPU time", "ms", "cpuMs"));
      } finally {
        broker.proxy.onRequest = onRequest;
        await Promise.all([reader.close(), writer.close()]);
      }
    }
  } finally {
    await Promise.all([broker.stop("SIGKILL"), issuer.stop()]);
  }
  return rows;
}

/** From when all wait until all have their entry. */
async function measure(bytesRead, writer, reader, wishes) {
  const { offset } = await writer.commit({ key: "start", value: "" });
  const quiet = async () => {
    for (let seen; seen !== bytesRead(); await sleep(400)) seen = bytesRead();
  };
  const pages = Promise.all(wishes.map(([filter]) => reader.wait({ ...filter, from: offset + 1 })));
  await sleep(wishes.length * 2);
  await quiet();
  const [bytes, cpuMs] = [bytesRead(), reader.cpuMs()];
  for (let left = BATCHES; left > 0; left--) await writer.commitBatch(BATCH);
  await quiet();
  const names = [...new Set(wishes.map(([, name]) => JSON.stringify(name)))];
  const news = names.map((name) => ({ ...JSON.parse(name), value: "news" }));
  const offsets = [];
  while (news.length > 0) {
    const { firstOffset, count } = await writer.commitBatch(news.splice(0, STREAMS_IN_A_COMMIT));
    for (let n = 0; n < count; n++) offsets.push(firstOffset + n);
  }
  for (const [n, entries] of (await pages).entries()) {
    assert.deepEqual(
      entries.map(({ offset }) => offset),
      [offsets[n % names.length]],
    );
  }
  const mib = (bytesRead() - bytes) / MiB;
  assert.ok(mib > 3, `The readers took only ${mib} MiB, so they did not see the commits.`);
  return { mib, cpuMs: reader.cpuMs() - cpuMs };
}

async function served({ brokers, topic, index }, issuer) {
  const env = {
    AUTH_ISSUER: issuer.url,
    AUTH_AUDIENCE: API,
    KAFKA_BROKERS: String(brokers),
    JOURNAL_TOPIC: topic,
    JOURNAL_INDEX: index,
  };
  const start = (args) => startProgram(process.execPath, [COMMAND, ...args], { env });
  const { url, child } = await startServe({ after() {} }, ["--single"], start);
  const headers = { authorization: `Bearer ${issuer.token()}` };
  await eventually(async () => assert.equal((await fetch(`${url}/readyz`)).status, 200));
  return {
    async wait(query) {
      const response = await fetch(`${url}/v1/entries?wait=20&${new URLSearchParams(query)}`, { headers });
      assert.equal(response.status, 200);
      return (await response.json()).entries;
    },
    pid: child.pid,
    cpuMs() {
      const [user, system] = readFileSync(`/proc/${child.pid}/stat`, "utf8")
        .split(") ")[1]
        .split(" ")
        .slice(11);
      return (Number(user) + Number(system)) * 10;
    },
    close: () => child.kill("SIGINT") && once(child, "exit"),
  };
}

/** The CPU time includes the writer's and the proxy's, which are in this process too. */
async function inLibrary(place) {
  const journal = await openJournal({ ...place, onWarning() {} });
  return {
    wait: async (query) => (await journal.read({ ...query, waitSeconds: 20 })).entries,
    pid: process.pid,
    cpuMs: () => (process.cpuUsage().user + process.cpuUsage().system) / 1000,
    close: () => journal.close(),
  };
}

/** What the proxy has sent to one process. The server's replay worker reads the log through it too, and does not count. */
function countBytes(proxy, pid) {
  const isCounted = new Map();
  proxy.onRequest = (request, link) => {
    const { client } = link;
    if (!isCounted.has(client))
      isCounted.set(client, filesOf(pid).includes(`socket:[${inodeOfPeer(client)}]`));
    link.forward(request);
  };
  return () => [...isCounted].reduce((sum, [client, counts]) => sum + (counts ? client.bytesWritten : 0), 0);
}

function filesOf(pid) {
  return readdirSync(`/proc/${pid}/fd`).flatMap((fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`);
    } catch {
      // It has been closed meanwhile.
      return [];
    }
  });
}

function inodeOfPeer({ remotePort, localPort }) {
  const hex = (port) => port.toString(16).padStart(4, "0");
  const row = new RegExp(`:${hex(remotePort)} \\w+:${hex(localPort)}(?: +\\S+){6} +(\\d+)`, "i");
  return row.exec(readFileSync("/proc/net/tcp", "utf8"))?.[1];
}

import assert from "node:assert/strict";
import { test } from "node:test";
import { planSinks } from "../../infra/aws/sinks.ts";
import { deliveredUpTo, isKafkaEvent } from "../../shared/kafka/lambda-event.ts";
import { readSettings } from "../../shared/server/settings/index.ts";
import { parseSinkList, parseSinkUrl } from "../../shared/stores/sinks/sink-list.ts";
import { toKafkaEvent } from "../support/kafka-event.ts";

test("each kind of sink is parsed, and PostgreSQL keeps the options that are its own", () => {
  const list =
    "a=dynamodb://Table-1, b = postgresql://u:p%2C@h/d?sslmode=require&table=t&history=full&keep=history&keepalives=1,c=sqlite:C:\\a b.db,d=module:x.mjs,";
  const usual = { table: "journal_entries", fullHistory: false, keepsHistory: false };
  assert.deepEqual(
    parseSinkList(list).map(({ name, url }) => ({ name, ...parseSinkUrl(url) })),
    [
      { name: "a", kind: "dynamodb", target: "Table-1", ...usual },
      {
        name: "b",
        kind: "postgres",
        target: "postgresql://u:p%2C@h/d?sslmode=require&keepalives=1",
        table: "t",
        fullHistory: true,
        keepsHistory: true,
      },
      { name: "c", kind: "sqlite", target: "C:\\a b.db", ...usual },
      { name: "d", kind: "module", target: "x.mjs", ...usual },
    ],
  );
});

test("a stack passes keep=history on to its functions, and refuses it for a module", () => {
  const JOURNAL_SINKS = "audit=postgres://replay@h/d?keep=history";
  assert.equal(planSinks({ JOURNAL_SINKS }, false).list, JOURNAL_SINKS);
  assert.throws(() => planSinks({ JOURNAL_SINKS: "a=module:a.ts?keep=history" }, false), /only for SQLite/);
});

test("a bad JOURNAL_SINKS fails the start, and is never quoted", () => {
  const cases = {
    "postgres://u:hunter2@h/d?x=y": /item 1 must be name=url/,
    "a=postgres://u:x,hunter2=y@h/d": /item 2 must be dynamodb:/,
    "a=mysql://u:hunter2@h": /item 1 must be dynamodb:/,
    "a=postgres://u:x?hunter2@h/d": /item 1 is no valid URL/,
    "a=sqlite:x,a=sqlite:y": /item 2 repeats a name/,
    "a=sqlite:x?keep=hunter2": /only as keep=history/,
    "a=postgres://u:hunter2@h/d?keep=all": /only as keep=history/,
    "a=postgres://u:hunter2@h/d?keep": /only as keep=history/,
    "a=postgres://u:hunter2@h/d?Keep=History": /only as keep=history/,
    "a=dynamodb://table?keep=history": /only for SQLite or PostgreSQL/,
    "a=module:x.mjs?keep=history": /only for SQLite or PostgreSQL/,
    "a=sqlite:x?tabel=hunter2": /unknown option/,
    'a=sqlite:x?table=a";hunter2': /table name/,
    "a=sqlite:x?table=journal_sinks": /table name/,
  };
  for (const [JOURNAL_SINKS, rule] of Object.entries(cases)) {
    assert.throws(
      () => readSettings({ JOURNAL_SINKS }),
      ({ message }) =>
        message.startsWith("JOURNAL_SINKS ") && rule.test(message) && !message.includes("hunter2"),
      JOURNAL_SINKS,
    );
  }
});

test("a Kafka event has Lambda's shape: base64, signed header bytes, and no null key or value", () => {
  const event = toKafkaEvent("t", [
    { offset: 3, timestamp: 9, key: "k", value: Buffer.from([255]), headers: { "journal-key": "é" } },
    { offset: 7, timestamp: 9, key: null, value: null, headers: {} },
  ]);
  const common = { topic: "t", partition: 0, timestamp: 9, timestampType: "CREATE_TIME" };
  assert.deepEqual(event.records, {
    "t-0": [
      { ...common, offset: 3, key: "aw==", value: "/w==", headers: [{ "journal-key": [-61, -87] }] },
      { ...common, offset: 7, headers: [] },
    ],
  });
  assert.equal(deliveredUpTo(event, "t"), 8);
  assert.deepEqual([event, { eventSource: "aws:kafka" }, {}, null].map(isKafkaEvent), [
    true,
    true,
    false,
    false,
  ]);
});

import { existsSync } from "node:fs";
import { scan } from "../../shared/journal/read.ts";
import { inspectTopic, type TopicReport } from "../../shared/kafka/admin.ts";
import { findingsOf } from "../../shared/kafka/topic-findings.ts";
import { openParts } from "../../shared/server/journal.ts";
import type { Runtime } from "../../shared/server/runtime.ts";
import { brokerOptions } from "../../shared/server/settings/broker-options.ts";
import { required } from "../../shared/server/settings/index.ts";
import { logRetentionMs } from "../../shared/server/settings/log-days.ts";
import { logUrlOf } from "../../shared/server/settings/stores.ts";
import { localPathOf } from "../../shared/stores/local-paths.ts";
import { tableOf } from "../../shared/stores/on-demand.ts";
import { attempt, type Finding, failed, ok, skipped, warning } from "./finding.ts";
import { readable, tryRead } from "./read.ts";

const FIX_BROKER =
  "Check JOURNAL_TOPIC, KAFKA_BROKERS, KAFKA_TLS and KAFKA_AUTH, and that this machine can reach the brokers.";
const FIX_RIGHT =
  "Grant the right to this identity. docs/reference/brokers.md lists the ACLs and IAM actions.";

/** Returns whether the log is there and can be read. Opening one that is missing would create it. */
export async function* checkLog(runtime: Runtime): AsyncGenerator<Finding, boolean> {
  const url = logUrlOf(runtime.settings);
  const [table, path] = [tableOf(url), localPathOf(url)];
  let retentionMs: number | undefined;
  try {
    retentionMs = logRetentionMs(runtime.settings);
  } catch (error) {
    yield failed("log", error, "Or unset JOURNAL_LOG_DAYS.");
  }
  if (table) return yield* (await import("./table.ts")).checkTable(runtime, table);
  return yield* path === undefined ? checkBrokers(runtime, retentionMs) : checkFile(runtime, path);
}

async function* checkFile(runtime: Runtime, path: string): AsyncGenerator<Finding, boolean> {
  let opens = false;
  const setting = runtime.settings.JOURNAL_LOG ? "JOURNAL_LOG" : "JOURNAL_PATH";
  yield await attempt("log", `Check ${setting}, and the file's permissions.`, async (signal) => {
    if (!existsSync(path)) throw new Error(`There is no file ${path}.`);
    const { log } = await runtime.use(openParts);
    const { start, tail } = await log.describe({ signal });
    opens = true;
    // Every row, however long that takes: nothing else watches over this file.
    for await (const _ of scan(log, start, tail));
    return `Embedded, in ${path}. ${readable(start, tail)}`;
  });
  return opens;
}

async function* checkBrokers(
  runtime: Runtime,
  retentionMs: number | undefined,
): AsyncGenerator<Finding, boolean> {
  const { JOURNAL_TOPIC, KAFKA_BROKERS, MSK_CLUSTER_ARN } = runtime.settings;
  if (!(JOURNAL_TOPIC || KAFKA_BROKERS || MSK_CLUSTER_ARN)) {
    yield skipped(
      "broker",
      "Set the journal's JOURNAL_LOG, or its JOURNAL_TOPIC and KAFKA_ settings, to check its log and stores.",
    );
    return false;
  }
  if (!(yield* checkTopic(runtime, retentionMs))) return false;
  const read = await attempt("rights", FIX_RIGHT, (signal) => tryRead(runtime, signal));
  yield read;
  yield await attempt("rights", FIX_RIGHT, async (signal) => {
    await (await runtime.use(openParts)).log.ticket({ signal });
    return "It may open an idempotent producer. Only a commit proves the right to write to this topic.";
  });
  return read.level === "ok";
}

async function* checkTopic(
  runtime: Runtime,
  retentionMs: number | undefined,
): AsyncGenerator<Finding, boolean> {
  let report: TopicReport | undefined;
  try {
    report = await inspectTopic({
      topic: required(runtime.settings, "JOURNAL_TOPIC"),
      ...brokerOptions(runtime),
    });
  } catch (error) {
    yield failed("broker", error, FIX_BROKER);
    return false;
  }
  const { KAFKA_BROKERS, MSK_CLUSTER_ARN, KAFKA_AUTH, JOURNAL_TOPIC } = runtime.settings;
  yield ok("broker", `${KAFKA_BROKERS ?? MSK_CLUSTER_ARN} answers, with KAFKA_AUTH=${KAFKA_AUTH}.`);
  if (!report) {
    const fix = "Check its name. The journal creates it on first use, if this identity may.";
    yield warning("topic", `There is no topic ${JOURNAL_TOPIC}, so rights and stores are not checked.`, fix);
    return false;
  }
  for (const { level, message } of findingsOf({ ...report, retentionMs }))
    yield { check: "topic", level, message };
  if (runtime.settings.JOURNAL_TRIM && !report.canTrim) {
    yield warning(
      "topic",
      "These brokers cannot delete records, so the log is never trimmed.",
      "Unset JOURNAL_TRIM.",
    );
  }
  return report.findings.every(({ level }) => level !== "error");
}

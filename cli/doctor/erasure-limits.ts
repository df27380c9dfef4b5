// What this configuration keeps of an erased value. The journal needs no right to ask most of this, so a question that
// gets no answer is dropped: the status of a real erasure is the authority.
import type { Sink } from "../../shared/journal/replay/sink.ts";
import { abortable } from "../../shared/journal/signals.ts";
import { inspectTopic } from "../../shared/kafka/admin.ts";
import type { Runtime } from "../../shared/server/runtime.ts";
import { brokerOptions } from "../../shared/server/settings/broker-options.ts";
import { secretSetting } from "../../shared/server/settings/secrets.ts";
import { storeUrlsOf } from "../../shared/server/settings/stores.ts";
import { openSinks } from "../../shared/server/tasks/sinks.ts";
import { tableOf } from "../../shared/stores/on-demand.ts";
import { isSecretArn } from "../../shared/stores/secret-arn.ts";
import { parseSinkList, parseSinkUrl } from "../../shared/stores/sinks/sink-list.ts";

const TIMEOUT_MS = 5000;

type Limit = string | false | undefined;

/** A sentence for each copy, with the way out. */
export async function erasureLimits(runtime: Runtime): Promise<string[]> {
  const { log, index, snapshots, archive } = storeUrlsOf(runtime.settings);
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const sinks = await secretSetting(runtime, "JOURNAL_SINKS")
    .then((list) => parseSinkList(list ?? "").filter(({ url }) => !isSecretArn(url)))
    .catch(() => []);
  const questions = [
    log?.startsWith("kafka:")
      ? inTopic(runtime, log.slice(6), signal)
      : underRecovery("The log", log, signal),
    underRecovery("The index", index, signal),
    underLock("The snapshots", snapshots, signal),
    underLock("The archive", archive, signal),
    ...sinks.map(({ name, url }) => inSink(runtime, name, url, signal)),
  ];
  const limits = await Promise.all(questions.map((each) => abortable(each, signal).catch(() => undefined)));
  const { JOURNAL_ERASE_AFTER_DAYS: ages, JOURNAL_TRIM: trims } = runtime.settings;
  const isOutOfReach = ages && trims && !archive;
  return [
    ...limits,
    isOutOfReach &&
      "Superseded values in the index, and in sinks that keep history: a trim leaves retention no record of them. Set JOURNAL_ARCHIVE.",
  ].filter((limit) => typeof limit === "string");
}

async function inTopic(runtime: Runtime, topic: string, signal: AbortSignal): Promise<Limit> {
  const { JOURNAL_ARCHIVE, JOURNAL_TRIM, JOURNAL_LOG_DAYS: days } = runtime.settings;
  const report = await inspectTopic({ topic, ...brokerOptions(runtime) }, { signal });
  if (report && !report.canTrim) {
    return days
      ? `The log, for at least the ${days} days of JOURNAL_LOG_DAYS, since these brokers cannot trim.`
      : "The log, for good, since these brokers cannot trim. Set JOURNAL_LOG_DAYS.";
  }
  if (!JOURNAL_ARCHIVE && !JOURNAL_TRIM)
    return "The log, for good, since a topic is only trimmed behind an archive. Set JOURNAL_ARCHIVE.";
  return "The log, until it is trimmed and the brokers delete the segment file. A lower segment.ms makes that sooner.";
}

async function inSink(runtime: Runtime, name: string, url: string, signal: AbortSignal): Promise<Limit> {
  const { kind, target } = parseSinkUrl(url);
  if (kind === "dynamodb") return underRecovery(`Sink ${name}`, `dynamodb://${target}`, signal);
  if (kind !== "module") return undefined;
  const listed = await (await runtime.use(openSinks)).list();
  const sink: (Sink & { erase?: unknown }) | undefined = await listed
    .find((each) => each.name === name)
    ?.open();
  return sink && !sink.erase && `Sink ${name}, until it is rebuilt. Give its module an \`erase\` hook.`;
}

async function underRecovery(what: string, url: string | undefined, signal: AbortSignal): Promise<Limit> {
  const TableName = tableOf(url);
  if (!TableName) return undefined;
  const { DynamoDB } = await import("@aws-sdk/client-dynamodb");
  const client = new DynamoDB({});
  const { ContinuousBackupsDescription: backups } = await client
    .describeContinuousBackups({ TableName }, { abortSignal: signal })
    .finally(() => client.destroy());
  const { PointInTimeRecoveryStatus: status, RecoveryPeriodInDays: days = 35 } =
    backups?.PointInTimeRecoveryDescription ?? {};
  return status === "ENABLED" && `${what}, for ${days} days, in the point-in-time recovery of ${TableName}.`;
}

async function underLock(what: string, url: string | undefined, signal: AbortSignal): Promise<Limit> {
  const Bucket = /^s3:\/\/([^/]+)/.exec(url ?? "")?.[1];
  if (!Bucket) return undefined;
  const { S3 } = await import("@aws-sdk/client-s3");
  const client = new S3({});
  const { ObjectLockConfiguration: lock } = await client
    .getObjectLockConfiguration({ Bucket }, { abortSignal: signal })
    .finally(() => client.destroy());
  const { Days, Years } = lock?.Rule?.DefaultRetention ?? {};
  const period = Days ? `${Days} days` : Years && `${Years} years`;
  return Boolean(period) && `${what}, until each file is ${period} old, under the Object Lock of ${Bucket}.`;
}

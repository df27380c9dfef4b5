// Gives the topic the retention that JOURNAL_LOG_DAYS asks for. A deploy cannot, since the brokers would delete an old
// history before a new archive has it.
import { openParts } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { brokerOptions } from "../settings/broker-options.ts";
import { logRetentionMs } from "../settings/log-days.ts";
import { required } from "../settings/setting.ts";

/** While a record has waited half that time for the archive, the topic keeps everything. */
export async function applyLogDays(runtime: Runtime, signal: AbortSignal): Promise<void> {
  const retentionMs = logRetentionMs(runtime.settings);
  if (retentionMs === undefined) return;
  const lag = await archiveLag(runtime, signal).catch((error: unknown) => {
    signal.throwIfAborted();
    // The alarm treats missing data as a breach.
    runtime.logger.warn("unarchived age not measured", { error });
    return undefined;
  });
  if (lag) runtime.metric("UnarchivedAge", Math.round(lag.ageMs / 1000));
  // A topic of which nothing is archived may be about to get an old history, from a restore or a move.
  const wanted = String(lag && lag.archived > 0 && lag.ageMs < retentionMs / 2 ? retentionMs : -1);

  const { ensureTopic, inspectTopic } = await import("../../kafka/admin.ts");
  const options = { topic: required(runtime.settings, "JOURNAL_TOPIC"), ...brokerOptions(runtime) };
  const report = await inspectTopic(options, { signal });
  if (!report || report.configs?.["retention.ms"] === wanted) return;
  await ensureTopic(options, { configs: { "retention.ms": wanted }, signal });
  runtime.logger.info("topic's retention set", { retentionMs: Number(wanted) });
}

/** Where the archive ends, and the age of the oldest record that it lacks, or 0. */
async function archiveLag(
  runtime: Runtime,
  signal: AbortSignal,
): Promise<{ archived: number; ageMs: number }> {
  const { log, archive } = await runtime.use(openParts);
  const { id, start } = await log.describe({ signal });
  const head = await archive?.newest({ signal });
  const archived = head?.journal === id ? (head.archive?.position ?? 0) : 0;
  const { records } = await log.read(Math.max(start, archived), { limit: 1, maxBytes: 1, signal });
  return { archived, ageMs: Math.max(0, Date.now() - (records[0]?.timestamp ?? Infinity)) };
}

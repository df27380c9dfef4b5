// CloudWatch's embedded metric format: a log line that becomes a metric, with no API call. It is one
// JSON object, for which a library is not worth its share of a cold start.
import { printLine } from "./logger.ts";

export const METRIC_NAMESPACE = "ServerlessJournal";

export const METRIC_UNITS = {
  EntriesCommitted: "Count",
  UnknownOutcomes: "Count",
  ServerErrors: "Count",
  CheckpointAge: "Seconds",
  SealFailures: "Count",
  ErasureAge: "Seconds",
  UnarchivedAge: "Seconds",
  SinkLag: "Count",
  SinkFailures: "Count",
  SubscriptionAge: "Seconds",
  SubscriptionErrors: "Count",
  SubscriptionParked: "Count",
} as const;

export type MetricName = keyof typeof METRIC_UNITS;
export type EmitMetric = (
  name: MetricName,
  value: number,
  properties?: Readonly<Record<string, string>>,
) => void;

/** `journal` is the one dimension. `properties`, such as a sink's name, stay searchable in the log. */
export function embeddedMetrics(journal: string): EmitMetric {
  return (name, value, properties) => {
    const metrics = {
      Namespace: METRIC_NAMESPACE,
      Dimensions: [["Journal"]],
      Metrics: [{ Name: name, Unit: METRIC_UNITS[name] }],
    };
    const _aws = { Timestamp: Date.now(), CloudWatchMetrics: [metrics] };
    printLine(`${JSON.stringify({ _aws, ...properties, Journal: journal, [name]: value })}\n`);
  };
}

// The alarms and the dashboard. docs/guides/operations.md says what to do at each alarm.
import { METRIC_NAMESPACE, METRIC_UNITS, type MetricName } from "../../shared/server/lambda/metrics.ts";
import { erasureOverdueSeconds } from "../../shared/server/settings/checkpoints.ts";
import { BROKER_COUNT } from "./cluster-kinds.ts";
import { logTableOf } from "./log-table.ts";
import { feedsAnything, type Plan } from "./plan.ts";
import { REGION, type Resources, ref, resource, type Value } from "./template.ts";

/** Namespace, metric, and then each dimension and its value, as a dashboard lists them. */
type Metric = readonly [string, string, ...string[]];

const DISK_ALARM_PERCENT = 70;
/** Writes a second that lose the race for the log's next offset. In the bench, 50 commits a second cause 33. */
const LOG_CONFLICTS_ALARM = 40;
const UNARCHIVED_ALARM_SECONDS = 3600;
const SERVING_FUNCTIONS = ["authorizer", "metadata", "commit", "read", "checkpoint", "replay"];
/** These stand for values that are known only at deploy time. */
const API_ID = "<api-id>";
const LOG_TABLE = "<log-table>";

export function describeMonitoring(plan: Plan): Resources {
  const email = plan.stack.STACK_ALARM_EMAIL;
  return {
    AlarmTopic: resource("SNS::Topic", { Subscription: email && [{ Protocol: "email", Endpoint: email }] }),
    ...alarms(plan),
    Dashboard: dashboard(plan),
  };
}

/** Puts the value in the place of a placeholder, and leaves other text as it is. */
function filledIn(text: string, plan: Plan): Value {
  const values = { [API_ID]: ref("HttpApi"), [LOG_TABLE]: logTableOf(plan), "<region>": REGION };
  return values[text as keyof typeof values] ?? text;
}

function metricsOf({ name, topic, clusterKind }: Plan): {
  journal(metric: MetricName): Metric;
  api(metric: string): Metric;
  lambda(metric: string, names?: string[]): Metric[];
  table(metric: string): Metric;
  disks: Metric[];
} {
  return {
    journal: (metric) => [METRIC_NAMESPACE, metric, "Journal", topic],
    api: (metric) => ["AWS/ApiGateway", metric, "ApiId", API_ID],
    lambda: (metric, names = SERVING_FUNCTIONS) =>
      names.map((each) => ["AWS/Lambda", metric, "FunctionName", `${name}-${each}`]),
    table: (metric) => ["AWS/DynamoDB", metric, "TableName", LOG_TABLE],
    disks: Array.from({ length: clusterKind === "standard" ? BROKER_COUNT : 0 }, (_, n) => [
      "AWS/Kafka",
      "KafkaDataLogsDiskUsed",
      "Cluster Name",
      name,
      "Broker ID",
      String(n + 1),
    ]),
  };
}

function alarms(plan: Plan): Resources {
  const { journal, api, lambda, table, disks } = metricsOf(plan);
  const interval = plan.stack.STACK_CHECKPOINT_MINUTES * 60;
  const counter = { stat: "Sum", period: 300, periods: 1, threshold: 0, missing: "notBreaching" };
  // Scheduled runs emit the gauges, so missing data means that the schedule has stopped.
  const gauge = { stat: "Maximum", periods: 3, missing: "breaching" };
  // A journal with no subscription reports nothing.
  const ofSubscriptions = { ...counter, stat: "Maximum", periods: 3 };
  const rules = {
    UnknownOutcomes: { ...counter, metrics: [journal("UnknownOutcomes")] },
    ApiErrors: { ...counter, metrics: [api("5xx")] },
    FunctionErrors: { ...counter, metrics: lambda("Errors") },
    Throttles: { ...counter, metrics: lambda("Throttles") },
    CheckpointAge: {
      ...gauge,
      period: Math.max(interval, 300),
      threshold: 3 * interval,
      metrics: [journal("CheckpointAge")],
    },
    ...(plan.stack.STACK_LEDGER && {
      SealFailures: { ...counter, period: Math.max(interval, 300), metrics: [journal("SealFailures")] },
    }),
    // A journal that has never erased reports nothing, and so pays for no metric.
    ErasureAge: {
      ...counter,
      stat: "Maximum",
      period: Math.max(interval, 300),
      periods: 2,
      threshold: erasureOverdueSeconds(plan.settings, !logTableOf(plan), plan.stack.STACK_CHECKPOINT_MINUTES),
      metrics: [journal("ErasureAge")],
    },
    // It fires within an hour and three intervals: 19 hours at most, of a retention of two days or more.
    ...(plan.settings.JOURNAL_LOG_DAYS !== undefined && {
      UnarchivedAge: {
        ...gauge,
        period: Math.max(interval, 300),
        threshold: UNARCHIVED_ALARM_SECONDS,
        metrics: [journal("UnarchivedAge")],
      },
    }),
    ...(feedsAnything(plan) && {
      SinkLag: {
        ...gauge,
        period: 300,
        threshold: plan.stack.STACK_SINK_LAG_ALARM,
        metrics: [journal("SinkLag")],
      },
      SinkFailures: { ...counter, periods: 2, metrics: [journal("SinkFailures")] },
    }),
    SubscriptionAge: {
      ...ofSubscriptions,
      threshold: plan.stack.STACK_SUBSCRIPTION_AGE_ALARM,
      metrics: [journal("SubscriptionAge")],
    },
    SubscriptionErrors: { ...ofSubscriptions, metrics: [journal("SubscriptionErrors")] },
    SubscriptionParked: { ...ofSubscriptions, periods: 1, metrics: [journal("SubscriptionParked")] },
    ...(logTableOf(plan) && {
      LogConflicts: {
        ...counter,
        periods: 3,
        threshold: LOG_CONFLICTS_ALARM * counter.period,
        metrics: [table("ConditionalCheckFailedRequests")],
      },
      LogThrottles: { ...counter, periods: 3, metrics: [table("WriteThrottleEvents")] },
    }),
    ...(disks.length > 0 && {
      BrokerDisk: { ...counter, stat: "Maximum", threshold: DISK_ALARM_PERCENT, metrics: disks },
    }),
  };
  return Object.fromEntries(
    Object.entries(rules).map(([id, { metrics, stat, period, periods, threshold, missing }]) => {
      const queries = metrics.map(([Namespace, MetricName, ...dimensions], n) => ({
        Id: `m${n}`,
        ReturnData: metrics.length === 1,
        MetricStat: {
          Metric: {
            Namespace,
            MetricName,
            Dimensions: dimensions.flatMap((Value, at) =>
              at % 2 ? { Name: dimensions[at - 1], Value: filledIn(Value, plan) } : [],
            ),
          },
          Stat: stat,
          Period: period,
        },
      }));
      const total = {
        Id: "total",
        Expression: `${stat === "Sum" ? "SUM" : "MAX"}(METRICS())`,
        ReturnData: true,
      };
      const alarm = resource("CloudWatch::Alarm", {
        AlarmName: `${plan.name}-${id}`,
        AlarmDescription: `See "${id}" in docs/guides/operations.md.`,
        Metrics: metrics.length === 1 ? queries : [...queries, total],
        ComparisonOperator: "GreaterThanThreshold",
        Threshold: threshold,
        EvaluationPeriods: periods,
        TreatMissingData: missing,
        AlarmActions: [ref("AlarmTopic")],
        OKActions: [ref("AlarmTopic")],
      });
      return [`${id}Alarm`, alarm];
    }),
  );
}

function dashboard(plan: Plan): Resources[string] {
  const { journal, api, lambda, table, disks } = metricsOf(plan);
  const onTable = logTableOf(plan) !== undefined;
  const graphs: [title: string, stat: string, metrics: Metric[]][] = [
    ...(Object.keys(METRIC_UNITS) as MetricName[]).map((name): (typeof graphs)[number] => [
      name,
      /(Age|Lag)$|^Subscription/.test(name) ? "Maximum" : "Sum",
      [journal(name)],
    ]),
    ["Requests", "Sum", [api("Count"), api("4xx"), api("5xx")]],
    ["Duration, p99", "p99", lambda("Duration", ["authorizer", "commit"])],
    ["Concurrency", "Maximum", lambda("ConcurrentExecutions")],
    ["Function errors", "Sum", lambda("Errors")],
    ["Throttles", "Sum", lambda("Throttles")],
    ["Trigger lag", "Maximum", lambda(onTable ? "IteratorAge" : "OffsetLag", ["replay"])],
  ];
  if (onTable) {
    const refused = ["ConditionalCheckFailedRequests", "WriteThrottleEvents"];
    graphs.push(["Writes that the log refused", "Sum", refused.map(table)]);
  }
  if (disks.length > 0) graphs.push(["Brokers' disks, percent used", "Maximum", disks]);
  const widgets = graphs.map(([title, stat, metrics]) => ({
    type: "metric",
    width: 8,
    height: 6,
    properties: { title, stat, metrics, period: 60, region: "<region>" },
  }));
  const parts = JSON.stringify({ widgets }).split(/(<[\w-]+>)/);
  return resource("CloudWatch::Dashboard", {
    // Dashboards are global, and a stage may exist in several regions.
    DashboardName: { "Fn::Join": ["-", [plan.name, REGION]] },
    DashboardBody: { "Fn::Join": ["", parts.map((part) => filledIn(part, plan))] },
  });
}

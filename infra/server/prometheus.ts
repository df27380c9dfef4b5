// The journal's metrics in Prometheus's format. They are those that CloudWatch gets on AWS, and the server's own.
import { createServer } from "node:http";
import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from "prom-client";
import type { EmitMetric, MetricName } from "../../shared/server/lambda/metrics.ts";
import { type Listening, listen } from "./listen.ts";
import type { MemoryBudget } from "./memory-budget.ts";
import type { ServerOptions } from "./server.ts";

const SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];

export interface Metrics extends Pick<ServerOptions, "onAnswer" | "onCrash"> {
  readonly metric: EmitMetric;
  listen(port: number, host: string): Promise<Listening>;
}

export function createMetrics(budget: MemoryBudget): Metrics {
  const registry = new Registry();
  const about = (name: string, help: string, ...labelNames: string[]) => ({
    name: `journal_${name}`,
    help,
    labelNames,
    registers: [registry],
  });
  const byName: Record<MetricName, Counter | Gauge> = {
    EntriesCommitted: new Counter(about("entries_committed_total", "Entries that this replica committed.")),
    UnknownOutcomes: new Counter(about("unknown_outcomes_total", "Commits that were answered with 504.")),
    ServerErrors: new Counter(about("server_errors_total", "Other requests that failed with a 5xx.")),
    CheckpointAge: new Gauge(
      about("checkpoint_age_seconds", "The wait of the oldest record in no snapshot."),
    ),
    SealFailures: new Counter(about("seal_failures_total", "Seals that failed.")),
    ErasureAge: new Gauge(about("erasure_age_seconds", "The wait of the oldest erasure that is not done.")),
    UnarchivedAge: new Gauge(
      about("unarchived_age_seconds", "The wait of the oldest record not in the archive."),
    ),
    SinkLag: new Gauge(about("sink_lag", "Records that a sink or the index does not have yet.", "sink")),
    SinkFailures: new Counter(about("sink_failures_total", "Runs of a sink that failed.", "sink")),
    SubscriptionAge: new Gauge(
      about("subscription_age_seconds", "The wait of the oldest entry that a subscription has not passed."),
    ),
    SubscriptionErrors: new Gauge(about("subscription_errors", "Subscriptions that have an error.")),
    SubscriptionParked: new Gauge(about("subscription_parked", "Parked entries, of all subscriptions.")),
  };
  const crashes = new Counter(about("worker_crashes_total", "Ends of a background process.", "worker"));
  const requests = new Histogram({
    ...about("request_duration_seconds", "The time to answer a request.", "route", "status"),
    buckets: SECONDS,
  });
  const buffered = new Gauge(about("buffered_bytes", "What requests in flight hold of --buffer-mib."));

  return {
    metric(name, value, { sink } = {}) {
      const [metric, labels] = [byName[name], sink === undefined ? {} : { sink }];
      if (metric instanceof Gauge) metric.set(labels, value);
      else metric.inc(labels, value);
    },
    onAnswer: ({ route = "none", statusCode: status }, seconds) =>
      requests.observe({ route, status }, seconds),
    onCrash: (worker) => crashes.inc({ worker }),
    listen(port, host) {
      collectDefaultMetrics({ register: registry });
      const server = createServer(async ({ url = "" }, response) => {
        if (!/^\/metrics(\?|$)/.test(url)) return void response.writeHead(404).end();
        buffered.set(budget.held);
        response.setHeader("content-type", registry.contentType).end(await registry.metrics());
      });
      return listen(server, port, host, "--metrics-port");
    },
  };
}

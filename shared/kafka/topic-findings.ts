import type { TopicConfigs } from "./protocol/admin-requests.ts";
import { MAX_BATCH_BYTES } from "./records/layout.ts";
import { topicProblem } from "./topic-rules.ts";

export interface TopicFacts {
  readonly topic: string;
  readonly partitions: number;
  readonly replicas: number;
  readonly inSyncReplicas: number;
  /** Undefined where the principal may not read them. */
  readonly configs: TopicConfigs | undefined;
  /** What JOURNAL_LOG_DAYS asks for. */
  readonly retentionMs?: number | undefined;
}

export interface TopicFinding {
  /** `partitions`, `replicas`, `configs` or the name of a topic setting. */
  readonly check: string;
  /** `error`: the journal refuses the topic or cannot commit. `warning`: entries can be lost or refused. */
  readonly level: "ok" | "warning" | "error";
  /** What was found and, unless it is fine, the fix. */
  readonly message: string;
}

type ConfigRule = (value: string, facts: TopicFacts) => [level: "warning" | "error", message: string] | false;

const unlimited: ConfigRule = (value) =>
  Number(value) >= 0 && [
    "warning",
    "Kafka deletes old entries whether or not a checkpoint covers them. Set it to -1.",
  ];

const RULES: Record<string, ConfigRule> = {
  "cleanup.policy": (_, { topic, configs }) => {
    const problem = topicProblem(topic, 1, configs);
    return problem !== undefined && ["error", problem];
  },
  "retention.ms": (value, facts) => {
    if (facts.retentionMs === undefined) return unlimited(value, facts);
    return (
      Number(value) !== facts.retentionMs && [
        "warning",
        `JOURNAL_LOG_DAYS asks for ${facts.retentionMs}. A checkpoint run sets that, if the archive is up to date and it has the AlterConfigs right.`,
      ]
    );
  },
  "retention.bytes": unlimited,
  "min.insync.replicas": (value, { replicas, inSyncReplicas }) => {
    if (inSyncReplicas < Math.min(Number(value), replicas)) {
      return ["error", `Only ${inSyncReplicas} in sync, so commits fail. Bring the other brokers back.`];
    }
    return (
      Number(value) < 2 && [
        "warning",
        "An entry can be acknowledged with one copy. Set it to 2, on 3 replicas.",
      ]
    );
  },
  "unclean.leader.election.enable": (value) =>
    value === "true" && [
      "warning",
      "A replica that lacks acknowledged entries can become leader. Set it to false.",
    ],
  "max.message.bytes": (value) =>
    Number(value) < MAX_BATCH_BYTES && [
      "warning",
      `Large batches are refused. Set it to ${MAX_BATCH_BYTES}.`,
    ],
};

export const CHECKED_CONFIGS = Object.keys(RULES);

export function findingsOf(facts: TopicFacts): TopicFinding[] {
  const problem = topicProblem(facts.topic, facts.partitions);
  return [
    { check: "partitions", level: problem ? "error" : "ok", message: problem ?? "1 partition" },
    replicaFinding(facts),
    ...configFindings(facts),
  ];
}

function replicaFinding({ replicas, inSyncReplicas }: TopicFacts): TopicFinding {
  const found = `${replicas} ${replicas === 1 ? "replica" : "replicas"}, ${inSyncReplicas} in sync`;
  const advice =
    (replicas < 3 &&
      "It takes 3 to lose a broker and neither an entry nor a commit. Reassign the partition.") ||
    (inSyncReplicas < replicas && "Bring the other brokers back.");
  return {
    check: "replicas",
    level: advice ? "warning" : "ok",
    message: advice ? `${found}. ${advice}` : found,
  };
}

function configFindings(facts: TopicFacts): TopicFinding[] {
  const { configs } = facts;
  if (!configs) {
    const message =
      "The topic's settings cannot be checked, not even for compaction. " +
      "Grant the DescribeConfigs ACL, or on MSK kafka-cluster:DescribeTopicDynamicConfiguration.";
    return [{ check: "configs", level: "warning", message }];
  }
  return Object.entries(RULES).flatMap(([check, rule]): TopicFinding[] => {
    const value = configs[check];
    // A managed cluster can hide the settings that it fixes itself.
    if (value === undefined) return [];
    const [level, advice] = rule(value, facts) || (["ok", ""] as const);
    return [{ check, level, message: advice ? `${check}=${value}. ${advice}` : `${check}=${value}` }];
  });
}

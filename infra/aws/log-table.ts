// When the log is a DynamoDB table, and which one.
import type { Faults } from "./faults.ts";
import { hasTrigger, type Plan } from "./plan.ts";
import { attribute, ref, type Value } from "./template.ts";

/** The name of the table that the functions use as their log. `undefined` if they use a topic. */
export function logTableOf({ cluster, stack, settings }: Plan): Value | undefined {
  if (cluster !== "none" && !stack.STACK_MOVING) return undefined;
  return settings.JOURNAL_LOG?.replace("dynamodb://", "") ?? ref("LogTable");
}

export function makesLogTable(plan: Plan): boolean {
  return logTableOf(plan) !== undefined && plan.settings.JOURNAL_LOG === undefined;
}

/** The ARN of that table's stream, if it is known. */
export function logStreamOf(plan: Plan): Value | undefined {
  return makesLogTable(plan) ? attribute("LogTable", "StreamArn") : plan.stack.STACK_TRIGGER_STREAM_ARN;
}

export function logTableFaults(plan: Plan): Faults {
  const { cluster, stack, region } = plan;
  const ownLog = plan.settings.JOURNAL_LOG;
  const stream = stack.STACK_TRIGGER_STREAM_ARN;
  const table = logTableOf(plan);
  if (ownLog !== undefined && !ownLog.startsWith("dynamodb://"))
    return ["JOURNAL_LOG must be dynamodb://table on AWS."];
  return [
    cluster === "none" &&
      stack.STACK_MOVING &&
      "STACK_MOVING needs a cluster to move to. Name one in STACK_CLUSTER, MSK_CLUSTER_ARN or KAFKA_BROKERS.",
    ownLog !== undefined &&
      table === undefined &&
      "JOURNAL_LOG names a table, and the stack has a cluster. Set STACK_CLUSTER=none, or STACK_MOVING=true to move to the cluster.",
    ownLog !== undefined &&
      table !== undefined &&
      hasTrigger(plan) &&
      stream === undefined &&
      "The table in JOURNAL_LOG wakes replay through its stream. " +
        "Set STACK_TRIGGER_STREAM_ARN, or STACK_TRIGGER=false to replay once a minute only.",
    stream !== undefined &&
      (ownLog === undefined || stream.split("/")[1] !== table) &&
      "STACK_TRIGGER_STREAM_ARN must be a stream of the table that JOURNAL_LOG names.",
    stream !== undefined &&
      !hasTrigger(plan) &&
      "STACK_TRIGGER_STREAM_ARN has no effect without a trigger, or with no sink and no target.",
    stream && region && stream.split(":")[3] !== region && `STACK_TRIGGER_STREAM_ARN must be in ${region}.`,
  ];
}

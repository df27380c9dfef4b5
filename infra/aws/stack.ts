// The whole stack, as the parts that serverless.yml reads and compile.ts turns into a template.
import { createRequire } from "node:module";
import { UNLIMITED } from "../../shared/kafka/topic-rules.ts";
import type { Environment } from "../../shared/server/settings/index.ts";
import { logRetentionMs } from "../../shared/server/settings/log-days.ts";
import {
  ACCESS_LOG_FORMAT,
  type ApiDescription,
  describeApi,
  type StageProperties,
  stageProperties,
} from "./api.ts";
import { REPLICA_SETTINGS } from "./cluster.ts";
import { type Controls, controlFaults, controlled, controlsOf } from "./controls.ts";
import { describeDistribution, edgeFaults, edgeParameters, edgeUrl } from "./edge/distribution.ts";
import { refuseFaults } from "./faults.ts";
import { allVariables, describeFunction, findsBrokers, functionNames, variablesOf } from "./functions.ts";
import { describeLedger, ledgerFaults } from "./ledger.ts";
import { logStreamOf, logTableFaults } from "./log-table.ts";
import { describeMonitoring } from "./monitoring.ts";
import { describeNetwork, type Network } from "./network.ts";
import { type Plan, planStack } from "./plan.ts";
import { regionFaults } from "./region.ts";
import { describeRole } from "./roles.ts";
import { describeSecrets, secretId, withReferences } from "./secrets.ts";
import { sizeFaults } from "./sizes.ts";
import { describeStorage } from "./storage.ts";
import {
  attribute,
  capitalized,
  type FunctionDescription,
  functionId,
  type Resource,
  type Resources,
  ref,
  type Template,
} from "./template.ts";
import { describeTrigger } from "./trigger.ts";

export interface StackDescription {
  readonly name: string;
  readonly logDays: number;
  readonly logs: { httpApi: { format: string } };
  readonly httpApi: ApiDescription;
  readonly functions: Record<string, FunctionDescription>;
  readonly resources: Template & { extensions: { HttpApiStage: { Properties: StageProperties } } };
  /** Not yet applied to `resources`. */
  readonly controls: Controls;
  /** The source of each `module:` sink, by its name. */
  readonly modules: Record<string, string>;
  readonly files: Plan["files"];
}

/** Throws a `ConfigurationError` for settings that cannot work on AWS. */
export function describeStack(name: string, environment: Environment): StackDescription {
  const plan = planStack(name, environment);
  refuseFaults(logTableFaults(plan));
  const network = describeNetwork(plan);
  // Refuses JOURNAL_LOG_DAYS as each checkpoint run would. Of the log and the archive, it asks only whether they are set.
  const { JOURNAL_LOG, JOURNAL_ARCHIVE } = allVariables(plan, network) as Record<string, string | undefined>;
  logRetentionMs({ ...plan.settings, JOURNAL_LOG, JOURNAL_ARCHIVE });
  const trigger = describeTrigger(plan, network);
  const names = functionNames(plan);
  const roles: Resources = {};
  const faults = [...regionFaults(plan), ...ledgerFaults(plan), ...edgeFaults(plan), ...controlFaults(plan)];
  const controls = controlsOf(plan);
  for (const each of names) {
    const role = describeRole(each, plan, network, trigger);
    roles[`${capitalized(each)}Role`] = role;
    faults.push(...sizeFaults(each, plan, variablesOf(each, plan, network), controlled(role, controls)));
  }
  refuseFaults(faults);
  const stack: StackDescription = {
    name,
    logDays: Number(plan.stack.STACK_LOG_DAYS),
    logs: { httpApi: { format: ACCESS_LOG_FORMAT } },
    httpApi: describeApi(plan),
    functions: Object.fromEntries(
      names.map((each) => [each, describeFunction(each, plan, network) as FunctionDescription]),
    ),
    resources: {
      Description: "An ordered, durable, authenticated write-ahead log",
      Parameters: edgeParameters(plan),
      Resources: {
        ...network.resources,
        ...describeStorage(plan),
        ...describeLedger(plan),
        ...describeSecrets(plan.secrets, roles),
        ...describeDistribution(plan),
        ...roles,
        ...(plan.cluster !== "none" && customResources(plan, network)),
        ...(trigger && { [trigger.id]: trigger.resource }),
        ...describeMonitoring(plan),
      },
      Outputs: outputs(plan, network),
      extensions: { HttpApiStage: { Properties: stageProperties(plan) } },
    },
    controls,
    modules: plan.sinks.modules,
    files: plan.files,
  };
  // osls's schema refuses a member that is there but undefined.
  return JSON.parse(JSON.stringify(stack, withReferences));
}

/** CloudFormation reruns a custom resource when a property changes, so each lists what its result depends on. */
function customResources(plan: Plan, network: Network): Resources {
  const { KAFKA_BROKERS, KAFKA_AUTH, KAFKA_TLS } = allVariables(plan, network);
  // The topic then stays safe whatever becomes of the cluster's defaults. Other kinds fix these themselves.
  const Configs = {
    ...UNLIMITED,
    ...(plan.clusterKind === "standard" && REPLICA_SETTINGS),
    // Checkpoint runs set it, once the archive has the history.
    ...(plan.settings.JOURNAL_LOG_DAYS !== undefined && { "retention.ms": undefined }),
  };
  const custom = (name: string, properties: object): Resource => ({
    Type: `Custom::${capitalized(name)}`,
    Properties: {
      ServiceToken: attribute(functionId(name), "Arn"),
      ServiceTimeout: 900,
      Release: createRequire(import.meta.url)("serverless-journal/package.json").version,
      ...properties,
    },
  });
  return {
    ...(findsBrokers(plan) && {
      Brokers: custom("brokers", { Cluster: network.clusterArn, Auth: KAFKA_AUTH, Tls: KAFKA_TLS }),
    }),
    Topic: custom("topic", { Name: plan.topic, Brokers: KAFKA_BROKERS, Configs }),
  };
}

/** What a later stack needs to take the journal over, and what a sink's database needs to join the VPC. */
function outputs(plan: Plan, network: Network): object {
  const variables = allVariables(plan, network);
  const list = (values: unknown[] | undefined): unknown => values && { "Fn::Join": [",", values] };
  const values = {
    EdgeUrl: edgeUrl(plan),
    Log: variables.JOURNAL_LOG,
    LogStreamArn: logStreamOf(plan),
    Topic: plan.cluster === "none" ? undefined : plan.topic,
    ClusterArn: network.clusterArn,
    Claims: variables.JOURNAL_CLAIMS,
    Subscriptions: variables.JOURNAL_SUBSCRIPTIONS,
    Index: variables.JOURNAL_INDEX,
    Snapshots: variables.JOURNAL_SNAPSHOTS,
    Ledger: variables.JOURNAL_LEDGER,
    Archive: variables.JOURNAL_ARCHIVE,
    LedgerKeyArn: variables.JOURNAL_LEDGER_KEY,
    ...Object.fromEntries(plan.secrets.map(secretId).map((id) => [`${id}Arn`, ref(id)])),
    Sinks: variables.JOURNAL_SINKS,
    AlarmTopicArn: ref("AlarmTopic"),
    ...(plan.cluster === "created" && {
      VpcId: ref("Vpc"),
      SubnetIds: list(network.vpc?.subnetIds),
      SecurityGroupId: ref("SecurityGroup"),
    }),
  };
  return Object.fromEntries(Object.entries(values).map(([name, Value]) => [name, Value && { Value }]));
}

// Where the cluster is and how the functions reach it: a VPC and a cluster of our own, or the deployer's.
import { describeCluster } from "./cluster.ts";
import { BROKER_COUNT } from "./cluster-kinds.ts";
import type { Plan } from "./plan.ts";
import { SECRET_ARN } from "./settings.ts";
import {
  attribute,
  join,
  REGION,
  type Resource,
  type Resources,
  ref,
  resource,
  retainedExceptOnCreate,
  type Value,
} from "./template.ts";

const MSK_IAM_PORT = 9098;

export interface Network {
  readonly resources: Resources;
  /** The resources that carry traffic. Nothing refers to them, so they need an explicit DependsOn. */
  readonly paths?: string[];
  /** Absent if the functions need none, as for a table or for brokers on the internet. */
  readonly vpc?: { subnetIds: Value[]; securityGroupIds: Value[] };
  /** Absent unless the cluster is MSK. */
  readonly clusterArn?: Value;
}

export function describeNetwork(plan: Plan): Network {
  if (plan.cluster === "created") return createNetwork(plan);
  const { STACK_SUBNET_IDS: subnetIds, STACK_SECURITY_GROUP_IDS: securityGroupIds } = plan.stack;
  return {
    resources: {},
    vpc: subnetIds && securityGroupIds && { subnetIds, securityGroupIds },
    clusterArn: plan.settings.MSK_CLUSTER_ARN,
  };
}

function createNetwork(plan: Plan): Network {
  const { name, stack } = plan;
  const zones =
    stack.STACK_ZONE_IDS?.map((AvailabilityZoneId) => ({ AvailabilityZoneId })) ??
    Array.from({ length: plan.clusterKind === "serverless" ? 2 : BROKER_COUNT }, (_, n) => ({
      AvailabilityZone: { "Fn::Select": [n, { "Fn::GetAZs": "" }] },
    }));
  const VpcId = ref("Vpc");
  const Tags = [{ Key: "Name", Value: name }];
  const vpc = { subnetIds: zones.map((_, n) => ref(`Subnet${n}`)), securityGroupIds: [ref("SecurityGroup")] };
  const block = (n: number): Value => ({ "Fn::Select": [n, { "Fn::Cidr": [stack.STACK_VPC_CIDR, 8, 8] }] });

  const resources: Resources = {
    Vpc: retainedExceptOnCreate("EC2::VPC", {
      CidrBlock: stack.STACK_VPC_CIDR,
      EnableDnsSupport: true,
      EnableDnsHostnames: true,
      Tags,
    }),
    RouteTable: retainedExceptOnCreate("EC2::RouteTable", { VpcId, Tags }),
    // One group for all: Lambda's poller uses the cluster's group, and must reach the endpoints too.
    SecurityGroup: retainedExceptOnCreate("EC2::SecurityGroup", {
      VpcId,
      GroupDescription: "Functions, cluster and endpoints",
    }),
    ...describeCluster(plan, vpc),
  };
  for (const [n, zone] of zones.entries()) {
    resources[`Subnet${n}`] = retainedExceptOnCreate("EC2::Subnet", {
      VpcId,
      CidrBlock: block(n),
      ...zone,
      Tags,
    });
    resources[`Subnet${n}Routes`] = retainedExceptOnCreate("EC2::SubnetRouteTableAssociation", {
      SubnetId: ref(`Subnet${n}`),
      RouteTableId: ref("RouteTable"),
    });
  }
  for (const [id, port] of Object.entries({ BrokerIngress: MSK_IAM_PORT, EndpointIngress: 443 })) {
    resources[id] = retainedExceptOnCreate("EC2::SecurityGroupIngress", {
      GroupId: ref("SecurityGroup"),
      SourceSecurityGroupId: ref("SecurityGroup"),
      IpProtocol: "tcp",
      FromPort: port,
      ToPort: port,
    });
  }

  const endpoint = (service: string, properties: object): Resource =>
    resource("EC2::VPCEndpoint", {
      VpcId,
      ServiceName: join`com.amazonaws.${REGION}.${service}`,
      ...properties,
    });
  const gateway = { VpcEndpointType: "Gateway", RouteTableIds: [ref("RouteTable")] };
  const privateLink = {
    VpcEndpointType: "Interface",
    PrivateDnsEnabled: true,
    SubnetIds: vpc.subnetIds,
    SecurityGroupIds: vpc.securityGroupIds,
  };
  // S3 also carries the topic's answer to CloudFormation. The trigger's poller calls STS and Lambda from here.
  resources.S3Endpoint = endpoint("s3", gateway);
  resources.DynamoDbEndpoint = endpoint("dynamodb", gateway);
  resources.LambdaEndpoint = endpoint("lambda", privateLink);
  resources.StsEndpoint = endpoint("sts", privateLink);
  if (stack.STACK_LEDGER || secretsReadInside(plan).length > 0) {
    resources.SecretsEndpoint = endpoint("secretsmanager", privateLink);
  }
  // These are billed by the hour, and a NAT gateway reaches both services too.
  const { queues, buses } = plan.targets;
  if (queues.length > 0 && !stack.STACK_NAT) resources.SqsEndpoint = endpoint("sqs", privateLink);
  if (buses.length > 0 && !stack.STACK_NAT) resources.EventsEndpoint = endpoint("events", privateLink);
  const paths = Object.keys(resources).filter((id) => /(Routes|Ingress|Endpoint)$/.test(id));
  if (stack.STACK_NAT) Object.assign(resources, natGateway({ CidrBlock: block(7), ...zones[0], Tags }));
  return { resources, paths, vpc, clusterArn: attribute("Cluster", "Arn") };
}

/** The secrets that are read from inside the VPC: all but the authorizer's, which runs outside it. */
export function secretsReadInside({ given, sinks, targets }: Plan): string[] {
  const values = Object.entries(given).flatMap(([key, value]) => (key.startsWith("AUTH_") ? [] : value));
  return [...values.filter((value) => SECRET_ARN.test(value)), ...sinks.secretArns, ...targets.secretArns];
}

/** A NAT gateway, for a sink or a webhook on the internet. */
function natGateway(subnet: object): Resources {
  const VpcId = ref("Vpc");
  const everywhere = { DestinationCidrBlock: "0.0.0.0/0" };
  return {
    InternetGateway: resource("EC2::InternetGateway", {}),
    InternetAttachment: resource("EC2::VPCGatewayAttachment", {
      VpcId,
      InternetGatewayId: ref("InternetGateway"),
    }),
    PublicSubnet: resource("EC2::Subnet", { VpcId, ...subnet }),
    PublicRouteTable: resource("EC2::RouteTable", { VpcId }),
    PublicSubnetRoutes: resource("EC2::SubnetRouteTableAssociation", {
      SubnetId: ref("PublicSubnet"),
      RouteTableId: ref("PublicRouteTable"),
    }),
    InternetRoute: resource(
      "EC2::Route",
      { RouteTableId: ref("PublicRouteTable"), ...everywhere, GatewayId: ref("InternetGateway") },
      ["InternetAttachment"],
    ),
    NatAddress: resource("EC2::EIP", { Domain: "vpc" }, ["InternetAttachment"]),
    NatGateway: resource("EC2::NatGateway", {
      SubnetId: ref("PublicSubnet"),
      AllocationId: attribute("NatAddress", "AllocationId"),
    }),
    NatRoute: resource("EC2::Route", {
      RouteTableId: ref("RouteTable"),
      ...everywhere,
      NatGatewayId: ref("NatGateway"),
    }),
  };
}

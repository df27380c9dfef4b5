import { describe } from "node:test";
import { startKafka } from "../../infra/local/kafka.ts";
import { kafkaClasspath } from "../../infra/local/kafka-install.ts";
import { trigger } from "../support/deployed/scenario.ts";
import { skipWithoutOwnKafka } from "../support/kafka.ts";
import { pythonWithMiniStack, skipWithoutPython } from "../support/python.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { enterNamespace } from "./namespace.ts";
import { wholeLife } from "./scenario.ts";

const skip =
  skipWithoutPython ||
  skipWithoutOwnKafka() ||
  (await enterNamespace(() => Promise.all([pythonWithMiniStack(), kafkaClasspath()])));

describe("`journal stack`'s template, with a Kafka cluster of one's own, on MiniStack", { skip }, () => {
  wholeLife({
    // no-cluster.test.ts deploys with osls.
    plain: true,
    // The suite's shared broker is outside the namespace.
    async startLog() {
      const kafka = await startKafka({ directory: scratchDirectory() });
      // Lambda's trigger reads brokers that ask for no sign-in only in a VPC.
      const vpc = {
        STACK_SUBNET_IDS: "subnet-0123456789abcdef0",
        STACK_SECURITY_GROUP_IDS: "sg-0123456789abcdef0",
      };
      return { settings: { KAFKA_BROKERS: kafka.brokers.join(), ...vpc }, stop: () => kafka.stop("SIGKILL") };
    },
    // The emulator makes the mapping, and never polls Kafka.
    deliver: (stage, offset) => trigger(stage, offset, { eventSource: "SelfManagedKafka" }),
  });
});

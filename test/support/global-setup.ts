import { resolve } from "node:path";
import { sharedKafka, skipWithoutKafka } from "./kafka.ts";

let kafka;

export async function globalSetup() {
  process.env.AWS_EC2_METADATA_DISABLED = "true";
  // Tests start the command hundreds of times, and each start would strip the same types again.
  process.env.NODE_COMPILE_CACHE ??= resolve("node_modules/.cache/node");
  if (skipWithoutKafka) {
    console.warn(`\nKafka tests are ${skipWithoutKafka}.\n`);
    return;
  }
  kafka = await sharedKafka();
  process.env.TEST_KAFKA_BROKERS = kafka.brokers.join(",");
}

export async function globalTeardown() {
  await kafka?.stop();
}

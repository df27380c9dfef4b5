// Which test files each suite runs. A new file is in `main`, and in `quick`, until it is listed here.
import { globSync } from "node:fs";

/** `npm run test:slow`: the long fault runs, other brokers, the browser and the deploy. The longest come first. */
const SLOW = [
  "faults/{streams-and-loss,dynamodb}",
  "ministack/*",
  "kafka/{secured-brokers,releases,quotas}",
  "infra/{three-ways,packaged,dockerfile,template,cdk,stack-command,controls,preflight,edge,stack-secrets}",
  "console/list",
  "console/*",
  "client/python-client",
];

/** The longest files of `npm test`. They start first, so that the run does not end with one of them alone. */
const LONGEST = [
  "faults/{simulation,simulation-dynamodb}",
  "cli/{restore,files}",
  "kafka/cluster",
  "journal/query-property",
  "stores/sink-{dynamodb,postgres}",
];

/**
 * These run first, one at a time. A fault run needs two cores at its peaks, and its writers go on for as long as it
 * lasts. Beside other files of its own priority, it has ever more to restore and check, and both sides time out.
 */
export const EXCLUSIVE = filesOf(["faults/{brokers,streams-and-loss,dynamodb}"]);

/**
 * A fault run leaves up to a core idle. These only compute, and wait for no server, so they can take what is left:
 * one at a time and at the lowest priority. The longest come first.
 */
export const BACKGROUND = filesOf([
  "faults/{simulation,simulation-dynamodb,simulation-subscriptions}",
  "journal/query-property",
  "infra/{three-ways,stack-command,cdk,template,controls}",
]);

/** These need Java throughout, start the command dozens of times, or wait for a database server. */
const NOT_QUICK = [
  "kafka/{cluster,compression,connections,erasure,hazards,log,topic,versions,writing-compressed}",
  "faults/brokers",
  "cli/*",
  "infra/{serve,replicas}",
  "server/restore-function",
  "stores/sink-{dynamodb,postgres}",
  "*/{issuer-reach,ledger-api,other-histories}",
];

function filesOf(patterns) {
  // Each name between braces is looked up alone, so that a file that has moved is noticed.
  const names = patterns.flatMap((pattern) => {
    const [start, choices = ""] = pattern.split(/[{}]/);
    return choices.split(",").map((choice) => `test/${start}${choice}.test.ts`);
  });
  const files = names.flatMap((name) => {
    const found = globSync(name).sort();
    if (found.length === 0) throw new Error(`test/suites.ts lists ${name}, which matches no file.`);
    return found;
  });
  return new Set(files);
}

const slow = filesOf(SLOW);
const main = filesOf([...LONGEST, "**/*"]).difference(slow);

/** Every file is in either `main` or `slow`. `quick` is a part of `main`. */
export const SUITES = { main: [...main], slow: [...slow], quick: [...main.difference(filesOf(NOT_QUICK))] };

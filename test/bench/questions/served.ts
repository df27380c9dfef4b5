// A journal on Kafka behind the local gateway, with no replay, so that the benchmark decides when the index is fed.

import { join } from "node:path";
import * as authorizer from "../../../functions/authorizer.ts";
import * as commit from "../../../functions/commit.ts";
import * as consolePage from "../../../functions/console.ts";
import * as read from "../../../functions/read.ts";
import { localToken, startIssuer } from "../../../infra/local/issuer.ts";
import { stackSettings } from "../../../infra/local/stack-settings.ts";
import { startGateway } from "../../../infra/server/gateway.ts";
import { builtOnDemand } from "../../../infra/server/server.ts";
import { JournalClient } from "../../../shared/client/index.ts";
import { IndexSink } from "../../../shared/journal/index/index-sink.ts";
import { Follower } from "../../../shared/journal/replay/follower.ts";
import { openLog, openStores } from "../../../shared/server/journal.ts";
import { createLogger } from "../../../shared/server/lambda/logger.ts";
import { Runtime } from "../../../shared/server/runtime.ts";
import { feedSecondaryIndexes } from "../../../shared/server/tasks/secondary-indexes.ts";
import { newTopic } from "../../support/kafka.ts";
import { scratchDirectory } from "../../support/scratch.ts";

export async function served(brokers, index = `sqlite:${join(scratchDirectory(), "index.db")}`, more = {}) {
  const directory = scratchDirectory();
  const jwksUri = `${(await startIssuer(directory)).url}/jwks.json`;
  const place = { directory, topic: newTopic(), brokers: String(brokers), ownBroker: true, jwksUri };
  const settings = {
    ...stackSettings({ JOURNAL_SCHEMAS: process.env.JOURNAL_SCHEMAS }, place),
    JOURNAL_INDEX: index,
    ...more,
  };
  const runtime = new Runtime(settings, { logger: createLogger("info", () => {}), metric() {} });
  const functions = Object.fromEntries(
    Object.entries({ authorizer, commit, read }).map(([name, each]) => [name, each.createHandler(runtime)]),
  );
  functions.console = consolePage.createHandler(runtime, builtOnDemand());
  const token = await localToken(directory);
  const urlOf = async (others) =>
    (await startGateway({ port: 0, functions: { ...functions, ...others } })).url;
  const clientOf = async (others) => new JournalClient({ url: await urlOf(others), token });
  const env = { JOURNAL_URL: await urlOf(), JOURNAL_TOKEN: token };
  const log = await runtime.use(openLog);
  const follower = new Follower("index", new IndexSink((await runtime.use(openStores)).index, 0), { log });
  const feedSecondaries = () => feedSecondaryIndexes(runtime, {}, new AbortController().signal);
  return {
    feedSecondaries,
    log,
    settings,
    env,
    client: await clientOf(),
    clientOf,
    urlOf,
    feed: () => follower.catchUp(),
  };
}

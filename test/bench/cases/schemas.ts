// What a schema costs: batches through the client and in the library, and the commit function's cold start.
import { join } from "node:path";
import { bundleStack } from "../../../infra/aws/bundles.ts";
import { withBundledFiles } from "../../../infra/aws/files.ts";
import { openJournal } from "../../../shared/library/index.ts";
import { newTopic } from "../../support/kafka.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { launch, settingsFor } from "../handlers/launch.ts";
import { absoluteRow, interleave } from "../harness.ts";
import { rateRow, startCaller, startServer, written } from "../http/processes.ts";

const closed = (properties) => ({
  type: "object",
  properties,
  required: Object.keys(properties),
  additionalProperties: false,
});
const whole = { type: "integer", minimum: 0 };

/** It checks every member of the events in http/entries.ts. */
const EVENT = closed({
  n: whole,
  id: { type: "string", format: "uuid" },
  at: { type: "string", format: "date-time" },
  action: { enum: ["order.created", "order.paid", "order.shipped", "invoice.sent", "refund.issued"] },
  customer: { type: "string", pattern: "^cus_\\d+$" },
  amount: closed({ cents: whole, currency: { enum: ["EUR", "USD"] } }),
  ip: { type: "string", format: "ipv4" },
});
const schemas = { "": EVENT };

async function batchRows(brokers) {
  const plain = await startServer(brokers, "handlers");
  const checked = await startServer(brokers, "handlers", { JOURNAL_SCHEMAS: JSON.stringify(schemas) });
  const place = { brokers, topic: newTopic() };
  await (await openJournal(place)).close();
  async function batches(job, { server, place }, options) {
    const caller = await startCaller();
    return () =>
      written(place, () => caller(job, { server, place: { ...place, ...options }, size: 1000, ms: 1000 }));
  }
  const contenders = {
    client: await batches("commitBatch", checked),
    clientPlain: await batches("commitBatch", plain),
    library: await batches("libraryBatches", { place }, { schemas }),
    libraryPlain: await batches("libraryBatches", { place }),
  };
  const rates = await interleave(contenders, { rounds: 5, warmUps: 2 });
  for (const { stop } of [plain, checked]) stop();
  return [
    rateRow(
      "Batches of 1,000 under a schema, with `commitBatch`",
      rates.client,
      "no schema",
      rates.clientPlain,
      0.8,
    ),
    rateRow("The same in the library", rates.library, "no schema", rates.libraryPlain, 0.8),
  ];
}

async function coldStartRow(brokers) {
  // The invoker's entry has no name. The other prefixes are there to be loaded.
  const others = Array.from({ length: 10 }, (_, n) => [`events-${n}/`, { ...EVENT, title: `${n}` }]);
  const all = { ...Object.fromEntries(others), "": closed({ pad: { type: "string", pattern: "^x+$" } }) };
  const { values, files } = withBundledFiles({ JOURNAL_SCHEMAS: JSON.stringify(all) });
  const root = scratchDirectory();
  bundleStack(join(root, "dist/functions"), { functions: { commit: {} }, modules: {}, files });
  const settings = await settingsFor(brokers);
  process.chdir(root);
  const start = (env) => () =>
    launch(join(root, "dist/functions/commit/index.mjs"), "first-answer", env).next();
  const contenders = { checked: start({ ...settings, ...values }), plain: start(settings) };
  const { checked, plain } = await interleave(contenders, { rounds: 31, warmUps: 3 });
  const added = checked.map(({ ms }, round) => ms - plain[round].ms);
  return absoluteRow({ name: "What 11 schemas add to a cold start", unit: "ms", ours: added, atMost: 20 });
}

export async function run({ kafka }) {
  const { brokers } = await kafka();
  return [...(await batchRows(brokers)), await coldStartRow(brokers)];
}

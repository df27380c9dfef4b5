// Batches through the client and the command, against the library's on the same broker.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { scratchDirectory } from "../../support/scratch.ts";
import { interleave } from "../harness.ts";
import { textAt } from "../http/entries.ts";
import { command, rateRow, startCaller, startServer, written } from "../http/processes.ts";

const LINES = 500_000;
const THIRD = 0.333;

function fileOf(lines) {
  const path = join(scratchDirectory(), "events.ndjson");
  writeFileSync(path, Array.from({ length: lines }, (_, n) => `${textAt(n)}\n`).join(""));
  return path;
}

export async function run({ kafka }) {
  const { brokers } = await kafka();
  const [handlers, dev] = [await startServer(brokers, "handlers"), await startServer(brokers, "dev")];
  const file = fileOf(LINES);
  async function batches({ server, place }, job) {
    const caller = await startCaller();
    return () => written(place, () => caller(job, { server, place, size: 1000, ms: 1000 }));
  }
  const importing = async () => {
    const seconds = await command(handlers.server, ["commit", file, "--again"]);
    return { count: LINES, rate: LINES / seconds };
  };
  const contenders = {
    library: await batches(handlers, "libraryBatches"),
    client: await batches(handlers, "commitBatch"),
    lines: await batches(handlers, "commitLines"),
    imported: () => written(handlers.place, importing),
    throughDev: await batches(dev, "commitBatch"),
  };
  const { library, client, lines, imported, throughDev } = await interleave(contenders, { warmUps: 2 });
  return [
    rateRow("Batches of 1,000 with `commitBatch`", client, "the library", library, THIRD),
    rateRow("The same through `journal dev`", throughDev, "the library", library, THIRD),
    rateRow("Batches of 1,000 with `commitLines`", lines, "the library", library, THIRD),
    rateRow("`journal commit FILE`, 500,000 lines", imported, "the library", library, THIRD),
  ];
}

// Batches through the client and the command, against the library's on the same broker.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { scratchDirectory } from "../../support/scratch.ts";
import { interleave } from "../harness.ts";
import { textAt } from "../http/entries.ts";
import { command, rateRow, startCaller, startServer, storedRow, written } from "../http/processes.ts";
import { startServe } from "../http/serve.ts";

const LINES = 500_000;
const THIRD = 0.333;

function fileOf(lines) {
  const path = join(scratchDirectory(), "events.ndjson");
  writeFileSync(path, Array.from({ length: lines }, (_, n) => `${textAt(n)}\n`).join(""));
  return path;
}

export async function run({ kafka }) {
  const { brokers } = await kafka();
  const [handlers, serve] = [await startServer(brokers, "handlers"), await startServe(brokers)];
  const file = fileOf(LINES);
  async function batches({ server, place, untilStored = (work) => work() }, job) {
    const caller = await startCaller();
    const work = () => caller(job, { server, place, size: 1000, ms: 1000 });
    return () => written(place, () => untilStored(work));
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
    served: await batches(serve, "commitBatch"),
  };
  const { library, client, lines, imported, served } = await interleave(contenders, { warmUps: 2 });
  return [
    rateRow("Batches of 1,000 with `commitBatch`", client, "the library", library, THIRD),
    rateRow(
      "The same through `journal serve`, with a sink and the index",
      served,
      "the library",
      library,
      THIRD,
    ),
    storedRow(served, "the library", library),
    rateRow("Batches of 1,000 with `commitLines`", lines, "the library", library, THIRD),
    rateRow("`journal commit FILE`, 500,000 lines", imported, "the library", library, THIRD),
  ];
}

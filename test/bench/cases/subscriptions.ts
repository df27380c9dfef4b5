// Workers on a backlog, beside a JetStream pull consumer, and how soon an idle one has a new entry.
import { join } from "node:path";
import { scratchDirectory } from "../../support/scratch.ts";
import { interleave, ratioRow } from "../harness.ts";
import { rateRow, startServer } from "../http/processes.ts";
import { startJetStream } from "../jetstream/start.ts";
import { pick, startContender } from "../library/contest.ts";

const BACKLOG = 200_000;
const PEER = "a JetStream pull consumer";

const startWorker = () => startContender("worker", [], new URL("../subscriptions/jobs.ts", import.meta.url));

export async function run({ kafka }) {
  const { server, place } = await startServer((await kafka()).brokers, "handlers");
  const [address, ours, theirs] = [await startJetStream(), await startWorker(), await startWorker()];
  await ours("fill", { place, count: BACKLOG });
  await theirs("fillJetStream", { address, count: BACKLOG });
  const inLibrary = { ...place, subscriptions: `sqlite:${join(scratchDirectory(), "subscriptions.db")}` };
  const empty = await interleave(
    {
      client: () => ours("work", { server, count: BACKLOG }),
      library: () => ours("work", { place: inLibrary, count: BACKLOG }),
      peer: () => theirs("pull", { address, count: BACKLOG }),
    },
    { rounds: 3 },
  );
  const slow = (workers) => () =>
    ours("work", { server, from: BACKLOG - 600, count: 600, workers, handlerMs: 10 });
  const { one, four } = await interleave({ one: slow(1), four: slow(4) }, { rounds: 3, warmUps: 0 });
  const { wake } = await interleave(
    { wake: () => ours("wake", { server, count: 100 }) },
    { rounds: 3, warmUps: 3 },
  );
  return [
    rateRow("One worker with an empty handler, over HTTP", empty.client, PEER, empty.peer, 0.5),
    rateRow("The same in the library", empty.library, PEER, empty.peer, 0.5),
    rateRow("Four workers with a handler of 10 ms", four, "one worker", one, 3),
    ratioRow({
      name: "From a commit's start to an idle worker, p50",
      unit: "ms",
      ours: pick(wake, "heard"),
      peerName: "the commit",
      peer: pick(wake, "commit"),
      atMost: 3,
    }),
  ];
}

// 32 writers with a stream each, through `journal serve`, against a handler that checks and remembers nothing.
import { interleave } from "../harness.ts";
import { rateRow, startCaller, startServer, storedRow, written } from "../http/processes.ts";
import { startServe } from "../http/serve.ts";

const BARE = "bare middy and kafkajs";

export async function run({ kafka }) {
  const { brokers } = await kafka();
  const [serve, bareServer] = [await startServe(brokers), await startServer(brokers, "bare")];
  async function contender({ server, place, untilStored = (work) => work() }, job, options) {
    const caller = await startCaller();
    const work = () => caller(job, { server, callers: 32, ms: 2000, ...options });
    return () => written(place, () => untilStored(work), { inOrder: false });
  }
  const contenders = {
    ours: await contender(serve, "commitToStreams"),
    bare: await contender(bareServer, "commit", { keyed: false }),
  };
  const { ours, bare } = await interleave(contenders, { warmUps: 4 });
  return [
    rateRow("32 writers with conditions and keys, through `journal serve`", ours, BARE, bare, 0.8),
    storedRow(ours, BARE, bare),
  ];
}

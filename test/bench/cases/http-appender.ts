// 64 callers that each commit one entry at a time, through the client.
import { interleave } from "../harness.ts";
import { rateRow, startCaller, startServer, written } from "../http/processes.ts";

export async function run({ kafka }) {
  const { brokers } = await kafka();
  async function contender(kind, job, options) {
    const [{ server, place }, caller] = [await startServer(brokers, kind), await startCaller()];
    const work = () => caller(job, { server, callers: 64, ms: 1000, ...options });
    return () => written(place, work, { inOrder: job === "append" });
  }
  const contenders = {
    appender: await contender("handlers", "append"),
    commit: await contender("handlers", "commit"),
    bare: await contender("bare", "commit", { keyed: false }),
    devAppender: await contender("dev", "append"),
    devCommit: await contender("dev", "commit"),
  };
  const { appender, commit, bare, devAppender, devCommit } = await interleave(contenders, { warmUps: 4 });
  return [
    rateRow("64 callers of the appender", appender, "commit", commit, 15),
    rateRow("64 callers of the appender", appender, "bare middy and kafkajs", bare),
    rateRow("The same through `journal dev`", devAppender, "commit", devCommit, 15),
  ];
}

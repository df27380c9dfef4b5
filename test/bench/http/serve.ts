// The real `journal serve` on Kafka, with every store in a file, a SQLite sink, and a line in its log for each request.
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { closeSync, openSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { localToken, startIssuer } from "../../../infra/local/issuer.ts";
import { stackSettings } from "../../../infra/local/stack-settings.ts";
import { JournalClient } from "../../../shared/client/index.ts";
import { INDEX_NAME } from "../../../shared/portable/replay.ts";
import { jsonLines } from "../../support/command.ts";
import { newTopic } from "../../support/kafka.ts";
import { eventually, scratchDirectory } from "../../support/scratch.ts";
import { timed } from "../harness.ts";

const MAIN = new URL("../../../cli/main.ts", import.meta.url).pathname;

export async function startServe(brokers, nodeFlags = []) {
  const [directory, topic] = [scratchDirectory(), newTopic()];
  const jwksUri = `${(await startIssuer(directory)).url}/jwks.json`;
  const env = {
    ...process.env,
    ...stackSettings({}, { directory, topic, brokers: String(brokers), ownBroker: true, jwksUri }),
    JOURNAL_LEDGER_KEY: randomBytes(32).toString("base64"),
    JOURNAL_LOG_LEVEL: "info",
  };
  const logFile = join(directory, "serve.log");
  const output = openSync(logFile, "w");
  const child = spawn(process.execPath, [...nodeFlags, MAIN, "serve", "--single", "--port", "0"], {
    env,
    stdio: ["ignore", output, "inherit"],
  });
  closeSync(output);
  process.on("exit", () => child.kill("SIGKILL"));
  const url = await eventually(
    () => jsonLines(readFileSync(logFile, "utf8")).find(({ message }) => message === "listening").url,
  );
  const server = { url, token: await localToken(directory) };
  const client = new JournalClient(server);

  /**
   * Runs `work`, and waits until the sink and the index have all of it, so that the next contender has the cores to
   * itself. `storedRate` counts that wait too.
   */
  async function untilStored(work) {
    const { count, rate } = await work();
    const waitMs = await timed(async () => {
      const { tail } = await client.status();
      await Promise.all(["local", INDEX_NAME].map((sink) => client.waitForSink(sink, tail - 1)));
    });
    return { count, rate, storedRate: count / (count / rate + waitMs / 1000) };
  }

  return { server, place: { brokers, topic }, child, untilStored };
}

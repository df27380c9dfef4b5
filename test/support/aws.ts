// Stand-ins for AWS, on loopback. Importing this file keeps every SDK client of the process off the network.
import { once } from "node:events";
import { Server } from "node:http";
import { freePort } from "../../infra/local/ports.ts";
import { endProcess, spawnOwned } from "../../infra/local/processes.ts";
import { pythonWithTools } from "./python.ts";
import { eventually } from "./scratch.ts";

export const awsEnvironment = {
  AWS_EC2_METADATA_DISABLED: "true",
  AWS_REGION: "eu-west-1",
  AWS_ACCESS_KEY_ID: "test",
  AWS_SECRET_ACCESS_KEY: "test",
  // Nothing listens here. `AWS_ENDPOINT_URL_<SERVICE>` points a service at its stand-in.
  AWS_ENDPOINT_URL: "http://127.0.0.1:1",
};

for (const name of Object.keys(process.env)) if (name.startsWith("AWS_")) delete process.env[name];
Object.assign(process.env, awsEnvironment);

export function clientConfig(endpoint) {
  return {
    endpoint,
    region: awsEnvironment.AWS_REGION,
    credentials: { accessKeyId: "test", secretAccessKey: "test" },
  };
}

/** DynamoDB's stand-in, inside this process. It has no transactions. */
export async function startDynalite() {
  const { default: dynalite } = await import("dynalite");
  const server = dynalite({ createTableMs: 0, deleteTableMs: 0, updateTableMs: 0 }).listen(0, "127.0.0.1");
  await once(server, "listening");
  return {
    endpoint: `http://127.0.0.1:${server.address().port}`,
    async stop() {
      server.closeAllConnections();
      // Its own `close` also closes its database, and a request that is still running then throws.
      await new Promise((resolve) => Server.prototype.close.call(server, resolve));
    },
  };
}

/** The stand-in for S3, Secrets Manager and STS. */
export async function startMoto() {
  const port = await freePort();
  const args = ["-m", "moto.server", "-H", "127.0.0.1", "-p", String(port)];
  const child = spawnOwned(await pythonWithTools(), args, { stdio: "ignore" });
  const endpoint = `http://127.0.0.1:${port}`;
  await eventually(async () => (await fetch(`${endpoint}/moto-api/data.json`)).arrayBuffer(), 120_000);
  return { endpoint, stop: () => endProcess(child, "SIGKILL") };
}

// JetStream as a peer: one node with files, and its default of no sync for each write.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { goProgram } from "../../support/go.ts";
import { scratchDirectory } from "../../support/scratch.ts";

/** Resolves to its address. It ends with this process. `syncs` is its setting `sync_interval: always`. */
export async function startJetStream({ syncs = false } = {}) {
  const program = await goProgram(join(import.meta.dirname, "nats-server"));
  const child = spawn(program, [scratchDirectory(), syncs ? "sync" : ""], {
    stdio: ["pipe", "pipe", "inherit"],
  });
  return (await once(createInterface(child.stdout), "line"))[0];
}

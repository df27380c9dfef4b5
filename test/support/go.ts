import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { promisify } from "node:util";
import { buildOnce, cacheDirectory } from "../../infra/local/cache.ts";
import { skipWithout } from "./needs.ts";

export const skipWithoutGo = skipWithout("go");

/** The path of the Go program in that folder, built on first use. */
export async function goProgram(source) {
  const hash = createHash("sha256");
  for (const file of ["main.go", "go.sum"]) hash.update(readFileSync(join(source, file)));
  const directory = join(cacheDirectory(), `${basename(source)}-${hash.digest("hex").slice(0, 12)}`);
  await buildOnce(directory, async (partial) => {
    await promisify(execFile)("go", ["build", "-buildvcs=false", "-o", join(partial, "check"), "."], {
      cwd: source,
    });
    return partial;
  });
  return join(directory, "check");
}

// Loaded into the commands that package or deploy a stack. Bundling the functions takes each of them ten seconds
// of a core, and no setting changes a bundle, so the commands of one test run share that work.
import { createHash } from "node:crypto";
import { cpSync, existsSync, mkdtempSync, renameSync } from "node:fs";
import { registerHooks } from "node:module";
import { join } from "node:path";
import * as real from "../../../infra/build/bundle.ts";

export * from "../../../infra/build/bundle.ts";

const REAL_URL = import.meta.resolve("../../../infra/build/bundle.ts");

export function bundleFunctions(outdir, names) {
  // Commands in different folders share nothing, since a test compares what they build.
  const folder = createHash("sha256").update(process.cwd()).digest("hex").slice(0, 16);
  for (const name of names) {
    const shared = join(process.env.TEST_BUNDLES, `${folder}-${name}`);
    if (!existsSync(shared)) build(name, shared);
    cpSync(shared, join(outdir, name), { recursive: true });
  }
}

function build(name, target) {
  const partial = mkdtempSync(`${target}.partial-`);
  real.bundleFunctions(partial, [name]);
  try {
    renameSync(join(partial, name), target);
  } catch (error) {
    // Another command may have finished first.
    if (!existsSync(target)) throw error;
  }
}

registerHooks({
  resolve(specifier, context, next) {
    const found = next(specifier, context);
    return found.url === REAL_URL ? { ...found, url: import.meta.url } : found;
  },
});

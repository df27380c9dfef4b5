// `npm run package` and `npm run deploy`: bundles the functions, and runs osls with the same arguments.

import { spawnSync } from "node:child_process";
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve, sep } from "node:path";
import { parseArgs } from "node:util";
import { ConfigurationError } from "../../shared/journal/errors.ts";
import { trimAndUnquote } from "../../shared/portable/lists.ts";
import { FILE_SETTINGS } from "../../shared/server/settings/secret-forms.ts";
import { bundleStack } from "./bundles.ts";
import { withRegion } from "./region.ts";
import { describeStack } from "./stack.ts";
import { enterStage } from "./stage.ts";

const root = join(import.meta.dirname, "../..");
const args = process.argv.slice(2);
const { values, tokens } = parseArgs({
  args,
  strict: false,
  tokens: true,
  options: {
    stage: { type: "string", short: "s" },
    region: { type: "string", short: "r" },
    package: { type: "string", short: "p" },
  },
});
const name = enterStage(values.stage?.toString());
const folder = resolve(typeof values.package === "string" ? values.package : join(root, ".serverless"));

// osls works in `.serverless` beside serverless.yml, so each run gets a service folder of its own.
const service = realpathSync(mkdtempSync(join(tmpdir(), "serverless-journal-")));
try {
  prepare();
  process.exitCode = runOsls();
} catch (error) {
  if (!(error instanceof ConfigurationError)) throw error;
  console.error(`${error.message} See docs/reference/stack.md.`);
  process.exitCode = 1;
} finally {
  rmSync(service, { recursive: true, force: true });
}

function prepare(): void {
  // osls reads the settings again, in another folder.
  for (const name of [...FILE_SETTINGS, "JOURNAL_SCHEMAS"]) {
    const path = trimAndUnquote(process.env[name] ?? "");
    if (path !== "stack" && path !== "" && existsSync(path)) process.env[name] = resolve(path);
  }
  for (const script of [
    "infra/aws/serverless.cjs",
    "infra/aws/plugin.cjs",
    "infra/aws/preflight/plugin.cjs",
    "infra/aws/edge/plugin.cjs",
  ]) {
    mkdirSync(dirname(join(service, script)), { recursive: true });
    writeFileSync(join(service, script), `module.exports = require(${JSON.stringify(join(root, script))});`);
  }
  cpSync(join(root, "serverless.yml"), join(service, "serverless.yml"));
  bundleStack(
    join(service, "dist/functions"),
    describeStack(name, withRegion(process.env, values.region?.toString())),
  );
}

function runOsls(): number {
  // osls would empty the folder that `--package` names, whatever it held. We copy into it instead.
  const option = tokens.find((token) => token.kind === "option" && token.name === "package");
  if (option?.kind === "option") args.splice(option.index, option.inlineValue ? 1 : 2);
  const packaging = args[0] === "package";
  if (option && !packaging) args.push("--package", folder);

  // Ctrl-C reaches osls too. Ignore it here, so that the service folder is removed after osls has exited.
  process.on("SIGINT", () => {});
  const osls = join(root, "node_modules/osls/bin/serverless.js");
  const { status } = spawnSync(process.execPath, [osls, ...args], { cwd: service, stdio: "inherit" });
  const state = join(service, ".serverless/serverless-state.json");
  if (status === 0 && packaging && existsSync(state)) {
    // With relative paths to the zips, `npm run deploy -- --package` works from any service folder.
    const prefix = JSON.stringify(service + sep).slice(1, -1);
    writeFileSync(state, readFileSync(state, "utf8").replaceAll(prefix, ""));
    cpSync(join(service, ".serverless"), folder, { recursive: true });
  }
  return status ?? 1;
}

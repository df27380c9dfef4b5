// Runs `npm run package` and `journal stack`, with nothing of this machine's settings and no way out to AWS.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { compileStack } from "../../../infra/aws/compile.ts";
import { STACK_SETTINGS } from "../../../infra/aws/settings.ts";
import { describeStack } from "../../../infra/aws/stack.ts";
import { SETTINGS } from "../../../shared/server/settings/index.ts";
import { awsEnvironment } from "../aws.ts";
import { startProgram } from "../command.ts";
import { scratchDirectory } from "../scratch.ts";

export const root = join(import.meta.dirname, "../../..");
export const STAGE = "test";
export const STACK = `serverless-journal-${STAGE}`;

/** An empty variable is unset, and keeps the checkout's own `.env` from setting it. */
export const UNSET = Object.fromEntries(
  Object.keys({ ...SETTINGS, ...STACK_SETTINGS }).map((name) => [name, ""]),
);

export function offlineEnvironment() {
  const { PATH, GOGC, NODE_COMPILE_CACHE } = process.env;
  return {
    PATH,
    GOGC,
    NODE_COMPILE_CACHE,
    HOME: scratchDirectory(),
    ...awsEnvironment,
    SLS_TELEMETRY_DISABLED: "1",
    // With a new home, osls would compile the schema of its configuration again, which takes seconds.
    SLS_SCHEMA_CACHE_BASE_DIR: join(root, "node_modules/.cache"),
  };
}

const SHARE_BUNDLES = `--import=${import.meta.resolve("./shared-bundles.ts")}`;

/** test/run.ts gives all of its files one folder, which lasts for that run. */
function bundlesFolder() {
  process.env.TEST_BUNDLES ??= scratchDirectory();
  return { TEST_BUNDLES: process.env.TEST_BUNDLES };
}

/** As `npm run COMMAND -- ARGS`. */
export function runScript(command, settings, ...args) {
  const script = [SHARE_BUNDLES, "infra/aws/osls.ts"];
  return promisify(execFile)(process.execPath, [...script, command, "--stage", STAGE, ...args], {
    cwd: root,
    env: { ...offlineEnvironment(), ...bundlesFolder(), ...UNSET, ...settings },
  });
}

/** As `npm run secret -- ARGS`, with `input` piped in. */
export function runSecret(settings, input, ...args) {
  const env = { ...offlineEnvironment(), ...UNSET, ...settings };
  return startProgram(process.execPath, ["infra/aws/set-secret.ts", "--stage", STAGE, ...args], {
    cwd: root,
    env,
    input,
  }).ended;
}

/** By version, or by commit for one that had no version of its own. */
export const RELEASES = ["0.1.0", "5920c60"];

/** What `npm run package` wrote in that release, for this stage and the settings `AUTH`. */
export function releasedTemplate(release = RELEASES[0]) {
  return JSON.parse(readFileSync(join(root, `test/fixtures/release-${release}/template.json`), "utf8"));
}

export async function packageStack(settings, folder = scratchDirectory(), ...args) {
  await runScript("package", settings, "--package", folder, ...args);
  const file = join(folder, "cloudformation-template-update-stack.json");
  return { folder, file, template: JSON.parse(readFileSync(file, "utf8")) };
}

/** As `journal stack ARGS`. */
export function runStack(settings, args, cwd = root) {
  const env = { ...offlineEnvironment(), ...bundlesFolder(), ...(cwd === root && UNSET), ...settings };
  const script = [SHARE_BUNDLES, join(root, "cli/main.ts")];
  return startProgram(process.execPath, [...script, "stack", ...args], { cwd, env }).ended;
}

/** Like `packageStack`, but through `journal stack`, which is quicker. */
export async function plainStack(settings, stage = STAGE) {
  const folder = scratchDirectory();
  const { code, stderr } = await runStack(settings, ["--out", folder, "--stage", stage]);
  assert.equal(code, 0, stderr);
  const file = join(folder, "template.json");
  return { folder, file, template: JSON.parse(readFileSync(file, "utf8")) };
}

/** The template alone, with no build. */
export function templateOf(settings) {
  return compileStack(describeStack(STACK, settings), (name) => ({ S3Bucket: "code", S3Key: `${name}.zip` }));
}

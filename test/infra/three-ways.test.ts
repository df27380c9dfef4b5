// `npm run package`, `journal stack` and the CDK construct give one stack.
import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join, relative } from "node:path";
import { before, test } from "node:test";
import { App, Stack } from "aws-cdk-lib";
import { unzipSync } from "fflate";
import { exportJWK, generateKeyPair } from "jose";
import { Journal } from "../../infra/aws/cdk/index.ts";
import { lint } from "../support/deployed/lint.ts";
import {
  packageStack,
  plainStack,
  RELEASES,
  releasedTemplate,
  root,
  STAGE,
  templateOf,
} from "../support/deployed/package.ts";
import { AUTH, CONTROLS, EVERY_OPTION, KEY_ARN, SELF_MANAGED } from "../support/deployed/settings.ts";
import { dependenciesOf, functionsOf, REGION, resolved } from "../support/deployed/template.ts";
import { skipWithoutPython } from "../support/python.ts";
import { scratchDirectory } from "../support/scratch.ts";

const keysFile = join(scratchDirectory(), "keys.json");
const schemasFile = join(scratchDirectory(), "schemas.json");
const EVERYTHING = {
  ...EVERY_OPTION,
  ...CONTROLS,
  AUTH_JWKS: keysFile,
  // Relative, since osls runs in another folder.
  JOURNAL_SCHEMAS: relative(root, schemasFile),
  JOURNAL_SINKS: `${EVERY_OPTION.JOURNAL_SINKS},sums=module:examples/sinks/balances.ts`,
};
const packaged = {};
let plain;

before(async () => {
  const { publicKey } = await generateKeyPair("ES256");
  writeFileSync(keysFile, JSON.stringify({ keys: [await exportJWK(publicKey)] }));
  writeFileSync(schemasFile, JSON.stringify({ "orders/": { required: ["id"] } }));
  const folder = scratchDirectory();
  writeFileSync(join(folder, "notes.txt"), "kept");
  [packaged.defaults, packaged.everything] = await Promise.all([
    packageStack(AUTH, folder),
    // Its secrets and its key are in the region of `-r`, which wins.
    packageStack({ ...EVERYTHING, AWS_REGION: "us-east-2" }, scratchDirectory(), "-r", REGION),
  ]);
  plain = await plainStack(EVERYTHING);
});

/** All that CloudFormation acts on, but for where the zips are. */
function meaningOf(template) {
  const byKey = (a, b) => a.Key.localeCompare(b.Key);
  const isForZips = (id) => /^(ServerlessDeploymentBucket|Code[A-Z])/.test(id);
  const each = (members, describe) =>
    Object.fromEntries(
      Object.entries(members).flatMap(([id, member]) => (isForZips(id) ? [] : [[id, describe(member, id)]])),
    );
  return {
    Resources: each(template.Resources, ({ Properties, DependsOn: _, ...rest }, id) => ({
      ...rest,
      Properties: resolved({
        ...Properties,
        Code: undefined,
        Tags: Properties.Tags?.toSorted?.(byKey) ?? Properties.Tags,
      }),
      after: [...dependenciesOf(template, id)].filter((other) => !isForZips(other)).sort(),
    })),
    Outputs: each(template.Outputs, ({ Value }) => resolved(Value)),
  };
}

test("`journal stack` writes the resources and outputs that osls does, under the same logical ids", () => {
  assert.deepEqual(meaningOf(plain.template), meaningOf(packaged.everything.template));
  assert.deepEqual(meaningOf(templateOf(AUTH)), meaningOf(packaged.defaults.template));
});

test("the construct holds the same resources and outputs, and the same zips", () => {
  const { AUTH_ISSUER: issuer, AUTH_AUDIENCE: audience, ...settings } = EVERYTHING;
  const stack = new Stack(new App({ outdir: scratchDirectory() }), "App", { env: { region: REGION } });
  new Journal(stack, "Journal", { stage: STAGE, issuer, audience, settings });
  const assembly = stack.node.root.synth();
  const text = JSON.stringify(assembly.getStackByName("App").template);
  const template = JSON.parse(text.replace(/"Journal(?:Outputs)?(\w+)[\dA-F]{8}"/g, '"$1"'));
  assert.deepEqual(meaningOf(template), meaningOf(plain.template));
  const functions = functionsOf(template);
  for (const [name, { Code }] of Object.entries(functionsOf(plain.template))) {
    const asset = readFileSync(join(assembly.directory, `asset.${functions[name].Code.S3Key}`));
    assert.ok(asset.equals(readFileSync(join(plain.folder, resolved(Code.S3Key)))), name);
  }
});

test("the zips of `journal stack` hold the same files as osls's, with the module: sink and the file of keys", () => {
  const filesOf = (folder, key) => unzipSync(readFileSync(join(folder, basename(resolved(key)))));
  const names = [];
  for (const [name, { Code }] of Object.entries(functionsOf(plain.template))) {
    const [ours, theirs] = [
      filesOf(plain.folder, Code.S3Key),
      filesOf(packaged.everything.folder, `${name}.zip`),
    ];
    assert.deepEqual(Object.keys(ours).sort(), Object.keys(theirs).sort());
    for (const path in ours) assert.equal(Buffer.compare(ours[path], theirs[path]), 0, path);
    names.push(...Object.keys(ours));
  }
  for (const path of ["sinks/sums.mjs", "files/AUTH_JWKS", "files/JOURNAL_SCHEMAS"])
    assert.ok(names.includes(`dist/functions/${path}`), path);
});

test("osls's own bucket has the tags and the key, from the first template on", () => {
  const { folder, template } = packaged.everything;
  const state = JSON.parse(readFileSync(join(folder, "serverless-state.json"), "utf8"));
  for (const { Resources } of [state.service.provider.coreCloudFormationTemplate, template]) {
    const { Tags, BucketEncryption } = Resources.ServerlessDeploymentBucket.Properties;
    assert.deepEqual(Tags, template.Resources.Bucket.Properties.Tags);
    assert.ok(JSON.stringify(BucketEncryption).includes(KEY_ARN));
  }
});

test("cfn-lint finds nothing in the templates of osls and `journal stack`", {
  skip: skipWithoutPython,
}, async () => {
  // osls adds a DependsOn wherever it adds a reference, which W3005 calls needless.
  await lint([packaged.everything.template, plain.template], "-i", "W3005");
});

test("a package holds a zip for each function, can be moved, and spares the folder's other files", () => {
  const { folder, template } = packaged.defaults;
  const { functions } = JSON.parse(readFileSync(join(folder, "serverless-state.json"), "utf8")).service;
  assert.deepEqual(
    [...Object.keys(functions), "edge"].sort(),
    readdirSync(join(root, "functions")).map((file) => basename(file, ".ts")),
  );
  for (const [name, { Runtime, Architectures }] of Object.entries(functionsOf(template))) {
    assert.deepEqual([Runtime, Architectures], ["nodejs24.x", ["arm64"]]);
    assert.equal(functions[name].package.artifact, `.serverless/${name}.zip`);
    assert.ok(existsSync(join(folder, `${name}.zip`)));
  }
  assert.ok(existsSync(join(folder, "notes.txt")));
});

test("a bad setting stops the command with one line, which holds no secret", async () => {
  await assert.rejects(packageStack({ ...SELF_MANAGED, KAFKA_PASSWORD: "pass-word" }), ({ code, stderr }) => {
    assert.equal(code, 1);
    assert.match(stderr, /^KAFKA_PASSWORD would be readable in the template\..*\n$/);
    return !stderr.includes("pass-word");
  });
});

test("the settings are checked against the region that --region names", async () => {
  await assert.rejects(packageStack(SELF_MANAGED, scratchDirectory(), "--region", "us-east-2"), {
    stderr: /only its own region, us-east-2/,
  });
});

test("a stack of each release upgrades in place, with nothing removed or replaced", () => {
  // These parts of these types change with no replacement, by CloudFormation's reference. Nothing else may differ.
  const IN_PLACE = {
    "AWS::Lambda::Function": [
      "Code",
      "Environment",
      "LoggingConfig",
      "MemorySize",
      "Timeout",
      "ReservedConcurrentExecutions",
    ],
    "AWS::IAM::Role": ["Policies"],
    "AWS::SecretsManager::ResourcePolicy": ["ResourcePolicy"],
    "AWS::CloudWatch::Alarm": ["AlarmDescription"],
    "AWS::CloudWatch::Dashboard": ["DashboardBody"],
    "Custom::Brokers": ["Release"],
    "Custom::Topic": ["Release"],
  };
  const fixedPart = ({ Type, Properties, DeletionPolicy, UpdateReplacePolicy } = {}) => {
    const fixed = Object.entries(Properties ?? {}).filter(([key]) => !IN_PLACE[Type]?.includes(key));
    return { Type, DeletionPolicy, UpdateReplacePolicy, Properties: Object.fromEntries(fixed) };
  };
  const created = packaged.defaults.template;
  for (const release of RELEASES) {
    const released = releasedTemplate(release);
    for (const [id, resource] of Object.entries(released.Resources)) {
      assert.deepEqual(fixedPart(created.Resources[id]), fixedPart(resource), `${id} of ${release}`);
    }
    assert.partialDeepStrictEqual(created.Outputs, released.Outputs);
    for (const [name, { Environment }] of Object.entries(functionsOf(released))) {
      assert.partialDeepStrictEqual(functionsOf(created)[name].Environment, Environment, name);
    }
  }
});

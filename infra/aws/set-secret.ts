// `npm run secret -- NAME < file`: gives one of the stack's secrets its value, or a new one.

import { isUtf8 } from "node:buffer";
import { buffer } from "node:stream/consumers";
import { parseArgs } from "node:util";
import { PutSecretValueCommand, SecretsManagerClient } from "@aws-sdk/client-secrets-manager";
import { Decrypter } from "../../shared/auth/decrypter.ts";
import { checkGivenKeys } from "../../shared/auth/given-keys.ts";
import { ConfigurationError, messageOf } from "../../shared/journal/errors.ts";
import { trimAndUnquote } from "../../shared/portable/lists.ts";
import { readSettings } from "../../shared/server/settings/index.ts";
import { certificatesIn } from "../../shared/server/settings/issuer-fetch.ts";
import { FILE_SETTINGS, textOf } from "../../shared/server/settings/secret-forms.ts";
import { parseSinkUrl } from "../../shared/stores/sinks/sink-list.ts";
import { parseTargetUrl } from "../../shared/stores/targets/target-list.ts";
import { CloudFormationStack } from "./cloudformation.ts";
import { controlled, controlsOf } from "./controls.ts";
import { planStack } from "./plan.ts";
import { withRegion } from "./region.ts";
import { emptySecret, secretId } from "./secrets.ts";
import { enterStage } from "./stage.ts";

const USAGE = "Usage: npm run secret -- NAME [--stage STAGE] [--region REGION] < FILE";
const SECRET_BYTES = 65_536;

try {
  console.log(await fill());
} catch (error) {
  console.error(messageOf(error));
  process.exitCode = 1;
}

async function fill(): Promise<string> {
  const { values, positionals } = readArguments();
  const [setting = ""] = positionals;
  const name = enterStage(values.stage);
  const plan = planStack(name, withRegion(process.env, values.region));
  const { secrets, region } = plan;
  // Do not echo the argument: it may be the secret's value.
  if (!secrets.includes(setting)) {
    throw new ConfigurationError(
      `Name a setting whose value is stack. In ${name} those are: ${secrets.join(", ") || "none"}.\n${USAGE}`,
    );
  }
  const value = checked(setting, await buffer(process.stdin));
  const config = { region: region as string };
  const stack = new CloudFormationStack(name, config);
  const id = secretId(setting);
  // Add only the secret to the stack, so that it can have its value before the deploy that needs it.
  if (!(await stack.resource(id))) {
    const template = await stack.template();
    await stack.apply({
      ...template,
      Resources: { ...template?.Resources, [id]: controlled(emptySecret(setting), controlsOf(plan)) },
    });
  }
  await new SecretsManagerClient(config).send(
    new PutSecretValueCommand({ SecretId: await stack.resource(id), ...value }),
  );
  return `${setting} is stored in ${name}. Functions that are deployed with it use it within five minutes.`;
}

function readArguments(): { values: { stage?: string; region?: string }; positionals: string[] } {
  const options = { stage: { type: "string", short: "s" }, region: { type: "string", short: "r" } } as const;
  try {
    const parsed = parseArgs({ options, allowPositionals: true });
    // A terminal would show the value as it is typed.
    if (parsed.positionals.length === 1 && !process.stdin.isTTY) return parsed;
  } catch {
    // The parser's message quotes the argument.
  }
  throw new ConfigurationError(`The value comes from standard input.\n${USAGE}`);
}

/** A bad value would reach the running functions with no deploy to stop it, and the deployer could not look at it. */
function checked(setting: string, bytes: Buffer): { SecretString: string } | { SecretBinary: Buffer } {
  if (bytes.length > SECRET_BYTES)
    throw new ConfigurationError(`A secret holds at most ${SECRET_BYTES} bytes.`);
  if (/_(PKCS12|KEYTAB)$/.test(setting) && !isUtf8(bytes)) return { SecretBinary: bytes };
  const text = textOf(bytes);
  if (trimAndUnquote(text) === "" || /[\0\ufffd]/.test(text))
    throw new ConfigurationError(`The value of ${setting} must be text, and not empty.`);
  readSettings({ [setting]: text });
  if (setting === "AUTH_DECRYPTION_KEY") new Decrypter(text, Date.now);
  else if (setting === "AUTH_JWKS") checkGivenKeys(text);
  else if (FILE_SETTINGS.includes(setting)) certificatesIn(setting, text);
  else if (setting.startsWith("sink:")) parseSinkUrl(trimAndUnquote(text));
  else if (setting.startsWith("target:")) checkWebhook(setting, trimAndUnquote(text));
  return { SecretString: text.trim() };
}

/** The role has no right on a queue or a bus that is named only in a secret. */
function checkWebhook(setting: string, url: string): void {
  try {
    if (parseTargetUrl(url).kind !== "webhook") throw new Error("must be a webhook's URL");
  } catch (error) {
    throw new ConfigurationError(`The value of ${setting} ${messageOf(error)}.`);
  }
}

// The secrets that the stack makes, for the settings whose value is `stack`.
//
// While the stack is planned, each has a placeholder ARN, so that the roles, the network and the trigger treat
// it like any other secret. The last step replaces the placeholder with a reference to the real secret.
import { createHash } from "node:crypto";
import { SETTINGS } from "../../shared/server/settings/index.ts";
import {
  attribute,
  type Resource,
  type Resources,
  ref,
  resource,
  retained,
  type Template,
} from "./template.ts";

const KEYWORD = "stack";
const FILLED_BY = "Fill it with: npm run secret -- ";
/** No account has this number. */
const PLACEHOLDER = /(arn:aws:secretsmanager:[\w-]+:0{12}:secret:Secret[A-Za-z\d]+-x{13}-x{6})/;
/** A module's setting is a secret only if its name says so. In any other, `stack` may be the literal value. */
const MODULE_SECRET = /^SINK_(\w+_)?(SECRET|PASSWORD|TOKEN|KEY|URL)$/;

/** These lists must stay readable, so their secrets are named one by one, after this word. */
const LISTS: Record<string, string | undefined> = { JOURNAL_SINKS: "sink", JOURNAL_TARGETS: "target" };

export const SECRET_NAMES = Object.entries(SETTINGS).flatMap(([name, setting]) =>
  setting.secret && !LISTS[name] ? name : [],
);

/** Replaces each `stack` with a placeholder. `secrets` lists them, as a setting's name, `sink:NAME` or `target:NAME`. */
export function withPlaceholders(values: Readonly<Record<string, string>>): {
  values: Record<string, string>;
  secrets: string[];
} {
  const secrets: string[] = [];
  const placeholder = (name: string): string => {
    secrets.push(name);
    const [region, filler] = [values.AWS_REGION ?? "us-east-1", "x".repeat(13)];
    return `arn:aws:secretsmanager:${region}:000000000000:secret:${secretId(name)}-${filler}-xxxxxx`;
  };
  const entries = Object.entries(values).flatMap(([name, value]) => {
    if (Object.hasOwn(LISTS, name)) {
      return [
        [
          name,
          value.replace(
            /(?<=^|,)\s*([\w-]+)\s*=\s*stack\s*(?=,|$)/g,
            (_, item) => `${item}=${placeholder(`${LISTS[name]}:${item}`)}`,
          ),
        ],
      ];
    }
    // The stack generates the ledger's key by default.
    if (name === "JOURNAL_LEDGER_KEY" && value === KEYWORD && values.STACK_LEDGER?.toLowerCase() !== "false")
      return [];
    const isSecret =
      SECRET_NAMES.includes(name) || MODULE_SECRET.test(name) || name === "STACK_TRIGGER_SECRET_ARN";
    return [[name, isSecret && value === KEYWORD ? placeholder(name) : value]];
  });
  return { values: Object.fromEntries(entries), secrets };
}

/** The hash keeps `sink:a-b` and `sink:a_b` apart. */
export function secretId(name: string): string {
  const words = name.toLowerCase().replace(/(?:^|[^a-z\d]+)(.?)/g, (_, first) => first.toUpperCase());
  return `Secret${words}${name in SETTINGS ? "" : createHash("sha256").update(name).digest("hex").slice(0, 6)}`;
}

/** No value is generated: each is shared with an issuer, a broker, a database or a webhook, which could not learn it. */
export function emptySecret(name: string): Resource {
  return retained(resource("SecretsManager::Secret", { Description: FILLED_BY + name }));
}

/** The logical ids of the secrets that the deployer fills. */
export function ownSecretsIn(template: Template): string[] {
  return Object.keys(template.Resources).filter((id) => settingOfSecret(template, id));
}

export function settingOfSecret({ Resources }: Template, id: string): string | undefined {
  return String(Resources[id]?.Properties?.Description).split(FILLED_BY)[1];
}

/** The deploy itself signs in to the brokers. */
export function isNeededByDeploy(setting: string): boolean {
  return /^(KAFKA|STACK_TRIGGER)_/.test(setting);
}

/** `roles` still contain the placeholders, which show which role reads which secret. */
export function describeSecrets(names: readonly string[], roles: Resources): Resources {
  const resources = names.flatMap((name) => {
    const id = secretId(name);
    const readers = Object.keys(roles).filter((role) =>
      JSON.stringify(roles[role]).includes(`:secret:${id}-`),
    );
    return [
      [id, emptySecret(name)],
      [`${id}Policy`, onlyReadBy(id, readers)],
    ];
  });
  return Object.fromEntries(resources);
}

/** Denies reads to all other roles, except through CloudFormation. It is deleted with the stack, so that a later stack can use the secret. */
export function onlyReadBy(secret: string, roles: readonly string[]): Resource {
  const arns = roles.map((role) => attribute(role, "Arn"));
  const allOthers = {
    Effect: "Deny",
    Principal: "*",
    Action: "secretsmanager:GetSecretValue",
    Resource: "*",
    Condition: {
      ArnNotEquals:
        arns.length === 0 ? undefined : { "aws:PrincipalArn": arns.length === 1 ? arns[0] : arns },
      // CloudFormation reads a secret when it updates its tags. A direct call has no such key, and so is denied.
      StringNotEquals: { "aws:CalledViaLast": "cloudformation.amazonaws.com" },
    },
  };
  return resource("SecretsManager::ResourcePolicy", {
    SecretId: ref(secret),
    ResourcePolicy: { Version: "2012-10-17", Statement: [allOthers] },
  });
}

/** A replacer for `JSON.stringify`, which turns placeholders into references. */
export function withReferences(_key: string, value: unknown): unknown {
  if (typeof value !== "string" || !PLACEHOLDER.test(value)) return value;
  const parts = value
    .split(PLACEHOLDER)
    .filter(Boolean)
    .map((part) => (PLACEHOLDER.test(part) ? ref(/:secret:(\w+)/.exec(part)?.[1] ?? "") : part));
  return parts.length === 1 ? parts[0] : { "Fn::Join": ["", parts] };
}

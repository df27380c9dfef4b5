import { ConfigurationError, messageOf } from "../../journal/errors.ts";
import type { Target } from "../../stores/targets/target.ts";
import { parseTargetUrl, parseWebhookSecrets } from "../../stores/targets/target-list.ts";
import { WebhookTarget } from "../../stores/targets/webhook-target.ts";
import type { Runtime } from "../runtime.ts";
import { secretSetting, secretValue } from "../settings/secrets.ts";
import { notSet } from "../settings/setting.ts";
import { listedTargets } from "../settings/targets.ts";

/** The targets of one run of the pusher. None outlives it, since a socket does not survive Lambda's freeze. */
export class Targets {
  readonly #runtime: Runtime;
  /** By URL. */
  readonly #clients = new Map<string, Promise<Target>>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** With the secrets as they are now. No error quotes them. */
  async open(name: string): Promise<Target> {
    const listed = (await listedTargets(this.#runtime)).find((each) => each.name === name);
    if (!listed) throw new ConfigurationError(`JOURNAL_TARGETS no longer has ${name}.`);
    const label = `The URL of target ${name}`;
    const url = await secretValue(this.#runtime, label, listed.url);
    const { kind, target } = parsed(label, parseTargetUrl, url);
    if (kind === "webhook") {
      const setting = "JOURNAL_WEBHOOK_SECRET";
      const secrets = (await secretSetting(this.#runtime, setting)) ?? notSet(setting);
      return new WebhookTarget(target, parsed(setting, parseWebhookSecrets, secrets));
    }
    const client = this.#clients.get(url) ?? openOnAws(kind, target);
    this.#clients.set(url, client);
    return client;
  }

  async close(): Promise<void> {
    await Promise.allSettled(Array.from(this.#clients.values(), async (client) => (await client).close?.()));
  }
}

async function openOnAws(kind: "sqs" | "eventbridge", name: string): Promise<Target> {
  return kind === "sqs"
    ? new (await import("../../stores/targets/sqs-target.ts")).SqsTarget(name)
    : new (await import("../../stores/targets/eventbridge-target.ts")).EventBridgeTarget(name);
}

function parsed<T>(label: string, parse: (text: string) => T, text: string): T {
  try {
    return parse(text);
  } catch (error) {
    throw new ConfigurationError(`${label} ${messageOf(error)}.`);
  }
}

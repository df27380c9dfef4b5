// What the targets of pushes ask of the stack: queues and buses to grant, secrets to read and a way to reach them.
import { ConfigurationError } from "../../shared/journal/errors.ts";
import { isSecretArn } from "../../shared/stores/secret-arn.ts";
import { parseTargetList, parseTargetUrl } from "../../shared/stores/targets/target-list.ts";
import { SECRET_ARN } from "./settings.ts";

export interface TargetPlan {
  readonly queues: string[];
  readonly buses: string[];
  /** The targets' names, since a URL may be a secret. */
  readonly webhooks: string[];
  readonly secretArns: string[];
}

export function planTargets(list = ""): TargetPlan {
  if (isSecretArn(list)) {
    throw new ConfigurationError(
      "JOURNAL_TARGETS must be the list itself, from which the roles are made. Write name=ARN for a secret URL.",
    );
  }
  const plan: TargetPlan = { queues: [], buses: [], webhooks: [], secretArns: [] };
  for (const { name, url } of parseTargetList(list)) {
    if (isSecretArn(url)) {
      if (!SECRET_ARN.test(url))
        throw new ConfigurationError(`Target ${name} needs its secret's complete ARN.`);
      plan.secretArns.push(url);
    }
    if (isWebhook(url)) plan.webhooks.push(name);
    else {
      const { kind, target } = parseTargetUrl(url);
      (kind === "sqs" ? plan.queues : plan.buses).push(target);
    }
  }
  return plan;
}

/** A URL in a secret is taken for a webhook's, since the name of a queue or a bus is no secret. */
export function isWebhook(url: string): boolean {
  return isSecretArn(url) || parseTargetUrl(url).kind === "webhook";
}

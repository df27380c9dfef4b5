// Parses JOURNAL_TARGETS and JOURNAL_WEBHOOK_SECRET. No error quotes the input, since a webhook's URL can be a secret.
// Each error's message is a predicate, to follow the setting's name.
import { splitList } from "../../portable/lists.ts";
import { isSecureUrl, URL_RULE } from "../../portable/oauth/urls.ts";
import { type NamedUrl, parseNamedUrls } from "../named-urls.ts";

const SHORTEST_KEY_BYTES = 16;

export type ListedTarget = NamedUrl;

export interface TargetAddress {
  readonly kind: "webhook" | "sqs" | "eventbridge";
  /** The webhook's URL, or the name of the queue or the bus. */
  readonly target: string;
}

export function parseTargetList(list: string): ListedTarget[] {
  return parseNamedUrls(list, parseTargetUrl);
}

export function parseTargetUrl(url: string): TargetAddress {
  if (/^https?:\/\//i.test(url)) {
    if (!isSecureUrl(url)) throw new Error(URL_RULE);
    return { kind: "webhook", target: url };
  }
  const queue = /^sqs:\/\/([\w-]{1,80}|[\w-]{1,75}\.fifo)$/.exec(url)?.[1];
  if (queue) return { kind: "sqs", target: queue };
  const bus = /^eventbridge:\/\/([\w.-]{1,256})$/.exec(url)?.[1];
  if (bus) return { kind: "eventbridge", target: bus };
  throw new Error("must be https://…, or sqs://queue or eventbridge://bus with the bare name");
}

/** The signing keys. There are several while one replaces another. */
export function parseWebhookSecrets(list: string): Buffer[] {
  const keys = splitList(list).map((secret) =>
    Buffer.from(/^whsec_([A-Za-z\d+/]+={0,2})$/.exec(secret)?.[1] ?? "", "base64"),
  );
  if (keys.length > 0 && keys.every(({ length }) => length >= SHORTEST_KEY_BYTES)) return keys;
  throw new Error(
    `must be whsec_ and the base64 of ${SHORTEST_KEY_BYTES} or more random bytes, or a comma-separated list of those`,
  );
}

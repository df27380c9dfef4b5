// Posts each message, signed as Standard Webhooks. That is one HMAC, so the package serves only to test it.
import { createHmac } from "node:crypto";
import { ACCEPTED, codeOf, type Message, type Result, type Target } from "./target.ts";

/** These are about the address, the signature or the load, and so would be the same for any entry. */
const NOT_ABOUT_THE_ENTRY = [401, 402, 403, 404, 405, 407, 408, 410, 415, 421, 425, 426, 429, 501, 503];
/** The receiver had the request, and then went silent or hung up. */
const BROKE_OFF = ["TimeoutError", "ECONNRESET", "UND_ERR_SOCKET"];

export class WebhookTarget implements Target {
  readonly batchSize = 1;
  readonly #url: string;
  readonly #keys: readonly Buffer[];

  constructor(url: string, keys: readonly Buffer[]) {
    this.#url = url;
    this.#keys = keys;
  }

  send(messages: readonly Message[], signal: AbortSignal): Promise<Result[]> {
    return Promise.all(messages.map((message) => this.#post(message, signal).then(resultOf, failureOf)));
  }

  async #post({ id, subscription, body }: Message, signal: AbortSignal): Promise<Response> {
    const timestamp = String(Math.floor(Date.now() / 1000));
    const signatures = this.#keys.map(
      (key) => `v1,${createHmac("sha256", key).update(`${id}.${timestamp}.`).update(body).digest("base64")}`,
    );
    const response = await fetch(this.#url, {
      method: "POST",
      headers: {
        "content-type": "application/json",
        "user-agent": "serverless-journal",
        "journal-subscription": subscription,
        "webhook-id": id,
        "webhook-timestamp": timestamp,
        "webhook-signature": signatures.join(" "),
      },
      body,
      // Most redirects turn a POST into a GET, whose success would lose the entry.
      redirect: "manual",
      signal,
    });
    await response.body?.cancel().catch(() => {});
    return response;
  }
}

function resultOf({ ok, status, headers }: Response): Result {
  if (ok) return ACCEPTED;
  const detail = `The webhook answered ${status}${status < 400 ? ", and a redirect is not followed" : ""}.`;
  const mayBeEntry = status >= 400 && !NOT_ABOUT_THE_ENTRY.includes(status);
  if (mayBeEntry && status < 500) return { kind: "refused", detail, isFinal: status === 413 };
  const after = headers.get("retry-after") ?? "";
  const retryAfterMs = /^\d+$/.test(after) ? Number(after) * 1000 : Date.parse(after) - Date.now();
  return retryAfterMs > 0
    ? { kind: "unavailable", detail, mayBeEntry: false, retryAfterMs }
    : { kind: "unavailable", detail, mayBeEntry };
}

function failureOf(error: unknown): Result {
  const code = codeOf(error);
  const detail = `The webhook gave no answer (${code}).`;
  return { kind: "unavailable", detail, mayBeEntry: BROKE_OFF.includes(code) };
}

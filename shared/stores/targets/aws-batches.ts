// What SQS and EventBridge share: a request takes ten messages, has a size limit, and can fail as a whole or in part.
import { ACCEPTED, codeOf, type Message, type Result } from "./target.ts";

export const BATCH_SIZE = 10;
/** A queue can have a lower limit than the service, and most older ones have this. A larger message goes alone. */
const BATCH_BYTES = 256 * 1024;

/** The subscription's own back-off does the retrying. */
export const CLIENT_OPTIONS = { maxAttempts: 1 };

export interface BatchService {
  /** Such as "The queue orders". */
  readonly label: string;
  /** The rights that the role needs. */
  readonly actions: string;
  readonly maxBytes: number;
  /** The error codes that are about a message. Any other is about the target. */
  readonly refusals: RegExp;
  sizeOf(message: Message): number;
  /** Resolves to each message's error code, or `undefined` for one that was accepted. */
  request(messages: readonly Message[], signal: AbortSignal): Promise<(string | undefined)[]>;
}

export async function sendBatch(
  service: BatchService,
  messages: readonly Message[],
  signal: AbortSignal,
): Promise<Result[]> {
  const isAlone = messages.length === 1;
  const inHalves = async (): Promise<Result[]> => {
    const halves = [messages.slice(0, messages.length >> 1), messages.slice(messages.length >> 1)];
    return (await Promise.all(halves.map((half) => sendBatch(service, half, signal)))).flat();
  };
  const bytes = messages.reduce((sum, message) => sum + service.sizeOf(message), 0);
  if (!isAlone && bytes > BATCH_BYTES) return inHalves();
  if (bytes > service.maxBytes) {
    const detail = `${service.label} takes at most ${service.maxBytes} bytes, and the message has ${bytes}.`;
    return [{ kind: "refused", detail, isFinal: true }];
  }
  try {
    const codes = await service.request(messages, signal);
    return codes.map((code) => (code === undefined ? ACCEPTED : resultOf(service, codeOf({ code }))));
  } catch (error) {
    const result = resultOf(service, codeOf(error));
    // One message can spoil a request, whose error does not say which.
    return result.kind === "refused" && !isAlone ? inHalves() : messages.map(() => result);
  }
}

function resultOf({ label, actions, refusals }: BatchService, code: string): Result {
  if (refusals.test(code))
    return { kind: "refused", detail: `${label} refused the message (${code}).`, isFinal: true };
  const fix = /Denied|Authoriz|Exist|NotFound/.test(code)
    ? ` Check that it exists, and that the role has ${actions} on it.`
    : "";
  return { kind: "unavailable", detail: `${label} failed (${code}).${fix}`, mayBeEntry: false };
}

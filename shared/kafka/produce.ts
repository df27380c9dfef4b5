import {
  ConfigurationError,
  InvalidInputError,
  type JournalError,
  messageOf,
  OutcomeUnknownError,
  TicketOutOfOrderError,
  TooLargeError,
  UnavailableError,
} from "../journal/errors.ts";
import { REQUEST_TIMEOUT_MS } from "./channel.ts";
import type { Cluster } from "./cluster.ts";
import { explain, is, isDenied } from "./protocol/codes.ts";
import { type Answer, produce } from "./protocol/requests.ts";
import type { Route } from "./route.ts";

/** Below the request's own timeout, so that a slow replica costs an answer and not the connection. */
const REPLICATION_TIMEOUT_MS = REQUEST_TIMEOUT_MS - 500;

/**
 * Sends a batch once, and resolves to its offset. Whatever fails after it has left is an
 * `OutcomeUnknownError`, unless the broker's answer proves that it was not written. A broker before
 * Kafka 4.1 finds the topic by name alone, so there `vouch` must then confirm that it was this topic.
 */
export async function produceBatch(
  cluster: Cluster,
  route: Route,
  batch: Buffer,
  signal: AbortSignal | undefined,
  vouch: () => Promise<void>,
): Promise<number> {
  let sent = false;
  let answer: Answer;
  try {
    const request = produce(route, batch, REPLICATION_TIMEOUT_MS, () => {
      sent = true;
    });
    const produced = await cluster.send(route.leader, request, signal);
    if (is(produced, "NONE")) {
      if (!produced.byId) await vouch();
      return produced.offset;
    }
    answer = produced;
  } catch (cause) {
    if (!sent) throw cause;
    throw new OutcomeUnknownError(`The batch may or may not be written: ${messageOf(cause)}`, { cause });
  }
  // A broker that does not know the id has no log to append to.
  if (isDenied(answer) || is(answer, "UNKNOWN_TOPIC_ID")) throw cluster.failure(answer, "Write", route.name);
  throw (
    refusalOf(answer, route.name, batch.length) ??
    new OutcomeUnknownError(`The batch may or may not be written: the broker answered ${explain(answer)}.`)
  );
}

/**
 * The error for a code that a broker gives only before it appends. Every other code leaves the outcome
 * open: NOT_LEADER_OR_FOLLOWER, for one, is also the answer of a leader deposed while it waited for replicas.
 */
function refusalOf(answer: Answer, topic: string, bytes: number): JournalError | undefined {
  const refused = `Topic ${topic} refused the batch with ${explain(answer)}`;
  if (is(answer, "MESSAGE_TOO_LARGE", "RECORD_LIST_TOO_LARGE")) {
    const setting = is(answer, "MESSAGE_TOO_LARGE") ? "max.message.bytes" : "segment.bytes";
    return new TooLargeError(
      `The batch takes ${bytes} bytes, more than ${setting} of topic ${topic} allows.`,
    );
  }
  if (is(answer, "NOT_ENOUGH_REPLICAS")) {
    return new UnavailableError(`${refused}: fewer replicas are in sync than min.insync.replicas.`);
  }
  if (is(answer, "CORRUPT_MESSAGE")) return new UnavailableError(`${refused}.`);
  if (is(answer, "INVALID_RECORD")) return new InvalidInputError(`${refused}.`);
  if (is(answer, "INVALID_TIMESTAMP")) {
    return new ConfigurationError(`${refused}. Check this machine's clock.`, {
      details: { field: "timestamp" },
    });
  }
  if (is(answer, "INVALID_TOPIC")) return new ConfigurationError(`${refused}.`);
  const outOfOrder =
    is(answer, "OUT_OF_ORDER_SEQUENCE_NUMBER", "DUPLICATE_SEQUENCE_NUMBER") ||
    is(answer, "INVALID_PRODUCER_EPOCH", "UNKNOWN_PRODUCER_ID");
  return outOfOrder ? new TicketOutOfOrderError(`${refused}.`) : undefined;
}

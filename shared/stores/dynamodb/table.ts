import { BatchWriteItemCommand, DynamoDBClient, type WriteRequest } from "@aws-sdk/client-dynamodb";
import { pause, systemClock } from "../../journal/clock.ts";
import { ConfigurationError, messageOf, UnavailableError } from "../../journal/errors.ts";
import { fixFor } from "./fixes.ts";

export type Signal = AbortSignal | undefined;
type Send<T> = (client: DynamoDBClient, request: { abortSignal: Signal }) => Promise<T>;

const REQUESTS_AT_ONCE = 32;
const ITEMS_PER_BATCH_WRITE = 25;
/** About a minute of waiting. Being throttled is no outage, and giving up would only repeat the batch. */
const THROTTLED_ATTEMPTS = 64;
const FAILED_ATTEMPTS = 3;
/** By the wall clock, since sockets die unnoticed while a function is frozen. */
const MAX_IDLE_MS = 30_000;

const THROTTLED = ["ProvisionedThroughputExceededException", "ThrottlingException", "RequestLimitExceeded"];

/** For background work, such as a sink's: it waits out throttling. Each request must be harmless to repeat. */
export class DynamoDbTable {
  readonly name: string;
  readonly #key: string | undefined;
  readonly #client = new DynamoDBClient({
    maxAttempts: 1,
    requestHandler: { connectionTimeout: 2000, requestTimeout: 10_000, throwOnRequestTimeout: true },
  });

  #usedAt = Date.now();

  /** `key` describes the table's key, if that is more than `id`. */
  constructor(name: string, key?: string) {
    this.name = name;
    this.#key = key;
  }

  /** Resolves to `undefined` if the request's condition fails. */
  async send<T>(signal: Signal, send: Send<T>): Promise<T | undefined> {
    for (let throttled = 0, failed = 0; ; ) {
      signal?.throwIfAborted();
      // This closes the client's sockets, and the client stays usable.
      if (Date.now() - this.#usedAt > MAX_IDLE_MS) this.#client.destroy();
      this.#usedAt = Date.now();
      try {
        return await send(this.#client, { abortSignal: signal });
      } catch (cause) {
        signal?.throwIfAborted();
        const { name } = cause as Error;
        if (name === "ConditionalCheckFailedException") return undefined;
        const what = `The DynamoDB table ${this.name} failed (${name}: ${messageOf(cause)}).`;
        const fix = fixFor(cause as Error, { rights: "Check the function's rights on it.", key: this.#key });
        if (fix) throw new ConfigurationError(`${what} ${fix}`, { cause });
        const spent = THROTTLED.includes(name)
          ? ++throttled === THROTTLED_ATTEMPTS
          : ++failed === FAILED_ATTEMPTS;
        if (spent) throw new UnavailableError(what, { cause });
        await slowDown(throttled + failed, signal);
      }
    }
  }

  /** One group of `batchWrites`: puts or deletes, with no condition. */
  async writeAll(all: WriteRequest[], signal: Signal): Promise<void> {
    for (let attempts = 1, requests = all; ; attempts++) {
      const write = new BatchWriteItemCommand({ RequestItems: { [this.name]: requests } });
      const answer = await this.send(signal, (client, request) => client.send(write, request));
      requests = answer?.UnprocessedItems?.[this.name] ?? [];
      if (requests.length === 0) return;
      if (attempts === THROTTLED_ATTEMPTS) {
        throw new UnavailableError(`The DynamoDB table ${this.name} keeps leaving items unprocessed.`);
      }
      await slowDown(attempts, signal);
    }
  }

  close(): void {
    this.#client.destroy();
  }
}

/** Whether DynamoDB refused what a request holds, which no retry changes. */
export function isRefused(error: unknown): boolean {
  return ((error as Error).cause as Error | undefined)?.name === "ValidationException";
}

/** Tasks for `runAll`, each with as many of the items as one request takes. */
export function batchWrites<T>(
  items: readonly T[],
  write: (group: T[]) => Promise<void>,
): (() => Promise<void>)[] {
  const tasks: (() => Promise<void>)[] = [];
  for (let at = 0; at < items.length; at += ITEMS_PER_BATCH_WRITE) {
    tasks.push(() => write(items.slice(at, at + ITEMS_PER_BATCH_WRITE)));
  }
  return tasks;
}

/** After a failure no task starts, and those under way are waited for. */
export async function runAll(tasks: readonly (() => Promise<unknown>)[]): Promise<void> {
  let next = 0;
  const failures: unknown[] = [];
  const work = async (): Promise<void> => {
    while (next < tasks.length && failures.length === 0) {
      await tasks[next++]?.().catch((error) => failures.push(error));
    }
  };
  await Promise.all(Array.from({ length: Math.min(REQUESTS_AT_ONCE, tasks.length) }, work));
  if (failures.length > 0) throw failures[0];
}

/** At random, so that requests that were throttled together do not come back together. */
function slowDown(attempts: number, signal: Signal): Promise<void> {
  return pause(systemClock, Math.random() * Math.min(2000, 20 * 2 ** attempts), signal);
}

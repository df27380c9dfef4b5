import { Agent as HttpAgent } from "node:http";
import { Agent as HttpsAgent } from "node:https";
import { ConditionalCheckFailedException, DynamoDBClient } from "@aws-sdk/client-dynamodb";
import { systemClock } from "../../journal/clock.ts";
import { ConfigurationError, messageOf, UnavailableError } from "../../journal/errors.ts";
import type { Abortable } from "../../journal/log.ts";
import { abortable, withTimeout } from "../../journal/signals.ts";
import { fixFor, type TableAdvice } from "./fixes.ts";

/** DynamoDB answers in milliseconds, so this much silence on a kept socket means that it is dead. */
const KEPT_SOCKET_TIMEOUT_MS = 750;
/** A request that has to connect may also have to fetch credentials. */
const NEW_SOCKET_TIMEOUT_MS = 4000;
/** By the wall clock, which unlike a timer goes on while a function is frozen. */
const MAX_IDLE_MS = 30_000;

export interface TableUse extends TableAdvice {
  /** How errors name the table, such as "The claim table orders". */
  readonly what: string;
}

type Send<T> = (client: DynamoDBClient) => Promise<T>;

/**
 * For requests that a caller is waiting on. It never retries unasked, and does not trust its sockets after a
 * freeze or a failure.
 */
export class DynamoDbConnection {
  readonly #use: TableUse;
  readonly #agents = {
    httpAgent: new HttpAgent({ keepAlive: true }),
    httpsAgent: new HttpsAgent({ keepAlive: true }),
  };
  readonly #client = new DynamoDBClient({
    maxAttempts: 1,
    // The SDK keeps its middleware only for calls with no signal, so a timeout ends what is abandoned.
    cacheMiddleware: true,
    requestHandler: { ...this.#agents, requestTimeout: NEW_SOCKET_TIMEOUT_MS, throwOnRequestTimeout: true },
  });
  /** When DynamoDB last answered, unless a request has failed since. */
  #answeredAt = Number.NEGATIVE_INFINITY;

  constructor(use: TableUse) {
    this.#use = use;
  }

  /** Rejects with a failed condition as it is, and otherwise with the signal's reason or a `JournalError`. */
  async once<T>({ signal }: Abortable = {}, send: Send<T>): Promise<T> {
    signal?.throwIfAborted();
    const trusted = Date.now() - this.#answeredAt < MAX_IDLE_MS;
    if (!trusted) this.#dropIdleSockets();
    try {
      const timeoutMs = trusted ? KEPT_SOCKET_TIMEOUT_MS : NEW_SOCKET_TIMEOUT_MS;
      const answer = await withTimeout(systemClock, timeoutMs, signal, (abortSignal) =>
        abortable(send(this.#client), abortSignal),
      );
      this.#answeredAt = Date.now();
      return answer;
    } catch (cause) {
      if (cause instanceof ConditionalCheckFailedException) {
        this.#answeredAt = Date.now();
        throw cause;
      }
      this.#answeredAt = Number.NEGATIVE_INFINITY;
      signal?.throwIfAborted();
      const failure = `${this.#use.what} failed: ${messageOf(cause) || (cause as Error).name}`;
      const fix = fixFor(cause as Error, this.#use);
      throw fix
        ? new ConfigurationError(`${failure}. ${fix}`, { cause })
        : new UnavailableError(failure, { cause });
    }
  }

  /** For a request that is harmless if it lands twice, or late. */
  async twice<T>(options: Abortable | undefined, send: Send<T>): Promise<T> {
    try {
      return await this.once(options, send);
    } catch (error) {
      if (!(error instanceof UnavailableError)) throw error;
      return this.once(options, send);
    }
  }

  close(): void {
    this.#client.destroy();
  }

  #dropIdleSockets(): void {
    for (const agent of Object.values(this.#agents)) {
      for (const socket of Object.values(agent.freeSockets).flat()) socket?.destroy();
    }
  }
}

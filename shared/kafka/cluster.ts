import { setMaxListeners } from "node:events";
import { backOff, pause, systemClock } from "../journal/clock.ts";
import { ClosedError, ConfigurationError, type JournalError, UnavailableError } from "../journal/errors.ts";
import { withSignals } from "../journal/signals.ts";
import type { AccessOptions } from "./auth/access.ts";
import type { AclOperation } from "./auth/rights.ts";
import type { Channel, PipelineMemory } from "./channel.ts";
import { Dialer } from "./connection.ts";
import { IdleChannels } from "./idle-channels.ts";
import { type Api, type ApiVersions, negotiate } from "./protocol/apis.ts";
import { describeError, isDenied, isRejected } from "./protocol/codes.ts";
import type { KafkaResponse } from "./protocol/requests.ts";
import type { KafkaRequest } from "./protocol/wire.ts";

/** The connections for each kind of request: appends, reads and lookups. No kind waits for another. */
export const CONNECTIONS_PER_KIND = 8;
/** A request that a quota would hold back for longer fails at once. */
export const MAX_THROTTLE_MS = 60_000;
const RETRY_FOR_MS = 5000;
/** How long to wait for one broker before the same request is also sent to the next. */
const HEDGE_MS = 1000;

/** A quota delays the request. The broker and the route are healthy, and an immediate retry would not help. */
export class ThrottledError extends UnavailableError {
  override name = "UnavailableError";
}

export interface BrokerResponse<T> {
  /** The broker's address. */
  readonly from: string;
  readonly answer: T;
}

/**
 * The connections to one cluster. A broker serves a connection's requests one by one, so each request
 * or pipeline has a connection to itself; callers bound how many run at once. An idle cluster has no timer.
 */
export class Cluster {
  /** How many brokers the settings name, once `ask` has been called. */
  bootstrapCount = 0;
  /** How many connections it has opened. While that stays the same, it talks to no broker that has restarted. */
  connectionCount = 0;
  readonly #dialer: Dialer;
  readonly #closing = new AbortController();
  readonly #busy = new Set<Channel>();
  readonly #idle = new IdleChannels();
  readonly #offered = new Map<string, ApiVersions>();
  readonly #failedAt = new Map<string, number>();

  constructor(options: AccessOptions) {
    this.#dialer = new Dialer(options);
    setMaxListeners(0, this.#closing.signal);
  }

  /** Aborts on `close`, with a `ClosedError`. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  /** Waits while the broker throttles requests of this kind. Other kinds use other connections meanwhile. */
  send<T>(address: string, request: KafkaRequest<T>, signal: AbortSignal | undefined): Promise<T> {
    return this.#onChannel(address, request, signal, (channel) => channel.send(request, signal));
  }

  /** As `send`, for one or more requests of one kind. See `Channel.pipeline`. */
  pipeline<T>(
    address: string,
    requests: readonly KafkaRequest<T>[],
    memory: PipelineMemory,
    signal: AbortSignal | undefined,
  ): Promise<T[]> {
    return this.#onChannel(address, requests[0] as KafkaRequest<T>, signal, (channel) =>
      channel.pipeline(requests, memory, signal),
    );
  }

  async #onChannel<T>(
    address: string,
    request: KafkaRequest<unknown>,
    signal: AbortSignal | undefined,
    exchange: (channel: Channel) => Promise<T>,
  ): Promise<T> {
    for (;;) {
      signal?.throwIfAborted();
      this.closing.throwIfAborted();
      const ms = this.throttleDelayMs(address, request, request.maxMuted ?? 0);
      if (ms === 0) break;
      if (ms > MAX_THROTTLE_MS) throw throttled(request, ms);
      await this.pause(ms, signal);
    }
    const reused = this.#idle.take(address);
    let channel = reused;
    try {
      channel ??= await withSignals([signal, this.closing], (either) => this.#dialer.dial(address, either));
      if (!reused) this.connectionCount++;
      this.#busy.add(channel);
      if (this.closing.aborted) channel.end(this.closing.reason);
      if (reused) await this.#dialer.refresh(channel, signal);
      else this.#offered.set(address, channel.versions);
      return await exchange(channel);
    } catch (error) {
      if (!signal?.aborted) {
        // What killed this connection has probably killed the broker's idle ones too, and each would cost a timeout.
        this.#idle.end(address);
        this.deprioritize(address);
        channel?.end(error);
      }
      throw error;
    } finally {
      if (channel) this.#busy.delete(channel);
      if (channel?.isOpen) this.#idle.put(channel);
    }
  }

  /** For how long `send` would hold such a request back. */
  throttleDelayMs(address: string, { key }: Api, maxMuted: number): number {
    return this.#idle.throttleDelayMs(address, key, maxMuted);
  }

  /** Waits. On abort, and on `close`, it resolves early. */
  pause(ms: number, signal: AbortSignal | undefined): Promise<void> {
    return withSignals([signal, this.closing], (either) => pause(systemClock, ms, either));
  }

  /** The lowest version that `send` would use with any broker met so far, which can be `UNSPOKEN`. */
  lowestVersion(api: Api): number {
    let lowest = api.versions[1];
    for (const offered of this.#offered.values()) lowest = Math.min(lowest, negotiate(api, offered));
    return lowest;
  }

  /** The first response of any broker, `known` or bootstrap. */
  async ask<T>(known: Iterable<string>, request: KafkaRequest<T>): Promise<BrokerResponse<T>> {
    const bootstrap = await this.#dialer.bootstrap(this.closing);
    this.bootstrapCount = new Set(bootstrap).size;
    return this.askAny([...this.#idle.addresses, ...known, ...bootstrap], request, undefined, HEDGE_MS);
  }

  /** The first response of any of these brokers. Those that failed lately are asked last. */
  askAny<T>(
    brokers: readonly string[],
    request: KafkaRequest<T>,
    outer: AbortSignal | undefined,
    hedgeMs: number,
  ): Promise<BrokerResponse<T>> {
    const connected = this.#idle.addresses.filter((address) => brokers.includes(address));
    const addresses = [...new Set([...connected, ...brokers])];
    addresses.sort((a, b) => (this.#failedAt.get(a) ?? 0) - (this.#failedAt.get(b) ?? 0));
    return withSignals([outer, this.closing], (signal, controller) => {
      setMaxListeners(0, signal);
      let hedge: NodeJS.Timeout | undefined;
      let asking = 0;
      return new Promise<BrokerResponse<T>>((resolve, reject) => {
        const askNext = (): void => {
          clearTimeout(hedge);
          const from = addresses.shift();
          if (from === undefined) return;
          hedge = setTimeout(askNext, hedgeMs);
          asking++;
          this.send(from, request, signal)
            .finally(() => asking--)
            .then(
              (response) => resolve({ from, answer: response }),
              (error: unknown) => {
                const hasOtherBrokers = asking + addresses.length > 0 && error instanceof UnavailableError;
                if (hasOtherBrokers && !signal.aborted) askNext();
                else reject(error);
              },
            );
        };
        if (addresses.length === 0) reject(new ConfigurationError("The list of brokers is empty."));
        askNext();
      }).finally(() => {
        clearTimeout(hedge);
        if (asking > 0) controller.abort();
      });
    });
  }

  /** For a broker that has failed, or whose metadata has proved stale. */
  deprioritize(address: string): void {
    this.#failedAt.set(address, performance.now());
  }

  /** Tries again after an `UnavailableError`: once at least, and for a few seconds. */
  async withRetries<T>(signal: AbortSignal | undefined, attempt: () => Promise<T>): Promise<T> {
    const deadline = Date.now() + RETRY_FOR_MS;
    for (let failures = 0; ; failures++) {
      signal?.throwIfAborted();
      this.closing.throwIfAborted();
      try {
        return await attempt();
      } catch (error) {
        const isRetryable = error instanceof UnavailableError && !(error instanceof ThrottledError);
        if (!isRetryable || (failures > 0 && Date.now() >= deadline)) throw error;
      }
      await withSignals([signal, this.closing], (either) => backOff(systemClock, failures, either));
    }
  }

  /** The error for a response's code, for codes that the caller does not handle itself. */
  failure(response: KafkaResponse, operation: AclOperation, topic: string): JournalError {
    if (isDenied(response)) return this.#dialer.denied(operation, topic);
    const message = `The broker answered ${operation} on topic ${topic} with ${describeError(response)}.`;
    return isRejected(response) ? new ConfigurationError(message) : new UnavailableError(message);
  }

  close(): void {
    this.#closing.abort(new ClosedError("The journal is closed."));
    for (const channel of this.#busy) channel.end(this.closing.reason);
    this.#idle.end();
    this.#dialer.close();
  }
}

export function throttled({ name }: Api, ms: number): ThrottledError {
  return new ThrottledError(
    `The broker's quota holds back ${name} requests for another ${Math.ceil(ms / 1000)} s.`,
  );
}

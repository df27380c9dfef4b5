import type { OnReadOpts, Socket } from "node:net";
import { pause, systemClock } from "../journal/clock.ts";
import { ConfigurationError, messageOf, UnavailableError } from "../journal/errors.ts";
import type { Arena } from "./arena.ts";
import { CLIENT_ID, createConnection, type KafkaJsConnection } from "./kafkajs.ts";
import { type ApiVersions, NO_COMMON_VERSION, negotiate } from "./protocol/apis.ts";
import { type KafkaRequest, WireReader, WireWriter } from "./protocol/wire.ts";
import { ResponseFramer } from "./response-framer.ts";

/** Short, so that a commit has time for several tries while the cluster replaces a leader that hangs. */
export const REQUEST_TIMEOUT_MS = 3000;
/** A large request gets time to travel at 1 MB/s. */
const BYTES_PER_MS = 1000;
const ONE_WRITE_BYTES = 16 * 1024;

type OpenSocket = (
  options: { host: string; port: number; onread: OnReadOpts },
  onConnect: () => void,
) => Socket;

export interface PipelineMemory {
  readonly arena: Arena;
  /** A soft bound on all the responses together. */
  readonly maxBytes: number;
}

/** One socket to one broker, with one exchange at a time. Any failure, timeout or abort closes it permanently. */
export class Channel {
  readonly address: string;
  readonly connection: KafkaJsConnection;
  readonly responses = new ResponseFramer(
    (response) =>
      this.connection.requestQueue.fulfillRequest({
        correlationId: response.readInt32BE(),
        payload: response.subarray(4),
      }),
    (error) => this.end(this.#notKafka(error)),
  );
  versions: ApiVersions = {};
  /** The key of the last request, if the broker throttled it. */
  mutedBy: number | undefined;
  #socket: Socket | undefined;
  #ended: { reason: unknown } | undefined;
  #interrupt: ((reason: unknown) => void) | undefined;
  #mute = { at: 0, ms: 0 };

  constructor(address: string, openSocket: OpenSocket) {
    const host = hostOf(address);
    const port = Number(address.slice(address.lastIndexOf(":") + 1));
    this.address = address;
    this.connection = createConnection(host, port, (onConnect) =>
      this.#attach(openSocket({ host, port, onread: this.responses.onread }, onConnect)),
    );
  }

  get isOpen(): boolean {
    return !this.#ended && this.connection.isConnected();
  }

  /** A broker that throttles a request reads nothing more from its connection for this long (KIP-219). */
  get mutedMs(): number {
    if (this.mutedBy === undefined) return 0;
    // By the wall clock, which keeps running while a function is frozen. It can also be set back.
    const elapsed = Date.now() - this.#mute.at;
    return elapsed < 0 ? 0 : Math.max(0, this.#mute.ms - elapsed);
  }

  /**
   * Runs an exchange until it ends, the socket does, `signal` aborts or the broker is silent for
   * `timeoutMs`. A socket's failure is an `UnavailableError` whose `cause` is Node's error, if there was one.
   */
  guard<T>(
    what: string,
    timeoutMs: number,
    signal: AbortSignal | undefined,
    work: () => Promise<T>,
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      if (this.#ended) throw this.#ended.reason;
      let bytesRead = this.#socket?.bytesRead ?? 0;
      let settled = false;
      const expire = (): void => {
        if (settled) return;
        const before = bytesRead;
        bytesRead = this.#socket?.bytesRead ?? 0;
        if (bytesRead > before) {
          timer.refresh();
        } else {
          this.end(new UnavailableError(`Broker ${this.address} did not answer ${what} in ${timeoutMs} ms.`));
        }
      };
      // After this process stalls, the response may be waiting unread, so give the sockets one more turn.
      const timer = setTimeout(() => setImmediate(expire), timeoutMs);
      const abort = (): void => this.end(signal?.reason);
      const settle = (): void => {
        settled = true;
        clearTimeout(timer);
        signal?.removeEventListener("abort", abort);
        this.#interrupt = undefined;
      };
      this.#interrupt = (reason) => {
        settle();
        reject(reason);
      };
      signal?.addEventListener("abort", abort);
      work().then(
        (result) => {
          settle();
          resolve(result);
        },
        (error: unknown) => this.end(error),
      );
    });
  }

  /** Unless `request.onSend` was called, a failure means that no byte of the request left this process. */
  async send<T>(request: KafkaRequest<T>, signal: AbortSignal | undefined): Promise<T> {
    const version = negotiate(request, this.versions);
    if (version === NO_COMMON_VERSION) return request.ifUnsupported ?? this.#throwUnsupported(request);
    // Only a sign-in is sent on a muted channel, since it cannot move to another connection.
    if (this.mutedMs > 0) await pause(systemClock, this.mutedMs, signal);
    const { correlationId, parts, size } = this.#encode(request, version);
    const extraMs = (request.waitMs ?? 0) + size / BYTES_PER_MS;
    const { payload } = await this.guard(request.name, REQUEST_TIMEOUT_MS + Math.floor(extraMs), signal, () =>
      this.#exchange(correlationId, size <= ONE_WRITE_BYTES ? [Buffer.concat(parts, size)] : parts, request),
    );
    return this.#decode(request, version, payload);
  }

  /**
   * Sends small requests of one kind in one write, and resolves to their responses. After a throttled response, or
   * more than `maxBytes` in all, it resolves to those so far and closes the channel, since nothing else stops the rest.
   */
  async pipeline<T>(
    requests: readonly KafkaRequest<T>[],
    { arena, maxBytes }: PipelineMemory,
    signal: AbortSignal | undefined,
  ): Promise<T[]> {
    const first = requests[0] as KafkaRequest<T>;
    const version = negotiate(first, this.versions);
    if (version === NO_COMMON_VERSION) this.#throwUnsupported(first);
    const encoded = requests.map((request) => this.#encode(request, version));
    const responses: T[] = [];
    this.responses.arena = arena;
    await this.guard(first.name, REQUEST_TIMEOUT_MS, signal, async () => {
      const payloads = encoded.map(({ correlationId }) => this.#exchange(correlationId, []));
      // Those that are never awaited are rejected when the channel ends.
      Promise.all(payloads).catch(() => {});
      this.#socket?.write(Buffer.concat(encoded.flatMap(({ parts }) => parts)));
      let bytes = 0;
      for (const [at, request] of requests.entries()) {
        const { payload } = await (payloads[at] as (typeof payloads)[number]);
        responses.push(this.#decode(request, version, payload));
        bytes += payload.length;
        if (bytes > maxBytes || this.mutedBy !== undefined) break;
      }
    }).finally(() => {
      this.responses.arena = undefined;
    });
    if (responses.length < requests.length) this.end();
    return responses;
  }

  end(reason: unknown = new UnavailableError(`The connection to broker ${this.address} is closed.`)): void {
    if (this.#ended) return;
    this.#ended = { reason };
    this.#interrupt?.(reason);
    // Destroy it with an error, since only that makes kafkajs reject its pending requests.
    this.#socket?.destroy(new Error("Ended."));
  }

  #encode(
    request: KafkaRequest<unknown>,
    version: number,
  ): { correlationId: number; parts: Buffer[]; size: number } {
    const flexible = isFlexible(request, version);
    const body = request.encode(new WireWriter(flexible), version);
    const correlationId = this.connection.nextCorrelationId();
    const header = new WireWriter(false).int32(0).int16(request.key).int16(version).int32(correlationId);
    header.string(CLIENT_ID);
    if (flexible) header.int8(0);
    const parts = [...header.finish(), ...body];
    const size = parts.reduce((sum, part) => sum + part.length, 0);
    parts[0]?.writeInt32BE(size - 4);
    return { correlationId, parts, size };
  }

  #decode<T>(request: KafkaRequest<T>, version: number, payload: Buffer): T {
    try {
      const reader = new WireReader(payload, isFlexible(request, version));
      const response = request.decode(request.plainResponseHeader ? reader : reader.tags(), version);
      this.mutedBy = reader.throttleMs > 0 ? request.key : undefined;
      if (reader.throttleMs > 0) this.#mute = { at: Date.now(), ms: reader.throttleMs };
      return response;
    } catch (error) {
      const failure = this.#notKafka(error);
      this.end(failure);
      throw failure;
    }
  }

  #exchange(
    correlationId: number,
    parts: Buffer[],
    request?: KafkaRequest<unknown>,
  ): Promise<{ payload: Buffer }> {
    return new Promise((resolve, reject) => {
      const sendRequest = (): void => {
        request?.onSend?.();
        this.#socket?.cork();
        for (const part of parts) this.#socket?.write(part);
        this.#socket?.uncork();
      };
      // Straight to the queue: kafkajs's own `send` would copy each batch twice.
      const entry = { correlationId, resolve, reject };
      this.connection.requestQueue.push({ entry, expectResponse: true, sendRequest });
    });
  }

  #throwUnsupported({ name, key, versions }: KafkaRequest<unknown>): never {
    const range = this.versions[key];
    const offered = range ? `versions ${range.minVersion} to ${range.maxVersion}` : "no version";
    throw new ConfigurationError(
      `Broker ${this.address} offers ${offered} of ${name}, and the journal speaks ${versions.join(" to ")}. ` +
        (range && range.minVersion > versions[1]
          ? "Upgrade serverless-journal."
          : "The journal needs Apache Kafka 2.8 or later."),
    );
  }

  #attach(socket: Socket): Socket {
    this.#socket = socket;
    // An exchange holds the process open through its timer; an idle socket does not.
    socket.setNoDelay(true).unref();
    const closed = (): void =>
      this.end(new UnavailableError(`Broker ${this.address} closed the connection.`));
    socket.on("end", closed).on("close", closed);
    return socket.on("error", (cause: NodeJS.ErrnoException) => {
      const why = cause.message || cause.code;
      this.end(new UnavailableError(`The connection to broker ${this.address} failed: ${why}`, { cause }));
    });
  }

  #notKafka(cause: unknown): UnavailableError {
    return new UnavailableError(`What ${this.address} sent is not a Kafka answer: ${messageOf(cause)}`, {
      cause,
    });
  }
}

function isFlexible({ flexibleFrom = Infinity }: KafkaRequest<unknown>, version: number): boolean {
  return version >= flexibleFrom;
}

export function hostOf(address: string): string {
  return address.slice(0, address.lastIndexOf(":")).replace(/^\[|\]$/g, "");
}

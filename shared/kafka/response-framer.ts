import type { OnReadOpts } from "node:net";
import type { Arena } from "./arena.ts";

const MAX_RESPONSE_BYTES = 256 * 1024 * 1024;
const CORRELATION_ID_BYTES = 4;

/** Every socket reads into this one buffer, which is emptied before the next read. */
const READ_BUFFER = Buffer.allocUnsafeSlow(256 * 1024);

/**
 * Splits a socket's bytes into length-prefixed responses. Reading the socket as a stream would allocate a buffer for
 * each chunk as well as each response, and V8 starts a full collection for every 64 MB of buffers.
 */
export class ResponseFramer {
  /** The length prefix of the current response. */
  readonly prefix = Buffer.alloc(4);
  /** For `net.connect` and `tls.connect`. */
  readonly onread: OnReadOpts;
  /** While it is set, responses are put there. */
  arena: Arena | undefined;
  #filling: Buffer = this.prefix;
  #filled = 0;

  constructor(onResponse: (response: Buffer) => void, onInvalid: (error: unknown) => void) {
    const callback = (length: number): boolean => {
      try {
        this.#take(length, onResponse);
        return true;
      } catch (error) {
        onInvalid(error);
        return false;
      }
    };
    this.onread = { buffer: READ_BUFFER, callback };
  }

  #take(length: number, onResponse: (response: Buffer) => void): void {
    for (let at = 0; at < length; ) {
      const copied = READ_BUFFER.copy(this.#filling, this.#filled, at, length);
      at += copied;
      this.#filled += copied;
      if (this.#filled < this.#filling.length) return;
      this.#filled = 0;
      if (this.#filling === this.prefix) {
        const size = this.prefix.readUInt32BE();
        if (size < CORRELATION_ID_BYTES || size > MAX_RESPONSE_BYTES) {
          throw new RangeError(`It claims to have ${size} bytes.`);
        }
        this.#filling = this.arena?.allocate(size) ?? Buffer.allocUnsafe(size);
      } else {
        onResponse(this.#filling);
        this.#filling = this.prefix;
      }
    }
  }
}

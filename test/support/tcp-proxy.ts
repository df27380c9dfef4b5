// A loopback TCP proxy that fails in the ways that a network does.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { createServer as createTlsServer } from "node:tls";

/** One client's connection, and the proxy's own to the server. */
class Link {
  #client;
  #server;
  #silent = false;
  #detached = false;
  #loseAnswer;
  #rewrite;

  constructor(client, server, onEnd) {
    this.#client = client;
    this.#server = server;
    for (const socket of [client, server]) socket.on("error", () => {});
    server.on("data", (chunk) => {
      if (this.#loseAnswer) this.#loseAnswer();
      else if (this.#rewrite) this.#rewrite(chunk);
      else if (!this.#silent && !this.#detached) client.write(chunk);
    });
    server.on("close", () => {
      if (!this.#silent) client.end();
      if (client.destroyed) onEnd();
    });
    client.on("close", () => {
      if (!this.#detached) server.end();
      if (server.destroyed) onEnd();
    });
  }

  get silent() {
    return this.#silent;
  }

  /** The proxy's end of the client's connection. */
  get client() {
    return this.#client;
  }

  forward(request) {
    if (!this.#silent) this.#server.write(request);
  }

  /** Nothing passes any more, and neither side is told. */
  silence() {
    this.#silent = true;
  }

  /** Closes the connection in place of the server's next answer, and resolves then. */
  loseAnswer() {
    return new Promise((resolve) => {
      this.#loseAnswer = () => this.cut();
      this.#server.on("close", resolve);
    });
  }

  /** Passes the server's next Kafka message through `change`. */
  rewriteAnswer(change) {
    this.#rewrite = kafkaFrames((frame) => {
      this.#rewrite = undefined;
      this.#client.write(change(frame));
    });
  }

  /** Answers in the server's place. */
  answer(bytes) {
    this.#client.write(bytes);
  }

  /** Closes the client's side alone. Returns a function that delivers `request` and resolves once it is answered. */
  hold(request) {
    this.#detached = true;
    this.#client.destroy();
    return async () => {
      if (this.#server.destroyed) return false;
      this.#server.write(request);
      const answered = await new Promise((resolve) => {
        this.#server.once("data", () => resolve(true)).once("close", () => resolve(false));
      });
      this.cut();
      return answered;
    };
  }

  cut() {
    this.#client.destroy();
    this.#server.destroy();
  }
}

/** Cuts a stream into Kafka's messages, each with its four bytes of length. */
export const kafkaFrames = framesBy((bytes) => (bytes.length < 4 ? Infinity : 4 + bytes.readUInt32BE(0)));

/** The same for HTTP requests that state their length. */
export const httpFrames = framesBy((bytes) => {
  const end = bytes.indexOf("\r\n\r\n");
  return end < 0
    ? Infinity
    : end + 4 + Number(/^content-length: (\d+)/im.exec(bytes.toString("latin1", 0, end))?.[1] ?? 0);
});

function framesBy(lengthOf) {
  return (onFrame) => {
    let pending = Buffer.alloc(0);
    return (chunk) => {
      pending = pending.length === 0 ? chunk : Buffer.concat([pending, chunk]);
      for (let length = lengthOf(pending); pending.length >= length; length = lengthOf(pending)) {
        onFrame(pending.subarray(0, length));
        pending = pending.subarray(length);
      }
    };
  };
}

/**
 * Forwards a loopback port to `target`, another loopback port, which can be set later. `onRequest` sees
 * what each client sends, as chunks or as `frames` cuts it, and decides its fate. With `tls`, the proxy ends TLS.
 */
export async function startTcpProxy({ target, port = 0, tls, frames = (onFrame) => onFrame } = {}) {
  const links = new Set();
  let down = false;
  const listener = (tls ? createTlsServer : createServer)({ noDelay: true, ...tls }, (client) => {
    if (down) return client.on("error", () => {})[tls ? "destroy" : "resetAndDestroy"]();
    const server = connect({ port: proxy.target, host: "127.0.0.1", noDelay: true });
    const link = new Link(client, server, () => links.delete(link));
    links.add(link);
    client.on(
      "data",
      frames((request) => link.silent || proxy.onRequest(request, link)),
    );
  });
  await once(listener.listen(port, "127.0.0.1"), "listening");
  const proxy = {
    target,
    port: listener.address().port,
    address: `127.0.0.1:${listener.address().port}`,
    onRequest: (request, link) => link.forward(request),
    /** Open connections die without a word, as those of a frozen function do. Returns their number. */
    silence() {
      const live = [...links].filter((link) => !link.silent);
      for (const link of live) link.silence();
      return live.length;
    },
    cut() {
      for (const link of links) link.cut();
    },
    /** Cuts open connections, and resets new ones until `up`. */
    down() {
      down = true;
      proxy.cut();
    },
    up() {
      down = false;
    },
    async stop() {
      proxy.down();
      await once(listener.close(), "close");
    },
  };
  return proxy;
}

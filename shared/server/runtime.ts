import { ClosedError } from "../journal/errors.ts";
import { createLogger, type Logger } from "./lambda/logger.ts";
import { type EmitMetric, embeddedMetrics } from "./lambda/metrics.ts";
import { type Environment, readSettings, type Settings } from "./settings/index.ts";

/** Builds one long-lived part from the settings. It is closed with the runtime if it has a `close`. */
export type Opener<T> = (runtime: Runtime) => T | Promise<T>;

export interface RuntimeOptions {
  logger?: Logger;
  metric?: EmitMetric;
}

/**
 * What a function keeps between invocations. Parts are opened on first use, by the function that imports
 * their opener, so a bundle holds only what its function needs.
 */
export class Runtime {
  readonly environment: Environment;
  readonly settings: Settings;
  readonly logger: Logger;
  readonly metric: EmitMetric;
  readonly #parts = new Map<Opener<unknown>, Promise<unknown>>();
  readonly #opened: unknown[] = [];
  #isClosed = false;

  constructor(environment: Environment, options: RuntimeOptions = {}) {
    this.environment = environment;
    this.settings = readSettings(environment);
    this.logger = options.logger ?? createLogger(this.settings.JOURNAL_LOG_LEVEL);
    this.metric = options.metric ?? embeddedMetrics(this.settings.JOURNAL_TOPIC ?? "journal");
  }

  /** Opens the part once. One that fails to open is tried again on the next use. */
  use<T>(opener: Opener<T>): Promise<T> {
    if (this.#isClosed) return Promise.reject(new ClosedError("The journal is closed."));
    let part = this.#parts.get(opener) as Promise<T> | undefined;
    if (!part) {
      part = (async () => opener(this))();
      this.#parts.set(opener, part);
      part.then(
        (opened) => this.#opened.push(opened),
        () => this.#parts.delete(opener),
      );
    }
    return part;
  }

  /** Supplies a part in place of its opener, as the local stack does for what only AWS has. */
  provide<T>(opener: Opener<T>, part: T | Promise<T>): void {
    this.#parts.set(opener, Promise.resolve(part));
  }

  /** Closes each part before those that it was built on. None opens again, so work that is still running fails. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.allSettled(this.#parts.values());
    this.#parts.clear();
    for (const part of this.#opened.splice(0).reverse()) {
      await (part as { close?(): unknown } | undefined)?.close?.();
    }
  }
}

import { ConfigurationError, messageOf, NotFoundError } from "../../journal/errors.ts";
import { noIndex } from "../../journal/index/index-errors.ts";
import { IndexSink } from "../../journal/index/index-sink.ts";
import type { NamedSink } from "../../journal/replay/follower.ts";
import type { Sink } from "../../journal/replay/sink.ts";
import { SinkSkips } from "../../journal/replay/skips.ts";
import { INDEX_NAME } from "../../portable/replay.ts";
import { openSink } from "../../stores/sinks/open-sink.ts";
import { redacted } from "../../stores/sinks/redact.ts";
import { type ListedSink, parseSinkList } from "../../stores/sinks/sink-list.ts";
import { openStores } from "../journal.ts";
import type { Runtime } from "../runtime.ts";
import { secretSetting, secretValue } from "../settings/secrets.ts";

const REFRESH_EVERY_MS = 30_000;
/** A shorter value of a module's setting is a number or a flag, whose removal would only garble a message. */
const SHORTEST_SECRET = 6;

/** The sinks of JOURNAL_SINKS, each kept open for as long as its secrets stay the same. */
export class Sinks {
  readonly #runtime: Runtime;
  /** Copied now, since secrets are about to take the place of their ARNs. */
  readonly #moduleVariables: [string, string | undefined][];
  readonly #opened = new Map<string, { secrets: string; sink: Promise<Sink> }>();
  readonly #moduleValues = new Set<string>();
  #refreshedAt = Date.now();
  #suspect = false;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.#moduleVariables = Object.entries(runtime.environment).filter(([name]) => name.startsWith("SINK_"));
  }

  /** The index comes last, since replay feeds it like a sink. */
  async list(): Promise<NamedSink[]> {
    const refresh = this.#suspect && Date.now() - this.#refreshedAt >= REFRESH_EVERY_MS;
    if (refresh) [this.#suspect, this.#refreshedAt] = [false, Date.now()];
    const list = await secretSetting(this.#runtime, "JOURNAL_SINKS", { refresh });
    const { index, subscriptions } = await this.#runtime.use(openStores);
    const indexSink = index && new IndexSink(index, this.#runtime.settings.JOURNAL_COMMIT_TIMEOUT_MS);
    try {
      const sinks = parseSinkList(list ?? "").map((each) => ({
        ...each,
        skips: subscriptions && new SinkSkips(subscriptions, each.name),
        open: () => this.#open(each, refresh),
      }));
      return indexSink ? [...sinks, { name: INDEX_NAME, open: async () => indexSink }] : sinks;
    } catch (error) {
      this.noteFailure();
      throw new ConfigurationError(`JOURNAL_SINKS ${messageOf(error)}.`);
    }
  }

  /** A password may have been rotated, so the secrets are soon read again. */
  noteFailure(): void {
    this.#suspect = true;
  }

  /** A module's errors are its own words, and any of its settings may be a secret. */
  redact(text: string): string {
    // The longest first, since one value can be a part of another.
    return [...this.#moduleValues].sort((a, b) => b.length - a.length).reduce(redacted, text);
  }

  async close(): Promise<void> {
    await Promise.allSettled(Array.from(this.#opened.values(), async ({ sink }) => (await sink).close?.()));
    this.#opened.clear();
  }

  async #open({ name, url: listed }: ListedSink, refresh: boolean): Promise<Sink> {
    const url = await secretValue(this.#runtime, `The URL of sink ${name}`, listed, { refresh });
    const variables = url.startsWith("module:") ? await this.#setModuleVariables(refresh) : [];
    const secrets = JSON.stringify([url, variables]);
    const known = this.#opened.get(name);
    if (known?.secrets === secrets) return known.sink;
    const { JOURNAL_SINK_OVERFLOW, JOURNAL_SNAPSHOTS } = this.#runtime.settings;
    const besideSnapshots = JOURNAL_SNAPSHOTS?.match(/^(s3:.*?)\/*$/)?.[1]?.concat("/sink-values");
    const sink = openSink(url, { overflow: JOURNAL_SINK_OVERFLOW ?? besideSnapshots });
    this.#opened.set(name, { secrets, sink });
    sink.catch(() => this.#opened.delete(name));
    // A module whose default export is the sink itself gives the same one again.
    Promise.all([known?.sink, sink])
      .then(([old, fresh]) => (old === fresh ? undefined : old?.close?.()))
      .catch(() => {});
    return sink;
  }

  /** A module reads its own settings from `process.env`, where it finds a secret in place of its ARN. */
  #setModuleVariables(refresh: boolean): Promise<string[]> {
    const values = this.#moduleVariables.map(async ([name, value = ""]) => {
      const secret = await secretValue(this.#runtime, name, value, { refresh });
      process.env[name] = secret;
      if (secret.length >= SHORTEST_SECRET) this.#moduleValues.add(secret);
      return secret;
    });
    return Promise.all(values);
  }
}

export function sinkNamed(name: string, sinks: readonly NamedSink[], { listsNames = true } = {}): NamedSink {
  const sink = sinks.find((each) => each.name === name);
  if (sink) return sink;
  const names = sinks.flatMap((each) => (each.name === INDEX_NAME ? [] : each.name)).join(", ") || "none";
  const others = listsNames ? ` There are: ${names}.` : "";
  const message = name === INDEX_NAME ? noIndex().message : `There is no such sink.${others}`;
  throw new NotFoundError(message, { details: { field: "sink" } });
}

export function openSinks(runtime: Runtime): Sinks {
  return new Sinks(runtime);
}

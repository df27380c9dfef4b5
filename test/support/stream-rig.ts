// Journals that have streams, and writers on them that can be stopped between two steps.
import { join } from "node:path";
import { after, before, describe } from "node:test";
import { Writer } from "../../shared/journal/writer.ts";
import { KafkaLog } from "../../shared/kafka/kafka-log.ts";
import { openJournal } from "../../shared/library/index.ts";
import { claimStoreAt } from "../../shared/stores/claims/index.ts";
import { indexStoreAt } from "../../shared/stores/index/index.ts";
import { SqliteLog } from "../../shared/stores/log/sqlite-log.ts";
import { startDynalite } from "./aws.ts";
import { createClaimTable, createIndexTable } from "./claim-table.ts";
import { newTopic, sharedKafka, skipWithoutKafka } from "./kafka.ts";
import { scratchDirectory } from "./scratch.ts";
import { wrapped } from "./wrapped.ts";

export const events = (stream, ...values) => values.map((value) => ({ stream, value }));
export const shown = ({ entries }) => entries.map(({ version, value }) => `${version}:${value}`);

function rigOn(t, options, openLog) {
  const owned = (part) => {
    t.after(() => part.close());
    return part;
  };
  const log = owned(openLog());
  return {
    options,
    log,
    open: async (more) => owned(await openJournal({ ...options, ...more })),
    /** A process of its own. Each of `changes` takes the real part, and gives methods in place of its own. */
    writer({ commitTimeoutMs, clock, ...changes } = {}) {
      const parts = {
        log: openLog(),
        index: indexStoreAt(options.index),
        claims: claimStoreAt(options.claims),
      };
      for (const [name, part] of Object.entries(parts))
        parts[name] = wrapped(owned(part), changes[name]?.(part) ?? {});
      return new Writer(parts.log, { ...parts, commitTimeoutMs, clock });
    },
    /** Each record of the log: an entry's value, or "fence". */
    async values() {
      const all = [];
      for (let page = { next: 0, tail: 1 }; page.next < page.tail; ) {
        page = await log.read(page.next);
        all.push(
          ...page.records.map(({ headers, value }) => ("journal-fence" in headers ? "fence" : `${value}`)),
        );
      }
      return all;
    },
  };
}

export function embeddedRig(t) {
  const directory = scratchDirectory();
  const [path, index] = ["journal.db", "index.db"].map((name) => join(directory, name));
  const options = { path, claims: `sqlite:${path}`, index: `sqlite:${index}` };
  return { ...rigOn(t, options, () => new SqliteLog(path)), indexPath: index, directory };
}

/** Runs `suite(newRig)` on each log, and with each kind of store. */
export function onBothLogs(title, suite) {
  describe(`${title}, embedded`, () => suite(async (t) => embeddedRig(t)));
  describe(`${title}, on Kafka and DynamoDB`, { skip: skipWithoutKafka }, () => {
    let kafka;
    let dynalite;
    before(async () => {
      [kafka, dynalite] = [await sharedKafka(), await startDynalite()];
      process.env.AWS_ENDPOINT_URL_DYNAMODB = dynalite.endpoint;
    });
    after(() => Promise.all([kafka?.stop(), dynalite?.stop()]));
    suite(async (t) => {
      const place = { brokers: kafka.brokers, topic: newTopic() };
      const [claims, index] = await Promise.all(
        [createClaimTable, createIndexTable].map(
          async (create) => `dynamodb://${await create(dynalite.endpoint)}`,
        ),
      );
      return rigOn(
        t,
        { ...place, claims, index, onWarning() {} },
        () => new KafkaLog({ ...place, onWarning() {} }),
      );
    });
  });
}

/** A place where a call waits. `reached` resolves when one has come, and `open` lets it go on. */
export function barrier() {
  const [reached, opened] = [Promise.withResolvers(), Promise.withResolvers()];
  return { reached: reached.promise, open: opened.resolve, wait: () => reached.resolve() ?? opened.promise };
}

/** For `rig.writer`: each of its appends waits at this barrier. */
export const appendsAt = ({ wait }) => ({
  log: (log) => ({ append: (...args) => wait().then(() => log.append(...args)) }),
});

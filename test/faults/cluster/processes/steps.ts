// Lets a process kill or freeze itself between two steps of a commit.
import { writeSync } from "node:fs";
import { COMMIT_ID_HEADER } from "../../../../shared/journal/record.ts";
import { openLog, replaceStores } from "../../../../shared/server/journal.ts";
import { wrapped } from "../../../support/wrapped.ts";
import { PLANTED_IN_LOG, PLANTED_IN_SHARING, PLANTED_IN_STREAMS } from "../../planted.ts";

let armed;

function reach(step) {
  if (armed?.step !== step) return;
  const { signal } = armed;
  armed = undefined;
  // Not a message, which could stay queued in a process that no longer runs.
  writeSync(1, step);
  process.kill(process.pid, signal);
}

export function arm(strike) {
  armed = strike;
}

/** Call it before the runtime's parts are first used. */
export function watchSteps(runtime) {
  const plant =
    { ...PLANTED_IN_LOG, ...PLANTED_IN_STREAMS, ...PLANTED_IN_SHARING }[process.env.PLANTED] ??
    ((log) => log);
  runtime.provide(openLog, openLog(runtime).then(plant).then(watchedLog));
  replaceStores(runtime, ({ index, claims }) => ({
    index: watchedIndex(index),
    claims: watchedClaims(claims),
  }));
}

/** The commit ids that this process made up. Any other is an earlier attempt's. */
const own = new Set();
/** The commit ids of its own attempts on streams, each with its first release once that has begun. */
const holding = new Map();

const watchedIndex = (index) =>
  wrapped(index, {
    async hold(stream, intent, options) {
      own.add(intent.commitId);
      reach(holding.has(intent.commitId) ? "between two intents" : "between ticket and intent");
      const head = await index.hold(stream, intent, options);
      if (head?.intent?.commitId === intent.commitId) holding.set(intent.commitId, undefined);
      return head;
    },
    async release(stream, commitId, version, options) {
      if (version === undefined) return index.release(stream, commitId, version, options);
      const first = holding.get(commitId);
      if (first && armed?.step === "between two releases")
        await first.then(
          () => reach("between two releases"),
          () => {},
        );
      if (!first) reach("between append and release");
      const releasing = index.release(stream, commitId, version, options);
      holding.set(commitId, releasing);
      return releasing.finally(() => first && reach("between release and answer"));
    },
  });

const watchedClaims = (claims) =>
  wrapped(claims, {
    async insert(claim, ...rest) {
      own.add(claim.commitId);
      reach(holding.has(claim.commitId) ? "between intents and claim" : "between ticket and claim");
      const holder = await claims.insert(claim, ...rest);
      if (holder.commitId === claim.commitId) reach("between claim and append");
      return holder;
    },
    async update(claim, progress, options) {
      if ("offset" in progress) reach("between append and confirmation");
      await claims.update(claim, progress, options);
      if ("offset" in progress) reach("between confirmation and answer");
    },
  });

const watchedLog = (log) =>
  wrapped(log, {
    append(ticket, records, options) {
      if ("journal-fence" in records[0].headers) {
        reach("between its search and its fence");
        return log.append(ticket, records, options).finally(() => reach("between its fence and the release"));
      }
      const commitId = records[0].headers[COMMIT_ID_HEADER];
      if (holding.has(commitId)) reach("between intents and append");
      const inFlight = `with its append${holding.has(commitId) ? " to streams" : ""} in flight`;
      if (commitId !== undefined && !own.has(commitId)) reach("between a retry's search and its append");
      const unanswered = commitId !== undefined && armed && setImmediate(() => reach(inFlight));
      return log.append(ticket, records, options).finally(() => clearImmediate(unanswered || undefined));
    },
  });

// Mistakes that a checker must catch, planted from outside by wrapping the log.
import { wrapped } from "../support/wrapped.ts";

const nameOf = ({ producerId, sequence }) => `${producerId}/${sequence}`;

/** What a plain Kafka producer does: after a doubtful send, the log cannot tell the retry from a new batch. */
function freshTicketOnRetry(log) {
  const doubtful = new Set();
  return wrapped(log, {
    async append(ticket, records, options) {
      const used = doubtful.has(nameOf(ticket)) ? await log.ticket(options) : ticket;
      return log.append(used, records, options).catch((error) => {
        if (error.code === "outcome_unknown") doubtful.add(nameOf(ticket));
        throw error;
      });
    },
  });
}

/** What the idempotent producer of kafkajs does: a ticket that was given up goes to the next batch. */
function producerKeptAfterDoubt(log) {
  const doubtful = new Map();
  return wrapped(log, {
    async ticket(options) {
      const kept = [...doubtful.values()].find(({ signal }) => signal.aborted)?.ticket;
      if (kept) doubtful.delete(nameOf(kept));
      return kept ?? log.ticket(options);
    },
    async append(ticket, records, options) {
      try {
        const offset = await log.append(ticket, records, options);
        doubtful.delete(nameOf(ticket));
        return offset;
      } catch (error) {
        if (error.code === "outcome_unknown") {
          doubtful.set(nameOf(ticket), { ticket, signal: options.signal });
        }
        throw error;
      }
    },
  });
}

export const PLANTED_IN_LOG = {
  "a fresh ticket on retry": freshTicketOnRetry,
  "a producer id kept after a doubtful send": producerKeptAfterDoubt,
};

const isFence = (records) => "journal-fence" in records[0].headers;

const fencing = (change) => (log) =>
  wrapped(log, {
    append: (ticket, records, options) =>
      isFence(records)
        ? change(ticket, (used) => log.append(used, records, options))
        : log.append(ticket, records, options),
  });

/** What a Kafka producer does when it is told of a newer epoch: it takes that one up, and sends its batch again. */
function fencedProducerUsedAgain(log) {
  return wrapped(log, {
    append: (ticket, records, options) =>
      log.append(ticket, records, options).catch((error) => {
        if (error.code !== "ticket_out_of_order" || isFence(records)) throw error;
        return log.append({ ...ticket, epoch: ticket.epoch + 1, sequence: 1 }, records, options);
      }),
  });
}

export const PLANTED_IN_STREAMS = {
  "a head released with no fence": fencing(async () => 0),
  // The log refuses it, or takes it for a repeat, unless it is the producer's first batch.
  "a fence with the same epoch": fencing((ticket, append) =>
    append({ ...ticket, epoch: ticket.epoch - 1 }).catch((error) =>
      error.code === "ticket_out_of_order" ? 0 : Promise.reject(error),
    ),
  ),
  "a fenced producer used again": fencedProducerUsedAgain,
};

const commitIdOf = ({ headers }) => headers["journal-commit-id"];

/** `change` gets each batch that several commits to streams share, as their records. */
const sharing = (change) => (log) =>
  wrapped(log, {
    append(ticket, records, options) {
      const commits = [...Map.groupBy(records, commitIdOf).values()];
      const append = (changed, used = ticket) => log.append(used, changed, options);
      return commits.length > 1 ? change(commits, append, options) : append(records);
    },
  });

export const PLANTED_IN_SHARING = {
  "a shared batch in another order than its answers": sharing((commits, append) =>
    append(commits.toReversed().flat()),
  ),
  // A retry then looks for its commit in vain.
  "one commit id for a shared batch": sharing((commits, append) => {
    const id = commitIdOf(commits[0][0]);
    return append(
      commits.flat().map((each) => ({ ...each, headers: { ...each.headers, "journal-commit-id": id } })),
    );
  }),
  // No fence can then stop it.
  "a shared batch under a ticket that no intent names": (log) => {
    const others = new Map();
    return sharing(async (commits, append, options) => {
      const id = commitIdOf(commits[0][0]);
      if (!others.has(id)) others.set(id, await log.ticket(options));
      return append(commits.flat(), others.get(id));
    })(log);
  },
};

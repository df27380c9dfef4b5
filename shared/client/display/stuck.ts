// What the command and the console say of a sink, a subscription or a checkpoint run that status shows as failing.
import { INDEX_NAME, isUnreadableRecord } from "../../portable/replay.ts";
import type { SinkStatus, Status, SubscriptionProgress } from "../index.ts";

export interface Stuck {
  readonly code: string;
  /** What fails, where, and why. */
  readonly message: string;
  readonly fix: string;
}

type Reported = { code: string; offset?: number | undefined; detail?: string | undefined };

const LISTED_SKIPS = 5;
const IF_RECORDS_ARE_LOST =
  "If the log has lost records, this store may hold their only copy: see docs/guides/restore.md before you go on.";

export function stuckSink(name: string, failure: Reported): Stuck {
  const { code, offset } = failure;
  const again = `then run: journal replay ${name} --wait`;
  let fix = "Check its URL in JOURNAL_SINKS, its credentials, and that its store is up.";
  if (code === "journal_mismatch") {
    fix =
      name === INDEX_NAME
        ? `${IF_RECORDS_ARE_LOST} Point JOURNAL_INDEX at another store, or discard what it holds: journal reindex --adopt`
        : `${IF_RECORDS_ARE_LOST} Point it at another store, or discard what it holds: journal replay ${name} --rebuild --adopt`;
  } else if (name === INDEX_NAME) {
    fix =
      code === "repeated_version"
        ? "Commits to streams are stopped. Give every writer the same JOURNAL_INDEX, name the offset in JOURNAL_SKIP_OFFSETS, and run `journal reindex`. See docs/guides/operations.md."
        : "Check JOURNAL_INDEX, the rights on it, and that its store is up.";
  } else if (code === "sink_failed") {
    const correct = `the table, constraint or module that refuses the write, ${again}`;
    fix =
      offset === undefined
        ? `Correct ${correct}`
        : `To go on without that entry in this sink, run \`journal replay ${name} --skip ${offset}\`. Or correct ${correct}`;
  } else if (offset !== undefined) fix = `Remove the cause, ${again}`;
  return stuck(`${name}: `, failure, fix);
}

/** The offset that the sink itself refuses. Any other failure would only come again at the next entry. */
export function refusedOffset({ name, error, errorOffset }: SinkStatus): number | undefined {
  return name !== INDEX_NAME && error === "sink_failed" ? errorOffset : undefined;
}

/** Such as "skips offsets 4, 9". */
export function skipsOf({ skipped = [] }: SinkStatus): string | undefined {
  if (skipped.length === 0) return undefined;
  const more = skipped.length > LISTED_SKIPS ? ` and ${skipped.length - LISTED_SKIPS} more` : "";
  return `skips ${skipped.length === 1 ? "offset" : "offsets"} ${skipped.slice(0, LISTED_SKIPS).join(", ")}${more}`;
}

export function stuckSinkOf({ name, error, errorOffset, errorDetail }: SinkStatus): Stuck | undefined {
  return error ? stuckSink(name, { code: error, offset: errorOffset, detail: errorDetail }) : undefined;
}

export function sinkState(sink: SinkStatus): string {
  return [sinkProgress(sink), skipsOf(sink)].filter(Boolean).join("; ");
}

export function sinkProgress({ position, lag, rebuilding, error, errorOffset }: SinkStatus): string {
  if (error) return `failing: ${error}${errorOffset === undefined ? "" : ` at offset ${errorOffset}`}`;
  if (rebuilding) return "rebuilding";
  return lag === 0 ? "up to date" : position === null ? "not started" : "behind";
}

export function stuckCheckpoints(failure: Reported): Stuck {
  const first = failure.code === "journal_mismatch" ? `${IF_RECORDS_ARE_LOST} ` : "";
  return stuck(
    "The last checkpoint run failed: ",
    failure,
    `${first}Remove the cause, then run: journal checkpoint --wait`,
  );
}

export function stuckLedger(failure: Reported): Stuck {
  const fix =
    failure.code === "ledger_mismatch"
      ? "Keep the log and the ledger as they are, and see SealFailures in docs/guides/operations.md."
      : "Check JOURNAL_LEDGER, JOURNAL_ARCHIVE and JOURNAL_LEDGER_KEY, then run: journal checkpoint --wait";
  return stuck("Sealing has stopped: ", failure, fix);
}

export function stuckLedgerOf({ ledger }: Status): Stuck | undefined {
  return ledger?.error
    ? stuckLedger({ code: ledger.error, offset: ledger.errorOffset, detail: ledger.errorDetail })
    : undefined;
}

export function stuckSubscriptionOf({
  name,
  to,
  error,
  errorDetail,
}: SubscriptionProgress): Stuck | undefined {
  if (!error) return undefined;
  const startAgain = `run \`journal subscriptions delete ${name}\`, and create it again.`;
  const fixes: Record<string, string> = {
    journal_mismatch: `Check that JOURNAL_SUBSCRIPTIONS is this log's store. If it is, ${startAgain}`,
    offset_trimmed: `Set JOURNAL_ARCHIVE if an archive has those entries. To give them up, ${startAgain}`,
    target_unavailable: `Check the URL of ${to} in JOURNAL_TARGETS, the rights on it, and that it is up. Delivery then goes on by itself.`,
    too_many_parked: `\`journal subscriptions show ${name}\` has the reasons. Remove the cause, then run: journal subscriptions retry ${name}`,
  };
  const fix = fixes[error] ?? "See docs/guides/operations.md.";
  return stuck(`Subscription ${name}: `, { code: error, detail: errorDetail }, fix);
}

export function stuckSubscriptionsOf({ subscriptions = [], subscriptionsError: code }: Status): Stuck[] {
  if (!code) return subscriptions.flatMap((each) => stuckSubscriptionOf(each) ?? []);
  const fix =
    "Check JOURNAL_SUBSCRIPTIONS, or else JOURNAL_CLAIMS, the rights on it, and that its store is up.";
  return [
    stuck("The subscriptions cannot be listed: ", { code, detail: "The server's log has the cause." }, fix),
  ];
}

/** Everything that replay feeds. */
export function followersIn({ sinks, index }: Status): SinkStatus[] {
  return index ? [...sinks, index] : sinks;
}

export function everythingStuck(status: Status): Stuck[] {
  const { checkpointError } = status;
  return [
    checkpointError && stuckCheckpoints(checkpointError),
    stuckLedgerOf(status),
    ...followersIn(status).map(stuckSinkOf),
    ...stuckSubscriptionsOf(status),
  ].filter((each) => each !== undefined);
}

/** The fix for a failure that lies in the log or in this release, whoever met it. */
export function commonFix({ code, offset }: Reported): string | undefined {
  if (isUnreadableRecord({ code, offset })) {
    const rather = code === "invalid_version" ? "If no newer release wrote it" : "If it cannot be restored";
    return `${rather}, pass over the record with JOURNAL_SKIP_OFFSETS=${offset}, as docs/guides/operations.md describes.`;
  }
  if (code === "invalid_version") return "Upgrade serverless-journal.";
  return code === "corrupt_data"
    ? "Restore what is damaged, as docs/guides/operations.md describes."
    : undefined;
}

function stuck(subject: string, failure: Reported, fix: string): Stuck {
  const { code, offset, detail = "A token with journal:admin is shown the cause." } = failure;
  const where = offset === undefined ? "" : ` at offset ${offset}`;
  const message = `${subject}${code}${where}. ${detail.replace(/(?<![.!?])$/, ".")}`;
  return { code, message, fix: commonFix(failure) ?? fix };
}

import type { Command } from "commander";
import { type JournalClient, NotFoundError, type UnparkOptions } from "../../shared/client/index.ts";
import { LIMITS } from "../../shared/portable/limits.ts";
import { formatOffsets, includes, type OffsetRange, rangesOf } from "../../shared/portable/offsets.ts";
import { connect } from "../endpoint.ts";
import { CommandError } from "../failure.ts";
import { type FilterFlags, filtersOf, withFilters } from "../filters.ts";
import {
  type ConnectionOptions,
  examples,
  offsetList,
  offsetOr,
  remoteCommand,
  wholeNumber,
} from "../options.ts";
import { allParked } from "../subscriptions/parked.ts";
import { listSubscriptions, showSubscription } from "../subscriptions/show.ts";
import { checkCanAsk, isConfirmed } from "../terminal/confirm.ts";
import { notice, report } from "../terminal/output.ts";
import { clip, count } from "../terminal/text.ts";

interface Flags extends ConnectionOptions, FilterFlags {
  from?: number | "earliest" | "latest";
  to?: string;
  maxAttempts?: number;
  leaseSeconds?: number;
  offsets?: OffsetRange[];
  yes?: boolean;
}

export function addSubscriptions(program: Command): void {
  const parent = remoteCommand(program, "subscriptions", 30)
    .description("list the subscriptions, show one, or retry its parked entries")
    .argument("[name]", "the subscription to show")
    .configureHelp({ showGlobalOptions: true })
    .addHelpText(
      "after",
      examples(
        "journal subscriptions",
        "journal subscriptions emails",
        "journal subscriptions create siem --to splunk --from latest",
        "journal subscriptions retry emails --offsets 7,90-120",
      ),
    )
    .action((name: string | undefined, options: ConnectionOptions) =>
      name === undefined ? listSubscriptions(options) : showSubscription(name, options),
    );
  const add = (
    verb: string,
    action: (name: string, flags: Flags) => Promise<void>,
    example: string,
  ): Command =>
    parent
      .command(`${verb} <name>`)
      .addHelpText("after", examples(`journal subscriptions ${verb} ${example}`))
      .action((name: string, _, command: Command) => action(name, command.optsWithGlobals()));
  const offsets = [
    "--offsets <list>",
    "only these offsets and ranges, such as 7,90-120",
    offsetList,
  ] as const;

  add("show", showSubscription, "emails").description("show one, even if it is named like a command here");
  withFilters(add("create", create, "emails --prefix order- --max-attempts 5"), { hasEnd: false })
    .description("create one, or change the attempts and the lease of one that exists")
    .option(
      "--from <offset>",
      "where it begins: an offset, earliest (the default) or latest",
      offsetOr("earliest", "latest"),
    )
    .option("--to <target>", "push its entries to this one of JOURNAL_TARGETS")
    .option(
      "--max-attempts <count>",
      "park an entry that has failed this often (default: 10)",
      wholeNumber(1, LIMITS.maxAttempts),
    )
    .option(
      "--lease-seconds <seconds>",
      "how long a silent worker keeps its entries (default: 30)",
      wholeNumber(1, LIMITS.leaseSeconds),
    );
  add("retry", retry, "emails")
    .description("deliver its parked entries again")
    .option(...offsets);
  add("discard", discard, "emails --offsets 7")
    .description("give up on its parked entries, which stay in the log")
    .option(...offsets)
    .option("--yes", "do not ask");
  add("delete", remove, "emails")
    .description("delete one, with its position and its list of parked entries")
    .option("--yes", "do not ask");
}

async function create(name: string, flags: Flags): Promise<void> {
  const { from, to, maxAttempts, leaseSeconds } = flags;
  const { until: _until, before: _before, ...filters } = filtersOf(flags);
  const client = connect(flags);
  const ignoresFrom = from !== undefined && (await exists(client, name));
  const subscription = await client.createSubscription(name, {
    filters,
    from,
    to,
    maxAttempts,
    leaseSeconds,
  });
  if (ignoresFrom)
    notice(`Warning: ${name} exists already, so it keeps its position. To move it, delete it first.`);
  await report(
    flags,
    subscription,
    `${name} is at offset ${subscription.position}, with a lag of ${subscription.lag}.`,
  );
}

async function exists(client: JournalClient, name: string): Promise<boolean> {
  try {
    return Boolean(await client.subscription(name));
  } catch (error) {
    if (error instanceof NotFoundError) return false;
    throw error;
  }
}

async function retry(name: string, flags: Flags): Promise<void> {
  const client = connect(flags);
  const done = await client.retryParked(name, flags.offsets && (await chosen(client, name, flags)));
  await report(flags, done, `${entries(done.count)} will be delivered again.`);
}

async function discard(name: string, flags: Flags): Promise<void> {
  checkCanAsk(flags, "discard");
  const client = connect(flags);
  // By offset, so that an entry that is parked while the question is open stays parked.
  const { offsets, journal } = await chosen(client, name, flags);
  const where = clip(formatOffsets(rangesOf(offsets)), 60);
  const question = `${name} will never deliver ${entries(offsets.length)}, at ${where}. Discard?`;
  if (offsets.length > 0 && !flags.yes && !(await isConfirmed(question)))
    throw new CommandError("declined", "Nothing was discarded.");
  const done = await client.discardParked(name, { offsets, journal });
  await report(flags, done, `Discarded ${entries(done.count)}.`);
}

async function remove(name: string, flags: Flags): Promise<void> {
  checkCanAsk(flags, "delete");
  const client = connect(flags);
  if (!flags.yes) {
    const { lag, parked } = await client.subscription(name);
    const question = `${name} has a lag of ${lag}, and ${entries(parked)}. Its position will be lost. Delete it?`;
    if (!(await isConfirmed(question))) throw new CommandError("declined", "Nothing was deleted.");
  }
  await client.deleteSubscription(name);
  await report(flags, { name }, `Deleted ${name}.`);
}

/** With the journal's id, since after a restore the same offsets can hold other entries. */
async function chosen(
  client: JournalClient,
  name: string,
  { offsets: ranges }: Flags,
): Promise<UnparkOptions & { offsets: number[] }> {
  const { parked, journal } = await allParked(client, name);
  const offsets = parked.map(({ offset }) => offset).filter((offset) => !ranges || includes(ranges, offset));
  if (ranges && offsets.length === 0) notice("Warning: none of those offsets is parked.");
  return { offsets, journal };
}

function entries(number: number): string {
  return count(number, "parked entry", "parked entries");
}

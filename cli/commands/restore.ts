import { statSync } from "node:fs";
import { resolve } from "node:path";
import { type Command, Option } from "commander";
import { InvalidInputError } from "../../shared/journal/errors.ts";
import { CommandError } from "../failure.ts";
import { interruption } from "../interruption.ts";
import { examples } from "../options.ts";
import type { RestoreOptions, RestoreResult } from "../restore/run.ts";
import { reportRestore } from "../restore/stack-report.ts";
import { notice, report } from "../terminal/output.ts";
import { count } from "../terminal/text.ts";
import { verifierKey } from "../verify/key.ts";

export function addRestore(program: Command): void {
  const command = program
    .command("restore")
    .description(
      "fill an empty log from an archive, a backup in a file or a table, or the output of `journal read`",
    )
    .argument("[source]", "an archive's URL or directory, a file, dynamodb://table, or - for standard input")
    .addOption(
      new Option("--stack <name>", "have this stack on AWS restore itself, from its own archive").conflicts([
        "data",
        "brokers",
        "topic",
        "log",
        "ledger",
      ]),
    )
    .addOption(
      new Option("--data <dir>", "fill the embedded log in this directory").conflicts([
        "brokers",
        "topic",
        "log",
      ]),
    );
  withDestination(command)
    .option("--ledger <url>", "the ledger to check against (default: JOURNAL_LEDGER, or beside the archive)")
    .option("--no-ledger", "check against no ledger")
    .option("--key <vkey>", "the verifier key that must have signed the ledger")
    .option("--adopt", "then move the snapshots, sinks, index, subscriptions and idempotency keys over")
    .option("--discard", "with --adopt or --stack: give up what they hold besides this history")
    .option("--replace", "with --stack: if the log holds other entries, save them and make a new log")
    .addOption(
      new Option(
        "--abandon",
        "with --stack: give an unfinished restore up, and start the API again",
      ).conflicts(["key", "discard", "replace"]),
    )
    .option("--json", "print JSON, as in a pipe")
    .addHelpText(
      "after",
      examples(
        'journal restore --stack serverless-journal-prod --key "$VKEY"',
        "journal restore file:.journal/archive --data .journal --adopt",
        "journal restore s3://bucket/archive --brokers localhost:9092 --topic orders",
        "journal restore backup.db --data .journal --adopt",
        "journal restore dynamodb://orders-backup --log dynamodb://orders-2 --adopt",
        "journal restore history.ndjson --data copy",
      ),
    )
    .action(restore);
}

export function withDestination(command: Command): Command {
  return command
    .option("--brokers <host:port>", "fill a topic on these brokers (default: the KAFKA_ settings)")
    .option("--topic <name>", "the topic, which is created if it is missing")
    .addOption(
      new Option("--log <url>", "fill dynamodb://table or sqlite:path").conflicts(["brokers", "topic"]),
    );
}

interface Flags extends RestoreOptions {
  stack?: string;
  replace?: boolean;
  abandon?: boolean;
  json?: boolean;
}

async function restore(source: string | undefined, flags: Flags): Promise<void> {
  const options = { ...flags, ...(flags.key !== undefined && { key: await verifierKey(flags.key) }) };
  const { stack, replace, abandon } = options;
  if (stack !== undefined) {
    if (source !== undefined)
      throw new InvalidInputError("A stack restores from its own archive, so --stack takes no source.");
    return restoreStack({ ...options, stack });
  }
  if (replace || abandon)
    throw new InvalidInputError(`--${replace ? "replace" : "abandon"} goes with --stack.`);
  if (source === undefined)
    throw new InvalidInputError("Name the source to restore from, or a stack with --stack.");
  return restoreHere(source, options);
}

async function restoreStack(options: Flags & { stack: string }): Promise<void> {
  const { stack, key, discard, replace, abandon } = options;
  if (!/^[a-z][\w-]{0,55}$/i.test(stack))
    throw new InvalidInputError(
      "--stack takes the name that the stack's functions begin with, such as serverless-journal-prod.",
    );
  const { followRestore } = await import("../restore/stack.ts");
  const request = { action: abandon ? "abandon" : "start", key, discard, replace } as const;
  await reportRestore(await followRestore(stack, request, interruption()), options);
}

async function restoreHere(source: string, options: Flags): Promise<void> {
  if (options.discard && !options.adopt) throw new InvalidInputError("--discard goes with --adopt.");
  const named = typeof options.ledger === "string" ? { ledger: placeNamed(options.ledger) } : {};
  const { runRestore } = await import("../restore/run.ts");
  const result = await runRestore(placeNamed(source), { ...options, ...named }, interruption());

  const { start, end, written, present, ledger, lacking, settings, stores } = result;
  await report(options, result, [
    `The log holds the offsets ${start} to ${end - 1}. Written now: ${count(written, "record")}. There already: ${present}.`,
    ledger
      ? `Every sealed record matches the ledger in ${ledger}.`
      : "No ledger was asked, so nothing proves this history. A value that was erased after it was copied is back.",
    ...(stores ?? []).map(({ store, outcome, detail }) => `${store}: ${outcome}. ${detail}`),
  ]);
  if (ledger && options.key === undefined)
    notice("The ledger's own key was trusted. To insist on yours, add --key.");
  if (lacking > 0)
    notice(`The history lacks the first ${count(lacking, "record")} that the ledger has sealed.`);
  if (settings) {
    const pairs = Object.entries(settings).map(([name, value]) => `${name}=${value}`);
    notice(
      `To go on in the same tree, run the journal with ${pairs.join(", ")} and the same JOURNAL_LEDGER_KEY.`,
    );
  }
  await checkMoved(stores);
}

async function checkMoved(stores: RestoreResult["stores"]): Promise<void> {
  if (!stores)
    notice(
      "If the journal had snapshots, sinks, subscriptions or idempotency keys, run this again with --adopt before the first commit.",
    );
  else if (stores.length === 0) notice("No store was moved, since the settings name none.");
  const { whyNotMoved } = await import("../../shared/server/restore/stores.ts");
  const why = whyNotMoved(stores ?? []);
  if (why) throw new CommandError("not_moved", why);
}

/** A directory as a URL with an absolute path. */
function placeNamed(given: string): string {
  const path = given.replace(/^file:(\/\/(?=\/))?/, "");
  const isLocal = path !== given || statSync(path, { throwIfNoEntry: false })?.isDirectory();
  return isLocal ? `file:${resolve(path)}` : given;
}

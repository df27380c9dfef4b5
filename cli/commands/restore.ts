import { statSync } from "node:fs";
import { resolve } from "node:path";
import { type Command, Option } from "commander";
import { examples } from "../options.ts";
import type { RestoreOptions } from "../restore/run.ts";
import { verifierKey } from "../verify/key.ts";

export function addRestore(program: Command): void {
  program
    .command("restore")
    .description("fill an empty log from an archive, or from the output of `journal read`")
    .argument("<source>", "an archive's URL or directory, a file, or - for standard input")
    .addOption(
      new Option("--data <dir>", "fill the embedded log in this directory").conflicts(["brokers", "topic"]),
    )
    .option("--brokers <host:port>", "fill a topic on these brokers (default: the KAFKA_ settings)")
    .option("--topic <name>", "the topic, which is created if it is missing")
    .option("--ledger <url>", "the ledger to check against (default: JOURNAL_LEDGER, or beside the archive)")
    .option("--no-ledger", "check against no ledger")
    .option("--key <vkey>", "the verifier key that must have signed the ledger")
    .option("--adopt", "then move the snapshots, sinks, index and idempotency keys over")
    .option("--discard", "with --adopt: give up what they hold beyond this history")
    .option("--json", "print JSON, as in a pipe")
    .addHelpText(
      "after",
      examples(
        "journal restore file:.journal/archive --data .journal --adopt",
        "journal restore s3://bucket/archive --brokers localhost:9092 --topic orders",
        "journal restore history.ndjson --data copy",
      ),
    )
    .action(async (given: string, options: RestoreOptions) => {
      const key = options.key === undefined ? {} : { key: verifierKey(options.key) };
      const ledger = typeof options.ledger === "string" ? { ledger: placeNamed(options.ledger) } : {};
      await (await import("../restore/run.ts")).runRestore(placeNamed(given), {
        ...options,
        ...key,
        ...ledger,
      });
    });
}

/** A directory as a URL that holds from anywhere. */
function placeNamed(given: string): string {
  const path = given.replace(/^file:(\/\/(?=\/))?/, "");
  const isLocal = path !== given || statSync(path, { throwIfNoEntry: false })?.isDirectory();
  return isLocal ? `file:${resolve(path)}` : given;
}

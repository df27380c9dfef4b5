import { createRequire } from "node:module";
import { Command } from "commander";
import { addCheckpoint } from "./commands/checkpoint.ts";
import { addCommit } from "./commands/commit.ts";
import { addDev } from "./commands/dev.ts";
import { addDoctor } from "./commands/doctor.ts";
import { addErase } from "./commands/erase.ts";
import { addErasures } from "./commands/erasures.ts";
import { addGet } from "./commands/get.ts";
import { addMove } from "./commands/move.ts";
import { addRead } from "./commands/read.ts";
import { addReindex, addReplay } from "./commands/replay.ts";
import { addRestore } from "./commands/restore.ts";
import { addServe } from "./commands/serve.ts";
import { addStack } from "./commands/stack.ts";
import { addStatus } from "./commands/status.ts";
import { addStreams } from "./commands/streams.ts";
import { addSubscriptions } from "./commands/subscriptions.ts";
import { addTail } from "./commands/tail.ts";
import { addToken } from "./commands/token.ts";
import { addProof, addVerify } from "./commands/verify.ts";
import { examples } from "./options.ts";
import { addStrictChecks } from "./strict-options.ts";
import { printable } from "./terminal/text.ts";

const SETTINGS_AND_EXITS = `
Settings, from the environment or a .env file:
  JOURNAL_URL     the journal's address; without it, a running \`journal dev\`
  JOURNAL_TOKEN   an access token; \`journal dev\` needs none

Exit codes:
  0 done   1 failed   2 bad usage, input or setting   3 token refused
  4 unavailable   5 may be written   6 not found, trimmed or erased   7 version conflict
  130 interrupted`;

/** Builds the command without running it. Each subcommand imports its heavy modules only when it runs. */
export function createProgram(): Command {
  const { version, description } = createRequire(import.meta.url)("serverless-journal/package.json");
  const program = new Command("journal")
    .description(`${description}.`)
    .version(version)
    .exitOverride()
    .showHelpAfterError("Add --help for usage and examples.")
    .configureOutput({ outputError: (text, write) => write(printable(text, { lines: true })) })
    .addHelpText("after", examples("journal dev", `journal commit '{"hello":"world"}'`, "journal read"))
    .addHelpText("after", SETTINGS_AND_EXITS);
  const commands = [
    addDev,
    addServe,
    addToken,
    addCommit,
    addRead,
    addGet,
    addTail,
    addStreams,
    addStatus,
    addSubscriptions,
    addCheckpoint,
    addReplay,
    addReindex,
    addErase,
    addErasures,
    addVerify,
    addProof,
    addRestore,
    addMove,
    addDoctor,
    addStack,
  ];
  for (const add of commands) add(program);
  for (const command of program.commands) addStrictChecks(command, process.argv);
  return program;
}

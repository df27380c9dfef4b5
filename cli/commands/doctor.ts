import { text } from "node:stream/consumers";
import type { Command } from "commander";
import type { Finding } from "../doctor/finding.ts";
import { bareToken, givenToken } from "../endpoint.ts";
import { type ConnectionOptions, examples, remoteCommand } from "../options.ts";
import { jsonLine, wantsJson, write } from "../terminal/output.ts";
import { showProgress } from "../terminal/progress.ts";
import { count, paint, printable } from "../terminal/text.ts";

const COLOURS = { ok: "green", skipped: "dim", warning: "yellow", error: "red" } as const;
const LEVEL_WIDTH = 9;
const CHECK_WIDTH = 15;

export function addDoctor(program: Command): void {
  remoteCommand(program, "doctor")
    .description("check settings, issuer, token, log and stores")
    .option(
      "--token <token>",
      "the token to judge, or - to read it from standard input (default: JOURNAL_TOKEN)",
    )
    .option(
      "--schemas <file>",
      "try these schemas on the history, and count the entries that they would refuse",
    )
    .addHelpText(
      "after",
      examples(
        "journal doctor",
        "journal token --scope journal:read | journal doctor --token -",
        "journal doctor --schemas schemas.json",
        `JOURNAL_ERASE_AFTER_DAYS='{"audit/": 2557}' journal doctor`,
      ),
    )
    .action(doctor);
}

async function doctor(options: ConnectionOptions & { token?: string; schemas?: string }): Promise<void> {
  const { examine } = await import("../doctor/examine.ts");
  const given = options.token === "-" ? await text(process.stdin) : options.token;
  const counts = { ok: 0, skipped: 0, warning: 0, error: 0 };
  // Set until every check has passed, so that output that is cut short does not count as a pass.
  process.exitCode = 1;
  for await (const finding of examine(options, given === undefined ? givenToken() : bareToken(given))) {
    counts[finding.level]++;
    await write(wantsJson(options) ? jsonLine(finding) : linesOf(finding));
    showProgress({ text: "Checking…" });
  }
  await write(
    wantsJson(options) ? "" : `\n${count(counts.error, "error")}, ${count(counts.warning, "warning")}.\n`,
  );
  process.exitCode = counts.error > 0 ? 1 : 0;
}

function linesOf({ level, check, message, examples = [], fix, settings = [] }: Finding): string {
  const indent = LEVEL_WIDTH + CHECK_WIDTH;
  const width = Math.max(30, (process.stdout.columns || 80) - indent);
  const wrap = (words: string): string[] =>
    printable(words).match(new RegExp(`\\S.{0,${width - 1}}(?=\\s|$)|\\S+`, "g")) ?? [];
  const lines = [...[message, ...examples].flatMap(wrap), ...(fix ? wrap(`Fix: ${fix}`) : []), ...settings];
  const head = paint(COLOURS[level], level.padEnd(LEVEL_WIDTH)) + check.padEnd(CHECK_WIDTH);
  return `${head}${lines.join(`\n${" ".repeat(indent)}`)}\n`;
}

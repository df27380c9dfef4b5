import { existsSync } from "node:fs";
import type { Command } from "commander";
import { DEFAULT_SCOPES, parsePrefixScope, SCOPES } from "../../shared/auth/caller.ts";
import { InvalidInputError } from "../../shared/journal/errors.ts";
import { dataDirectory } from "../endpoint.ts";
import { DEFAULT_DATA, examples } from "../options.ts";
import { notice, write } from "../terminal/output.ts";

/** The local issuer knows every scope, so only the right to erase must be named. */
const LOCAL_SCOPES = [...DEFAULT_SCOPES, "journal:subscribe"].join(" ");

export function addToken(program: Command): void {
  program
    .command("token")
    .description("print an access token for `journal dev`, good for a day")
    .option("--data <dir>", `the directory of that journal (default: the nearest ${DEFAULT_DATA})`)
    .option("--scope <scopes>", `space-separated (default: "${LOCAL_SCOPES}")`)
    .option("--subject <name>", "the token's subject (default: developer)")
    .addHelpText(
      "after",
      examples(
        "journal token",
        "journal token --scope journal:write:acme/",
        "JOURNAL_TOKEN=$(journal token --scope journal:read --subject auditor) journal read",
      ),
    )
    .action(async ({ data, scope, subject }: { data?: string; scope?: string; subject?: string }) => {
      if (subject === "") throw new InvalidInputError("--subject must not be empty.");
      const { localToken } = await import("../../infra/local/issuer.ts");
      const scopes = (scope ?? LOCAL_SCOPES)
        .split(/[\s,]+/)
        .filter(Boolean)
        .join(" ");
      const unknown = scopes
        .split(" ")
        .find((each) => !(SCOPES as readonly string[]).includes(parsePrefixScope(each)?.scope ?? each));
      if (unknown !== undefined) {
        notice(
          `Warning: the scope ${JSON.stringify(unknown)} grants nothing by default. The journal's are ${SCOPES.join(", ")}.`,
        );
      }
      const directory = dataDirectory(data);
      if (!existsSync(directory)) {
        notice(
          `Warning: there was no ${directory}. This token is only for a \`journal dev\` that is started on it.`,
        );
      }
      await write(`${await localToken(directory, { scope: scopes, subject })}\n`);
    });
}

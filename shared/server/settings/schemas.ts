// JOURNAL_SCHEMAS: a JSON file, or the JSON itself.
import { readFileSync } from "node:fs";
import { ConfigurationError } from "../../journal/errors.ts";
import type { Schemas } from "../../journal/violations.ts";
import { schemasFromJson, schemasFromSource } from "../../library/schemas/open.ts";
import type { Runtime } from "../runtime.ts";
import { textOf } from "./secret-forms.ts";

/** What a deploy sets it to. The file holds the compiled validators. */
export const COMPILED_SCHEMAS = "dist/functions/files/JOURNAL_SCHEMAS";

/** Only what commits for callers opens them, so that a bad file stops no read, replay or restore. */
export async function openSchemas({ settings }: Runtime): Promise<Schemas | undefined> {
  const value = settings.JOURNAL_SCHEMAS;
  if (value === undefined) return undefined;
  if (value === COMPILED_SCHEMAS) return schemasFromSource(readFileSync(value, "utf8"));
  return schemasFromJson(schemasJsonIn(value, "JOURNAL_SCHEMAS"), "JOURNAL_SCHEMAS");
}

export function isInline(value: string): boolean {
  return value.startsWith("{");
}

/** `setting` names the source of `value`, for errors. */
export function schemasJsonIn(value: string, setting: string): string {
  const json = isInline(value) ? value : fileAt(value, setting);
  if (!json.includes("\ufffd")) return json;
  throw new ConfigurationError(
    `${setting} is not UTF-8. If it is meant to hold U+FFFD, write that as \\ufffd.`,
  );
}

function fileAt(path: string, setting: string): string {
  try {
    return textOf(readFileSync(path));
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new ConfigurationError(
      `${setting} is neither a JSON object nor a file that can be read (${code}).`,
    );
  }
}

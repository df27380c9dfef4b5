// Settings that name a file of public keys, certificates or schemas. A function has only the files in its bundle.

import { checkGivenKeys } from "../../shared/auth/given-keys.ts";
import { ConfigurationError, messageOf } from "../../shared/journal/errors.ts";
import { compileSchemas } from "../../shared/library/schemas/compile.ts";
import { certificatesIn } from "../../shared/server/settings/issuer-fetch.ts";
import { COMPILED_SCHEMAS, schemasJsonIn } from "../../shared/server/settings/schemas.ts";
import { FILE_SETTINGS, pemIn } from "../../shared/server/settings/secret-forms.ts";

/** Within the folder of the bundles. */
export const FILES_FOLDER = "files";

/** Points each such setting at a file in the bundle, which also keeps its content out of Lambda's 4 KB limit. */
export function withBundledFiles(given: Readonly<Record<string, string>>): {
  values: Record<string, string>;
  files: Record<string, string>;
} {
  const values = { ...given };
  const files: Record<string, string> = {};
  for (const name of FILE_SETTINGS) {
    const value = given[name];
    if (value === undefined || value.startsWith("arn:")) continue;
    const text = pemIn(name, value);
    // Only the certificates go in, whatever else the file holds.
    files[name] = name === "AUTH_JWKS" ? checkedKeys(text) : certificatesIn(name, text).join("");
    values[name] = `dist/functions/${FILES_FOLDER}/${name}`;
  }
  if (given.JOURNAL_SCHEMAS !== undefined) {
    const name = "JOURNAL_SCHEMAS";
    files[name] = compileSchemas(schemasJsonIn(given.JOURNAL_SCHEMAS, name), name);
    values[name] = COMPILED_SCHEMAS;
  }
  return { values, files };
}

function checkedKeys(text: string): string {
  try {
    checkGivenKeys(text);
    return text;
  } catch (error) {
    throw new ConfigurationError(`AUTH_JWKS is wrong. ${messageOf(error)}`);
  }
}

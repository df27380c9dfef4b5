import { InvalidInputError } from "../../shared/journal/errors.ts";
import { tidy } from "../../shared/runtime/settings/setting.ts";
import { parseVerifierKey } from "../../shared/tlog/note.ts";

/** The value of `--key`. Commander's own check would quote it, and it may be the secret by mistake. */
export function verifierKey(given: string): string {
  if (parseVerifierKey(tidy(given))) return tidy(given);
  throw new InvalidInputError(
    "--key must be a verifier key, of the form name+id+key. `journal verify` prints it.",
  );
}

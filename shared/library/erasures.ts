// `erase`, `erasure` and `erasures` for the library. It hides the values, and the checkpoint function destroys them.
import { type Erasures, noErasures } from "../journal/erasure/erasures.ts";
import { invalidField } from "../journal/errors.ts";
import { checkEraseOptions, checkErasuresOptions, checkPrepareOptions } from "../journal/option-checks.ts";
import type { ErasureCalls } from "../portable/erasure.ts";

export function erasureCallsOn(erasures: Erasures | undefined, closed: AbortSignal): ErasureCalls {
  const open = (): Erasures => {
    closed.throwIfAborted();
    return erasures ?? noErasures();
  };
  return {
    async erase(erasure, options = {}) {
      checkEraseOptions(options);
      const idempotencyKey = options.idempotencyKey === false ? undefined : options.idempotencyKey;
      return { offset: (await open().request(erasure, { ...options, idempotencyKey })).firstOffset };
    },
    async erasure(offset, options) {
      checkPrepareOptions(options);
      if (!Number.isSafeInteger(offset) || offset < 0) throw invalidField("offset", "must be a whole number");
      return open().status(offset, options);
    },
    async erasures(options) {
      checkErasuresOptions(options);
      return open().list(options);
    },
  };
}

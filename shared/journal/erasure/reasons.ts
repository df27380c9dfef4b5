// A handler's error can quote the value that it failed on, and a parked entry keeps that error as its reason.
import { includes } from "../../portable/offsets.ts";
import type { Abortable } from "../log.ts";
import type { Document } from "../subscriptions/documents.ts";
import { ERASED_REASON, type Reasons } from "../subscriptions/stored.ts";
import type { ErasureRequest } from "./request.ts";

/** Resolves to the requests for which there was a reason to erase. */
export async function eraseReasons<Request extends Pick<ErasureRequest, "offsets">>(
  document: Document<Reasons>,
  requests: readonly Request[],
  { signal }: Abortable,
): Promise<Request[]> {
  const found = new Set<Request>();
  await document.update(
    (reasons) => {
      const erased = Object.entries(reasons ?? {}).flatMap(([offset, parked]) => {
        if (parked.reason === ERASED_REASON) return [];
        const naming = requests.filter(({ offsets }) => includes(offsets, Number(offset)));
        for (const request of naming) found.add(request);
        return naming.length > 0 ? [[offset, { ...parked, reason: ERASED_REASON }]] : [];
      });
      return erased.length > 0 ? { ...reasons, ...Object.fromEntries(erased) } : reasons;
    },
    { signal },
  );
  return [...found];
}

import { SharedTailLog } from "../../shared/journal/tail/shared-tail-log.ts";
import { wrapped } from "./wrapped.ts";

/** The log with a shared tail, where each read comes with a waiting one. So pages are shared, and kept for later reads. */
export function crowded(log) {
  const shared = new SharedTailLog(log);
  return wrapped(shared, {
    readAt: shared.readAt,
    async read(from, options = {}) {
      const waiting = { ...options, waitMs: options.waitMs || 1 };
      const [page] = await Promise.all([shared.read(from, waiting), shared.read(from, waiting)]);
      return options.waitMs ? page : shared.read(from, options);
    },
  });
}

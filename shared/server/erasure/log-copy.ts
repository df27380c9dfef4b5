import type { Copy } from "../../journal/erasure/copy.ts";
import type { Runtime } from "../runtime.ts";

export async function logCopies(_runtime: Runtime): Promise<Copy[]> {
  return [];
}

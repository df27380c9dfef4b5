import type { Runtime } from "../runtime.ts";

export async function targetNames(_runtime: Runtime): Promise<string[]> {
  return [];
}

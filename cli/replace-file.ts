import { mkdirSync, renameSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";

/** By way of a draft, so that a kill leaves the old text or the new one, and never half. */
export function replaceFile(path: string, text: string): void {
  const draft = `${path}.${process.pid}`;
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  writeFileSync(draft, text, { flush: true });
  renameSync(draft, path);
}

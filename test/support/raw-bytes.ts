// Values that a search of a SQLite database's raw bytes can recognize, even in part.
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";

export function markedValue(mark: number, bytes: number): Buffer {
  return Buffer.alloc(bytes, `<mark${String(mark).padStart(7, "0")}>`);
}

/** Another process reads the files, since closing one here would drop this process's locks on it. */
export function marksOnDisk(path: string): Set<number> {
  const files = [path, `${path}-wal`].filter((file) => existsSync(file));
  const bytes = execFileSync("cat", files, { maxBuffer: 2 ** 30, encoding: "latin1" });
  return new Set(Array.from(bytes.matchAll(/<mark(\d{7})>/g), ([, mark]) => Number(mark)));
}

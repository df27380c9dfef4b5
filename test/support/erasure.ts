// Searches a journal's files for a text, by decoding them as the formats' page describes.
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { brotliDecompressSync } from "node:zlib";
import { scratchDirectory } from "./scratch.ts";

/** A file's bytes, and for a segment of a snapshot or of the archive what they decompress to. */
export function decodedFile(name, bytes) {
  const isSegment = name.endsWith(".segment") || bytes.subarray(0, 3).toString() === "SJA";
  return isSegment ? brotliDecompressSync(bytes.subarray(12)) : bytes;
}

/** The names of the `[name, bytes]` files that hold `text`. */
export function filesWith(text, files) {
  return [...files].flatMap(([name, bytes]) => (decodedFile(name, bytes).includes(text) ? name : []));
}

/** Another process copies them first, since closing a SQLite file here would drop this process's locks on it. */
export function filesUnder(directory) {
  const copy = scratchDirectory();
  // It fails if a file is deleted meanwhile, and still copies the rest.
  spawnSync("cp", ["-R", `${directory}/.`, copy]);
  return readdirSync(copy, { recursive: true })
    .filter((name) => statSync(join(copy, name)).isFile())
    .map((name) => [name, readFileSync(join(copy, name))]);
}

// Searches a journal's files for a text, by decoding them as the formats' page describes.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { brotliDecompressSync } from "node:zlib";

/** A file's bytes, and for a segment of a snapshot or of the archive what they decompress to. */
export function decodedFile(name, bytes) {
  const isSegment = name.endsWith(".segment") || bytes.subarray(0, 3).toString() === "SJA";
  return isSegment ? brotliDecompressSync(bytes.subarray(12)) : bytes;
}

/** The names of the `[name, bytes]` files that hold `text`. */
export function filesWith(text, files) {
  return [...files].flatMap(([name, bytes]) => (decodedFile(name, bytes).includes(text) ? name : []));
}

/** A file that is deleted meanwhile is left out. */
export function* filesUnder(directory) {
  for (const name of readdirSync(directory, { recursive: true })) {
    try {
      yield [name, readFileSync(join(directory, name))];
    } catch (error) {
      if (error.code !== "EISDIR" && error.code !== "ENOENT") throw error;
    }
  }
}

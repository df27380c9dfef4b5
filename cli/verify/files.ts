// The small files that `verify` reads and writes: a saved head, and a receipt.
import { mkdirSync, renameSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { Decoder } from "../../shared/input/decode.ts";
import { InvalidInputError } from "../../shared/journal/errors.ts";
import { LIMITS } from "../../shared/journal/limits.ts";
import { parseNote, type TreeHead } from "../../shared/tlog/note.ts";
import { openSource } from "../import/source.ts";

/** A receipt for the largest entry, with every byte escaped. */
const LARGEST = 8 * LIMITS.entryBytes;

/** In whatever way a shell or an editor saved it. */
export async function textOf(path: string, missing = ""): Promise<string> {
  const source = openSource(path, missing);
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of source.chunks()) {
    chunks.push(chunk);
    length += chunk.length;
    if (length > LARGEST)
      throw new InvalidInputError(`${source.name} is too large to be a head or a receipt.`);
  }
  return new Decoder().push(Buffer.concat(chunks), true).toString();
}

/** Its signature is not asked for: it was checked when the head was saved, perhaps with an earlier key. */
export async function savedHead(path: string): Promise<TreeHead> {
  const text = await textOf(path, " For the first run, use --save.");
  try {
    return parseNote(`${text.replace(/[ \t]+$/gm, "").trim()}\n`);
  } catch (cause) {
    throw new InvalidInputError(`${path} is not a signed head, as \`journal verify --save\` writes it.`, {
      cause,
    });
  }
}

export function saveHead(path: string, note: string): void {
  const draft = `${path}.${process.pid}`;
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  writeFileSync(draft, note, { flush: true });
  renameSync(draft, path);
}

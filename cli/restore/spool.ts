// A restore reads its source twice, which a pipe does not allow.
import { randomUUID } from "node:crypto";
import { closeSync, openSync, readSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { InvalidInputError, messageOf } from "../../shared/journal/errors.ts";
import type { InputFile } from "../import/input-file.ts";

const CHUNK_BYTES = 64 * 1024;

/** Keeps what the first reading gets in a file with no name, so that not even a kill leaves the values behind. */
export function rereadable(source: InputFile): InputFile {
  if (source.size !== undefined) return source;
  let file: number | undefined;
  async function* first(): AsyncGenerator<Buffer> {
    const path = join(tmpdir(), `journal-restore-${randomUUID()}`);
    const spool = spooling(() => openSync(path, "wx+", 0o600));
    rmSync(path);
    for await (const chunk of source.chunks()) {
      spooling(() => writeFileSync(spool, chunk));
      yield chunk;
    }
    file = spool;
  }
  async function* second(spool: number): AsyncGenerator<Buffer> {
    for (let position = 0; ; ) {
      const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
      const length = readSync(spool, chunk, { position });
      if (length === 0) return closeSync(spool);
      position += length;
      yield chunk.subarray(0, length);
    }
  }
  return { ...source, chunks: () => (file === undefined ? first() : second(file)) };
}

function spooling<T>(work: () => T): T {
  try {
    return work();
  } catch (cause) {
    throw new InvalidInputError(
      `A restore keeps its input in ${tmpdir()}, which failed: ${messageOf(cause)}. Set TMPDIR, or name a file.`,
      { cause },
    );
  }
}

// The files of the ledger and the archive. Each is named after its SHA-256, so runs that overlap or crash never write
// different bytes under one name, and nothing ever has to be replaced. Only an erasure deletes any, and only segments.
import { createIdempotently, damaged, type ReadContext, readFile, sha256 } from "../checkpoint/files.ts";
import { InvalidVersionError } from "../errors.ts";

export const LEDGER_FORMAT = 1;

const MAGIC_BYTES = 4;
const WRITES_AT_ONCE = 4;

/** A kind of file. Its bytes begin with `magic` and a byte for the format. */
export interface FileKind {
  readonly folder: string;
  readonly magic: string;
}

/** Stores files in the background, a few at a time. */
export class FileWriter {
  readonly #context: ReadContext;
  readonly #writes: Promise<void>[] = [];

  constructor(context: ReadContext) {
    this.#context = context;
  }

  /** Resolves to the file's SHA-256. It is durable only after `finish`. */
  async write(kind: FileKind, ...parts: Uint8Array[]): Promise<Buffer> {
    const bytes = Buffer.concat([Buffer.from(kind.magic), Buffer.of(LEDGER_FORMAT), ...parts]);
    const hash = Buffer.from(sha256(bytes), "hex");
    const name = nameOf(kind, hash);
    const write = createIdempotently(this.#context, name, bytes).then((isOurs) => {
      if (!isOurs) throw damaged(this.#context.store, name, "fails its checksum");
    });
    // Avoids an unhandled rejection. It is awaited later.
    write.catch(() => {});
    if (this.#writes.push(write) >= WRITES_AT_ONCE) await this.#writes.shift();
    return hash;
  }

  async finish(): Promise<void> {
    await Promise.all(this.#writes.splice(0));
  }
}

export function nameOf({ folder }: FileKind, hash: Buffer): string {
  return `${folder}/${hash.toString("hex")}`;
}

/** The file's bytes after its magic and format. */
export async function readBody(context: ReadContext, name: string): Promise<Buffer> {
  const bytes = await readFile(context, { name, sha256: name.slice(name.lastIndexOf("/") + 1) });
  checkFormat(name, bytes[MAGIC_BYTES - 1]);
  return bytes.subarray(MAGIC_BYTES);
}

export function checkFormat(name: string, format: unknown): void {
  if (typeof format !== "number" || format <= LEDGER_FORMAT) return;
  throw new InvalidVersionError(
    `The file ${name} has ledger format ${format}, and this release reads format ${LEDGER_FORMAT}. ` +
      "Upgrade serverless-journal.",
    { details: { file: name } },
  );
}

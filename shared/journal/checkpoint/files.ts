// How snapshot files are named, versioned and checked.
import { createHash, randomBytes } from "node:crypto";
import { CorruptDataError, InvalidVersionError, UnavailableError } from "../errors.ts";
import type { FileStore } from "../file-store.ts";

/** Format 2 adds streams. Files of format 1 are read as they are, and one snapshot can have both. */
export const SNAPSHOT_FORMAT = 2;
/** Only a data file with a tombstone has it, so that an earlier release never reads one as an empty value. */
export const TOMBSTONE_FORMAT = 3;
export const FILES = "files";

const NAME = /^files\/(\d{12})-[\da-f]{16}\.[a-z.]+$/;

export interface FileRef {
  readonly name: string;
  readonly sha256: string;
}

/** A file store, and the signal of the call that uses it. */
export interface ReadContext {
  readonly store: FileStore;
  readonly signal: AbortSignal | undefined;
}

export interface WriteContext extends ReadContext {
  /** The generation of the snapshot list that will be the first to refer to the files written. */
  readonly generation: number;
}

/** Another run created the next generation first. */
export class OvertakenError extends Error {}

export function sha256(bytes: Uint8Array | string): string {
  return createHash("sha256").update(bytes).digest("hex");
}

/** A snapshot list or a signed head: one line of JSON, and then a line with its SHA-256. */
export function withChecksum(json: string): string {
  return `${json}\n${sha256(json)}\n`;
}

export function padGeneration(generation: number): string {
  return String(generation).padStart(12, "0");
}

/** Undefined for a file that is not ours. */
export function generationOf(name: string): number | undefined {
  const match = NAME.exec(name);
  return match ? Number(match[1]) : undefined;
}

export async function writeFile(context: WriteContext, extension: string, bytes: Buffer): Promise<FileRef> {
  const { store, generation } = context;
  // Random, not content-addressed: a name that clean-up is about to delete must never be used again.
  const name = `${FILES}/${padGeneration(generation)}-${randomBytes(8).toString("hex")}.${extension}`;
  if (await createIdempotently(context, name, bytes)) return { name, sha256: sha256(bytes) };
  throw new UnavailableError(`Another run removed ${name} from ${store.location} while it was written.`);
}

/** Like the store's `create`, but also true if the file exists with these bytes, as after a lost response. */
export async function createIdempotently(
  { store, signal }: ReadContext,
  name: string,
  bytes: Buffer,
): Promise<boolean> {
  if (await store.create(name, bytes, { signal })) return true;
  return (await store.get(name, { signal }))?.equals(bytes) ?? false;
}

export async function readFile({ store, signal }: ReadContext, file: FileRef): Promise<Buffer> {
  const bytes = await store.get(file.name, { signal });
  if (!bytes) throw damaged(store, file.name, "is missing");
  if (sha256(bytes) !== file.sha256) throw damaged(store, file.name, "fails its checksum");
  return bytes;
}

/** Binary files begin with `SJS` and the format. Four bytes, so that what follows stays aligned. */
export function writeBinary(
  context: WriteContext,
  extension: string,
  parts: readonly Uint8Array[],
  format: number = SNAPSHOT_FORMAT,
): Promise<FileRef> {
  const magic = Buffer.from([...Buffer.from("SJS"), format]);
  return writeFile(context, extension, Buffer.concat([magic, ...parts]));
}

export async function readBinary(context: ReadContext, file: FileRef): Promise<Buffer> {
  const bytes = await readFile(context, file);
  checkSnapshotFormat(file.name, bytes[3]);
  return bytes.subarray(4);
}

export function checkSnapshotFormat(name: string, format: unknown): void {
  const newest = name.endsWith(".segment") ? TOMBSTONE_FORMAT : SNAPSHOT_FORMAT;
  if (typeof format !== "number" || format <= newest) return;
  throw new InvalidVersionError(
    `The snapshot file ${name} has format ${format}, and this release reads format ${newest}. ` +
      "Upgrade serverless-journal.",
    { details: { file: name } },
  );
}

/** The message reaches API callers, so the store's location goes in the cause, which only the log shows. */
export function damaged(store: FileStore, name: string, fault: string): CorruptDataError {
  return new CorruptDataError(`The ${store.holds} file ${name} ${fault}.`, {
    details: { file: name },
    cause: `in ${store.location}`,
  });
}

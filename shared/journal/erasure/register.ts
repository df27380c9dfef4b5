// The register lists the requests to erase and how far each has come. It is kept beside the snapshots, and changes only
// by creating the next generation's file in `erasures/`. The log is the authority: a checkpoint run registers any
// request that it finds missing.
import {
  createIdempotently,
  damaged,
  padGeneration,
  type ReadContext,
  withChecksum,
} from "../checkpoint/files.ts";
import { InvalidVersionError } from "../errors.ts";
import type { Principal } from "../record.ts";
import type { CopyStatus } from "./copy.ts";

const FORMAT = 1;
const GENERATIONS = "erasures";
const FINISHED = "erased";

export interface CopyProgress extends CopyStatus {
  /** The first offset that the copy's `erase` has not had. */
  readonly next?: number | undefined;
  /** A hash of the copy's place. */
  readonly place?: string | undefined;
}

export interface Registered {
  readonly offset: number;
  /** `recordIdOf` the request, which shows whether a log holds it. */
  readonly record: string;
  readonly timestamp: number;
  readonly principal?: Principal | undefined;
  readonly reason: string;
  readonly count: number;
  /** As the request has them. Present for as long as readers must hide them, or a copy may need them. */
  readonly offsets?: string | undefined;
  /** Every reader has had the time to see it here. */
  readonly hidden?: true | undefined;
  /** When it last had no copy that is pending or readable. */
  readonly destroyedAt?: number | undefined;
  readonly copies: Readonly<Record<string, CopyProgress>>;
}

export interface Register {
  /** 0 while the store has none. */
  readonly generation: number;
  /** The log that the progress belongs to. */
  readonly journal?: string | undefined;
  /** In offset order. Old ones that are finished move to files of their own, in `erased/`. */
  readonly requests: readonly Registered[];
  /** How far retention by age has come, for each age of one setting. */
  readonly retention?: Readonly<Record<string, RetentionCursor>> | undefined;
}

/** The last record that has been considered. */
export interface RetentionCursor {
  /** Its `recordIdOf`. */
  readonly record: string;
  readonly timestamp: number;
}

export const EMPTY_REGISTER: Register = { generation: 0, requests: [] };

/** Costs only a listing while `known` is the newest. */
export async function readRegister(context: ReadContext, known?: Register): Promise<Register> {
  const { store, signal } = context;
  for (let missing: string | undefined; ; ) {
    const name = (await generations(context)).at(-1);
    if (name === undefined) return EMPTY_REGISTER;
    if (known && name === nameOf(known)) return known;
    if (name === missing) throw damaged(store, name, "is missing");
    const bytes = await store.get(name, { signal });
    if (bytes) return parse(context, name, bytes);
    // A writer has replaced it since the listing.
    missing = name;
  }
}

/** `change` may run several times, and must do no harm on its own result. It returns its argument to change nothing. */
export async function updateRegister(
  context: ReadContext,
  change: (register: Register) => Register | Promise<Register>,
): Promise<Register> {
  for (;;) {
    const current = await readRegister(context);
    const changed = await change(current);
    if (JSON.stringify(changed) === JSON.stringify(current)) return current;
    const next = { ...changed, generation: current.generation + 1 };
    if (!(await createIdempotently(context, nameOf(next), encode(next)))) continue;
    // A very late writer can reuse the name of a deleted generation, so it must check that its own is the newest.
    const names = await generations(context);
    if (names.pop() !== nameOf(next)) continue;
    if (names.length > 0) await context.store.delete(names, { signal: context.signal });
    return next;
  }
}

/** A file of the same name can only be of another history, from before a restore. */
export async function writeFinished(context: ReadContext, request: Registered): Promise<void> {
  const [name, bytes] = [finishedName(request.offset), encode(request)];
  if (await createIdempotently(context, name, bytes)) return;
  await context.store.delete([name], { signal: context.signal });
  await createIdempotently(context, name, bytes);
}

export async function readFinished(context: ReadContext, offset: number): Promise<Registered | undefined> {
  const name = finishedName(offset);
  const bytes = await context.store.get(name, { signal: context.signal });
  return bytes && parse(context, name, bytes);
}

export async function finishedOffsets({ store, signal }: ReadContext): Promise<number[]> {
  const names = await store.list(FINISHED, { signal });
  return names.map((name) => Number(name.slice(FINISHED.length + 1))).filter(Number.isSafeInteger);
}

export function finishedName(offset: number): string {
  return `${FINISHED}/${String(offset).padStart(16, "0")}`;
}

function nameOf({ generation }: Register): string {
  return `${GENERATIONS}/${padGeneration(generation)}`;
}

async function generations({ store, signal }: ReadContext): Promise<string[]> {
  return (await store.list(GENERATIONS, { signal })).filter((name) => /\/\d{12}$/.test(name));
}

function encode(content: Register | Registered): Buffer {
  return Buffer.from(withChecksum(JSON.stringify({ format: FORMAT, ...content })));
}

function parse<T>({ store }: ReadContext, name: string, bytes: Buffer): T {
  const text = bytes.toString();
  const format = Number(/^\{"format":(\d+)/.exec(text)?.[1]);
  if (format > FORMAT) {
    throw new InvalidVersionError(
      `The file ${name} has format ${format}, and this release reads format ${FORMAT}. Upgrade serverless-journal.`,
      { details: { file: name } },
    );
  }
  const [json = ""] = text.split("\n", 1);
  if (text !== withChecksum(json)) throw damaged(store, name, "fails its checksum");
  const { format: _, ...content } = JSON.parse(json);
  return content;
}

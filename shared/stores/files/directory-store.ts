import { randomUUID } from "node:crypto";
import { link, mkdir, open, readdir, readFile, rm, stat, writeFile } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { ClosedError, ConfigurationError, UnavailableError } from "../../journal/errors.ts";
import type { FileStore, FileStoreUse } from "../../journal/file-store.ts";
import type { Abortable } from "../../journal/log.ts";
import { diskFaultOf, explainError } from "../disk.ts";

const PARTIAL = "partial";
const ABANDONED_MS = 60 * 60 * 1000;
const MOST_TRIES = 10;
const PERMANENT_CODES = new Set([
  "EACCES",
  "EEXIST",
  "EPERM",
  "EROFS",
  "ENOTDIR",
  "EISDIR",
  "ENOTSUP",
  "ENAMETOOLONG",
]);

/** A file store in a local directory, which several processes may share. */
export class DirectoryStore implements FileStore {
  readonly location: string;
  readonly holds: FileStoreUse;
  readonly #root: string;
  readonly #running = new Set<Promise<unknown>>();
  #isClosed = false;

  constructor(directory: string, holds: FileStoreUse = "snapshot") {
    this.holds = holds;
    this.#root = resolve(directory);
    this.location = `file:${this.#root}`;
  }

  create(name: string, bytes: Buffer, { signal }: Abortable = {}): Promise<boolean> {
    const path = join(this.#root, name);
    return this.#run(signal, async () => {
      for (let tries = 1; ; tries++) {
        const partial = join(this.#root, PARTIAL, randomUUID());
        await makeDirectory(dirname(partial));
        await makeDirectory(dirname(path));
        try {
          await writeFile(partial, bytes, { flush: true, mode: 0o600 });
          // Unlike a rename, a hard link fails if the name exists.
          const created = await link(partial, path).then(() => true, catchCode("EEXIST", false));
          await syncDirectory(dirname(path));
          return created;
        } catch (error) {
          // A purge has removed the partial file.
          if ((error as NodeJS.ErrnoException).code !== "ENOENT" || tries === MOST_TRIES) throw error;
        } finally {
          await rm(partial, { force: true });
        }
      }
    });
  }

  get(name: string, { signal }: Abortable = {}): Promise<Buffer | undefined> {
    return this.#run(signal, () => readFile(join(this.#root, name)).catch(catchCode("ENOENT", undefined)));
  }

  list(folder: string, { signal, limit }: Abortable & { limit?: number } = {}): Promise<string[]> {
    return this.#run(signal, async () => {
      const files = await readdir(join(this.#root, folder)).catch(catchCode("ENOENT", []));
      return files
        .sort()
        .slice(0, limit)
        .map((file) => `${folder}/${file}`);
    });
  }

  delete(names: readonly string[], { signal }: Abortable = {}): Promise<void> {
    return this.#run(signal, async () => {
      for (const name of [...names, ...(await this.#abandonedFiles())]) {
        signal?.throwIfAborted();
        await rm(join(this.#root, name), { force: true });
      }
    });
  }

  /** A partial file does not say what it was to become, so all of them go. A writer that is alive starts again. */
  async purge(folder: string, { signal }: Abortable = {}): Promise<undefined> {
    await this.delete(await this.list(PARTIAL, { signal }), { signal });
    // A power cut must not bring a deleted name back.
    await this.#run(signal, async () => {
      for (const each of [PARTIAL, folder])
        await syncDirectory(join(this.#root, each)).catch(catchCode("ENOENT", undefined));
    });
  }

  /** Once this resolves, the store changes nothing more in the directory. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.allSettled(this.#running);
  }

  /** Partial files that killed writers left. */
  async #abandonedFiles(): Promise<string[]> {
    const names: string[] = [];
    for (const name of await this.list(PARTIAL)) {
      const stats = await stat(join(this.#root, name)).catch(catchCode("ENOENT", undefined));
      if (stats && stats.mtimeMs < Date.now() - ABANDONED_MS) names.push(name);
    }
    return names;
  }

  async #run<T>(signal: AbortSignal | undefined, work: () => Promise<T>): Promise<T> {
    signal?.throwIfAborted();
    if (this.#isClosed) throw new ClosedError(`The ${this.holds} store is closed.`);
    const running = work();
    this.#running.add(running);
    try {
      return await running;
    } catch (cause) {
      signal?.throwIfAborted();
      if (cause instanceof ClosedError) throw cause;
      const message = `The ${this.holds} store ${this.location} failed: ${explainError(cause, this.#root)}.`;
      if (diskFaultOf(cause, this.#root)) throw new ConfigurationError(message, { cause });
      if (!PERMANENT_CODES.has((cause as NodeJS.ErrnoException).code ?? "")) {
        throw new UnavailableError(message, { cause });
      }
      throw new ConfigurationError(`${message} It must be a writable directory that allows hard links.`, {
        cause,
      });
    } finally {
      this.#running.delete(running);
    }
  }
}

function catchCode<T>(code: string, result: T): (error: NodeJS.ErrnoException) => T {
  return (error) => {
    if (error.code !== code) throw error;
    return result;
  };
}

async function makeDirectory(path: string): Promise<void> {
  const first = await mkdir(path, { recursive: true });
  if (first === undefined) return;
  for (let made = path; made.length >= first.length; made = dirname(made)) await syncDirectory(dirname(made));
}

/** A new name survives a power cut only once its directory is synced. Windows has no such call. */
async function syncDirectory(path: string): Promise<void> {
  if (process.platform === "win32") return;
  const directory = await open(path, "r");
  try {
    await directory.sync();
  } finally {
    await directory.close();
  }
}

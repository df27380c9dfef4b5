// A backup of a log, in a file or a table. Filling a new log from it gives that a new id, which tells every store and
// every client that offsets may be given out again. Using the backup in place would not.
import {
  chmodSync,
  closeSync,
  copyFileSync,
  existsSync,
  mkdtempSync,
  openSync,
  readSync,
  rmSync,
  statSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { ClaimStore } from "../../shared/journal/claim-store.ts";
import { InvalidInputError, messageOf } from "../../shared/journal/errors.ts";
import type { Log } from "../../shared/journal/log.ts";
import { copySubscriptions } from "../../shared/journal/restore/copy-subscriptions.ts";
import { type OffsetRange, skipping } from "../../shared/journal/skipping-log.ts";
import type { SubscriptionStore } from "../../shared/journal/subscriptions/store.ts";
import { claimStoreAt, copyClaims } from "../../shared/stores/claims/index.ts";
import { SqliteLog } from "../../shared/stores/log/sqlite-log.ts";
import { subscriptionStoreAt } from "../../shared/stores/subscriptions/index.ts";
import { existingTable } from "./table.ts";

const MAGIC = Buffer.from("SQLite format 3\0");

export interface Backup {
  readonly log: Log;
  /** Why it was closed for good, if it was. */
  readonly whyClosed?: string | undefined;
  copyClaims?(to: ClaimStore): Promise<void>;
  copySubscriptions?(to: SubscriptionStore): Promise<void>;
  close(): Promise<void>;
}

/** `undefined` if the source is something else. */
export async function openBackup(
  source: string,
  skipped: readonly OffsetRange[] | undefined,
): Promise<Backup | undefined> {
  if (source.startsWith("dynamodb:")) {
    const table = await existingTable(source);
    return { log: skipping(table, skipped), whyClosed: await table.whyClosed(), close: () => table.close() };
  }
  const path = source.replace(/^sqlite:/, "");
  if (isSqlite(path)) return new FileBackup(path);
  if (path !== source) throw new InvalidInputError(`There is no SQLite file ${path}.`);
  return undefined;
}

function isSqlite(path: string): boolean {
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return false;
  const [file, start] = [openSync(path, "r"), Buffer.alloc(MAGIC.length)];
  readSync(file, start);
  closeSync(file);
  return start.equals(MAGIC);
}

class FileBackup implements Backup {
  readonly #directory = mkdtempSync(join(tmpdir(), "journal-restore-"));
  readonly #path = join(this.#directory, "journal.db");
  readonly log: SqliteLog;

  /** It works on a copy, since SQLite writes to any file that it opens. */
  constructor(path: string) {
    try {
      for (const suffix of ["", "-wal"].filter((each) => existsSync(path + each))) {
        copyFileSync(path + suffix, this.#path + suffix);
        chmodSync(this.#path + suffix, 0o600);
      }
      this.log = new SqliteLog(this.#path);
    } catch (error) {
      rmSync(this.#directory, { recursive: true });
      throw new InvalidInputError(
        `${path} cannot be restored: ${messageOf(error).replaceAll(this.#path, "it")}`,
        {
          cause: error,
        },
      );
    }
  }

  /** An embedded log keeps its idempotency keys in its own file. */
  copyClaims(to: ClaimStore): Promise<void> {
    const claims = claimStoreAt(`sqlite:${this.#path}`);
    return copyClaims(claims, to).finally(claims.close);
  }

  copySubscriptions(to: SubscriptionStore): Promise<void> {
    const subscriptions = subscriptionStoreAt(`sqlite:${this.#path}`);
    return copySubscriptions(subscriptions, to).finally(subscriptions.close);
  }

  async close(): Promise<void> {
    await this.log.close();
    rmSync(this.#directory, { recursive: true, force: true });
  }
}

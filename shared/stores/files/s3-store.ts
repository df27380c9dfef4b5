import { backOff, systemClock } from "../../journal/clock.ts";
import { ConfigurationError, messageOf, UnavailableError } from "../../journal/errors.ts";
import type { FileStore, FileStoreUse, PurgeOptions } from "../../journal/file-store.ts";
import type { Abortable } from "../../journal/log.ts";
import { abortable, withTimeout } from "../../journal/signals.ts";
import {
  type Call,
  type Connection,
  DELETES_PER_CALL,
  errorOf,
  S3Versions,
  statusOf,
} from "./s3-versions.ts";

/** Covers the whole call, including the SDK's retries and reading the response body. */
const CALL_TIMEOUT_MS = 30_000;
const CONFLICT_RETRIES = 5;
const SETTING_OF = {
  snapshot: "JOURNAL_SNAPSHOTS",
  ledger: "JOURNAL_LEDGER",
  archive: "JOURNAL_ARCHIVE",
  overflow: "JOURNAL_SINK_OVERFLOW",
};
const RETRYABLE_STATUSES = new Set([408, 409, 429]);

/** A file store under a prefix of an S3 bucket. It relies on S3's conditional writes and consistent listings. */
export class S3Store implements FileStore {
  readonly location: string;
  readonly holds: FileStoreUse;
  readonly #bucket: string;
  readonly #prefix: string;
  #connection: Promise<Connection> | undefined;

  constructor(bucket: string, prefix: string, holds: FileStoreUse = "snapshot") {
    this.holds = holds;
    this.#bucket = bucket;
    this.#prefix = prefix.replace(/\/*$/, "/").replace(/^\/+/, "");
    this.location = `s3://${bucket}/${this.#prefix}`;
  }

  create(name: string, bytes: Buffer, { signal }: Abortable = {}): Promise<boolean> {
    const input = { Bucket: this.#bucket, Key: this.#prefix + name, Body: bytes, IfNoneMatch: "*" };
    return this.#call("s3:PutObject", signal, async ({ sdk, client }, abortSignal) => {
      for (let conflicts = 0; ; conflicts++) {
        try {
          await client.send(new sdk.PutObjectCommand(input), { abortSignal });
          return true;
        } catch (error) {
          if (statusOf(error) === 412) return false;
          // A write or delete of the same name is under way, and S3 asks for a retry.
          if (statusOf(error) !== 409 || conflicts === CONFLICT_RETRIES) throw error;
          await backOff(systemClock, conflicts + 1, abortSignal);
        }
      }
    });
  }

  get(name: string, { signal }: Abortable = {}): Promise<Buffer | undefined> {
    const input = { Bucket: this.#bucket, Key: this.#prefix + name };
    return this.#call("s3:GetObject", signal, async ({ sdk, client }, abortSignal) => {
      try {
        const { Body } = await client.send(new sdk.GetObjectCommand(input), { abortSignal });
        const bytes = (await Body?.transformToByteArray()) ?? new Uint8Array();
        return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
      } catch (error) {
        if ((error as Error).name === "NoSuchKey") return undefined;
        throw error;
      }
    });
  }

  async list(folder: string, { signal, limit }: Abortable & { limit?: number } = {}): Promise<string[]> {
    const names: string[] = [];
    let token: string | undefined;
    do {
      const input = {
        Bucket: this.#bucket,
        Prefix: `${this.#prefix}${folder}/`,
        ContinuationToken: token,
        MaxKeys: limit,
      };
      const page = await this.#call("s3:ListBucket", signal, ({ sdk, client }, abortSignal) =>
        client.send(new sdk.ListObjectsV2Command(input), { abortSignal }),
      );
      for (const { Key = "" } of page.Contents ?? []) names.push(Key.slice(this.#prefix.length));
      token = page.NextContinuationToken;
    } while (token && names.length < (limit ?? Infinity));
    return names.sort().slice(0, limit);
  }

  async delete(names: readonly string[], { signal }: Abortable = {}): Promise<void> {
    for (let at = 0; at < names.length; at += DELETES_PER_CALL) {
      const Objects = names.slice(at, at + DELETES_PER_CALL).map((name) => ({ Key: this.#prefix + name }));
      const input = { Bucket: this.#bucket, Delete: { Objects, Quiet: true } };
      await this.#call("s3:DeleteObject", signal, async ({ sdk, client }, abortSignal) => {
        const [failure] =
          (await client.send(new sdk.DeleteObjectsCommand(input), { abortSignal })).Errors ?? [];
        if (failure) throw errorOf(failure);
      });
    }
  }

  purge(folder: string, { signal, except }: PurgeOptions = {}): Promise<string | undefined> {
    const call: Call = (action, work) => this.#call(action, signal, work);
    const isSpared = (key: string): boolean => except?.has(key.slice(this.#prefix.length)) === true;
    return new S3Versions(call, this.#bucket, SETTING_OF[this.holds]).purge(
      `${this.#prefix}${folder}/`,
      isSpared,
    );
  }

  async close(): Promise<void> {
    (await this.#connection)?.client.destroy();
    this.#connection = undefined;
  }

  async #call<T>(
    action: string,
    outer: AbortSignal | undefined,
    work: (connection: Connection, signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    outer?.throwIfAborted();
    this.#connection ??= connect();
    const connection = await this.#connection;
    try {
      return await withTimeout(systemClock, CALL_TIMEOUT_MS, outer, (signal) =>
        abortable(work(connection, signal), signal),
      );
    } catch (cause) {
      outer?.throwIfAborted();
      const { name } = cause as Error;
      const message = `The ${this.holds} store ${this.location} failed (${name}: ${messageOf(cause)}).`;
      const status = statusOf(cause) ?? 500;
      const isPermanent =
        status >= 300 && status < 500 && !RETRYABLE_STATUSES.has(status) && name !== "RequestTimeout";
      if (!isPermanent && name !== "CredentialsProviderError") throw new UnavailableError(message, { cause });
      throw new ConfigurationError(
        `${message} Check ${SETTING_OF[this.holds]}, and that the role has ${action} there.`,
        { cause },
      );
    }
  }
}

async function connect(): Promise<Connection> {
  const sdk = await import("@aws-sdk/client-s3");
  const client = new sdk.S3Client({
    requestHandler: { connectionTimeout: 3000, socketTimeout: 8000 },
    // Readers check each file's SHA-256 themselves, with an error that names the file.
    responseChecksumValidation: "WHEN_REQUIRED",
  });
  return { sdk, client };
}

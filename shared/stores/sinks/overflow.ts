import type * as S3 from "@aws-sdk/client-s3";
import { ConfigurationError, messageOf, UnavailableError } from "../../journal/errors.ts";
import { includes, type OffsetRange } from "../../portable/offsets.ts";
import { fileStoreAt } from "../files/index.ts";

/** Values that are too large for a DynamoDB item, as objects under one `s3://bucket/prefix`. */
export class Overflow {
  readonly #url: string;
  readonly #table: string;
  readonly #root: string;
  #connection: Promise<{ sdk: typeof S3; client: S3.S3Client }> | undefined;

  constructor(url: string, table: string) {
    this.#url = url;
    this.#table = table;
    this.#root = `${url.replace(/\/+$/, "")}/${table}/`;
  }

  /** Resolves to the object's URL. */
  async put(name: string, value: Buffer, abortSignal: AbortSignal | undefined): Promise<string> {
    const url = this.#root + name;
    const { sdk, client } = await this.#connect();
    try {
      await client.send(new sdk.PutObjectCommand({ ...bucketAndKey(url), Body: value }), { abortSignal });
      return url;
    } catch (cause) {
      const { name } = cause as Error;
      const message = `${url} cannot be written (${name}: ${messageOf(cause)}).`;
      if (name !== "NoSuchBucket" && name !== "AccessDenied") throw new UnavailableError(message, { cause });
      throw new ConfigurationError(`${message} Check JOURNAL_SINK_OVERFLOW, and the right to write there.`, {
        cause,
      });
    }
  }

  /** Ignores failures: no item points to the object any more, and an erasure destroys what is left over. */
  async discard(url: string, abortSignal: AbortSignal | undefined): Promise<void> {
    if (!url.startsWith(this.#root)) return;
    const { sdk, client } = await this.#connect();
    await client.send(new sdk.DeleteObjectCommand(bucketAndKey(url)), { abortSignal }).catch(() => {});
  }

  /**
   * Deletes the objects of these offsets, whichever rebuild or late write left them, and destroys the versions of all
   * that is deleted. Resolves to the reason if some must stay.
   */
  async destroy(
    offsets: readonly OffsetRange[],
    signal: AbortSignal | undefined,
  ): Promise<string | undefined> {
    const store = fileStoreAt(this.#url, "overflow");
    try {
      const names = await store.list(this.#table, { signal });
      const offsetOf = (name: string): number => Number(/\/(\d+)$/.exec(name)?.[1] ?? -1);
      await store.delete(
        names.filter((name) => includes(offsets, offsetOf(name))),
        { signal },
      );
      return await store.purge?.(this.#table, { signal });
    } finally {
      await store.close();
    }
  }

  async close(): Promise<void> {
    (await this.#connection)?.client.destroy();
  }

  #connect(): Promise<{ sdk: typeof S3; client: S3.S3Client }> {
    this.#connection ??= import("@aws-sdk/client-s3").then((sdk) => ({
      sdk,
      client: new sdk.S3Client({ requestHandler: { connectionTimeout: 3000, socketTimeout: 15_000 } }),
    }));
    return this.#connection;
  }
}

function bucketAndKey(url: string): { Bucket: string; Key: string } {
  const [Bucket = "", ...path] = url.slice("s3://".length).split("/");
  return { Bucket, Key: path.join("/") };
}

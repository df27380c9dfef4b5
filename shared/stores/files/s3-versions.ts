// In a versioned bucket, a delete only puts a marker over the file. This destroys what lies under such markers.
import type * as S3 from "@aws-sdk/client-s3";

export interface Connection {
  readonly sdk: typeof S3;
  readonly client: S3.S3Client;
}

/** Makes one request with the store's timeout and errors. `action` is the right that it needs. */
export type Call = <T>(
  action: string,
  work: (connection: Connection, abortSignal: AbortSignal) => Promise<T>,
) => Promise<T>;

interface Version {
  readonly Key: string;
  readonly VersionId: string;
  readonly time: number;
  readonly isMarker: boolean;
}

export const DELETES_PER_CALL = 1000;

export class S3Versions {
  readonly #call: Call;
  readonly #bucket: string;
  /** Names the bucket in a reason, which any reader may see. */
  readonly #setting: string;

  constructor(call: Call, bucket: string, setting: string) {
    this.#call = call;
    this.#bucket = bucket;
    this.#setting = setting;
  }

  /** Resolves to the reason if a version must stay. */
  async purge(prefix: string, isSpared: (key: string) => boolean): Promise<string | undefined> {
    const versions = await this.#deleted(prefix);
    if (!versions) return (await this.#isUnversioned()) ? undefined : this.#cannotList();
    const found = versions.filter(({ Key }) => !isSpared(Key));
    const refused = await this.#destroy(found.filter(({ isMarker }) => !isMarker));
    // Removing the marker above a version that stays would bring the file back.
    const staying = new Set(refused.map(({ Key }) => Key));
    await this.#destroy(found.filter(({ isMarker, Key }) => isMarker && !staying.has(Key)));
    return refused.length > 0
      ? this.#reasonFor(refused.reduce((a, b) => (b.time > a.time ? b : a)))
      : undefined;
  }

  /** The markers, and the versions that are not current. Undefined if it may not list them. */
  async #deleted(prefix: string): Promise<Version[] | undefined> {
    const found: Version[] = [];
    let input: S3.ListObjectVersionsRequest = { Bucket: this.#bucket, Prefix: prefix };
    for (;;) {
      const page = await this.#call("s3:ListBucketVersions", ({ sdk, client }, abortSignal) =>
        client.send(new sdk.ListObjectVersionsCommand(input), { abortSignal }).catch((error: unknown) => {
          // Some stores that speak S3's protocol have no versions at all.
          if (statusOf(error) === 501) return {} as S3.ListObjectVersionsOutput;
          return unlessDenied(error);
        }),
      );
      if (!page) return undefined;
      const older = (page.Versions ?? []).filter(({ IsLatest }) => IsLatest === false);
      // While versioning is suspended, a new file takes the id "null" over from its marker.
      const markers = (page.DeleteMarkers ?? []).filter(({ VersionId }) => VersionId !== "null");
      for (const list of [older, markers]) {
        for (const { Key, VersionId, LastModified } of list) {
          if (Key && VersionId)
            found.push({ Key, VersionId, time: Number(LastModified), isMarker: list === markers });
        }
      }
      if (!page.IsTruncated) return found;
      input = { ...input, KeyMarker: page.NextKeyMarker, VersionIdMarker: page.NextVersionIdMarker };
    }
  }

  /** Resolves to those that S3 refuses to destroy. */
  async #destroy(versions: readonly Version[]): Promise<Version[]> {
    const refused: Version[] = [];
    for (let at = 0; at < versions.length; at += DELETES_PER_CALL) {
      const some = versions.slice(at, at + DELETES_PER_CALL);
      const Objects = some.map(({ Key, VersionId }) => ({ Key, VersionId }));
      const input = { Bucket: this.#bucket, Delete: { Objects, Quiet: true } };
      const denied = await this.#call("s3:DeleteObjectVersion", async ({ sdk, client }, abortSignal) => {
        const answer = await client
          .send(new sdk.DeleteObjectsCommand(input), { abortSignal })
          .catch(unlessDenied);
        if (!answer) return some;
        const failures = (answer.Errors ?? []).filter(({ Code }) => Code !== "NoSuchVersion");
        const other = failures.find(({ Code }) => Code !== "AccessDenied");
        if (other) throw errorOf(other);
        const keys = new Set(failures.map(({ Key }) => Key));
        return some.filter(({ Key }) => keys.has(Key));
      });
      refused.push(...denied);
    }
    return refused;
  }

  /** S3 refuses a locked version and a missing right with the same code, so ask for the lock. */
  async #reasonFor({ Key, VersionId }: Version): Promise<string> {
    const input = { Bucket: this.#bucket, Key, VersionId };
    const retention = await this.#call("s3:GetObjectRetention", ({ sdk, client }, abortSignal) =>
      client.send(new sdk.GetObjectRetentionCommand(input), { abortSignal }).then(
        ({ Retention }) => Retention,
        // A version with no lock is an error too.
        (error: unknown) => ((statusOf(error) ?? 500) < 500 ? undefined : Promise.reject(error)),
      ),
    );
    const until = retention?.RetainUntilDate;
    if (!until || until.getTime() <= Date.now()) {
      return (
        `S3 refuses to destroy old versions in the bucket of ${this.#setting}. Give the role s3:DeleteObjectVersion ` +
        "there, and lift any legal hold. If the bucket has Object Lock, s3:GetObjectRetention lets this say when it ends."
      );
    }
    const wayOut =
      retention.Mode === "GOVERNANCE"
        ? "To be rid of them sooner, delete the versions under delete markers with s3:BypassGovernanceRetention."
        : "In compliance mode, nobody can do that sooner.";
    return (
      `Object Lock keeps old versions in the bucket of ${this.#setting} until ${until.toISOString()}. ` +
      `The first checkpoint run after that destroys them. ${wayOut}`
    );
  }

  async #isUnversioned(): Promise<boolean> {
    const answer = await this.#call("s3:GetBucketVersioning", ({ sdk, client }, abortSignal) =>
      client
        .send(new sdk.GetBucketVersioningCommand({ Bucket: this.#bucket }), { abortSignal })
        .catch(unlessDenied),
    );
    return answer !== undefined && answer.Status === undefined;
  }

  #cannotList(): string {
    return (
      `The bucket of ${this.#setting} may keep old versions, which the role cannot list. Give it s3:ListBucketVersions and ` +
      "s3:DeleteObjectVersion there, and the next checkpoint run destroys them."
    );
  }
}

/** DeleteObjects answers 200 even if every delete failed, and lists the failures in its body. */
export function errorOf({ Key, Code, Message }: S3._Error): Error {
  const $metadata = { httpStatusCode: Code === "AccessDenied" ? 403 : 500 };
  return Object.assign(new Error(`${Key}: ${Message}`), { name: Code, $metadata });
}

export function statusOf(error: unknown): number | undefined {
  return (error as Partial<S3.S3ServiceException>).$metadata?.httpStatusCode;
}

function unlessDenied(error: unknown): undefined {
  if ((error as Error).name !== "AccessDenied") throw error;
}

import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, readdirSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { fileStoreAt } from "../../shared/stores/files/index.ts";
import { MemoryStore } from "../../shared/stores/files/memory-store.ts";
import { fileStoreContract } from "../contracts/file-store.ts";
import { clientConfig, startMoto } from "../support/aws.ts";
import { ask, eraseFromArchive } from "../support/erasing.ts";
import { ledgerRig } from "../support/ledger.ts";
import { skipWithoutPython } from "../support/python.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { MemoryFileStore } from "../support/snapshots.ts";

const placeAt = (url) => () => fileStoreAt(url);

fileStoreContract("memory, as the core's tests use it", () => {
  const files = new Map();
  return () => new MemoryFileStore(files);
});

fileStoreContract("memory, as the test journal uses it", () => {
  const store = new MemoryStore("snapshot");
  return () => store;
});

fileStoreContract("files", () => placeAt(`file:${join(scratchDirectory(), "not/yet there")}`));

describe("the file store", () => {
  test("of racing writers one takes the name, and it holds that one's bytes", async () => {
    const open = placeAt(`file://${scratchDirectory()}`);
    const contents = Array.from({ length: 8 }, (_, index) => Buffer.alloc(100_000, index));
    const won = await Promise.all(contents.map((bytes) => open().create("heads/1", bytes)));
    assert.equal(won.filter(Boolean).length, 1);
    assert.ok((await open().get("heads/1")).equals(contents[won.indexOf(true)]));
  });

  test("closing waits for a write under way, and refuses the next", async () => {
    const directory = scratchDirectory();
    const store = fileStoreAt(`file:${directory}`);
    const created = store.create("heads/1", Buffer.from("1"));
    await store.close();
    assert.deepEqual(readdirSync(join(directory, "heads")), ["1"]);
    assert.equal(await created, true);
    await assert.rejects(store.create("heads/2", Buffer.from("2")), { code: "closed" });
  });

  test("what a killed writer left is removed once it is old", async () => {
    const partial = join(scratchDirectory(), "partial");
    mkdirSync(partial);
    for (const name of ["old", "new"]) writeFileSync(join(partial, name), "half");
    utimesSync(join(partial, "old"), 0, 0);
    await fileStoreAt(`file:${partial}/..`).delete([]);
    assert.deepEqual(readdirSync(partial), ["new"]);
  });

  test("a purge removes every unfinished file, and a writer that loses its own starts again", async () => {
    const partial = join(scratchDirectory(), "partial");
    mkdirSync(partial);
    writeFileSync(join(partial, "new"), "half");
    const store = fileStoreAt(`file:${partial}/..`);
    assert.equal(await store.purge("files"), undefined);
    assert.deepEqual(readdirSync(partial), []);

    const bytes = Buffer.alloc(4 * 2 ** 20, 1);
    const creating = store.create("files/a", bytes);
    while (readdirSync(partial).length === 0) await new Promise(setImmediate);
    rmSync(join(partial, readdirSync(partial)[0]));
    assert.equal(await creating, true);
    assert.ok((await store.get("files/a")).equals(bytes));
  });

  test("a path that is no directory is a configuration error that names it", async () => {
    const path = join(scratchDirectory(), "file");
    writeFileSync(path, "");
    await assert.rejects(
      fileStoreAt(`file:${path}`).list("heads"),
      (error) => error.code === "invalid_configuration" && error.message.includes(path),
    );
  });
});

test("any other URL is refused", () => {
  for (const url of ["", "file:", "s3://", "s3://Bad_Bucket/x", "https://example.com", "/tmp"]) {
    assert.throws(() => fileStoreAt(url), { code: "invalid_configuration" });
  }
});

describe("on moto", { skip: skipWithoutPython }, () => {
  let moto;
  before(async () => {
    moto = await startMoto();
    process.env.AWS_ENDPOINT_URL_S3 = moto.endpoint;
    const { S3Client, CreateBucketCommand } = await import("@aws-sdk/client-s3");
    const client = new S3Client({ endpoint: moto.endpoint });
    await client.send(new CreateBucketCommand({ Bucket: "snapshots" }));
    client.destroy();
  });
  after(() => moto?.stop());

  fileStoreContract("S3", () => placeAt(`s3://snapshots/${randomUUID()}/a journal`));

  async function bucket(t, { versioned = true, lock = undefined }) {
    const { S3 } = await import("@aws-sdk/client-s3");
    const s3 = new S3(clientConfig(moto.endpoint));
    const Bucket = randomUUID();
    await s3.createBucket({ Bucket, ObjectLockEnabledForBucket: lock && true });
    if (versioned) await s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Enabled" } });
    const store = fileStoreAt(`s3://${Bucket}/p`, "archive");
    t.after(() => store.close().then(() => s3.destroy()));
    const names = ["files/a", "files/ab", "files/again", "files/live", "other/a"];
    for (const name of names) await store.create(name, Buffer.from(name));
    if (lock) await s3.putObjectRetention({ Bucket, Key: "p/files/a", Retention: lock });
    await store.delete(names.filter((name) => name !== "files/live"));
    await store.create("files/again", Buffer.from("second"));
    const held = async () => {
      const { Versions = [], DeleteMarkers = [] } = await s3.listObjectVersions({ Bucket });
      return [Versions, DeleteMarkers].map((list) => list.map(({ Key }) => Key.slice(2)).join(" "));
    };
    return { store, held };
  }

  test("a purge destroys the old versions and markers of the folder, and no current file", async (t) => {
    const { store, held } = await bucket(t, {});
    await store.purge("files", { except: new Set(["files/ab"]) });
    assert.deepEqual(await held(), ["files/ab files/again files/live other/a", "files/ab other/a"]);
    assert.equal(await store.purge("files"), undefined);
    assert.deepEqual(await held(), ["files/again files/live other/a", "other/a"]);
    assert.equal(String(await store.get("files/again")), "second");
  });

  test("a purge leaves a bucket with no versions as it is", async (t) => {
    const { store, held } = await bucket(t, { versioned: false });
    assert.equal(await store.purge("files"), undefined);
    assert.deepEqual(await held(), ["files/again files/live", ""]);
  });

  test("a locked version stays deleted, and the purge says so", async (t) => {
    const lock = { Mode: "COMPLIANCE", RetainUntilDate: new Date("2100-01-02T03:04:05Z") };
    const { store, held } = await bucket(t, { lock });
    // moto cannot say until when.
    assert.match(await store.purge("files"), /^S3 refuses .* JOURNAL_ARCHIVE/);
    assert.deepEqual(await held(), ["files/a files/again files/live other/a", "files/a other/a"]);
    assert.equal(await store.get("files/a"), undefined);
  });

  test("an erasure leaves no version of an archive's old segment", async (t) => {
    const { store: archive, held } = await bucket(t, {});
    const rig = ledgerRig(t, { archive });
    await rig.commit(2);
    const request = await ask(rig, "1");
    await rig.seal();
    const [old] = await archive.list("segments");
    assert.deepEqual(await eraseFromArchive(rig, request), [{ state: "erased" }]);
    assert.deepEqual((await held()).join(" ").match(/segments\S+/g), await archive.list("segments"));
    assert.equal(await archive.get(old), undefined);
  });

  test("a missing bucket is a configuration error, not an empty store", async (t) => {
    const store = fileStoreAt("s3://no-such-bucket");
    t.after(() => store.close());
    for (const call of [() => store.get("files/a"), () => store.list("heads")]) {
      await assert.rejects(call, { code: "invalid_configuration", message: /NoSuchBucket/ });
    }
  });
});

/** Answers that moto does not give, or not quickly. */
describe("the S3 store, against scripted answers", () => {
  async function scripted(t, ...answers) {
    const requests = [];
    const server = createServer(async (request, response) => {
      requests.push({ url: request.url, body: String(Buffer.concat(await Array.fromAsync(request))) });
      const [status, body] = answers[Math.min(requests.length, answers.length) - 1];
      if (status === "stall") response.writeHead(200, { "content-length": 9 }).write("half", body);
      else response.writeHead(status).end(body);
    }).listen(0, "127.0.0.1");
    await once(server, "listening");
    process.env.AWS_ENDPOINT_URL_S3 = `http://127.0.0.1:${server.address().port}`;
    const store = fileStoreAt("s3://snapshots/p/");
    t.after(() => store.close().then(() => server.close().closeAllConnections()));
    return { store, requests };
  }
  const failure = (status, code) => [status, `<Error><Code>${code}</Code><Message>No.</Message></Error>`];

  test("a conflict with another conditional write is tried again", async (t) => {
    const { store } = await scripted(t, failure(409, "ConditionalRequestConflict"), [200, ""]);
    assert.equal(await store.create("heads/1", Buffer.from("x")), true);
  });

  test("a listing follows its pages, and a long delete is split", async (t) => {
    const page = (key, rest = "") => [
      200,
      `<ListBucketResult><Contents><Key>${key}</Key></Contents>${rest}</ListBucketResult>`,
    ];
    const more = "<NextContinuationToken>more</NextContinuationToken>";
    const { store, requests } = await scripted(t, page("p/files/a", more), page("p/files/b"), [
      200,
      "<DeleteResult/>",
    ]);
    assert.deepEqual(await store.list("files"), ["files/a", "files/b"]);
    assert.match(requests[1].url, /continuation-token=more/);
    await store.delete(Array.from({ length: 1001 }, (_, index) => `files/${index}`));
    assert.deepEqual(
      requests.slice(2).map(({ body }) => body.match(/<Key>/g).length),
      [1000, 1],
    );
  });

  test("a refusal names the right that is lacking, also inside a delete's 200", async (t) => {
    const denied = failure(403, "AccessDenied");
    const { store } = await scripted(t, denied, [200, `<DeleteResult>${denied[1]}</DeleteResult>`]);
    await assert.rejects(store.get("files/a"), { code: "invalid_configuration", message: /s3:GetObject/ });
    await assert.rejects(store.delete(["files/a"]), {
      code: "invalid_configuration",
      message: /s3:DeleteObject/,
    });
  });

  test("a purge follows its pages, and resolves to the right that it lacks or the end of a lock", async (t) => {
    const denied = failure(403, "AccessDenied");
    const versioning = (status) => [200, `<VersioningConfiguration>${status}</VersioningConfiguration>`];
    const page = (id, rest = "") => [
      200,
      `<ListVersionsResult><Version><Key>p/files/a</Key><VersionId>${id}</VersionId><IsLatest>false</IsLatest></Version>${rest}</ListVersionsResult>`,
    ];
    const until = "<RetainUntilDate>2100-01-02T03:04:05Z</RetainUntilDate>";
    const more = "<IsTruncated>true</IsTruncated><NextVersionIdMarker>v1</NextVersionIdMarker>";
    const { store, requests } = await scripted(
      t,
      ...[page("v1", more), page("v2"), denied, denied],
      ...[denied, versioning("<Status>Enabled</Status>")],
      ...[denied, versioning("")],
      ...[page("v1"), denied, [200, `<Retention><Mode>GOVERNANCE</Mode>${until}</Retention>`]],
    );
    assert.match(await store.purge("files"), /Give the role s3:DeleteObjectVersion/);
    assert.match(requests[1].url, /version-id-marker=v1/);
    assert.match(requests[2].body, /v1.*v2/);
    assert.match(await store.purge("files"), /Give it s3:ListBucketVersions/);
    assert.equal(await store.purge("files"), undefined);
    assert.match(await store.purge("files"), /^Object Lock .* until 2100-01-02T03:04:05.*BypassGovernance/);
  });

  test("a server error is a retryable failure", async (t) => {
    const { store } = await scripted(t, failure(500, "InternalError"));
    await assert.rejects(store.get("files/a"), { code: "unavailable" });
  });

  test("an abort ends a download that has stalled", async (t) => {
    const deadline = new AbortController();
    const { store } = await scripted(t, ["stall", () => deadline.abort(new Error("Time is up."))]);
    await assert.rejects(store.get("files/a", { signal: deadline.signal }), /Time is up/);
  });
});

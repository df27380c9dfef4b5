// A log with a ledger and an archive, and RFC 6962 written out plainly to compare them with.
import { createHash } from "node:crypto";
import { join } from "node:path";
import { ArchivedLog, ArchiveReader } from "../../shared/journal/archive/archived-log.ts";
import { proofOf, StoredTiles } from "../../shared/journal/ledger/ledger.ts";
import { seal } from "../../shared/journal/ledger/sealer.ts";
import { SignedHeads } from "../../shared/journal/ledger/signed-head.ts";
import { Signer } from "../../shared/journal/ledger/signer.ts";
import { scan } from "../../shared/journal/read.ts";
import { RecordFormat } from "../../shared/journal/record.ts";
import { SqliteLog } from "../../shared/stores/log/sqlite-log.ts";
import { openSqlite } from "../../shared/stores/sqlite.ts";
import { scratchDirectory } from "./scratch.ts";
import { MemoryFileStore } from "./snapshots.ts";

export const SECRET = "a secret of more than thirty-two characters";
export const OTHER_SECRET = "another secret of more than thirty-two characters";
export const WHO = { issuer: "https://issuer.example", subject: "billing", clientId: "app" };

const sha256 = (...parts) => parts.reduce((hash, part) => hash.update(part), createHash("sha256")).digest();

export function plainLeaf({ offset, timestamp, type, value, ...entry }) {
  const {
    key,
    op,
    contentType,
    principal: { issuer, subject, clientId, actor } = {},
    stream,
    version,
  } = entry;
  const rest = [
    key,
    op,
    contentType,
    issuer,
    subject,
    clientId,
    actor,
    stream,
    version,
    sha256(value).toString("hex"),
  ];
  const fields = [offset, timestamp, type, ...rest.map((each) => (type === "entry" ? (each ?? null) : null))];
  const leaf = Buffer.alloc(8);
  leaf.writeBigUInt64BE(BigInt(offset));
  return Buffer.concat([leaf, sha256(JSON.stringify(fields))]);
}

export function plainRoot(leaves) {
  if (leaves.length <= 1) return leaves[0] ? sha256("\0", leaves[0]) : sha256();
  const split = 2 ** Math.ceil(Math.log2(leaves.length) - 1);
  return sha256("\x01", plainRoot(leaves.slice(0, split)), plainRoot(leaves.slice(split)));
}

export async function recordsOf(log, from = 0, to = undefined) {
  const pages = await Array.fromAsync(scan(log, from, to ?? (await log.describe()).tail));
  return pages.flatMap(({ records }) => records);
}

/** Changes the embedded log behind the journal's back. */
export function tamper(path, sql) {
  const database = openSqlite(path);
  database.exec(sql);
  database.close();
}

export const memoryStore = (holds, files) => Object.assign(new MemoryFileStore(files), { holds });

/** `seal` takes what it is to do differently. There, `ledger` and `archive` are stores. */
export function ledgerRig(
  t,
  {
    log: given,
    ledger = memoryStore("ledger"),
    archive = memoryStore("archive"),
    since = Date.UTC(2020, 0),
  } = {},
) {
  const path = join(scratchDirectory(), "journal.db");
  const log = given ?? new SqliteLog(path);
  t.after(() => log.close());
  const format = new RecordFormat(log.topic);
  let [written, time] = [0, since];
  const head = () => new SignedHeads(ledger).newest();
  return {
    log,
    path,
    ledger,
    archive,
    head,
    /** `count` entries, in commits of `each`, a second apart. */
    async commit(count, each = 5000) {
      for (let left = count; left > 0; left -= each) {
        const entries = Array.from({ length: Math.min(left, each) }, () => ({
          key: `k${written % 7}`,
          value: Buffer.from(`value ${written++}`),
        }));
        time += 1000;
        const timestamps = entries.map(() => time);
        await log.append(await log.ticket(), format.encodeEntries(entries, { principal: WHO }), {
          timestamps,
        });
      }
    },
    seal({ secret = SECRET, ...options } = {}) {
      const stores = { ledger, archive, ...options };
      const heads = {
        ledger: new SignedHeads(stores.ledger),
        archive: stores.archive ? new SignedHeads(stores.archive) : undefined,
      };
      return seal({ log, signer: new Signer(secret), ...options, ...heads });
    },
    async proof(offset) {
      const { edge, checkpoint } = await head();
      return proofOf(new StoredTiles(edge, { store: ledger }), checkpoint, offset);
    },
    archived: (store = archive) => new ArchivedLog(log, new ArchiveReader(new SignedHeads(store), log.topic)),
    /** The size and root of every head that a memory store holds, oldest first. */
    signed: () =>
      [...ledger.files.keys()]
        .filter((name) => name.startsWith("seals/"))
        .sort()
        .reverse()
        .map((name) => JSON.parse(ledger.files.get(name).toString().split("\n")[0]).checkpoint.split("\n"))
        .map(([, size, root]) => ({ size: Number(size), root })),
  };
}

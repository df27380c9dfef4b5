// New, empty stores for sinks. Each has the sink's `url`, and `rows()` to read it back as its users would.
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { DynamoDBClient, PutItemCommand, paginateScan } from "@aws-sdk/client-dynamodb";
import { GetObjectCommand } from "@aws-sdk/client-s3";
import Database from "libsql";
import { clientConfig } from "./aws.ts";
import { createClaimTable } from "./claim-table.ts";
import { query } from "./postgres.ts";
import { scratchDirectory } from "./scratch.ts";

/** The `{ offset, key, value }` of each row, to compare with a fold. */
export async function contentOf(store) {
  return (await store.rows()).map(({ offset, key, value }) => ({ offset, key, value }));
}

function sqliteRows(path, sql) {
  const database = new Database(path);
  try {
    database.exec("PRAGMA busy_timeout = 5000");
    const statement = database.prepare(sql);
    return /^select/i.test(sql) ? statement.all() : statement.run();
  } finally {
    database.close();
  }
}

export function sqliteStore(path = join(scratchDirectory(), "sink.db")) {
  const sql = (statement) => sqliteRows(path, statement);
  return {
    url: `sqlite:${path}`,
    path,
    sql,
    rows: async () => sql("SELECT * FROM journal_entries ORDER BY log_offset").map(rowOfTable),
    setFormat: (format) => sql(`UPDATE journal_sinks SET format = ${format}`),
  };
}

/** `url` is a database's. The store is a new schema in it, which is much quicker to make. */
export async function postgresStore(database) {
  const schema = `s_${randomUUID().replaceAll("-", "")}`;
  await query(database, `CREATE SCHEMA ${schema}`);
  const url = `${database}?options=-c%20search_path%3D${schema}`;
  const sql = (statement) => query(url, statement);
  return {
    url,
    schema,
    sql,
    rows: async () =>
      (await sql("SELECT *, json::text FROM journal_entries ORDER BY log_offset")).map(rowOfTable),
    setFormat: (format) => sql(`UPDATE journal_sinks SET format = ${format}`),
  };
}

function rowOfTable(row) {
  return {
    offset: Number(row.log_offset),
    key: row.key_bytes === null ? (row.key ?? undefined) : Buffer.from(row.key_bytes).toString(),
    value: Buffer.from(row.value),
    stream: row.stream_bytes ? Buffer.from(row.stream_bytes).toString() : (row.stream ?? undefined),
    version: row.version ? Number(row.version) : undefined,
    timestamp: row.committed_at === null ? null : Number(row.committed_at),
    principal: { issuer: row.issuer, subject: row.subject, clientId: row.client_id },
    contentType: row.content_type,
    json: row.json ?? undefined,
    ...(row.erased_by && { erasedBy: Number(row.erased_by) }),
  };
}

/** `s3` is a client for following pointers. */
export async function dynamoDbStore(endpoint, s3) {
  // A sink's table has the same key schema.
  const table = await createClaimTable(endpoint);
  async function withClient(work) {
    const client = new DynamoDBClient(clientConfig(endpoint));
    return work(client).finally(() => client.destroy());
  }
  const items = () =>
    withClient(async (client) => {
      const all = [];
      for await (const page of paginateScan({ client }, { TableName: table, ConsistentRead: true })) {
        all.push(...page.Items);
      }
      return all;
    });
  async function bytesOf({ value, valueUrl }) {
    if (!valueUrl) return value?.B ?? [];
    const [, Bucket, Key] = /^s3:\/\/([^/]+)\/(.+)$/.exec(valueUrl.S);
    return (await s3.send(new GetObjectCommand({ Bucket, Key }))).Body.transformToByteArray();
  }
  const rowOf = async (item) => ({
    offset: Number(item.offset.N),
    key: item.key?.S,
    stream: item.stream?.S,
    version: item.version && Number(item.version.N),
    value: Buffer.from(await bytesOf(item)),
    timestamp: Number(item.timestamp.N),
    principal: { issuer: item.issuer?.S, subject: item.subject?.S, clientId: item.clientId?.S },
    contentType: item.contentType?.S,
    json: item.json,
    ...(item.erasedBy && { erasedBy: Number(item.erasedBy.N) }),
  });
  const putItem = (Item) =>
    withClient((client) => client.send(new PutItemCommand({ TableName: table, Item })));
  return {
    url: `dynamodb://${table}`,
    table,
    items,
    putItem,
    async rows() {
      const live = (await items()).filter((item) => item.offset && !item.deleted);
      return (await Promise.all(live.map(rowOf))).sort((a, b) => a.offset - b.offset);
    },
    async setFormat(format) {
      const state = (await items()).find(({ id }) => id.S === "state");
      await putItem({ ...state, format: { N: String(format) } });
    },
  };
}

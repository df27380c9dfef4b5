// A row of a field can land after an erasure has looked for it, and by then the value that leads to it is gone. So a
// writer first announces the offsets that it will list, and then checks that what it read is still stored. An erasure
// first changes what is stored, and then looks for announcements. One of the two sees the other.
import { randomInt } from "node:crypto";
import { DeleteItemCommand, PutItemCommand, QueryCommand } from "@aws-sdk/client-dynamodb";
import { UnavailableError } from "../../journal/errors.ts";
import type { Postings } from "../../journal/index/index-store.ts";
import { includes, rangesOf } from "../../portable/offsets.ts";
import { flatFields, flatItem } from "../dynamodb/items.ts";
import { type DynamoDbTable, runAll, type Signal } from "../dynamodb/table.ts";
import { eraseOffsets, type RowChange, type TermRows } from "./erase-offsets.ts";
import type { Fields } from "./index-format.ts";

const WRITERS = "writers";
/** No invocation lives longer, and AWS refuses a request that was signed longer ago. */
const LONGEST_WRITE_MS = 15 * 60_000;
/** An announcement's sort key is the time in seconds, followed by random digits. */
const RANDOM = 1_000_000;
const WRITERS_PER_READ = 1000;

/** Resolves to the function that says that the rows have landed. After a failure, some may still be on their way. */
export async function announceRows(
  table: DynamoDbTable,
  rows: readonly Pick<Postings, "offsets">[],
  signal: Signal,
): Promise<() => Promise<void>> {
  const Key = flatItem({ id: WRITERS, at: Math.ceil(Date.now() / 1000) * RANDOM + randomInt(RANDOM) });
  const first = rows.reduce((low, { offsets }) => Math.min(low, offsets[0] as number), Infinity);
  const last = rows.reduce((high, { offsets }) => Math.max(high, offsets.at(-1) as number), 0);
  await table.writeAll([{ PutRequest: { Item: { ...Key, ...flatItem({ first, last }) } } }], signal);
  return () => table.writeAll([{ DeleteRequest: { Key } }], undefined);
}

export async function eraseFromRows(
  table: DynamoDbTable,
  postings: readonly Postings[],
  generation: number,
  idOf: (term: string) => string,
  signal: Signal,
): Promise<void> {
  for (let left = postings; left.length > 0; ) {
    await checkNoWriterLists(table, left, signal);
    const listed: Postings[] = [];
    await runAll(
      left.map((each) => async () => {
        if (await eraseOffsets(each.offsets, rowsOf(table, idOf(each.term), generation, signal)))
          listed.push(each);
      }),
    );
    left = listed;
  }
}

async function checkNoWriterLists(
  table: DynamoDbTable,
  postings: readonly Postings[],
  signal: Signal,
): Promise<void> {
  const erased = rangesOf(postings.flatMap(({ offsets }) => offsets));
  for (let from = Math.floor((Date.now() - LONGEST_WRITE_MS) / 1000) * RANDOM; ; ) {
    const writers = await itemsFrom(table, WRITERS, from, WRITERS_PER_READ, signal);
    if (writers.some(({ first, last }) => includes(erased, Number(first), Number(last)))) {
      throw new UnavailableError(
        "A run that was indexing these entries has not ended. If it has died, the erasure can go on after 15 minutes.",
      );
    }
    if (writers.length < WRITERS_PER_READ) return;
    from = Number(writers.at(-1)?.at) + 1;
  }
}

function rowsOf(table: DynamoDbTable, id: string, generation: number, signal: Signal): TermRows {
  const read: TermRows["read"] = (from, limit) => itemsFrom(table, id, from, limit, signal);
  const write = async ({ last, was, now }: RowChange): Promise<boolean> => {
    const Key = flatItem({ id, at: last });
    const input = {
      TableName: table.name,
      ConditionExpression: was === undefined ? "attribute_not_exists(id)" : "offsets = :was",
      ExpressionAttributeValues: was === undefined ? undefined : flatItem({ ":was": was }),
    };
    if (now === undefined)
      return (await table.send(new DeleteItemCommand({ ...input, Key }), signal)) !== undefined;
    const Item = { ...Key, ...flatItem({ generation, offsets: now }) };
    return (await table.send(new PutItemCommand({ ...input, Item }), signal)) !== undefined;
  };
  return {
    read,
    async change([change, removal]) {
      if (!removal) return void (await write(change));
      // A late write of a moved row finds its place free only if the offset that it moves to has been erased too.
      const end = await announceRows(table, [{ offsets: [change.last] }], signal);
      const [old] = await read(removal.last, 1);
      const isMoved = old?.offsets === removal.was && (await write(change));
      await end();
      if (isMoved) await write(removal);
    },
  };
}

async function itemsFrom(
  table: DynamoDbTable,
  id: string,
  from: number,
  Limit: number,
  signal: Signal,
): Promise<Fields[]> {
  const query = new QueryCommand({
    TableName: table.name,
    ConsistentRead: true,
    KeyConditionExpression: "id = :id AND #at >= :from",
    ExpressionAttributeNames: { "#at": "at" },
    ExpressionAttributeValues: flatItem({ ":id": id, ":from": from }),
    Limit,
  });
  return (await table.send(query, signal))?.Items?.map(flatFields) ?? [];
}

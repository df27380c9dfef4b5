// Which secondary indexes a DynamoDB table holds. The settings do not say, since a field can be taken out of them.
//
// The item `secondaries` lists each before it begins. An earlier release listed none, so unless the state's `listedIn`
// is the current generation, the table is scanned once.
import { GetItemCommand, ScanCommand, UpdateItemCommand } from "@aws-sdk/client-dynamodb";
import { flatItem, type Item } from "../dynamodb/items.ts";
import type { DynamoDbTable, Signal } from "../dynamodb/table.ts";

const LIST = flatItem({ id: "secondaries", at: 0 });
const STATE = flatItem({ id: "state", at: 0 });

export function addSecondaryName(table: DynamoDbTable, name: string, signal: Signal): Promise<void> {
  return update(table, LIST, "ADD listed :names", { ":names": { SS: [name] } }, signal);
}

/** `prefix` is how the ids of this generation's secondary states begin. */
export async function secondaryNames(
  table: DynamoDbTable,
  generation: number,
  prefix: string,
  signal: Signal,
): Promise<string[]> {
  const get = async (Key: Item): Promise<Item> =>
    (await table.send(new GetItemCommand({ TableName: table.name, Key, ConsistentRead: true }), signal))
      ?.Item ?? {};
  while (Number((await get(STATE)).listedIn?.N ?? -1) < generation) {
    const [scanned, cursor]: [number?, Item?] = JSON.parse((await get(LIST)).scanned?.S ?? "[]");
    const scan = new ScanCommand({
      TableName: table.name,
      ConsistentRead: true,
      ExclusiveStartKey: scanned === generation ? cursor : undefined,
      FilterExpression: "begins_with(id, :prefix)",
      ProjectionExpression: "id",
      ExpressionAttributeValues: flatItem({ ":prefix": prefix }),
    });
    const { Items = [], LastEvaluatedKey: next } = (await table.send(scan, signal)) ?? {};
    for (const { id } of Items) await addSecondaryName(table, String(id?.S).slice(prefix.length), signal);
    if (next)
      await update(
        table,
        LIST,
        "SET scanned = :to",
        flatItem({ ":to": JSON.stringify([generation, next]) }),
        signal,
      );
    else {
      await update(table, LIST, "REMOVE scanned", undefined, signal);
      await update(
        table,
        STATE,
        "SET listedIn = :generation",
        flatItem({ ":generation": generation }),
        signal,
        "attribute_exists(id)",
      );
      break;
    }
  }
  return (await get(LIST)).listed?.SS ?? [];
}

async function update(
  table: DynamoDbTable,
  Key: Item,
  UpdateExpression: string,
  ExpressionAttributeValues: Item | undefined,
  signal: Signal,
  ConditionExpression?: string,
): Promise<void> {
  const input = {
    TableName: table.name,
    Key,
    UpdateExpression,
    ExpressionAttributeValues,
    ConditionExpression,
  };
  await table.send(new UpdateItemCommand(input), signal);
}

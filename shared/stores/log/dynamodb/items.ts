// The few things that the log asks of DynamoDB. Every read is strongly consistent, and no write is a transaction.
import {
  type AttributeValue,
  ConditionalCheckFailedException,
  GetItemCommand,
  PutItemCommand,
  QueryCommand,
  UpdateItemCommand,
} from "@aws-sdk/client-dynamodb";
import { messageOf, OutcomeUnknownError } from "../../../journal/errors.ts";
import { DynamoDbConnection } from "../../dynamodb/connection.ts";
import { SORTED_KEY } from "../../dynamodb/fixes.ts";
import { batchWrites, DynamoDbTable, runAll, type Signal } from "../../dynamodb/table.ts";

export interface Key {
  readonly id: string;
  readonly at: number;
}

export type Item = Key & Readonly<Record<string, string | number | Uint8Array | undefined>>;

/** The items of one partition key whose `at` is in `[from, to)`. */
export interface Range {
  readonly id: string;
  readonly from: number;
  readonly to: number;
  readonly descending?: boolean | undefined;
  readonly limit?: number | undefined;
  /** The attributes to return. By default, all. */
  readonly only?: readonly string[] | undefined;
}

export interface Items {
  readonly name: string;
  get(key: Key, signal: Signal): Promise<Item | undefined>;
  /** With `more`, the range may go on after these items. */
  query(range: Range, signal: Signal): Promise<{ items: Item[]; more: boolean }>;
  /** False if the key is taken. `OutcomeUnknownError` means that it may be written, now or later. */
  create(item: Item, signal: Signal): Promise<boolean>;
  /** Sets `values` if the item's `journal` is the given one, and the first of them rises. */
  raise(key: Key, journal: string, values: Readonly<Record<string, number>>, signal: Signal): Promise<void>;
  /** Writes the item if its last `revision` is there, and is no tombstone. This and the next two wait out throttling. */
  replace(item: Item & { readonly revision: number }, signal: Signal): Promise<void>;
  putAll(items: readonly Item[], signal: Signal): Promise<void>;
  deleteAll(keys: readonly Key[], signal: Signal): Promise<void>;
  close(): void;
}

export class DynamoDbItems implements Items {
  readonly name: string;
  readonly #connection: DynamoDbConnection;
  #background: DynamoDbTable | undefined;

  constructor(name: string, config?: object) {
    this.name = name;
    const onDenied = "Allow dynamodb:GetItem and Query on it, and for a writer PutItem and UpdateItem.";
    this.#connection = new DynamoDbConnection(
      {
        label: `The log's table ${name}`,
        onDenied,
        key: SORTED_KEY,
      },
      config,
    );
  }

  async get(key: Key, signal: Signal): Promise<Item | undefined> {
    const get = new GetItemCommand({ TableName: this.name, Key: marshal(key), ConsistentRead: true });
    const { Item } = await this.#connection.sendIdempotent(get, { signal });
    return Item && unmarshal(Item);
  }

  async query(range: Range, signal: Signal): Promise<{ items: Item[]; more: boolean }> {
    const { id, from, to, descending, limit, only } = range;
    const query = new QueryCommand({
      TableName: this.name,
      ConsistentRead: true,
      KeyConditionExpression: "id = :id AND #at BETWEEN :from AND :last",
      ProjectionExpression: only?.map((name) => `#${name}`).join(),
      ExpressionAttributeNames: placeholders(["at", ...(only ?? [])]),
      ExpressionAttributeValues: marshal({ ":id": id, ":from": from, ":last": to - 1 }),
      ScanIndexForward: !descending,
      Limit: limit,
    });
    const page = await this.#connection.sendIdempotent(query, { signal, isLarge: limit !== 1 });
    return { items: page.Items?.map(unmarshal) ?? [], more: page.LastEvaluatedKey !== undefined };
  }

  async create(item: Item, signal: Signal): Promise<boolean> {
    signal?.throwIfAborted();
    const put = new PutItemCommand({
      TableName: this.name,
      Item: marshal(item),
      ConditionExpression: "attribute_not_exists(id)",
    });
    try {
      await this.#connection.send(put, { signal, isLarge: item.part !== undefined });
      return true;
    } catch (cause) {
      if (cause instanceof ConditionalCheckFailedException) return false;
      if (!signal?.aborted && wasRefused((cause as Error).cause)) throw cause;
      throw new OutcomeUnknownError(`The write was not answered: ${messageOf(cause)}`, { cause });
    }
  }

  async raise(key: Key, journal: string, values: Record<string, number>, signal: Signal): Promise<void> {
    const names = Object.keys(values);
    const update = new UpdateItemCommand({
      TableName: this.name,
      Key: marshal(key),
      UpdateExpression: `SET ${names.map((name) => `#${name} = :${name}`)}`,
      ConditionExpression: `#journal = :journal AND #${names[0]} < :${names[0]}`,
      ExpressionAttributeNames: placeholders(["journal", ...names]),
      ExpressionAttributeValues: marshal({ journal, ...values }, ":"),
    });
    await this.#connection.sendIdempotent(update, { signal }).catch((error: unknown) => {
      if (!(error instanceof ConditionalCheckFailedException)) throw error;
    });
  }

  async replace(item: Item & { readonly revision: number }, signal: Signal): Promise<void> {
    const isNext = "attribute_not_exists(#revision) OR #revision < :revision";
    const put = new PutItemCommand({
      TableName: this.name,
      Item: marshal(item),
      ConditionExpression: `attribute_exists(id) AND attribute_not_exists(#ttl) AND (${isNext})`,
      ExpressionAttributeNames: placeholders(["ttl", "revision"]),
      ExpressionAttributeValues: marshal({ ":revision": item.revision }),
    });
    await this.#table().send(put, signal);
  }

  putAll(items: readonly Item[], signal: Signal): Promise<void> {
    return this.#writeAll(
      items.map((item) => ({ PutRequest: { Item: marshal(item) } })),
      signal,
    );
  }

  deleteAll(keys: readonly Key[], signal: Signal): Promise<void> {
    return this.#writeAll(
      keys.map(({ id, at }) => ({ DeleteRequest: { Key: marshal({ id, at }) } })),
      signal,
    );
  }

  close(): void {
    this.#connection.close();
    this.#background?.close();
  }

  #writeAll(requests: Parameters<DynamoDbTable["writeAll"]>[0], signal: Signal): Promise<void> {
    return runAll(batchWrites(requests, (group) => this.#table().writeAll(group, signal)));
  }

  #table(): DynamoDbTable {
    this.#background ??= new DynamoDbTable(this.name, SORTED_KEY);
    return this.#background;
  }
}

/** Whether the SDK's error shows that the request was never sent, or that DynamoDB turned it down. */
function wasRefused(error: unknown): boolean {
  const { name, syscall, $metadata } = Object(error);
  const status = $metadata?.httpStatusCode;
  return (
    status === 400 ||
    name === "CredentialsProviderError" ||
    syscall === "connect" ||
    syscall === "getaddrinfo"
  );
}

/** Many plain words are reserved in DynamoDB's expressions. */
function placeholders(names: readonly string[]): Record<string, string> {
  return Object.fromEntries(names.map((name) => [`#${name}`, name]));
}

function marshal(fields: object, prefix = ""): Record<string, AttributeValue> {
  const item: Record<string, AttributeValue> = {};
  for (const [name, value] of Object.entries(fields)) {
    if (value === undefined) continue;
    item[prefix + name] =
      typeof value === "string"
        ? { S: value }
        : typeof value === "number"
          ? { N: String(value) }
          : { B: value };
  }
  return item;
}

function unmarshal(item: Record<string, AttributeValue>): Item {
  return Object.fromEntries(
    Object.entries(item).map(([name, { S, B, N }]) => [name, S ?? B ?? Number(N)]),
  ) as Item;
}

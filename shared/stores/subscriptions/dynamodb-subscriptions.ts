import {
  ConditionalCheckFailedException,
  DeleteItemCommand,
  GetItemCommand,
  PutItemCommand,
} from "@aws-sdk/client-dynamodb";
import type { Abortable } from "../../journal/log.ts";
import type { StoredDocument, SubscriptionStore } from "../../journal/subscriptions/store.ts";
import { DynamoDbConnection } from "../dynamodb/connection.ts";
import { flatItem } from "../dynamodb/items.ts";

const LARGE_TEXT = 32 * 1024;

/**
 * Subscriptions in a DynamoDB table whose partition key is the string `id`. The claims may share it: every id here
 * begins with `subscription`, and no item has an expiry.
 */
export class DynamoDbSubscriptions implements SubscriptionStore {
  readonly #table: string;
  readonly #connection: DynamoDbConnection;

  constructor(table: string) {
    this.#table = table;
    this.#connection = new DynamoDbConnection({
      label: `The subscription table ${table}`,
      onDenied: "Allow dynamodb:GetItem, PutItem and DeleteItem on it.",
    });
  }

  async get(id: string, options?: Abortable): Promise<StoredDocument | undefined> {
    const get = new GetItemCommand({ TableName: this.#table, Key: flatItem({ id }), ConsistentRead: true });
    const { Item } = await this.#connection.sendIdempotent(get, options);
    return Item && { text: Item.body?.S ?? "", revision: Item.revision?.S ?? "" };
  }

  put(
    id: string,
    { text, revision }: StoredDocument,
    expected: string | undefined,
    { signal }: Abortable = {},
  ): Promise<boolean> {
    const put = new PutItemCommand({
      TableName: this.#table,
      Item: flatItem({ id, revision, body: text }),
      // A retry also passes if its first try has landed.
      ConditionExpression: `revision = :new OR ${expected ? "revision = :old" : "attribute_not_exists(id)"}`,
      ExpressionAttributeValues: flatItem({ ":new": revision, ...(expected && { ":old": expected }) }),
    });
    return hasPassed(this.#connection.sendIdempotent(put, { signal, isLarge: text.length > LARGE_TEXT }));
  }

  delete(id: string, expected: string, options?: Abortable): Promise<boolean> {
    const remove = new DeleteItemCommand({
      TableName: this.#table,
      Key: flatItem({ id }),
      ConditionExpression: "revision = :old",
      ExpressionAttributeValues: flatItem({ ":old": expected }),
    });
    return hasPassed(this.#connection.sendIdempotent(remove, options));
  }

  async close(): Promise<void> {
    this.#connection.close();
  }
}

function hasPassed(write: Promise<unknown>): Promise<boolean> {
  return write.then(
    () => true,
    (error) => (error instanceof ConditionalCheckFailedException ? false : Promise.reject(error)),
  );
}

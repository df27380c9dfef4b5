// Writes to a DynamoDB sink's items. Each write is safe to repeat, and safe if it arrives late.
import {
  DeleteItemCommand,
  GetItemCommand,
  PutItemCommand,
  UpdateItemCommand,
} from "@aws-sdk/client-dynamodb";
import { ConfigurationError } from "../../journal/errors.ts";
import type { Entry } from "../../journal/record.ts";
import type { SinkState } from "../../journal/replay/sink.ts";
import type { Item } from "../dynamodb/items.ts";
import { type DynamoDbTable, isValidationError, type Signal } from "../dynamodb/table.ts";
import { INLINE_BYTES, idOf, itemOf, numberOf, tombstoneOf } from "./dynamodb-items.ts";
import type { Overflow } from "./overflow.ts";

const IS_NOT_NEWER = [
  "attribute_not_exists(#g)",
  "#g < :g",
  "#g = :g AND #o < :o",
  "#g = :g AND #o = :o AND attribute_not_exists(erasedBy)",
].join(" OR ");

export class DynamoDbEntries {
  readonly #table: DynamoDbTable;
  readonly #overflow: Overflow | undefined;

  constructor(table: DynamoDbTable, overflow: Overflow | undefined) {
    this.#table = table;
    this.#overflow = overflow;
  }

  /** Stores the entry unless its item is newer, by generation and then by offset, or has been erased. */
  async put(entry: Entry, state: SinkState, signal: Signal): Promise<void> {
    if (entry.op === "delete" && entry.key !== undefined) {
      return this.#putUnlessStale(tombstoneOf(idOf(entry), state.generation, entry.offset), signal);
    }
    const item = await this.#itemOf(entry, state, signal);
    try {
      await this.#putUnlessStale(item, signal);
    } catch (error) {
      // DynamoDB may have a limit that `documentOf` does not check. Store the entry without its `json`.
      const { json, ...plain } = item;
      if (!json || !isValidationError(error)) throw error;
      await this.#putUnlessStale(plain, signal);
    }
  }

  /** Takes the value out of the item, if that is still the entry's at this offset. */
  async erase(id: string, offset: number, by: number, signal: Signal): Promise<void> {
    const update = new UpdateItemCommand({
      TableName: this.#table.name,
      Key: { id: { S: id } },
      UpdateExpression: "SET erasedBy = :by REMOVE #value, #json, valueUrl",
      ConditionExpression: "#o = :o AND (attribute_exists(#value) OR attribute_exists(valueUrl))",
      ExpressionAttributeNames: { "#o": "offset", "#value": "value", "#json": "json" },
      ExpressionAttributeValues: { ":o": numberOf(offset), ":by": numberOf(by) },
      ReturnValues: "ALL_OLD",
    });
    const url = (await this.#table.send(update, signal))?.Attributes?.valueUrl?.S;
    if (url) await this.#overflow?.discard(url, signal);
  }

  /** Writes a tombstone that replaces an earlier generation's item, and makes its late writes fail. */
  fence(id: string, generation: number, signal: Signal): Promise<void> {
    return this.#putUnlessStale(tombstoneOf(id, generation, -1), signal);
  }

  /** Deletes the item unless it has changed since it was read. */
  async remove({ id, generation, offset }: Item, signal: Signal): Promise<void> {
    const hasVersion = generation && offset;
    const remove = new DeleteItemCommand({
      TableName: this.#table.name,
      Key: { id } as Item,
      ConditionExpression: `attribute_not_exists(#g) OR ${hasVersion ? "(#g = :g AND #o = :o)" : "attribute_not_exists(#o)"}`,
      ExpressionAttributeNames: { "#g": "generation", "#o": "offset" },
      ExpressionAttributeValues: hasVersion && { ":g": generation, ":o": offset },
      ReturnValues: "ALL_OLD",
    });
    const url = (await this.#table.send(remove, signal))?.Attributes?.valueUrl?.S;
    if (url) await this.#overflow?.discard(url, signal);
  }

  async #putUnlessStale(item: Item, signal: Signal): Promise<void> {
    const put = new PutItemCommand({
      TableName: this.#table.name,
      Item: item,
      ConditionExpression: IS_NOT_NEWER,
      ExpressionAttributeNames: { "#g": "generation", "#o": "offset" },
      ExpressionAttributeValues: { ":g": item.generation ?? numberOf(0), ":o": item.offset ?? numberOf(0) },
      ReturnValues: "ALL_OLD",
    });
    const stored = await this.#table.send(put, signal);
    // Delete the losing version's overflow object. All generations share a keyless entry's, until it is erased.
    const [loser, winner] = stored ? [stored.Attributes, item] : [item, undefined];
    const url = loser?.valueUrl?.S;
    if (!url || url === winner?.valueUrl?.S) return;
    if (stored || item.key || (await this.#isErased(item, signal)))
      await this.#overflow?.discard(url, signal);
  }

  async #isErased({ id }: Item, signal: Signal): Promise<boolean> {
    const get = new GetItemCommand({
      TableName: this.#table.name,
      Key: { id } as Item,
      ConsistentRead: true,
    });
    return (await this.#table.send(get, signal))?.Item?.erasedBy !== undefined;
  }

  async #itemOf(entry: Entry, state: SinkState, signal: Signal): Promise<Item> {
    if (entry.value.length <= INLINE_BYTES) return itemOf(entry, state);
    if (!this.#overflow) {
      throw new ConfigurationError(
        `The entry at offset ${entry.offset} is too large for a DynamoDB item. Set JOURNAL_SINK_OVERFLOW.`,
      );
    }
    // A keyed entry's object has the generation in its name, so a discarded name is never needed again.
    const folder =
      entry.key === undefined ? Buffer.from(state.journal).toString("base64url") : state.generation;
    return itemOf(entry, state, await this.#overflow.put(`${folder}/${entry.offset}`, entry.value, signal));
  }
}

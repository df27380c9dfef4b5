// The index in a DynamoDB table. It uses no transactions: each write changes one item, and is safe if it is late.
import {
  ConditionalCheckFailedException,
  GetItemCommand,
  QueryCommand,
  ScanCommand,
  UpdateItemCommand,
  type UpdateItemCommandInput,
  type WriteRequest,
} from "@aws-sdk/client-dynamodb";
import type { CopyStatus, Settling } from "../../journal/erasure/copy.ts";
import type {
  HoldOptions,
  IndexState,
  IndexStore,
  Intent,
  NextState,
  Postings,
  PostingsRange,
  ReleaseOptions,
  SecondaryId,
  StateOptions,
  StreamHead,
} from "../../journal/index/index-store.ts";
import { pointerIn } from "../../journal/index/terms.ts";
import { allowManyListeners } from "../../journal/listeners.ts";
import type { Abortable } from "../../journal/log.ts";
import { isSameState, type SinkState } from "../../journal/replay/sink.ts";
import { DynamoDbConnection } from "../dynamodb/connection.ts";
import { SORTED_KEY } from "../dynamodb/fixes.ts";
import { flatFields, flatItem, type Item } from "../dynamodb/items.ts";
import { statusUnderRecovery } from "../dynamodb/recovery.ts";
import { batchWrites, DynamoDbTable, runAll, type Signal } from "../dynamodb/table.ts";
import { announceRows, eraseFromRows } from "./dynamodb-erasure.ts";
import { addSecondaryName, secondaryNames } from "./dynamodb-secondaries.ts";
import {
  collectOffsets,
  encodeOffsets,
  type Fields,
  intentFields,
  stateFields,
  stateOf,
  stateTerm,
  streamHeadOf,
  versionIn,
} from "./index-format.ts";

const STATE = "state";
const HEAD = "head:";
const OFFSETS = "offsets:";
const ITEMS_PER_SCAN = 1000;

interface ItemUpdate {
  readonly id: string;
  readonly expression: string;
  readonly condition: string;
  /** Values that neither expression uses are dropped, since DynamoDB rejects them. */
  readonly values: Record<string, string | number | undefined>;
}

export class DynamoDbIndex implements IndexStore {
  readonly #name: string;
  /** For commits and reads, which have a caller waiting. */
  readonly #connection: DynamoDbConnection;
  /** For replay. */
  #table: DynamoDbTable | undefined;

  constructor(table: string) {
    this.#name = table;
    const onDenied = "Allow dynamodb:GetItem, UpdateItem and Query on it.";
    this.#connection = new DynamoDbConnection({
      label: `The index table ${table}`,
      onDenied,
      key: SORTED_KEY,
    });
  }

  async state(options?: StateOptions): Promise<IndexState | undefined> {
    const fields = await this.#get(stateId(options?.secondary), options);
    return fields && stateOf(fields);
  }

  async head(stream: string, options?: Abortable): Promise<StreamHead | undefined> {
    const fields = await this.#get(HEAD + stream, options);
    return fields && streamHeadOf(fields);
  }

  async hold(stream: string, intent: Intent, options: HoldOptions): Promise<StreamHead | undefined> {
    const { generation, expected } = options;
    const isNew = "attribute_not_exists(id) OR #version = :zero AND #generation <= :generation";
    const isAny = `${isNew} OR #generation = :generation`;
    const setIntent = "SET commitId = :commitId, intent = :intent";
    const update = this.#input({
      id: HEAD + stream,
      expression: expected
        ? setIntent
        : `${setIntent}, #generation = :generation, #version = if_not_exists(#version, :zero)`,
      condition: `attribute_not_exists(commitId) AND ${
        expected
          ? "#generation = :generation AND #version = :expected"
          : `(${expected === 0 ? isNew : isAny})`
      }`,
      values: { ...intentFields(intent), generation, expected, zero: 0 },
    });
    const returning = { ReturnValues: "ALL_NEW", ReturnValuesOnConditionCheckFailure: "ALL_OLD" } as const;
    const { item } = await this.#update({ ...update, ...returning }, options);
    // Not every implementation of the API returns the item that failed the condition.
    return item ? streamHeadOf(flatFields(item)) : this.head(stream, options);
  }

  async release(
    stream: string,
    commitId: string,
    version?: number,
    options?: ReleaseOptions,
  ): Promise<boolean> {
    const { generation = Number.MAX_SAFE_INTEGER } = options ?? {};
    const setsVersion = version !== undefined;
    const update = this.#input({
      id: HEAD + stream,
      expression: `REMOVE commitId, intent${setsVersion ? ", inferred SET #version = :version" : ""}`,
      condition: `commitId = :commitId AND #generation <= :generation${setsVersion ? " AND #version <= :version" : ""}`,
      values: { commitId, generation, version },
    });
    return (await this.#update(update, options)).applied;
  }

  async advance(stream: string, head: StreamHead, options?: Abortable): Promise<void> {
    await this.#update(this.#input(advanceUpdate(HEAD + stream, head)), options);
  }

  async feed(
    postings: readonly Postings[],
    from: SinkState | undefined,
    to: NextState,
    { signal, secondary }: StateOptions = {},
  ): Promise<boolean> {
    allowManyListeners(signal);
    const { generation } = secondary ?? to;
    const rows = postings.map(({ term, offsets, head }) =>
      flatItem({
        id: offsetsId(generation, term),
        at: offsets.at(-1) as number,
        generation,
        offsets: encodeOffsets(offsets),
        ...(head && { version: head.version }),
      }),
    );
    const heads = postings.flatMap(({ head }) => head ?? []);
    if (secondary && !from) await addSecondaryName(this.#background(), secondary.name, signal);
    const holdsHashes = secondary && pointerIn(secondary.name) !== undefined && rows.length > 0;
    const end = holdsHashes ? await announceRows(this.#background(), postings, signal) : undefined;
    if (holdsHashes && !(await this.#isAt(secondary, from, signal))) {
      await end?.();
      return false;
    }
    await this.#writeAll(
      heads.map(({ stream, version }) => advanceUpdate(HEAD + stream, { generation, version })),
      rows.map((Item) => ({ PutRequest: { Item } })),
      signal,
    );
    await end?.();
    const fields = {
      ...stateFields(to),
      ...(heads.length > 0 && { hasStreams: 1 }),
      ...(!secondary && from?.generation !== generation && { listedIn: generation }),
    };
    const updateState = {
      id: stateId(secondary),
      expression: `SET ${Object.keys(fields).map((name) => `#${name} = :${name}`)}`,
      condition: from
        ? "#generation = :wasGeneration AND #position = :wasPosition"
        : "attribute_not_exists(id)",
      values: { ...fields, wasGeneration: from?.generation, wasPosition: from?.position },
    };
    return this.#updateInBackground(updateState, signal);
  }

  offsets(term: string, range: PostingsRange, options?: Abortable): Promise<number[]> {
    return collectOffsets(range, async (part) => {
      const query = this.#query(term, part);
      const { Items = [] } = await this.#connection.sendIdempotent(query, options);
      return Items.map(flatFields);
    });
  }

  async versionBefore(
    term: string,
    { generation, offset }: { generation: number; offset: number },
    { signal }: Abortable = {},
  ): Promise<number | undefined> {
    if (offset === 0) return undefined;
    allowManyListeners(signal);
    const query = this.#query(term, { generation, from: 0, to: offset, descending: true, limit: 1 });
    const page = await this.#background().send(query, signal);
    return versionIn(page?.Items?.map(flatFields)[0]);
  }

  async sweep(
    generation: number,
    cursor: string | undefined,
    { signal }: Abortable = {},
  ): Promise<string | undefined> {
    allowManyListeners(signal);
    const scan = new ScanCommand({
      TableName: this.#name,
      ConsistentRead: true,
      Limit: ITEMS_PER_SCAN,
      ExclusiveStartKey: cursor === undefined ? undefined : JSON.parse(cursor),
      FilterExpression: "#generation < :generation",
      ProjectionExpression: "id, #at",
      ExpressionAttributeNames: { "#generation": "generation", "#at": "at" },
      ExpressionAttributeValues: flatItem({ ":generation": generation }),
    });
    const page = await this.#background().send(scan, signal);
    const withPrefix = (prefix: string): Item[] =>
      page?.Items?.filter(({ id }) => id?.S?.startsWith(prefix)) ?? [];
    const heads = withPrefix(HEAD).map(({ id }) => advanceUpdate(String(id?.S), { generation, version: 0 }));
    const removals = withPrefix(OFFSETS).map((Key) => ({ DeleteRequest: { Key } }));
    await this.#writeAll(heads, removals, signal);
    return page?.LastEvaluatedKey && JSON.stringify(page.LastEvaluatedKey);
  }

  secondaryNames(generation: number, { signal }: Abortable = {}): Promise<string[]> {
    const prefix = stateId({ generation, name: "" });
    return secondaryNames(this.#background(), generation, prefix, signal);
  }

  async erase(postings: readonly Postings[], generation: number, { signal }: Abortable = {}): Promise<void> {
    allowManyListeners(signal);
    await eraseFromRows(
      this.#background(),
      postings,
      generation,
      (term) => offsetsId(generation, term),
      signal,
    );
  }

  settleErasures(requests: readonly Settling[], { signal }: Abortable): Promise<CopyStatus[]> {
    return statusUnderRecovery(this.#name, requests, signal);
  }

  async close(): Promise<void> {
    this.#connection.close();
    this.#table?.close();
  }

  /** A sweep does not find the rows that are added behind it, so the index's own generation counts too. */
  async #isAt(secondary: SecondaryId, from: SinkState | undefined, signal: Signal): Promise<boolean> {
    const [main, own] = await Promise.all([this.state({ signal }), this.state({ signal, secondary })]);
    return (main?.generation ?? 0) <= secondary.generation && isSameState(own, from);
  }

  async #get(id: string, options: Abortable | undefined): Promise<Fields | undefined> {
    const get = new GetItemCommand({
      TableName: this.#name,
      Key: flatItem({ id, at: 0 }),
      ConsistentRead: true,
    });
    const { Item } = await this.#connection.sendIdempotent(get, options);
    return Item && flatFields(Item);
  }

  #query(term: string, { generation, from, to, descending, limit }: PostingsRange): QueryCommand {
    return new QueryCommand({
      TableName: this.#name,
      ConsistentRead: true,
      KeyConditionExpression: "id = :id AND #at BETWEEN :from AND :last",
      ExpressionAttributeNames: { "#at": "at" },
      ExpressionAttributeValues: flatItem({
        ":id": offsetsId(generation, term),
        ":from": from,
        ":last": to - 1,
      }),
      ScanIndexForward: !descending,
      Limit: limit,
    });
  }

  /** `applied` is false if the condition failed. */
  async #update(
    input: UpdateItemCommandInput,
    options?: Abortable,
  ): Promise<{ applied: boolean; item: Item | undefined }> {
    try {
      const { Attributes } = await this.#connection.send(new UpdateItemCommand(input), options);
      return { applied: true, item: Attributes };
    } catch (error) {
      if (error instanceof ConditionalCheckFailedException) return { applied: false, item: error.Item };
      throw error;
    }
  }

  #writeAll(updates: readonly ItemUpdate[], rows: readonly WriteRequest[], signal: Signal): Promise<void> {
    return runAll([
      ...updates.map((update) => () => this.#updateInBackground(update, signal)),
      ...batchWrites(rows, (group) => this.#background().writeAll(group, signal)),
    ]);
  }

  async #updateInBackground(update: ItemUpdate, signal: Signal): Promise<boolean> {
    const command = new UpdateItemCommand(this.#input(update));
    return (await this.#background().send(command, signal)) !== undefined;
  }

  #background(): DynamoDbTable {
    this.#table ??= new DynamoDbTable(this.#name, SORTED_KEY);
    return this.#table;
  }

  #input({ id, expression, condition, values }: ItemUpdate): UpdateItemCommandInput {
    const matches = (pattern: RegExp): string[] => `${expression} ${condition}`.match(pattern) ?? [];
    const names = matches(/#\w+/g).map((name) => [name, name.slice(1)]);
    return {
      TableName: this.#name,
      Key: flatItem({ id, at: 0 }),
      UpdateExpression: expression,
      ConditionExpression: condition,
      ExpressionAttributeNames: names.length > 0 ? Object.fromEntries(names) : undefined,
      ExpressionAttributeValues: flatItem(
        Object.fromEntries(matches(/:\w+/g).map((name) => [name, values[name.slice(1)] as string | number])),
      ),
    };
  }
}

function offsetsId(generation: number, term: string): string {
  return `${OFFSETS}${generation}:${term}`;
}

function stateId(secondary: SecondaryId | undefined): string {
  return secondary ? offsetsId(secondary.generation, stateTerm(secondary)) : STATE;
}

function advanceUpdate(id: string, { generation, version }: StreamHead): ItemUpdate {
  return {
    id,
    expression: "SET #generation = :generation, #version = :version, inferred = :one",
    condition:
      "attribute_not_exists(id) OR #generation < :generation OR #generation = :generation AND #version < :version",
    values: { generation, version, one: 1 },
  };
}

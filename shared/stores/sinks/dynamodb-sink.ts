// A sink with no transactions. The data is written first and the position last, so any write can be repeated,
// and one from an invocation that stalled can land at any later time. Two rules make that harmless:
//
// - An item is only ever replaced by a newer one, an erased item counts as newer than its value, and a deleted key
//   keeps a tombstone. A batch write takes no condition, so none is used.
// - A rebuild leaves a tombstone on each key that it does not write, if an earlier generation has written
//   that key or still might. So that it can tell, writers first list their keys in the state's `pending`.
import { GetItemCommand, ScanCommand, UpdateItemCommand } from "@aws-sdk/client-dynamodb";
import type { CopyStatus, Settling } from "../../journal/erasure/copy.ts";
import { allowManyListeners } from "../../journal/listeners.ts";
import type { Abortable } from "../../journal/log.ts";
import type { Entry } from "../../journal/record.ts";
import {
  checkSinkFormat,
  type Sink,
  type SinkErasure,
  type SinkState,
  type SweepOptions,
} from "../../journal/replay/sink.ts";
import { joined } from "../../portable/offsets.ts";
import type { Item } from "../dynamodb/items.ts";
import { statusUnderRecovery } from "../dynamodb/recovery.ts";
import { DynamoDbTable, isValidationError, runAll, type Signal } from "../dynamodb/table.ts";
import { DynamoDbEntries } from "./dynamodb-entries.ts";
import { idOf, KEYED, KEYLESS, numberOf } from "./dynamodb-items.ts";
import { Overflow } from "./overflow.ts";
import { changesOf } from "./rows.ts";

const STATE = { id: { S: "state" } };
const ITEMS_PER_SCAN = 1000;

export class DynamoDbSink implements Sink {
  /** This many keys of the maximum length fit in the state item's `pending`. */
  readonly batchSize = 700;
  readonly includeErased = true;
  readonly #table: DynamoDbTable;
  readonly #overflow: Overflow | undefined;
  readonly #entries: DynamoDbEntries;

  constructor(table: string, overflowUrl: string | undefined) {
    this.#table = new DynamoDbTable(table);
    this.#overflow = overflowUrl === undefined ? undefined : new Overflow(overflowUrl, table);
    this.#entries = new DynamoDbEntries(this.#table, this.#overflow);
  }

  async state({ signal }: Abortable = {}): Promise<SinkState | undefined> {
    const item = await this.#stateItem(signal);
    if (!item) return undefined;
    const format = Number(item.format?.N);
    checkSinkFormat(format);
    return {
      format,
      journal: String(item.journal?.S),
      generation: Number(item.generation?.N),
      position: Number(item.position?.N),
      rebuild: item.rebuild?.S === undefined ? undefined : JSON.parse(item.rebuild.S),
      ...(item.lastRecord?.S && { lastRecord: item.lastRecord.S }),
      ...(item.erased?.S && { erased: JSON.parse(item.erased.S) }),
    };
  }

  reset(from: SinkState | undefined, to: SinkState, { signal }: Abortable = {}): Promise<boolean> {
    return this.#move(from, to, [], signal);
  }

  async apply(
    entries: readonly Entry[],
    from: SinkState,
    to: SinkState,
    { signal }: Abortable = {},
  ): Promise<boolean> {
    allowManyListeners(signal);
    const { puts, deletes } = changesOf(entries);
    const changes = [...puts, ...deletes];
    const ids = changes.filter(({ key }) => key !== undefined).map(idOf);
    if (ids.length > 0 && !(await this.#addPending(ids, from, signal))) return false;
    await runAll(changes.map((entry) => () => this.#entries.put(entry, from, signal)));
    return this.#move(from, to, ids, signal);
  }

  async erase(
    { by, offsets, entries }: SinkErasure,
    _state: SinkState,
    { signal }: Abortable = {},
  ): Promise<void> {
    allowManyListeners(signal);
    // A skipped entry is not among them, and no rebuild removes its item if it has no key.
    const ids = new Map(entries.map((entry) => [entry.offset, idOf(entry)]));
    await runAll(
      offsets.map(
        (offset) => () => this.#entries.erase(ids.get(offset) ?? KEYLESS + offset, offset, by, signal),
      ),
    );
  }

  async settleErasures(requests: readonly Settling[], { signal }: Abortable): Promise<CopyStatus[]> {
    const staying = await this.#overflow?.destroy(joined(requests.flatMap(({ offsets }) => offsets)), signal);
    const statuses = await statusUnderRecovery(this.#table.name, requests, signal);
    if (!staying) return statuses;
    return statuses.map((status) => ({
      ...status,
      state: "kept",
      detail: `${staying} ${status.detail ?? ""}`.trim(),
    }));
  }

  async sweep(
    state: SinkState,
    cursor: string | undefined,
    { signal, skipped = [] }: SweepOptions = {},
  ): Promise<string | undefined> {
    allowManyListeners(signal);
    // Before the scan, because a pending key's item may be written after the scan has passed it.
    if (cursor === undefined) await this.#fencePending(state, signal);
    const scan = new ScanCommand({
      TableName: this.#table.name,
      ConsistentRead: true,
      Limit: ITEMS_PER_SCAN,
      ExclusiveStartKey: cursor === undefined ? undefined : { id: { S: cursor } },
      FilterExpression: "attribute_not_exists(#g) OR #g < :g",
      ProjectionExpression: "id, journal, #g, #o, #ttl",
      ExpressionAttributeNames: { "#g": "generation", "#o": "offset", "#ttl": "ttl" },
      ExpressionAttributeValues: { ":g": numberOf(state.generation) },
    });
    const page = await this.#table.send(scan, signal);
    await runAll((page?.Items ?? []).map((item) => () => this.#sweepItem(item, state, skipped, signal)));
    return page?.LastEvaluatedKey?.id?.S;
  }

  async close(): Promise<void> {
    this.#table.close();
    await this.#overflow?.close();
  }

  async #sweepItem(
    item: Item,
    { journal, generation }: SinkState,
    skipped: readonly number[],
    signal: Signal,
  ): Promise<void> {
    const id = String(item.id?.S);
    if (id.startsWith(KEYED)) {
      const expired = Number(item.ttl?.N) < Date.now() / 1000;
      await (expired ? this.#entries.remove(item, signal) : this.#entries.fence(id, generation, signal));
    } else if (
      id.startsWith(KEYLESS) &&
      (item.journal?.S !== journal || skipped.includes(Number(item.offset?.N)))
    ) {
      // Any other keyless item is valid in any generation, and an earlier release's late write may have lowered that.
      await this.#entries.remove(item, signal);
    }
  }

  async #addPending(ids: string[], from: SinkState, signal: Signal): Promise<boolean> {
    const add = (): Promise<boolean> =>
      this.#update(from, "ADD pending :ids", { ":ids": { SS: ids } }, signal);
    try {
      return await add();
    } catch (error) {
      // The state item is full of the keys of abandoned batches.
      if (!isValidationError(error)) throw error;
      await this.#fencePending(from, signal);
      return add();
    }
  }

  /** Gives each pending key an item, which a sweep finds, and can then remove the key from `pending`. */
  async #fencePending(state: SinkState, signal: Signal): Promise<void> {
    const ids = (await this.#stateItem(signal))?.pending?.SS;
    if (!ids) return;
    await runAll(ids.map((id) => () => this.#entries.fence(id, state.generation, signal)));
    await this.#update(state, "DELETE pending :ids", { ":ids": { SS: ids } }, signal);
  }

  #move(from: SinkState | undefined, to: SinkState, written: string[], signal: Signal): Promise<boolean> {
    const hasErased = from?.erased ?? to.erased;
    const values: Item = {
      ":format": numberOf(to.format),
      ":journal": { S: to.journal },
      ":generation": numberOf(to.generation),
      ":position": numberOf(to.position),
      ":lastRecord": { S: to.lastRecord ?? "" },
      ...(to.rebuild && { ":rebuild": { S: JSON.stringify(to.rebuild) } }),
      ...(hasErased && { ":erased": { S: to.erased ? JSON.stringify(to.erased) : "" } }),
      ...(written.length > 0 && { ":ids": { SS: written } }),
    };
    const update =
      "SET #format = :format, journal = :journal, #generation = :generation, #position = :position" +
      ", lastRecord = :lastRecord" +
      (hasErased ? ", #erased = :erased" : "") +
      (to.rebuild ? ", #rebuild = :rebuild" : " REMOVE #rebuild") +
      (written.length > 0 ? " DELETE pending :ids" : "");
    return this.#update(from, update, values, signal);
  }

  async #update(from: SinkState | undefined, update: string, values: Item, signal: Signal): Promise<boolean> {
    const condition = from
      ? "#generation = :wasGeneration AND #position = :wasPosition"
      : "attribute_not_exists(id)";
    const names = `${update} ${condition}`.match(/#\w+/g) ?? [];
    const command = new UpdateItemCommand({
      TableName: this.#table.name,
      Key: STATE,
      UpdateExpression: update,
      ConditionExpression: condition,
      ExpressionAttributeNames: Object.fromEntries(names.map((name) => [name, name.slice(1)])),
      ExpressionAttributeValues: {
        ...values,
        ...(from && { ":wasGeneration": numberOf(from.generation), ":wasPosition": numberOf(from.position) }),
      },
    });
    return (await this.#table.send(command, signal)) !== undefined;
  }

  async #stateItem(signal: Signal): Promise<Item | undefined> {
    const get = new GetItemCommand({ TableName: this.#table.name, Key: STATE, ConsistentRead: true });
    return (await this.#table.send(get, signal))?.Item;
  }
}

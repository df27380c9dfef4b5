import type { JournalApi, Lead, StreamList, StreamListOptions } from "../portable/api.ts";
import type { Expectations, JournalOption } from "../portable/call-options.ts";
import type { CampaignOptions } from "../portable/election/campaign.ts";
import { wellFormed } from "../portable/entries/entry.ts";
import type {
  EraseOptions,
  Erasure,
  ErasureList,
  ErasureListOptions,
  NewErasure,
} from "../portable/erasure.ts";
import { formatOffsets, rangesOf } from "../portable/offsets.ts";
import {
  type GetOptions,
  isAscending,
  type NameFilter,
  type OpenEnded,
  type RangePage,
  recordsOf,
} from "../portable/pages/filters.ts";
import { INDEX_NAME } from "../portable/replay.ts";
import type { Loaded, LoadOptions, Updated, UpdateOptions } from "../portable/streams/update.ts";
import type {
  CreateSubscriptionOptions,
  EntryHandler,
  ParkedOptions,
  ParkedPage,
  SubscribeOptions,
  Subscription,
  SubscriptionCalls,
  Unparked,
  UnparkOptions,
} from "../portable/subscriptions/types.ts";
import { Appender } from "./appender.ts";
import { Entry, type WireEntry } from "./entry.ts";
import { invalidInput, NotFoundError } from "./errors.ts";
import { follow } from "./follow.ts";
import { LedgerClient } from "./ledger.ts";
import {
  checkCallOptions,
  checkCheckpointOptions,
  checkClientOptions,
  checkCommitOptions,
  checkEraseOptions,
  checkErasuresOptions,
  checkGetOptions,
  checkLinesOptions,
  checkListOptions,
  checkReadOptions,
  checkReindexOptions,
  checkReplayOptions,
  checkSnapshotOptions,
  checkStreamsOptions,
} from "./option-checks.ts";
import {
  batchMember,
  bytesOf,
  expectationsOf,
  filterQuery,
  nameIn,
  type Outgoing,
  outgoing,
  survivesAsBody,
} from "./outgoing.ts";
import { pagesAhead, recordOf, SHARE_PAGE_BUFFER } from "./pages.ts";
import { waitForSink } from "./sink-wait.ts";
import { campaignOn, updatesOn } from "./streams.ts";
import { subscriptionCallsOn } from "./subscriptions.ts";
import { type Call, Transport } from "./transport.ts";
import type {
  AppenderOptions,
  Caller,
  CallOptions,
  Checkpoint,
  CheckpointRecord,
  ClientOptions,
  CommitLinesOptions,
  CommitOptions,
  Committed,
  CommittedBatch,
  CompletedCheckpoint,
  EntryPage,
  Following,
  FollowOptions,
  FollowRangeOptions,
  JournalRecord,
  NewEntry,
  Page,
  RangeOptions,
  ReadOptions,
  ReplayOptions,
  ResourceMetadata,
  SnapshotOptions,
  SnapshotPage,
  Status,
  StreamPage,
  WaitForSinkOptions,
} from "./types.ts";

/** The HTTP API, a method for each route. Calls that are not awaited in turn have no order among themselves. */
export class JournalClient implements JournalApi {
  /** Signed heads, proofs and receipts. */
  readonly ledger: LedgerClient;
  readonly #options: ClientOptions;
  readonly #transport: Transport;
  readonly #updates = updatesOn(this);
  readonly #subscriptions: SubscriptionCalls<Entry>;

  constructor(options: ClientOptions) {
    checkClientOptions(options);
    this.#options = options;
    this.#transport = new Transport(options);
    this.#subscriptions = subscriptionCallsOn(this.#transport);
    this.ledger = new LedgerClient(this.#transport, this);
  }

  async commit(entry: NewEntry, options: CommitOptions = {}): Promise<Committed> {
    const sent = outgoing(entry, options);
    checkCommitOptions(options, sent);
    const { value, key, stream, op, contentType } = sent;
    const expect = expectationsOf(options);
    if (namesOthers(expect, stream) || !survivesAsBody(sent)) {
      // As in the query, where a number is its digits.
      const only = { ...sent, key: typeof key === "number" ? String(key) : key };
      const { firstOffset: offset, versions, journal, replayed } = await this.#commitBatch([only], options);
      return { offset, ...(stream !== undefined && { version: versions?.[stream] }), journal, replayed };
    }
    const call = {
      path: "/v1/entries",
      successMarker: "offset",
      query: { key, op, stream, expect: Object.values(expect ?? {})[0] },
      body: bytesOf(value),
      contentType,
    };
    return this.#commit(call, options);
  }

  /** All or nothing, at consecutive offsets. */
  async commitBatch(entries: readonly NewEntry[], options: CommitOptions = {}): Promise<CommittedBatch> {
    const sent = entries.map((entry, index) => outgoing(entry, options, index));
    checkCommitOptions(options, sent);
    return this.#commitBatch(sent, options);
  }

  /** A batch from NDJSON, each line byte for byte. */
  async commitLines(lines: string | Uint8Array, options: CommitLinesOptions = {}): Promise<CommittedBatch> {
    checkLinesOptions(options);
    const body = bytesOf(typeof lines === "string" ? wellFormed("lines", lines, invalidInput) : lines);
    const [stream, expect] = [nameIn(options.stream, "stream"), expectationsOf(options)];
    if (namesOthers(expect, stream))
      throw invalidInput("expect", "can name only the stream of the lines. Use commitBatch");
    const query = { keyFrom: options.keyFrom, stream, expect: Object.values(expect ?? {})[0] };
    return this.#commit(
      { path: "/v1/batches", successMarker: "firstOffset", query, body, contentType: "application/x-ndjson" },
      options,
    );
  }

  /** Gathers entries into batches by itself, and keeps their order. */
  appender(options: AppenderOptions = {}): Appender {
    return new Appender((members, signal) => this.#commitMembers(members, { signal }), options);
  }

  /** One page of the records that pass the filters. It can be empty and still move `next`. */
  read(options: ReadOptions & OpenEnded & { stream: string }): Promise<StreamPage>;
  read(options: ReadOptions & OpenEnded & NameFilter): Promise<EntryPage>;
  read(options?: ReadOptions & OpenEnded): Promise<Page>;
  read(options: RangeOptions & NameFilter): Promise<RangePage<Entry>>;
  read(options: RangeOptions): Promise<RangePage<JournalRecord>>;
  async read(options: RangeOptions = {}): Promise<RangePage<JournalRecord>> {
    checkReadOptions(options);
    const { from, limit, waitSeconds: wait, journal, signal } = options;
    const order = isAscending(options.order) ? undefined : options.order;
    const query = { ...filterQuery(options), order, from, limit, wait, encoding: "base64" };
    const call = {
      path: "/v1/entries",
      successMarker: "entries",
      isPage: true,
      sharesBuffer: SHARE_PAGE_BUFFER in Object(options),
      query,
      journal,
      signal,
    };
    const page = await this.#get<RangePage<WireEntry | CheckpointRecord>>(call);
    return { ...page, entries: page.entries.map(recordOf) };
  }

  /** The records of all pages, up to the tail as it was at first. */
  entries(options: RangeOptions & NameFilter): AsyncGenerator<Entry, void>;
  entries(options?: RangeOptions): AsyncGenerator<JournalRecord, void>;
  entries(options: RangeOptions = {}): AsyncGenerator<JournalRecord, void> {
    return recordsOf(
      pagesAhead((each) => this.read(each), options),
      options.signal,
    );
  }

  /** The key's newest entry, or `undefined` if it has none or is deleted. */
  async get(key: string, options: GetOptions = {}): Promise<Entry | undefined> {
    checkGetOptions(options);
    const { before, journal, signal } = options;
    const query = { ...filterQuery({ key, before }), encoding: "base64" };
    try {
      return new Entry(
        await this.#get({ path: "/v1/state", successMarker: "offset", query, journal, signal }),
      );
    } catch (error) {
      // A server that lacks the route answers 404 too.
      if (error instanceof NotFoundError && error.details.field === "key") return undefined;
      throw error;
    }
  }

  /** One page of the streams, in the order in which they began. It can be empty and still move `next`. */
  async streams(options: StreamListOptions = {}): Promise<StreamList> {
    checkStreamsOptions(options);
    const { prefix, from, limit, journal, signal } = options;
    const query = { ...filterQuery({ prefix }), from, limit };
    return this.#get({ path: "/v1/streams", successMarker: "streams", query, journal, signal });
  }

  /** Folds a stream's entries into a state. */
  load<State>(stream: string, options: LoadOptions<State, Entry>): Promise<Loaded<State>> {
    return this.#updates.load(stream, options);
  }

  /** Loads the stream, decides, and commits if it is unchanged. After a conflict it decides again. */
  update<State>(
    stream: string,
    options: UpdateOptions<State, Entry, NewEntry>,
  ): Promise<Updated<State, CommittedBatch>> {
    return this.#updates.update(stream, options);
  }

  /** Resolves when this caller is the primary of the election `name`. */
  campaign(name: string, options: CampaignOptions = {}): Promise<Lead> {
    return campaignOn(this, name, options);
  }

  /** The newest snapshot, then the log, without end. It waits out any outage; stop it with `break` or `signal`. */
  follow(options?: FollowOptions & OpenEnded): Following<never>;
  follow(options: FollowRangeOptions): Following<void>;
  follow(options: FollowRangeOptions = {}): Following<void> {
    return follow(new JournalClient({ ...this.#options, retryForMs: Infinity }), options);
  }

  /**
   * Creates the subscription if it is missing, and handles a share of its entries: each at least once, and those of a
   * key or stream in order. It waits out any outage, and resolves once `signal` has aborted.
   */
  subscribe(name: string, handler: EntryHandler<Entry>, options?: SubscribeOptions<Entry>): Promise<void> {
    return this.#subscriptions.subscribe(name, handler, options);
  }

  /** For one that exists with the same filters, it sets `maxAttempts` and `leaseSeconds` if they are given. */
  createSubscription(name: string, options?: CreateSubscriptionOptions): Promise<Subscription> {
    return this.#subscriptions.createSubscription(name, options);
  }

  subscription(name: string, options?: CallOptions): Promise<Subscription> {
    return this.#subscriptions.subscription(name, options);
  }

  /** Those that the token may see, by name. */
  subscriptions(options?: CallOptions): Promise<Subscription[]> {
    return this.#subscriptions.subscriptions(options);
  }

  deleteSubscription(name: string, options?: CallOptions): Promise<void> {
    return this.#subscriptions.deleteSubscription(name, options);
  }

  /** The entries that failed `maxAttempts` times. */
  parked(name: string, options?: ParkedOptions): Promise<ParkedPage<Entry>> {
    return this.#subscriptions.parked(name, options);
  }

  /** Delivers parked entries again, with a new count of attempts. */
  retryParked(name: string, options?: UnparkOptions): Promise<Unparked> {
    return this.#subscriptions.retryParked(name, options);
  }

  /** Gives up on parked entries. They stay in the log. */
  discardParked(name: string, options?: UnparkOptions): Promise<Unparked> {
    return this.#subscriptions.discardParked(name, options);
  }

  async status(options: CallOptions = {}): Promise<Status> {
    checkCallOptions(options);
    return this.#get({ path: "/v1/journal", successMarker: "tail", signal: options.signal });
  }

  /** Who the token stands for, and what it allows once the journal's own rules are applied. */
  async caller(options: CallOptions = {}): Promise<Caller> {
    checkCallOptions(options);
    return this.#get({ path: "/v1/caller", successMarker: "scopes", signal: options.signal });
  }

  /** Writes a marker. Its snapshot follows, and `getCheckpoint` finds it once it is whole. */
  async checkpoint(options: CallOptions = {}): Promise<Checkpoint> {
    checkCheckpointOptions(options);
    const { signal } = options;
    const call = { method: "POST", path: "/v1/checkpoints", successMarker: "offset", signal } as const;
    return (await this.#transport.send<Checkpoint>(call)).body;
  }

  /** Completed checkpoints, newest first. */
  async listCheckpoints(options: CallOptions & JournalOption = {}): Promise<CompletedCheckpoint[]> {
    checkListOptions(options);
    const { journal, signal } = options;
    const call = { path: "/v1/checkpoints", successMarker: "checkpoints", journal, signal };
    return (await this.#get<{ checkpoints: CompletedCheckpoint[] }>(call)).checkpoints;
  }

  async getCheckpoint(offset: number | "latest", options: CallOptions = {}): Promise<CompletedCheckpoint> {
    checkCallOptions(options);
    const { signal } = options;
    return this.#get({
      path: `/v1/checkpoints/${encodeURIComponent(offset)}`,
      successMarker: "offset",
      signal,
    });
  }

  async readSnapshot(checkpoint: number, options: SnapshotOptions = {}): Promise<SnapshotPage> {
    checkSnapshotOptions(options);
    const { from, limit, journal, signal } = options;
    const page = await this.#get<Omit<SnapshotPage, "entries"> & { entries: WireEntry[] }>({
      path: `/v1/checkpoints/${encodeURIComponent(checkpoint)}/entries`,
      successMarker: "entries",
      isPage: true,
      query: { from, limit, encoding: "base64" },
      journal,
      signal,
    });
    return { ...page, entries: page.entries.map(recordOf) as Entry[] };
  }

  /** Asks for the values at these offsets to be destroyed, and resolves to the request's own offset. */
  async erase(erasure: NewErasure, options: EraseOptions = {}): Promise<{ readonly offset: number }> {
    checkEraseOptions(options);
    const given = erasure?.offsets;
    // Anything else goes as it is, for the server to refuse with the cause.
    const offsets =
      Array.isArray(given) && given.every(Number.isSafeInteger) ? formatOffsets(rangesOf(given)) : given;
    const body = JSON.stringify({ ...erasure, offsets });
    const call = { path: "/v1/erasures", successMarker: "offset", body, contentType: "application/json" };
    return { offset: (await this.#commit<{ offset: number }>(call, options)).offset };
  }

  /** How far the request at this offset has come. */
  async erasure(offset: number, options: CallOptions = {}): Promise<Erasure> {
    checkCallOptions(options);
    const { signal } = options;
    return this.#get({ path: `/v1/erasures/${encodeURIComponent(offset)}`, successMarker: "copies", signal });
  }

  /** The requests to erase, newest first. */
  async erasures(options: ErasureListOptions = {}): Promise<ErasureList> {
    checkErasuresOptions(options);
    const { before, signal } = options;
    return this.#get({ path: "/v1/erasures", successMarker: "erasures", query: { before }, signal });
  }

  /** Starts a catch-up, or a rebuild from nothing. `status` shows the progress. */
  async replay(sink: string, options: ReplayOptions = {}): Promise<void> {
    checkReplayOptions(options);
    const { rebuild, adopt, skip, unskip, journal, signal } = options;
    const body = JSON.stringify({ sink, rebuild, adopt, skip, unskip });
    const contentType = "application/json";
    await this.#transport.send({
      method: "POST",
      path: "/v1/replays",
      successMarker: "sink",
      body,
      contentType,
      journal,
      signal,
    });
  }

  /**
   * Resolves once the sink is past this offset and is not being rebuilt. Pass the commit's `journal`, since after a
   * restore another entry can have that offset.
   */
  waitForSink(sink: string, offset: number, options: WaitForSinkOptions = {}): Promise<void> {
    return waitForSink(this.#transport, sink, offset, options);
  }

  /** Starts to make the index again. `status` shows the progress. */
  async reindex(options: Pick<ReplayOptions, "adopt" | "signal"> = {}): Promise<void> {
    checkReindexOptions(options);
    await this.replay(INDEX_NAME, { rebuild: true, adopt: options.adopt, signal: options.signal });
  }

  /** Says whose tokens the journal takes. It needs none itself. */
  async metadata(options: CallOptions = {}): Promise<ResourceMetadata> {
    checkCallOptions(options);
    const { signal } = options;
    return this.#get({
      path: "/.well-known/oauth-protected-resource",
      successMarker: "resource",
      anonymous: true,
      signal,
    });
  }

  async #get<T>(call: Omit<Call, "method">): Promise<T> {
    return (await this.#transport.send<T>({ ...call, method: "GET" })).body;
  }

  #commitBatch(sent: readonly Outgoing[], options: CommitOptions): Promise<CommittedBatch> {
    return this.#commitMembers(sent.map(batchMember), options);
  }

  #commitMembers(members: readonly string[], options: CommitOptions): Promise<CommittedBatch> {
    const expect = expectationsOf(options);
    const body = `{${expect ? `"expect":${JSON.stringify(expect)},` : ""}"entries":[${members.join(",")}]}`;
    return this.#commit(
      { path: "/v1/batches", successMarker: "firstOffset", body, contentType: "application/json" },
      options,
    );
  }

  async #commit<T>(call: Omit<Call, "method">, options: CommitOptions): Promise<T & { replayed: boolean }> {
    const { journal, signal, token } = options as CommitOptions & { token?: unknown };
    // The entry would be recorded under another principal than the caller meant.
    if (token && token !== this.#options.token) {
      throw invalidInput("token", "is not an option of a commit. Make a JournalClient for each token");
    }
    const idempotencyKey = options.idempotencyKey ?? crypto.randomUUID();
    const { body, headers } = await this.#transport.send<T>({
      ...call,
      method: "POST",
      idempotencyKey,
      journal,
      signal,
    });
    return { ...body, replayed: headers.get("idempotent-replayed") === "true" };
  }
}

/** The query string can carry an expected version only for the stream that the request writes. */
function namesOthers(expect: Expectations | undefined, stream: string | undefined): boolean {
  return Object.keys(expect ?? {}).some((name) => name !== stream);
}

// The ledger's routes.

import type { RangePage } from "../portable/pages/filters.ts";
import { parseTilePath } from "../portable/tlog/tiles.ts";
import { grantedPrefixes } from "./display/prefixes.ts";
import { invalidInput, JournalClientError, NotFoundError } from "./errors.ts";
import { checkCallOptions } from "./option-checks.ts";
import { type Receipt, receiptOf, verifyReceipt } from "./receipt.ts";
import type { Call, Transport } from "./transport.ts";
import type { Caller, CallOptions, JournalRecord, RangeOptions } from "./types.ts";

interface Reader {
  read(options: RangeOptions): Promise<RangePage<JournalRecord>>;
  caller(options: CallOptions): Promise<Caller>;
}

export class LedgerClient {
  readonly #transport: Transport;
  readonly #reader: Reader;

  constructor(transport: Transport, reader: Reader) {
    this.#transport = transport;
    this.#reader = reader;
  }

  /** The verifier key. Fetch it once, and keep it where the journal cannot change it. */
  async key(options?: CallOptions): Promise<string> {
    return (await this.#text("key", options)).trim();
  }

  /** The newest signed head. */
  head(options?: CallOptions): Promise<string> {
    return this.#text("checkpoint", options);
  }

  /** A tile, by what follows `tile/` in its path. */
  async tile(path: string, options?: CallOptions): Promise<Uint8Array> {
    if (!parseTilePath(path))
      throw invalidInput("path", "must be a tile's, such as 0/x001/234 or entries/005.p/17");
    return this.#get(`tile/${path}`, "application/octet-stream", options);
  }

  /** The proof alone. `NotFoundError` until the offset is sealed, and for an entry that the token may not read. */
  proof(offset: number, options?: CallOptions): Promise<string> {
    return this.#text("proof", options, { offset });
  }

  /** The record at that offset with its proof, for `verifyReceipt`. `NotFoundError` until the offset is sealed. */
  async receipt(offset: number, options: CallOptions = {}): Promise<Receipt> {
    const keys = [await this.key(options)];
    const proof = await this.proof(offset, options);
    const record = await this.#recordAt(Number(offset), options);
    if (!record) {
      throw new NotFoundError("not_found", `The record at offset ${offset} was sealed, and is missing.`);
    }
    const receipt = receiptOf(record, proof);
    // Verified here, so that nobody stores a bad receipt. The key is fetched again in case it has just been replaced.
    await verifyReceipt(receipt, keys).catch(async (error) => {
      if (!(error instanceof JournalClientError)) throw error;
      await verifyReceipt(receipt, await this.key(options));
    });
    return receipt;
  }

  /** A token for prefixes must name one in each read. */
  async #recordAt(from: number, { signal }: CallOptions): Promise<JournalRecord | undefined> {
    const prefixes = grantedPrefixes(await this.#reader.caller({ signal }), "journal:read");
    for (const range of prefixes?.map((prefix) => ({ prefix, before: from + 1 })) ?? [{}]) {
      const [record] = (await this.#reader.read({ ...range, from, limit: 1, signal })).entries;
      if (record?.offset === from) return record;
    }
    return undefined;
  }

  async #text(name: string, options: CallOptions | undefined, query?: Call["query"]): Promise<string> {
    return new TextDecoder().decode(await this.#get(name, "text/plain", options, query));
  }

  async #get(
    name: string,
    mediaType: string,
    options: CallOptions = {},
    query: Call["query"] = {},
  ): Promise<Uint8Array> {
    checkCallOptions(options);
    const call = {
      method: "GET",
      path: `/v1/ledger/${name}`,
      successMarker: { mediaType },
      query,
      signal: options.signal,
    } as const;
    return (await this.#transport.send<Uint8Array>(call)).body;
  }
}

// serverless-journal/testing: a journal for an application's own tests, in memory and in the caller's process.

import { generateKeyPairSync, randomBytes } from "node:crypto";
import { invalidInput } from "../../shared/client/errors.ts";
import { JournalClient, JournalClientError, type TokenProvider } from "../../shared/client/index.ts";
import { SignedHeads } from "../../shared/journal/ledger/signed-head.ts";
import { type SchemasByPrefix, schemasFromOption } from "../../shared/library/schemas/open.ts";
import { optionCheck } from "../../shared/portable/options/checker.ts";
import { abortable } from "../../shared/portable/waits.ts";
import { openParts, replaceStores } from "../../shared/server/journal.ts";
import { createLogger } from "../../shared/server/lambda/logger.ts";
import { Runtime } from "../../shared/server/runtime.ts";
import { openSchemas } from "../../shared/server/settings/schemas.ts";
import { MemoryStore } from "../../shared/stores/files/memory-store.ts";
import { type DispatchOptions, dispatch } from "../server/gateway-dispatch.ts";
import { createFunctions } from "./functions.ts";
import { LOCAL_AUDIENCE, LOCAL_ISSUER, publicJwks, signToken } from "./issuer.ts";

export interface TestJournalOptions {
  /** As JOURNAL_SCHEMAS has them. */
  schemas?: SchemasByPrefix | undefined;
}

export interface TestCaller {
  /** Who the entries are recorded as; `developer` by default. */
  subject?: string | undefined;
  /** Space-separated, such as `journal:read journal:write:acme/`. By default, every scope. */
  scope?: string | undefined;
}

export interface TestJournal extends AsyncDisposable {
  /** A client with every scope. */
  readonly client: JournalClient;
  /** A client with a token of its own, which the real authorizer checks. */
  clientFor(caller?: TestCaller): JournalClient;
  /** Discards the journal. Every later call fails. */
  close(): Promise<void>;
}

// A misspelt `scope` would give the caller every right, and let a test of a refusal prove nothing.
const checkCaller = optionCheck(
  { what: "an option of clientFor", strictKeys: ["subject", "scope"], bare: { string: "subject" } },
  invalidInput,
);

const checkOptions = optionCheck(
  { what: "an option of startTestJournal", strictKeys: ["schemas"] },
  invalidInput,
);

/**
 * Starts an empty journal on the real handlers. It opens no port, writes no file, and reads no setting.
 *
 * @example
 * const { client, close } = await startTestJournal();
 * await client.commit({ key: "order-1", json: { total: 5 } });
 * await close();
 */
export async function startTestJournal(options: TestJournalOptions = {}): Promise<TestJournal> {
  checkOptions(options);
  const schemas = await schemasFromOption(options?.schemas);
  const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const runtime = runtimeInMemory(await publicJwks(privateKey));
  runtime.provide(openSchemas, schemas);
  const { functions, background } = createFunctions(runtime);
  await background.invoke("replay", {});
  void background.trigger((await runtime.use(openParts)).log, 0);

  let closed = false;
  const fetch = fetchFrom({ functions });
  const clientFor = (caller: TestCaller = {}): JournalClient => {
    checkCaller(caller);
    const { subject, scope } = caller;
    let signed: Promise<string> | undefined;
    const token: TokenProvider = ({ rejected }) => {
      // Refused here, since the client would wait out a server that has gone.
      if (closed) throw new JournalClientError("closed", "The test journal is closed.");
      if (!signed || rejected) signed = signToken(privateKey, { subject, scope });
      return signed;
    };
    return new JournalClient({ url: "http://localhost", token, fetch });
  };
  const close = async (): Promise<void> => {
    closed = true;
    background.stop();
    await runtime.close();
  };
  return { client: clientFor(), clientFor, close, [Symbol.asyncDispose]: close };
}

function runtimeInMemory(jwks: string): Runtime {
  const settings = {
    JOURNAL_PATH: ":memory:",
    JOURNAL_LEDGER_KEY: randomBytes(32).toString("base64"),
    AUTH_ISSUER: LOCAL_ISSUER,
    AUTH_AUDIENCE: LOCAL_AUDIENCE,
    AUTH_JWKS: jwks,
  };
  const runtime = new Runtime(settings, { logger: createLogger("silent"), metric: () => {} });
  replaceStores(runtime, () => ({
    snapshotStore: new MemoryStore("snapshot"),
    ledger: new SignedHeads(new MemoryStore("ledger")),
  }));
  return runtime;
}

function fetchFrom(options: DispatchOptions): typeof fetch {
  return async (url, init = {}) => {
    const { host, pathname, search } = new URL(url as string);
    const request = {
      method: init.method ?? "GET",
      target: pathname + search,
      headers: Object.fromEntries(new Headers(init.headers)),
      host,
      sourceIp: "127.0.0.1",
      body: async () => Buffer.from((init.body ?? "") as string),
    };
    const { statusCode, headers, body } = await abortable(
      dispatch(request, options),
      init.signal ?? undefined,
    );
    return new Response(body, { status: statusCode, headers });
  };
}

// One token's clients, and what it may do.
import { createContext } from "preact";
import { useContext } from "preact/hooks";
import { grantedPrefixes } from "../shared/client/display/prefixes.ts";
import {
  type Caller,
  type ClientOptions,
  type Erasure,
  JournalClient,
  type LedgerClient,
  type NewErasure,
  type Status,
} from "../shared/client/index.ts";
import type { Address } from "./address.ts";
import { acrossPrefixes, type Read } from "./prefixes.ts";

/** The prefixes that a scope covers. `undefined` stands for the whole journal. */
type Prefixes = readonly string[] | undefined;

interface Rights {
  readonly reads: Prefixes;
  readonly writes: Prefixes;
  /** The names of the subscriptions whose parked entries it may see. */
  readonly operates: Prefixes;
  readonly commits: boolean;
  readonly administers: boolean;
  readonly erases: boolean;
  readonly seesRequests: boolean;
}

interface Clients {
  /** `read`, `streams`, `erasure` and `ledger` retry through any outage. */
  readonly read: Read;
  readonly streams: JournalClient["streams"];
  readonly erasure: JournalClient["erasure"];
  readonly ledger: LedgerClient;
  /** For who asked, when and why, which never change. It is `undefined` if the request cannot be read. */
  requestAt(offset: number): Promise<Erasure | undefined>;
  /** These give up soon, since they are polled. */
  readonly subscriptions: JournalClient["subscriptions"];
  readonly subscription: JournalClient["subscription"];
  readonly parked: JournalClient["parked"];
  /** `committer`, `erase` and `admin` give up soon, so that the user learns the outcome of an action. */
  readonly committer: Pick<JournalClient, "commit">;
  erase(erasure: NewErasure): Promise<{ readonly offset: number }>;
  readonly admin: JournalClient;
  /** Checks that the journal answers. A token with a prefix scope gets no status. */
  poll(signal: AbortSignal): Promise<Status | undefined>;
}

export interface Session extends Clients, Rights {
  /** Absent for a token with a prefix, until the first answer, and while the journal gives none. */
  readonly status: Status | undefined;
  /** When that status was asked for, by `performance.now()`. */
  readonly statusAt: number;
  readonly isWaiting: boolean;
  refresh(): void;
  openCommit(): void;
  readonly csv: { readonly busy: boolean; save(address: Address): void };
}

export type Connect = (options?: Partial<ClientOptions>) => JournalClient;

export interface Watcher {
  onRetry: ClientOptions["onRetry"];
  onRefused(): void;
}

export const JOURNAL_URL = new URL(".", location.href).href.replace(/\/$/, "");

/** By default a client retries through any outage, and reports each retry to the watcher. */
export function connector(token: string, { onRetry, onRefused }: Watcher): Connect {
  async function watchedFetch(...request: Parameters<typeof fetch>): Promise<Response> {
    const response = await fetch(...request);
    if (response.status === 401) onRefused();
    return response;
  }
  return (options = { retryForMs: Infinity, onRetry }) =>
    new JournalClient({ url: JOURNAL_URL, token, fetch: watchedFetch, ...options });
}

/** The clients are tied to one journal id. If it changes, as after a restore, they call `onRestored` and throw. */
export function clientsFor(
  connect: Connect,
  { reads, seesRequests }: Rights,
  onRestored: () => void,
): Clients {
  let journalId: string | undefined;
  function checked<T extends { readonly journal: string }>(answer: T): T {
    journalId ??= answer.journal;
    if (answer.journal === journalId) return answer;
    onRestored();
    throw new Error("The journal has been restored.");
  }
  const [reader, poller] = [connect(), connect({ retryForMs: 1000, timeoutMs: 15_000 })];
  const read: Read = (options) => reader.read(options).then(checked);
  const writer = connect({ retryForMs: 10_000 });
  const requests = new Map<number, Promise<Erasure | undefined>>();
  return {
    read: reads ? acrossPrefixes(read, reads) : read,
    streams: (options) => reader.streams(options).then(checked),
    erasure: (offset, options) => reader.erasure(offset, options),
    ledger: reader.ledger,
    async requestAt(offset) {
      if (seesRequests && !requests.has(offset)) {
        const request = poller.erasure(offset).catch(() => void requests.delete(offset));
        requests.set(offset, request);
      }
      return requests.get(offset);
    },
    subscriptions: (options) => poller.subscriptions(options),
    subscription: (name, options) => poller.subscription(name, options),
    parked: (name, options) => poller.parked(name, options).then(checked),
    committer: {
      // An expected version was read from this journal id, and must not be applied to a restored journal.
      commit: (entry, options) => writer.commit(entry, { ...options, journal: options?.expect && journalId }),
    },
    erase: (erasure) => writer.erase(erasure, { journal: journalId }),
    admin: connect({ retryForMs: 0 }),
    async poll(signal) {
      if (!reads) return checked(await poller.status({ signal }));
      checked(await poller.read({ prefix: reads[0], from: "latest", limit: 1, signal }));
      return undefined;
    },
  };
}

/** Used only to choose what to show. The journal authorizes each request itself. */
export function rightsOf(caller: Caller): Rights {
  const writes = grantedPrefixes(caller, "journal:write");
  const reads = grantedPrefixes(caller, "journal:read");
  const administers = caller.scopes.includes("journal:admin");
  const erases = caller.scopes.includes("journal:erase");
  return {
    reads,
    writes,
    operates: administers ? undefined : grantedPrefixes(caller, "journal:subscribe"),
    commits: writes?.length !== 0,
    administers,
    erases,
    seesRequests: !reads || erases,
  };
}

export function allows(prefixes: Prefixes, name: string): boolean {
  return prefixes?.some((prefix) => name.startsWith(prefix)) ?? true;
}

export const SessionContext = createContext<Session>(undefined as never);

export function useSession(): Session {
  return useContext(SessionContext);
}

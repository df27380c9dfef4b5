// One token's clients, and what it may do.
import { createContext } from "preact";
import { useContext } from "preact/hooks";
import { type Caller, JournalClient, type Status } from "../shared/client/index.ts";

const ACTIONS_RETRY_FOR_MS = 10_000;

export interface Clients {
  /** Waits out any outage. */
  readonly reader: JournalClient;
  /** Gives up soon, so that a person hears what became of an action. */
  readonly actor: JournalClient;
}

export interface Rights {
  /** The prefixes that it may read, or `undefined` for the whole journal. */
  readonly prefixes: readonly string[] | undefined;
  readonly commits: boolean;
  readonly administers: boolean;
}

export interface Session extends Clients, Rights {
  /** Absent for a token with a prefix, and until the first answer. */
  readonly status: Status | undefined;
  readonly isDown: boolean;
  refresh(): void;
  openCommit(): void;
}

export interface Watcher {
  /** With the reason, or with none once the journal answers again. */
  onOutage(reason: string | undefined): void;
  onRefused(): void;
}

export const JOURNAL_URL = new URL(".", location.href).href.replace(/\/$/, "");

export function clientsFor(token: string, { onOutage, onRefused }: Watcher): Clients {
  const common = {
    url: JOURNAL_URL,
    token,
    onRetry: ({ error }: { error: Error }) => onOutage(error.message),
    async fetch(...request: Parameters<typeof fetch>): Promise<Response> {
      const response = await fetch(...request);
      if (response.status === 401) onRefused();
      else if (response.status < 500 && response.status !== 429) onOutage(undefined);
      return response;
    },
  };
  return {
    reader: new JournalClient({ ...common, retryForMs: Infinity }),
    actor: new JournalClient({ ...common, retryForMs: ACTIONS_RETRY_FOR_MS }),
  };
}

/** Only to choose what to show. The journal checks each request itself. */
export function rightsOf({ scopes }: Caller): Rights {
  const prefixes = scopes.flatMap((scope) => /^journal:read:(.+)$/s.exec(scope)?.[1] ?? []);
  return {
    prefixes: scopes.includes("journal:read") ? undefined : prefixes,
    commits: scopes.some((scope) => /^journal:write(:|$)/.test(scope)),
    administers: scopes.includes("journal:admin"),
  };
}

export const SessionContext = createContext<Session>(undefined as never);

export function useSession(): Session {
  return useContext(SessionContext);
}

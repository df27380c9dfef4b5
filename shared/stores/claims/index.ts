import type { ClaimStore } from "../../journal/claim-store.ts";
import { ConfigurationError } from "../../journal/errors.ts";
import { onDemand, storeAddress } from "../on-demand.ts";

/** The claim store at `sqlite:path` or `dynamodb://table`. Its driver is loaded on first use. */
export function claimStoreAt(url: string): ClaimStore {
  const { path, table = "" } = storeAddress(url);
  // The value is left out: a mistaken one can be a database URL with a password.
  if (!path && !table) throw new ConfigurationError("A claim store must be dynamodb://table or sqlite:path.");
  const { opened, close } = onDemand<ClaimStore>("The claim store", async () =>
    path
      ? new (await import("./sqlite-claims.ts")).SqliteClaims(path)
      : new (await import("./dynamodb-claims.ts")).DynamoDbClaims(table),
  );
  return {
    insert: async (claim, now, options) => (await opened(options)).insert(claim, now, options),
    get: async (id, now, options) => (await opened(options)).get(id, now, options),
    update: async (claim, progress, options) => (await opened(options)).update(claim, progress, options),
    close,
  };
}

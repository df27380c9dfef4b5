// The history that the command's source names, and the ledger to check it against.
import { ConfigurationError, InvalidInputError } from "../../shared/journal/errors.ts";
import { SignedHeads } from "../../shared/journal/ledger/signed-head.ts";
import {
  archiveHistory,
  logHistory,
  type RestoreSource,
  type Sealed,
  sealedIn,
} from "../../shared/journal/restore/sources.ts";
import { fileStoreAt } from "../../shared/stores/files/index.ts";
import { setting } from "../endpoint.ts";
import { openInput } from "../import/input-file.ts";
import type { Backup } from "./backup.ts";
import { printedHistory } from "./printed.ts";
import { rereadable } from "./spool.ts";

export interface HistoryOptions {
  /** `false` for --no-ledger. */
  ledger?: string | false;
  key?: string;
}

export async function openHistory(
  source: string,
  backup: Backup | undefined,
  { ledger, key }: HistoryOptions,
  topic: string,
  signal: AbortSignal,
): Promise<{ history: RestoreSource; sealed: (Sealed & { url: string }) | undefined }> {
  const isArchive = /^(s3:\/\/|file:)/.test(source);
  // The stack and `journal dev` keep the two side by side.
  const beside = /\/archive\/*$/.test(source) ? source.replace(/archive\/*$/, "ledger") : undefined;
  const url = ledger ?? (isArchive ? (setting("JOURNAL_LEDGER") ?? beside) : false);
  if (url === false && key !== undefined)
    throw new InvalidInputError("--key needs a ledger to check against.");
  const archive = isArchive ? new SignedHeads(fileStoreAt(source, "archive")) : undefined;
  const copy = await archive?.newest({ signal });
  const found = url
    ? await sealedIn(new SignedHeads(fileStoreAt(url, "ledger")), key, { signal })
    : undefined;
  if (url !== false && !found && (copy || !archive)) {
    throw new ConfigurationError(
      `There is no ledger${url ? ` in ${url}` : ""} to check the history against. ` +
        "Name it with --ledger, or if it is lost, add --no-ledger.",
    );
  }
  const history = archive
    ? await archiveHistory(archive, copy, found?.head, topic, { signal })
    : backup
      ? await logHistory(backup.log, topic, { signal })
      : printedHistory(rereadable(openInput(source, "")), topic);
  return { history, sealed: found && url ? { ...found, url } : undefined };
}

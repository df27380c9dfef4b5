// Checks the record on the screen against a signed head, in the browser.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { printable } from "../../shared/client/display/printable.ts";
import {
  JournalClientError,
  type JournalRecord,
  type LedgerClient,
  NotFoundError,
  type Receipt,
  verifyReceipt,
} from "../../shared/client/index.ts";
import { digest, toHex } from "../../shared/portable/bytes.ts";
import { verifierKeyProblem } from "../../shared/portable/tlog/note.ts";
import { useSession } from "../session.ts";
import { StoredValue, useStored } from "../storage.ts";
import { useAction } from "../tasks.ts";
import { ErasedNote } from "./erasure.tsx";
import { download, formatNumber } from "./links.tsx";
import { Failure, Notice } from "./notice.tsx";

/** A public key, so it is kept in `localStorage` and outlasts the tab. */
const pinnedKey = new StoredValue<string>("ledger-key", "localStorage");

interface ProofResult {
  readonly receipt: Receipt;
  readonly size: number;
  /** The server's key, if none was given. */
  readonly trusted: string | undefined;
}

export function Proof({ record }: { record: JournalRecord }): VNode {
  const { ledger } = useSession();
  const pinned = useStored(pinnedKey) ?? "";
  const [typed, setTyped] = useState(pinned);
  const [check, pinning] = [useAction<ProofResult>(), useAction<void>()];

  const key = typed.trim();
  // A result applies only to the key on the screen, so typing clears it.
  const type = (text: string): void => {
    setTyped(text);
    check.cancel();
    pinning.cancel();
  };
  const run = (given: string, then?: (verified: ProofResult) => void): void => {
    pinning.cancel();
    check.run(async (signal) => {
      const verified = await verify(ledger, record, given, signal);
      signal.throwIfAborted();
      then?.(verified);
      return verified;
    });
  };
  const save = ({ receipt }: ProofResult): void =>
    download(`receipt-${record.offset}.json`, [JSON.stringify(receipt, null, 2)], "application/json");
  const pinTrusted = (trusted: string): void => {
    pinnedKey.set(trusted);
    setTyped(trusted);
    run(trusted);
  };
  const submit = (event: Event): void => {
    event.preventDefault();
    pinning.run(async () => {
      await checkKey(key);
      pinnedKey.set(key || undefined);
    });
  };
  const { value, error } = check;
  return (
    <section class="card" aria-label="Proof">
      <div class="buttons">
        <button type="button" class="primary" onClick={() => run(key)}>
          Verify
        </button>
        <button type="button" onClick={() => run(key, save)}>
          Download the receipt
        </button>
      </div>
      {check.busy && <Notice>Checking…</Notice>}
      {error && <Verdict error={error} />}
      {value && (
        <Notice tone={value.trusted ? "warn" : "good"} title="Verified.">
          This is the record that was sealed, under a signed head of {formatNumber(value.size)} records.{" "}
          {value.trusted
            ? "The key came from the server, so this shows only that the server agrees with itself."
            : `It was checked against ${key === pinned ? "your pinned key" : "the key below, which is not pinned"}.`}
          {record.type === "entry" && record.erased && (
            <p>
              <ErasedNote by={record.erased.by} />
              <br />
              Only the value's hash could be checked. To check that a sealed request names this entry, run:
              journal verify
            </p>
          )}
          {value.trusted && (
            <p>
              <button type="button" onClick={() => pinTrusted(value.trusted ?? "")}>
                Pin this key
              </button>
            </p>
          )}
        </Notice>
      )}
      <form class="pin" onSubmit={submit}>
        <label>
          Pinned key
          <input
            value={typed}
            spellcheck={false}
            placeholder="none: the server's is used"
            onInput={(event) => type(event.currentTarget.value)}
          />
        </label>
        <button type="submit" aria-disabled={key === pinned}>
          {pinned && !key ? "Unpin" : key && key === pinned ? "Pinned" : "Pin"}
        </button>
      </form>
      <Failure error={pinning.error} />
    </section>
  );
}

function Verdict({ error }: { error: Error }): VNode {
  const isForged = error instanceof JournalClientError && error.code === "invalid_proof";
  // Only the journal's own 404 means "not sealed yet". The client raises one when a sealed record is gone.
  const isUnsealed = error instanceof NotFoundError && error.status === 404;
  return (
    <Notice tone={isUnsealed ? "warn" : "bad"} title={isForged ? "Verification failed." : "Not verified."}>
      {printable(error.message)}{" "}
      {isForged &&
        "If the key is this ledger's, do not rely on this record. To check the whole history, run: journal verify"}
    </Notice>
  );
}

async function checkKey(key: string): Promise<void> {
  const problem = key && (await verifierKeyProblem(key));
  if (problem) throw new Error(`The key ${problem}.`);
}

async function verify(
  ledger: LedgerClient,
  shown: JournalRecord,
  given: string,
  signal: AbortSignal,
): Promise<ProofResult> {
  await checkKey(given);
  const key = given || (await ledger.key({ signal }));
  const receipt = await ledger.receipt(shown.offset, { signal });
  const { record, size } = await verifyReceipt(receipt, key);
  // The receipt has its own copy of the record. A server could send a true one there, and a forged one here.
  const sameValue = (await valueHashOf(record)) === (await valueHashOf(shown));
  if (!sameValue || sealedFields(record) !== sealedFields(shown))
    throw new JournalClientError("invalid_proof", "The record on this page is not the one that was sealed.");
  return { receipt, size, trusted: given ? undefined : key };
}

/** Hashes are compared, since the entry may have been erased after the page read it. */
async function valueHashOf(record: JournalRecord): Promise<string | undefined> {
  if (record.type !== "entry") return undefined;
  return record.erased?.valueHash ?? toHex(await digest(record.bytes));
}

function sealedFields(record: JournalRecord): string {
  const entry = record.type === "entry" ? record : undefined;
  const { issuer, subject, clientId, actor } = entry?.principal ?? {};
  const names = [entry?.key, entry?.stream, entry?.version, entry?.op, entry?.contentType];
  return JSON.stringify([
    record.type,
    record.offset,
    record.timestamp,
    ...names,
    issuer,
    subject,
    clientId,
    actor,
  ]);
}

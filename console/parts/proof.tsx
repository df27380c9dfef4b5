// Checks the record on the screen against a signed head, in the browser.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import {
  type JournalClient,
  JournalClientError,
  type JournalRecord,
  NotFoundError,
  type Receipt,
  verifyReceipt,
} from "../../shared/client/index.ts";
import { printable } from "../../shared/display/printable.ts";
import { parseVerifierKey } from "../../shared/tlog/note.ts";
import { useSession } from "../session.ts";
import { useAction } from "../tasks.ts";
import { sameBytes } from "../values/changes.ts";
import { download, number } from "./links.tsx";
import { Failure, Notice } from "./notice.tsx";

/** A public key, which should outlast the tab. */
const PINNED = "journal.ledger-key";

interface Verified {
  readonly receipt: Receipt;
  readonly size: number;
  /** The server's key, if none was pinned. */
  readonly trusted: string | undefined;
}

export function Proof({ record }: { record: JournalRecord }): VNode {
  const { reader, prefixes } = useSession();
  const [pinned, setPinned] = useState(pinnedKey);
  const [draft, setDraft] = useState(pinned);
  const [check, pinning] = [useAction<Verified>(), useAction<string>()];
  if (prefixes)
    return <p class="card muted">A proof is about the whole journal, so this token cannot fetch one.</p>;

  const run = (key: string, then?: (verified: Verified) => void): void =>
    check.run(async (signal) => {
      const verified = await verify(reader, record, key, signal);
      then?.(verified);
      return verified;
    });
  const save = ({ receipt }: Verified): void =>
    download(`receipt-${record.offset}.json`, [JSON.stringify(receipt, null, 2)], "application/json");
  const pin = (text: string): void =>
    pinning.run(async () => {
      const key = text.trim();
      if (key && !parseVerifierKey(key))
        throw new Error("That is not a verifier key, which has the form name+id+key.");
      if (key) localStorage.setItem(PINNED, key);
      else localStorage.removeItem(PINNED);
      setPinned(key);
      setDraft(key);
      // A verdict under another key must not stay on the screen.
      if (check.value || check.error) run(key);
      return key;
    });
  const submit = (event: Event): void => {
    event.preventDefault();
    pin(draft);
  };
  const { value, error } = check;
  return (
    <section class="card" aria-label="Proof">
      <div class="buttons">
        <button type="button" class="primary" onClick={() => run(pinned)}>
          Verify
        </button>
        <button type="button" onClick={() => run(pinned, save)}>
          Download the receipt
        </button>
      </div>
      {check.busy && <Notice>Checking…</Notice>}
      {error && <Verdict error={error} />}
      {value && (
        <Notice tone={value.trusted ? "warn" : "good"} title="Verified.">
          This is the record that was sealed, under a signed head of {number(value.size)} records.{" "}
          {value.trusted
            ? "The key came from the server, so this shows only that the server agrees with itself."
            : "It was checked against your pinned key."}
          {value.trusted && (
            <p>
              <button type="button" onClick={() => pin(value.trusted ?? "")}>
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
            value={draft}
            spellcheck={false}
            placeholder="none: the server's is used"
            onInput={(event) => setDraft(event.currentTarget.value)}
          />
        </label>
        <button type="submit">{pinned && !draft ? "Unpin" : "Pin"}</button>
      </form>
      <Failure error={pinning.error} />
    </section>
  );
}

function Verdict({ error }: { error: Error }): VNode {
  const isForged = error instanceof JournalClientError && error.code === "invalid_proof";
  // Only the journal's own 404 says that there is no proof. The client's says that a sealed record is gone.
  const isUnsealed = error instanceof NotFoundError && error.status === 404;
  return (
    <Notice tone={isUnsealed ? "warn" : "bad"} title={isForged ? "Verification failed." : "Not verified."}>
      {printable(error.message)}{" "}
      {isForged && "Do not rely on this record. To check the whole history, run: journal verify"}
    </Notice>
  );
}

async function verify(
  client: JournalClient,
  shown: JournalRecord,
  pinned: string,
  signal: AbortSignal,
): Promise<Verified> {
  const key = pinned || (await client.ledger.key({ signal }));
  const receipt = await client.ledger.receipt(shown.offset, { signal });
  const { record, size } = await verifyReceipt(receipt, key);
  // The receipt's record was fetched anew, and a server could have answered honestly only that time.
  const sameValue = record.type !== "entry" || shown.type !== "entry" || sameBytes(record.bytes, shown.bytes);
  if (!sameValue || sealedFields(record) !== sealedFields(shown))
    throw new JournalClientError("invalid_proof", "The record on this page is not the one that was sealed.");
  return { receipt, size, trusted: pinned ? undefined : key };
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

function pinnedKey(): string {
  try {
    return localStorage.getItem(PINNED) ?? "";
  } catch {
    return "";
  }
}

import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { printable } from "../../shared/client/display/printable.ts";
import { shownName } from "../../shared/client/display/visible.ts";
import type { Entry, JournalRecord } from "../../shared/client/index.ts";
import { type Address, hrefOf, offsetIn } from "../address.ts";
import { EraseDialog } from "../parts/erase-dialog.tsx";
import { ErasureStatus } from "../parts/erasure.tsx";
import { filtersText } from "../parts/filters.tsx";
import { download, formatNumber, NameLink, Time } from "../parts/links.tsx";
import { Failure } from "../parts/notice.tsx";
import { Proof } from "../parts/proof.tsx";
import { Value } from "../parts/value.tsx";
import { useSession } from "../session.ts";
import { sleepUntilVisible, useTask } from "../tasks.ts";

const POLL_MS = 500;

export function EntryView({ address }: { address: Address }): VNode {
  const { read, reads, erases, seesRequests } = useSession();
  const [isConfirming, setConfirming] = useState(false);
  const [requested, setRequested] = useState<number>();
  async function readRecord(signal: AbortSignal): Promise<JournalRecord> {
    const from = offsetIn(address, "offset");
    if (from === undefined) throw new Error("The address names no offset.");
    const { key, stream } = address;
    const [found] = (await read({ key, stream, from, before: from + 1, signal })).entries;
    if (found?.offset === from) return found;
    const among = reads ? " that this token may read" : "";
    throw new Error(`There is no entry${filtersText({ key, stream }, " with ")} at offset ${from}${among}.`);
  }
  const { value: record, error } = useTask<JournalRecord>(requested, async (signal) => {
    // A reader may go on serving the value for a moment after the request.
    for (; ; await sleepUntilVisible(POLL_MS, signal)) {
      const found = await readRecord(signal);
      if (requested === undefined || found.type !== "entry" || found.erased) return found;
    }
  });
  const entry = record?.type === "entry" ? record : undefined;
  const request = entry?.op === "erase" ? entry.offset : (requested ?? entry?.erased?.by);
  const isErasable = request === undefined && (entry?.op !== "delete" || entry.bytes.length > 0);
  const onRequested = (offset: number): void => {
    setRequested(offset);
    setConfirming(false);
  };
  return (
    <>
      <h1>
        <span class="muted">{record?.type === "checkpoint" ? "Checkpoint marker" : "Entry"} at offset</span>{" "}
        {printable(address.offset ?? "")}
      </h1>
      <Failure error={error} />
      {record && (
        <div class="columns">
          <dl class="card facts">
            <Fact name="Time">
              <Time at={record.timestamp} exact /> UTC
            </Fact>
            {entry && <Facts entry={entry} />}
          </dl>
          <Proof record={record} />
        </div>
      )}
      {entry && (
        <section class="card">
          <div class="toolbar">
            <h2>Value</h2>
            <div class="buttons">
              {erases && isErasable && (
                <button type="button" onClick={() => setConfirming(true)}>
                  Erase…
                </button>
              )}
              {!entry.erased && (
                <button
                  type="button"
                  onClick={() => download(`entry-${entry.offset}.bin`, [entry.bytes as BlobPart])}
                >
                  Download the bytes
                </button>
              )}
            </div>
          </div>
          <Value entry={entry} />
        </section>
      )}
      {seesRequests && request !== undefined && <ErasureStatus offset={request} />}
      {entry && isConfirming && (
        <EraseDialog {...{ entry, onRequested }} onClose={() => setConfirming(false)} />
      )}
    </>
  );
}

function Facts({ entry }: { entry: Entry }): VNode {
  const { principal, key, stream, op, contentType, bytes, erased } = entry;
  const texts = {
    Issuer: principal?.issuer,
    Client: principal?.clientId,
    Actor: principal?.actor,
    Operation: op,
    "Content type": contentType,
    "Value's SHA-256": erased?.valueHash,
  };
  return (
    <>
      {(key ?? stream) !== undefined && (
        <Fact name={key === undefined ? "Stream" : "Key"}>
          <NameLink entry={entry} />
        </Fact>
      )}
      {principal && (
        <Fact name="Subject">
          <a href={hrefOf({ subject: principal.subject })}>{shownName(principal.subject)}</a>
        </Fact>
      )}
      {Object.entries(texts).map(
        ([name, text]) =>
          text && (
            <Fact key={name} name={name}>
              {shownName(text)}
            </Fact>
          ),
      )}
      {!erased && <Fact name="Size">{formatNumber(bytes.length)} bytes</Fact>}
    </>
  );
}

function Fact({ name, children }: { name: string; children: ComponentChildren }): VNode {
  return (
    <>
      <dt>{name}</dt>
      <dd>{children}</dd>
    </>
  );
}

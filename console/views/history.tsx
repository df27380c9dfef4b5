// One key's or one stream's entries, each with what changed since the one before.
import type { VNode } from "preact";
import { useMemo } from "preact/hooks";
import type { Entry } from "../../shared/client/index.ts";
import { printable } from "../../shared/display/printable.ts";
import { type Address, hrefOf, offsetIn } from "../address.ts";
import { newer, older, type Screen } from "../paging.ts";
import { useExport } from "../parts/export.tsx";
import { entryHref, number, Time, who } from "../parts/links.tsx";
import { Failure } from "../parts/notice.tsx";
import { Pager, Trimmed } from "../parts/pager.tsx";
import { Value } from "../parts/value.tsx";
import { useSession } from "../session.ts";
import { useTask } from "../tasks.ts";
import { changesBetween, sameBytes } from "../values/changes.ts";

const ROWS = 20;
const SHOWN = { changes: 30, characters: 300, value: 1000 };

export function History({ address }: { address: Address }): VNode {
  const { reader } = useSession();
  const { key, stream } = address;
  const { value, error } = useTask<{ screen: Screen; below: Screen | undefined }>(0, async (signal) => {
    if (!key === !stream) throw new Error("The address must name one key, or one stream.");
    const search = { client: reader, question: { key, stream }, rows: ROWS, signal };
    const from = offsetIn(address, "newer");
    const screen = await (from === undefined
      ? older(search, offsetIn(address, "older"))
      : newer(search, from));
    return { screen, below: screen.hasOlder ? await older({ ...search, rows: 1 }, screen.low) : undefined };
  });
  const csv = useExport({ key, stream });
  const entries = (value?.screen.records ?? []) as Entry[];
  const bottom = value?.below ?? value?.screen;
  const isWhole = bottom?.trimmedBelow === undefined && !bottom?.hasOlder;
  return (
    <>
      <div class="toolbar">
        <h1>
          <span class="muted">{key ? "Key" : "Stream"}</span> {printable(key ?? stream ?? "")}
        </h1>
        <div class="buttons">
          <a href={hrefOf({ key, stream })}>Follow it live</a>
          {value && <Pager address={address} screen={value.screen} />}
          {csv.button}
        </div>
      </div>
      {csv.report}
      <Failure error={error} />
      {value && entries.length === 0 && <p class="card muted">It has no entries here.</p>}
      <ol class="timeline">
        {entries.map((entry, at) => (
          <Step
            key={entry.offset}
            entry={entry}
            before={entries[at + 1] ?? (value?.below?.records[0] as Entry)}
            isWhole={isWhole}
          />
        ))}
      </ol>
      {bottom && <Trimmed screen={bottom} />}
    </>
  );
}

/** `isWhole`: an entry with none before it is the first there ever was. */
function Step({
  entry,
  before,
  isWhole,
}: {
  entry: Entry;
  before: Entry | undefined;
  isWhole: boolean;
}): VNode {
  const isDelete = entry.op === "delete";
  const isNew = before ? before.op === "delete" : isWhole;
  const verb =
    entry.stream !== undefined
      ? `Version ${entry.version}`
      : isDelete
        ? "Deleted"
        : isNew
          ? "Created"
          : "Written";
  return (
    <li class="card">
      <p class="step">
        <strong>{verb}</strong>
        {entry.principal && <span>by {who(entry.principal)}</span>}
        <span class="muted">
          <Time at={entry.timestamp} /> UTC
        </span>
        <a href={entryHref(entry)}>offset {entry.offset}</a>
      </p>
      {!isDelete &&
        (before && !isNew ? (
          <Changes before={before} after={entry} />
        ) : (
          <Value entry={entry} first={SHOWN.value} />
        ))}
    </li>
  );
}

function Changes({ before, after }: { before: Entry; after: Entry }): VNode {
  const changes = useMemo(
    () => (sameBytes(before.bytes, after.bytes) ? "none" : changesBetween(before, after)),
    [before, after],
  );
  const type = before.contentType !== after.contentType && (
    <p class="muted">Its content type became {printable(after.contentType ?? "none")}.</p>
  );
  if (!Array.isArray(changes) || changes.length === 0) {
    const said =
      changes === "none"
        ? "The value is the same."
        : changes
          ? "Only its layout changed."
          : `It replaced a value of ${number(before.bytes.length)} bytes.`;
    return (
      <>
        {type}
        <p class="muted">{said}</p>
        {!changes && <Value entry={after} first={SHOWN.value} />}
      </>
    );
  }
  return (
    <>
      {type}
      <ul class="changes">
        {changes.slice(0, SHOWN.changes).map(({ where, before, after }) => (
          <li key={`${where} ${before === undefined}`}>
            <span class="where">{clipped(where || "the value")}</span>
            {before !== undefined && <del>{clipped(before)}</del>}
            {after !== undefined && <ins>{clipped(after)}</ins>}
          </li>
        ))}
      </ul>
      {changes.length > SHOWN.changes && (
        <p class="muted">And {number(changes.length - SHOWN.changes)} more.</p>
      )}
    </>
  );
}

function clipped(text: string): string {
  return printable(
    text.length > SHOWN.characters ? `${text.slice(0, SHOWN.characters).toWellFormed()}…` : text,
  );
}

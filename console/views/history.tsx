// One key's entries, each with what changed since the one before, or one stream's events, each whole.
import type { VNode } from "preact";
import { shownName } from "../../shared/client/display/visible.ts";
import type { Entry } from "../../shared/client/index.ts";
import { type Address, navigate } from "../address.ts";
import { useListing } from "../listing.ts";
import { Changes, SHOWN } from "../parts/changes.tsx";
import { entryHref, Time, Who } from "../parts/links.tsx";
import { Failure } from "../parts/notice.tsx";
import { NoMatch, Pager, pauseOnInteraction, Trimmed } from "../parts/pager.tsx";
import { Value } from "../parts/value.tsx";
import { useSession } from "../session.ts";

const ROWS = 20;

export function History({ address }: { address: Address }): VNode {
  const { view, key, stream } = address;
  if (!key === !stream) throw new Error("The address must name one key, or one stream.");
  const { csv } = useSession();
  const listing = useListing(address, ROWS);
  const { screen } = listing;
  const isAscending = address.order === "asc";
  const entries = (screen?.records ?? []) as Entry[];
  // A hand-edited address can have other filters. Neighbouring rows may then not be consecutive entries of the key.
  const isFiltered = ["prefix", "subject", "where", "since", "until"].some((name) => address[name]);
  const isComplete = screen?.trimmedBelow === undefined && !screen?.hasOlder && !isFiltered && !address.from;
  const steps = entries.map((entry, at) => {
    const before = isFiltered ? undefined : (entries[at + 1] ?? (screen?.below as Entry | undefined));
    return <Step key={entry.offset} {...{ entry, before, isComplete, entries }} />;
  });
  return (
    <>
      <h1>
        <span class="muted">{key ? "Key" : "Stream"}</span> {shownName(key || stream || "")}
      </h1>
      <Pager listing={listing}>
        <button
          type="button"
          onClick={() => navigate({ view, key, stream, order: isAscending ? "" : "asc" })}
        >
          {isAscending ? "Newest first" : "Oldest first"}
        </button>
        <button type="button" aria-disabled={csv.busy} onClick={() => csv.save(address)}>
          Download CSV
        </button>
      </Pager>
      <Failure error={listing.error} />
      <NoMatch listing={listing} />
      <ol class="timeline" {...pauseOnInteraction(listing)}>
        {isAscending ? steps.toReversed() : steps}
      </ol>
      <Trimmed listing={listing} />
    </>
  );
}

interface StepProps {
  entry: Entry;
  before: Entry | undefined;
  /** Whether the history is complete, so that an entry with no predecessor created the key. */
  isComplete: boolean;
  entries: readonly Entry[];
}

function Step({ entry, before, isComplete, entries }: StepProps): VNode {
  const [isEvent, isDelete] = [entry.stream !== undefined, entry.op === "delete"];
  const isNew = before ? before.op === "delete" : isComplete;
  const verb = isEvent ? `Version ${entry.version}` : isDelete ? "Deleted" : isNew ? "Created" : "Written";
  return (
    <li class="card">
      <p class="step">
        <strong>{verb}</strong>
        {entry.principal && (
          <span>
            by <Who principal={entry.principal} among={entries} />
          </span>
        )}
        <span class="muted">
          <Time at={entry.timestamp} /> UTC
        </span>
        <a href={entryHref(entry)}>offset {entry.offset}</a>
      </p>
      {!isDelete &&
        (before && !isNew && !isEvent && !before.erased && !entry.erased ? (
          <Changes before={before} after={entry} />
        ) : (
          <Value entry={entry} first={SHOWN.value} />
        ))}
    </li>
  );
}

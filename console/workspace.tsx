// What surrounds every view after sign-in: the tabs, the journal's status, and work that outlasts a view.
import type { ComponentChildren, VNode } from "preact";
import { useErrorBoundary, useMemo, useState } from "preact/hooks";
import { printable } from "../shared/client/display/printable.ts";
import { everythingStuck } from "../shared/client/display/stuck.ts";
import { shownName } from "../shared/client/display/visible.ts";
import { type Caller, type Status, UnavailableError } from "../shared/client/index.ts";
import { type Address, hrefOf, useAddress } from "./address.ts";
import { CommitDialog, UnsettledCommit } from "./parts/commit-dialog.tsx";
import { useExport } from "./parts/export.tsx";
import { Frame, SignOutButton } from "./parts/frame.tsx";
import { formatNumber } from "./parts/links.tsx";
import { Failure, Notice, Outage } from "./parts/notice.tsx";
import { type Connect, clientsFor, rightsOf, type Session, SessionContext } from "./session.ts";
import { POLL_MS, sleepUntilVisible, useTask } from "./tasks.ts";
import { Entries } from "./views/entries.tsx";
import { EntryView } from "./views/entry.tsx";
import { History } from "./views/history.tsx";
import { Overview } from "./views/overview.tsx";
import { Streams } from "./views/streams.tsx";
import { SubscriptionView } from "./views/subscription.tsx";
import { Subscriptions } from "./views/subscriptions.tsx";

const VIEWS = new Map([
  ["entries", Entries],
  ["streams", Streams],
  ["subscriptions", Subscriptions],
  ["subscription", SubscriptionView],
  ["overview", Overview],
  ["history", History],
  ["entry", EntryView],
]);

interface WorkspaceProps {
  connect: Connect;
  caller: Caller;
  retryError: Error | undefined;
  isRestored: boolean;
  onRestored(): void;
}

interface Polled {
  readonly at?: number;
  readonly status?: Status | undefined;
  readonly error?: Error;
}

export function Workspace({ connect, caller, retryError, isRestored, onRestored }: WorkspaceProps): VNode {
  const address = useAddress();
  const rights = rightsOf(caller);
  const clients = useMemo(() => clientsFor(connect, rights, onRestored), []);
  const [refreshes, setRefreshes] = useState(0);
  const [isCommitting, setCommitting] = useState(false);
  const [showsRestoreNotice, setShowsRestoreNotice] = useState(isRestored);
  // Polling also detects that the journal is back, or that the token has expired, while a view is idle.
  const polled = useTask<Polled>(refreshes, async (signal, show) => {
    for (; ; await sleepUntilVisible(POLL_MS, signal)) {
      const at = performance.now();
      await clients.poll(signal).then(
        (status) => show({ at, status }),
        (error) => show({ error }),
      );
    }
  });
  const { at = 0, status, error } = polled.value ?? {};
  const { report, ...csv } = useExport(clients, address);
  const session: Session = {
    ...clients,
    ...rights,
    status,
    statusAt: at,
    isWaiting: Boolean(retryError) || error instanceof UnavailableError,
    refresh: () => setRefreshes((count) => count + 1),
    openCommit: () => setCommitting(true),
    csv,
  };

  const { view = "entries" } = address;
  const failures = status ? everythingStuck(status).length : 0;
  const parked = status?.subscriptions?.reduce((sum, each) => sum + each.parked, 0) ?? 0;
  const tab = (name: string, label: ComponentChildren): VNode => (
    <a href={hrefOf({ view: name })} aria-current={view === name ? "page" : undefined}>
      {label}
    </a>
  );
  const nav = (
    <nav aria-label="Views">
      {tab("entries", "Entries")}
      {tab("streams", "Streams")}
      {(!rights.reads || rights.operates?.length !== 0) &&
        tab(
          "subscriptions",
          <>Subscriptions {parked > 0 && <span class="tag warn">{formatNumber(parked)} parked</span>}</>,
        )}
      {(!rights.reads || rights.administers) &&
        tab("overview", <>Overview {failures > 0 && <span class="tag bad">{failures} failing</span>}</>)}
    </nav>
  );
  const subject = shownName(caller.principal.subject);
  const account = (
    <>
      {rights.commits && (
        <button type="button" class="primary" onClick={session.openCommit}>
          Commit
        </button>
      )}
      <span class="who" title={`Signed in as ${subject}`}>
        {subject}
      </span>
      <SignOutButton />
    </>
  );
  // A view keeps its state while its filters or its page change, but never shows one name's entries under another.
  const { key, stream, offset, name } = address;
  const identity = view === "entries" ? view : hrefOf({ view, key, stream, offset, name });
  return (
    <SessionContext.Provider value={session}>
      <Frame {...{ nav, account, address, identity }}>
        {error instanceof UnavailableError ? <Outage error={error} /> : <Failure error={error} />}
        {retryError && !error && (
          <Notice tone="warn" title="A request has failed.">
            {printable(retryError.message)} This page keeps trying.
          </Notice>
        )}
        {showsRestoreNotice && (
          <Notice tone="warn" title="The journal has been restored or replaced.">
            This page has dropped what it showed, and has read the new history. An offset or a version that
            you noted may now name another entry.{" "}
            <button type="button" onClick={() => setShowsRestoreNotice(false)}>
              Dismiss
            </button>
          </Notice>
        )}
        {!isCommitting && <UnsettledCommit />}
        <View key={identity} address={address} />
        {report}
        {isCommitting && <CommitDialog onClose={() => setCommitting(false)} />}
      </Frame>
    </SessionContext.Provider>
  );
}

function View({ address }: { address: Address }): VNode {
  const [error] = useErrorBoundary();
  const Chosen = VIEWS.get(address.view ?? "entries");
  if (Chosen && !error) return <Chosen address={address} />;
  return <Failure error={error ?? new Error("The address names a view that does not exist.")} />;
}

// The frame around every view: who is signed in, and whether the journal answers.
import type { ComponentChildren, VNode } from "preact";
import { useEffect, useErrorBoundary, useMemo, useRef, useState } from "preact/hooks";
import { type Caller, ForbiddenError, type Status, UnauthorizedError } from "../shared/client/index.ts";
import { printable } from "../shared/display/printable.ts";
import { everythingStuck } from "../shared/display/stuck.ts";
import { type Address, hrefOf, useAddress } from "./address.ts";
import { CommitDialog } from "./parts/commit-dialog.tsx";
import { Failure, Notice } from "./parts/notice.tsx";
import { type Clients, clientsFor, rightsOf, type Session, SessionContext } from "./session.ts";
import { rest, useTask } from "./tasks.ts";
import { storedToken, storeToken } from "./token.ts";
import { Entries } from "./views/entries.tsx";
import { EntryView } from "./views/entry.tsx";
import { History } from "./views/history.tsx";
import { Overview } from "./views/overview.tsx";
import { SignIn } from "./views/sign-in.tsx";

const POLL_MS = 5000;
const VIEWS = new Map([
  ["entries", Entries],
  ["overview", Overview],
  ["history", History],
  ["entry", EntryView],
]);

export function App({ failure }: { failure: string | undefined }): VNode {
  const address = useAddress();
  const [state, setState] = useState({ reason: failure });
  const token = storedToken();
  const change = (next: string | undefined, reason?: string): void => {
    storeToken(next);
    setState({ reason });
  };
  if (token !== undefined) {
    const signOut = (reason?: string): void => void (storedToken() === token && change(undefined, reason));
    return <SignedIn key={token} token={token} address={address} signOut={signOut} />;
  }
  return (
    <Frame>
      <SignIn reason={state.reason} onToken={change} />
    </Frame>
  );
}

interface SignedInProps {
  token: string;
  address: Address;
  signOut(reason?: string): void;
}

function SignedIn({ token, address, signOut }: SignedInProps): VNode {
  const [outage, onOutage] = useState<string | undefined>(undefined);
  const onRefused = (): void =>
    signOut("Your token has expired, or the journal does not accept it. Sign in again.");
  const clients = useMemo(() => clientsFor(token, { onOutage, onRefused }), [token]);
  const { value: caller, error } = useTask(token, (signal) => clients.reader.caller({ signal }));
  useEffect(() => {
    if (error instanceof UnauthorizedError) onRefused();
    if (error instanceof ForbiddenError)
      signOut("That token may not read the journal. It needs journal:read.");
  }, [error]);
  const banner = outage !== undefined && (
    <Notice tone="bad" title="The journal is not answering.">
      {outage} This page keeps trying, and what it shows may be out of date.
    </Notice>
  );
  if (caller) return <Views {...{ clients, caller, address, banner, signOut }} />;
  return <Frame>{banner || <Failure error={error} />}</Frame>;
}

interface ViewsProps extends Omit<SignedInProps, "token"> {
  clients: Clients;
  caller: Caller;
  banner: ComponentChildren;
}

function Views({ clients, caller, address, banner, signOut }: ViewsProps): VNode {
  const rights = rightsOf(caller);
  const [refreshes, setRefreshes] = useState(0);
  const [isCommitting, setCommitting] = useState(false);
  // It also finds out when the journal is back, or the token has expired, while a view is idle.
  const { value: status, error } = useTask<Status>(refreshes, async (signal, show) => {
    for (; ; await rest(POLL_MS, signal)) {
      if (rights.prefixes) await clients.reader.caller({ signal });
      else show(await clients.reader.status({ signal }));
    }
  });
  const refresh = (): void => setRefreshes((count) => count + 1);
  useEffect(() => {
    const retry = error && setTimeout(refresh, POLL_MS);
    return () => clearTimeout(retry);
  }, [error]);
  const session: Session = {
    ...clients,
    ...rights,
    status,
    isDown: Boolean(banner),
    refresh,
    openCommit: () => setCommitting(true),
  };

  const { view = "entries" } = address;
  const troubles = status ? everythingStuck(status).length : 0;
  const tab = (name: string, label: ComponentChildren): VNode => (
    <a href={hrefOf({ view: name })} aria-current={view === name ? "page" : undefined}>
      {label}
    </a>
  );
  const header = (
    <>
      <nav aria-label="Views">
        {tab("entries", "Entries")}
        {tab("overview", <>Overview {troubles > 0 && <span class="tag bad">{troubles} failing</span>}</>)}
      </nav>
      <div class="account">
        {rights.commits && (
          <button type="button" class="primary" onClick={session.openCommit}>
            Commit
          </button>
        )}
        <span class="who" title="Signed in as">
          {printable(caller.principal.subject)}
        </span>
        <button type="button" onClick={() => signOut()}>
          Sign out
        </button>
      </div>
    </>
  );
  // A view keeps its state while its filters change, but never shows one name's entries under another.
  const identity = view === "entries" ? view : hrefOf(address);
  return (
    <SessionContext.Provider value={session}>
      <Frame header={header} identity={identity}>
        {banner || <Failure error={error} />}
        <View key={identity} address={address} />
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

function Frame(props: { header?: ComponentChildren; identity?: string; children: ComponentChildren }): VNode {
  const main = useRef<HTMLElement>(null);
  const first = useRef(props.identity);
  // The link that was followed is gone, and the keyboard would start again from the top.
  useEffect(() => {
    if (props.identity === first.current) return;
    first.current = undefined;
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [props.identity]);
  return (
    <>
      <header>
        <strong class="brand">Journal</strong>
        {props.header}
      </header>
      <main ref={main} tabIndex={-1}>
        {props.children}
      </main>
    </>
  );
}

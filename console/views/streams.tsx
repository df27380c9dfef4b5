// The streams, in the order in which they began.
import type { VNode } from "preact";
import { shownName } from "../../shared/client/display/visible.ts";
import type { StreamList } from "../../shared/client/index.ts";
import { type Address, hrefOf, navigate, offsetIn } from "../address.ts";
import { SCREEN_LIMITS } from "../paging.ts";
import { PrefixList } from "../parts/filters.tsx";
import { formatNumber } from "../parts/links.tsx";
import { Failure } from "../parts/notice.tsx";
import { useSession } from "../session.ts";
import { useTask } from "../tasks.ts";

const ROWS = 50;

export function Streams({ address }: { address: Address }): VNode {
  const { streams: list, reads } = useSession();
  // A tenant must name a prefix, and is shown one at a time.
  const prefix = address.prefix || reads?.[0];
  const { value, error, busy } = useTask<Pick<StreamList, "streams" | "next">>(address, async (signal) => {
    const streams: StreamList["streams"] = [];
    let next: number | null = offsetIn(address, "from") ?? 0;
    for (let asked = 0; next !== null && streams.length < ROWS && asked < SCREEN_LIMITS.requests; asked++) {
      const page: StreamList = await list({ prefix, from: next, limit: ROWS - streams.length, signal });
      streams.push(...page.streams);
      next = page.next;
    }
    return { streams, next };
  });
  const { streams = [], next = null } = value ?? {};
  const pageButton = (label: string, can: boolean, from?: string): VNode => (
    <button
      type="button"
      data-repeats
      aria-disabled={busy || !can}
      onClick={() => navigate({ ...address, from })}
    >
      {label}
    </button>
  );
  const search = (event: SubmitEvent): void => {
    event.preventDefault();
    navigate({
      view: "streams",
      prefix: String(new FormData(event.target as HTMLFormElement).get("prefix")),
    });
  };
  return (
    <>
      <h1 class="unseen">Streams</h1>
      <form class="card filters" aria-label="Filters" onSubmit={search}>
        <div class="fields">
          <label>
            Prefix{" "}
            <input
              key={prefix}
              name="prefix"
              defaultValue={prefix}
              list="prefixes"
              spellcheck={false}
              autocapitalize="off"
            />
          </label>
        </div>
        <PrefixList />
        <button type="submit" class="primary">
          Search
        </button>
      </form>
      <div class="toolbar">
        <p role="status" class="buttons muted">
          {busy ? "Searching…" : "In the order in which they began"}
          {reads?.map(
            (other) =>
              other !== prefix && (
                <a key={other} href={hrefOf({ view: "streams", prefix: other })}>
                  Show {shownName(other)}
                </a>
              ),
          )}
        </p>
        <div class="buttons">
          {pageButton("First", Boolean(address.from))}
          {pageButton("Next", next !== null, String(next))}
        </div>
      </div>
      <Failure error={error} />
      {streams.length > 0 && (
        <table class="card records" aria-busy={busy}>
          <thead>
            <tr>
              <th>Stream</th>
              <th class="time">Version</th>
            </tr>
          </thead>
          <tbody>
            {streams.map(({ name, version }) => (
              <tr key={name}>
                <td>
                  <a href={hrefOf({ view: "history", stream: name })}>{shownName(name)}</a>
                </td>
                <td class="time">{formatNumber(version)}</td>
              </tr>
            ))}
          </tbody>
        </table>
      )}
      {value && !busy && streams.length === 0 && (
        <p class="card muted">
          No {address.from && "further "}stream{prefix && ` that starts with ${shownName(prefix)}`} has begun
          {next !== null && ` before offset ${formatNumber(next)}`}.
        </p>
      )}
    </>
  );
}

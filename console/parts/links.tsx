// How a record's names, people and times are shown, and where they lead.
import type { VNode } from "preact";
import type { Entry, Principal } from "../../shared/client/index.ts";
import { printable } from "../../shared/display/printable.ts";
import { hrefOf } from "../address.ts";

type Place = Pick<Entry, "offset" | "key"> & { stream?: string | undefined };

/** With the name, without which a token for a prefix may not ask. */
export function entryHref({ offset, key, stream }: Place): string {
  return hrefOf({ view: "entry", offset: String(offset), key, stream });
}

export function NameLink({ entry: { key, stream, version } }: { entry: Entry }): VNode | null {
  const name = key ?? stream;
  if (name === undefined) return null;
  return (
    <>
      <a href={hrefOf({ view: "history", key, stream })}>{printable(name)}</a>
      {stream !== undefined && <span class="tag">v{version}</span>}
    </>
  );
}

export function who(principal: Principal | undefined): string {
  if (!principal) return "";
  return printable(principal.actor ? `${principal.subject}, through ${principal.actor}` : principal.subject);
}

export function Time({ at, exact = false }: { at: number; exact?: boolean }): VNode {
  const text = new Date(at).toJSON() ?? String(at);
  return <time dateTime={text}>{text.replace("T", " ").replace(exact ? /Z$/ : /\.\d+Z$/, "")}</time>;
}

export function number(value: number): string {
  return value.toLocaleString("en-US");
}

export function download(name: string, parts: BlobPart[], type = "application/octet-stream"): void {
  const href = URL.createObjectURL(new Blob(parts, { type }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

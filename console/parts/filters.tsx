import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { shownName, shownPrefixes } from "../../shared/client/display/visible.ts";
import { type Address, hrefOf, navigate } from "../address.ts";
import { conditionsIn, filtersIn } from "../paging.ts";
import { useSession } from "../session.ts";
import { Conditions } from "./conditions.tsx";

const ADVANCED_FILTERS = ["since", "until", "from", "before", "order"] as const;

/** The filters in words, after `lead`. Empty if there are none. */
export function filtersText(address: Address, lead: string): string {
  const where = conditionsIn(address).join(" and ");
  const given = Object.entries({ ...filtersIn(address), where, order: "" }).filter(([, text]) => text);
  return given.map(([name, text], at) => `${at ? ", " : lead}${name} ${shownName(text)}`).join("");
}

/** It submits the filter form, so that a download uses what has been typed. */
export function DownloadButton(): VNode {
  return (
    <button type="submit" form="filters" name="download" aria-disabled={useSession().csv.busy}>
      Download CSV
    </button>
  );
}

/** Suggests a tenant's prefixes to the field that has `list="prefixes"`. */
export function PrefixList(): VNode {
  return (
    <datalist id="prefixes">
      {useSession().reads?.map((prefix) => (
        <option key={prefix} value={prefix}>
          {shownName(prefix)}
        </option>
      ))}
    </datalist>
  );
}

export function FilterForm({ address }: { address: Address }): VNode {
  const { reads, csv } = useSession();
  const applied = hrefOf(filtersIn(address));
  const [draft, setDraft] = useState(filtersIn(address));
  const [showsMore, setShowsMore] = useState(false);
  const more = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    setDraft(filtersIn(address));
    // A half-typed date is not in the draft, since its field has no value yet, so it must be cleared here.
    for (const input of more.current?.querySelectorAll("input") ?? [])
      if (input.validity.badInput) input.value = "";
    if (ADVANCED_FILTERS.some((name) => address[name])) setShowsMore(true);
  }, [applied]);
  // Unhide synchronously: the browser is about to focus the invalid field, and cannot while it is hidden.
  const reveal = (): void => {
    more.current?.removeAttribute("hidden");
    setShowsMore(true);
  };

  const bind = (name: string, stored = (text: string): string => text): object => ({
    value: draft[name] ?? "",
    spellcheck: false,
    autocapitalize: "off",
    onInput: ({ currentTarget }: Event) =>
      setDraft({ ...draft, [name]: stored((currentTarget as HTMLInputElement).value) }),
  });
  const timeOf = (name: string): number | string =>
    /^\d+$/.test(draft[name] ?? "") ? Number(draft[name]) : (draft[name] ?? "");
  const time = (name: string): object => ({
    ...bind(name, (text) => text && new Date(`${text}Z`).toJSON()),
    type: "datetime-local",
    max: "9999-12-31T23:59:59",
    // Seconds show only with a step of 1, under which a shared address with milliseconds would not be valid.
    step: new Date(timeOf(name)).getTime() % 1000 ? "any" : 1,
    value: new Date(timeOf(name)).toJSON()?.slice(0, -1) ?? "",
  });
  const offset = { inputMode: "numeric", pattern: "\\d*" } as const;
  const submit = (event: SubmitEvent): void => {
    event.preventDefault();
    const downloads = event.submitter?.matches("[name=download]");
    const filters = filtersIn(draft);
    setDraft(filters);
    if (!downloads || hrefOf(filters) !== applied) navigate(filters);
    if (downloads) csv.save(filters);
  };
  return (
    <form id="filters" class="card filters" aria-label="Filters" onSubmit={submit}>
      <div class="fields names">
        <label>
          Key <input {...bind("key")} />
        </label>
        <label>
          Stream <input {...bind("stream")} />
        </label>
        <label>
          Prefix <input {...bind("prefix")} list="prefixes" placeholder={reads && shownPrefixes(reads)} />
        </label>
        <label>
          Subject <input {...bind("subject")} />
        </label>
      </div>
      <PrefixList />
      <Conditions text={draft.where ?? ""} onInput={(where) => setDraft({ ...draft, where })} />
      <div class="fields more" ref={more} hidden={!showsMore} onInvalidCapture={reveal}>
        <label class="wide">
          Since (UTC) <input {...time("since")} />
        </label>
        <label class="wide">
          Until (UTC) <input {...time("until")} />
        </label>
        <label>
          From offset <input {...bind("from")} {...offset} />
        </label>
        <label>
          Before offset <input {...bind("before")} {...offset} />
        </label>
        <label>
          Order
          <select {...bind("order")} value={draft.order === "asc" ? "asc" : ""}>
            <option value="">Newest first</option>
            <option value="asc">Oldest first</option>
          </select>
        </label>
      </div>
      <div class="buttons">
        <button type="submit" class="primary">
          Search
        </button>
        <button type="button" aria-expanded={showsMore} onClick={() => setShowsMore(!showsMore)}>
          Time and order
        </button>
        {applied !== "#" && <a href="#view=entries">Clear</a>}
      </div>
    </form>
  );
}

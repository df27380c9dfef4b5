import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { printable } from "../../shared/display/printable.ts";
import { type Address, go, hrefOf } from "../address.ts";
import { FILTERS } from "../paging.ts";
import { useSession } from "../session.ts";

const MORE = ["since", "until", "from", "before", "order"] as const;

export function filtersIn(address: Address): Address {
  return Object.fromEntries(FILTERS.map((name) => [name, address[name]]));
}

export function FilterForm({ address }: { address: Address }): VNode {
  const { prefixes = [] } = useSession();
  const applied = hrefOf(filtersIn(address));
  const [draft, setDraft] = useState(filtersIn(address));
  const [showsMore, setShowsMore] = useState(false);
  useEffect(() => {
    setDraft(filtersIn(address));
    if (MORE.some((name) => address[name])) setShowsMore(true);
  }, [applied]);

  const bound = (name: string, stored = (text: string): string => text): object => ({
    value: draft[name] ?? "",
    spellcheck: false,
    autocapitalize: "off",
    onInput: ({ currentTarget }: Event) =>
      setDraft({ ...draft, [name]: stored((currentTarget as HTMLInputElement).value) }),
  });
  const timeOf = (name: string): number | string =>
    /^\d+$/.test(draft[name] ?? "") ? Number(draft[name]) : (draft[name] ?? "");
  const time = (name: string): object => ({
    ...bound(name, (text) => text && new Date(`${text}Z`).toJSON()),
    type: "datetime-local",
    max: "9999-12-31T23:59:59",
    // Seconds show only with a step of 1, under which a shared address with milliseconds would not be valid.
    step: new Date(timeOf(name)).getTime() % 1000 ? "any" : 1,
    value: new Date(timeOf(name)).toJSON()?.slice(0, -1) ?? "",
  });
  const offset = { inputMode: "numeric", pattern: "\\d*" } as const;
  const submit = (event: Event): void => {
    event.preventDefault();
    go(draft);
  };
  return (
    <form class="card filters" aria-label="Filters" onSubmit={submit}>
      <div class="fields">
        <label>
          Key <input {...bound("key")} />
        </label>
        <label>
          Stream <input {...bound("stream")} />
        </label>
        <label>
          Prefix <input {...bound("prefix")} list="prefixes" />
        </label>
        <label>
          Subject <input {...bound("subject")} />
        </label>
      </div>
      <datalist id="prefixes">
        {prefixes.map((prefix) => (
          <option key={prefix} value={prefix}>
            {printable(prefix)}
          </option>
        ))}
      </datalist>
      <div class="fields more" hidden={!showsMore}>
        <label class="wide">
          Since (UTC) <input {...time("since")} />
        </label>
        <label class="wide">
          Until (UTC) <input {...time("until")} />
        </label>
        <label>
          From offset <input {...bound("from")} {...offset} />
        </label>
        <label>
          Before offset <input {...bound("before")} {...offset} />
        </label>
        <label>
          Order
          <select {...bound("order")} value={draft.order === "asc" ? "asc" : ""}>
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

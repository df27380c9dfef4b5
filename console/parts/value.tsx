import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import type { Entry } from "../../shared/client/index.ts";
import { printable } from "../../shared/display/printable.ts";
import { contentOf, linesOf } from "../values/content.ts";

/** To lay out a whole mebibyte would freeze the page, so it comes in parts. */
const PART_CHARACTERS = 40_000;

export function Value({ entry, first = PART_CHARACTERS }: { entry: Entry; first?: number }): VNode {
  const [wanted, setWanted] = useState(first);
  const content = useMemo(() => contentOf(entry), [entry]);
  const { text, isWhole } = useMemo(() => {
    let text = "";
    for (const line of linesOf(content, entry.bytes)) {
      text += `${line}\n`;
      if (text.length > wanted + 1) return { text: text.slice(0, wanted).toWellFormed(), isWhole: false };
    }
    return { text: text.slice(0, -1), isWhole: true };
  }, [content, wanted]);
  if (entry.bytes.length === 0) return <p class="muted">The value is empty.</p>;
  return (
    <>
      <pre class={content.kind} tabIndex={content.kind === "binary" ? 0 : undefined}>
        {text.replace(/[^\t\n]+/g, (part) => printable(part))}
        {!isWhole && "…"}
      </pre>
      {!isWhole && (
        <button type="button" onClick={() => setWanted(Math.max(2 * wanted, PART_CHARACTERS))}>
          Show more
        </button>
      )}
    </>
  );
}

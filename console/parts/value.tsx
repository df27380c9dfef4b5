import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import { markedParts } from "../../shared/client/display/visible.ts";
import type { Entry } from "../../shared/client/index.ts";
import { contentOf, linesOf, previewOf } from "../values/content.ts";
import { ErasedNote } from "./erasure.tsx";

/** Laying out a whole mebibyte would freeze the page, so a value is shown in parts. */
export const PART_CHARACTERS = 40_000;

/** How much of a long item to show, and a button that raises that limit: to `second`, and then by doubling. */
export function useMore(first: number, second: number, label = "Show more"): [number, VNode] {
  const [limit, setLimit] = useState(first);
  return [
    limit,
    <button key="more" type="button" data-repeats onClick={() => setLimit(Math.max(2 * limit, second))}>
      {label}
    </button>,
  ];
}

export function Value({ entry, first = PART_CHARACTERS }: { entry: Entry; first?: number }): VNode {
  const [limit, moreButton] = useMore(first, PART_CHARACTERS);
  const content = useMemo(() => contentOf(entry), [entry]);
  const { text, isWhole } = useMemo(() => {
    let text = "";
    for (const line of linesOf(content, entry.bytes)) {
      text += `${line}\n`;
      if (text.length > limit + 1) return { text: `${text.slice(0, limit).toWellFormed()}…`, isWhole: false };
    }
    return { text: text.slice(0, -1), isWhole: true };
  }, [content, limit]);
  if (entry.erased)
    return (
      <p>
        <ErasedNote by={entry.erased.by} />
      </p>
    );
  if (entry.bytes.length === 0) return <p class="muted">The value is empty.</p>;
  return (
    <>
      <pre class={content.kind} tabIndex={content.kind === "binary" ? 0 : undefined}>
        <Text text={text} />
      </pre>
      {!isWhole && moreButton}
    </>
  );
}

/** The start of a value, on one line. */
export function Preview({ bytes }: { bytes: Uint8Array }): VNode {
  if (bytes.length === 0) return <span class="tag">empty</span>;
  const { text, isHex } = previewOf(bytes);
  return (
    <>
      {isHex && <span class="tag">hex</span>}
      {text.split(/(?<=\n)/).map((line, at) => (
        <Text key={at} text={line} />
      ))}
    </>
  );
}

export function Text({ text }: { text: string }): VNode {
  const parts = useMemo(
    () => markedParts(text).map((part, at) => (at % 2 ? <mark key={at}>{part}</mark> : part)),
    [text],
  );
  return <>{parts}</>;
}

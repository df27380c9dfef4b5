import type { VNode } from "preact";
import { type Address, go } from "../address.ts";
import type { Screen } from "../paging.ts";
import { number } from "./links.tsx";
import { Notice } from "./notice.tsx";

/** `older` and `newer` in the address say where a page begins, and which way it runs. */
export function Pager({ address, screen }: { address: Address; screen: Screen }): VNode {
  const turn = (label: string, can: boolean, cursor: Address): VNode => (
    // Not `disabled`, which would drop the keyboard's focus on the last page.
    <button
      type="button"
      aria-disabled={!can}
      onClick={() => can && go({ ...address, older: undefined, newer: undefined, ...cursor })}
    >
      {label}
    </button>
  );
  return (
    <>
      {turn("Newer", screen.hasNewer, { newer: String(screen.high) })}
      {turn("Older", screen.hasOlder, { older: String(screen.low) })}
    </>
  );
}

export function Trimmed({ screen: { trimmedBelow } }: { screen: Screen }): VNode | null {
  if (trimmedBelow === undefined) return null;
  return (
    <Notice tone="warn">
      The history below offset {number(trimmedBelow)} has been trimmed, and may have had more.
    </Notice>
  );
}

// The filter form's fields for `where`: one for each condition, and an empty one for the next.
import type { VNode } from "preact";

interface ConditionsProps {
  /** A condition to a line. */
  text: string;
  onInput(text: string): void;
}

export function Conditions({ text, onInput }: ConditionsProps): VNode {
  // An emptied field stays until the search, so that no other moves while the user types.
  const lines = text.split("\n");
  if (lines.at(-1) !== "") lines.push("");
  return (
    <div class="fields">
      {lines.map((line, at) => (
        <label key={at} class="wide">
          {at === 0 ? "Where" : "And"}
          <input
            value={line}
            placeholder={at === 0 ? "/type=refund" : "/amount>1000"}
            spellcheck={false}
            autocapitalize="off"
            onInput={({ currentTarget }) => onInput(lines.with(at, currentTarget.value).join("\n"))}
          />
        </label>
      ))}
    </div>
  );
}

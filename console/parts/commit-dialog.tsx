import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type Committed, OutcomeUnknownError } from "../../shared/client/index.ts";
import { useSession } from "../session.ts";
import { useAction } from "../tasks.ts";
import { Dialog } from "./dialog.tsx";
import { entryHref } from "./links.tsx";
import { Failure, Notice } from "./notice.tsx";

const KINDS = { json: "JSON", text: "Text", delete: "A delete of the key" };
const EMPTY = { key: "", stream: "", expect: "", kind: "json", value: "" };
type Draft = typeof EMPTY;

/** It outlives the dialog, so that an expired token loses no typing, and a second try is the same commit. */
let kept: { draft: Draft; idempotencyKey?: string; isInDoubt?: boolean } = { draft: EMPTY };

export function CommitDialog({ onClose }: { onClose(): void }): VNode {
  const { actor, refresh } = useSession();
  const [draft, setDraft] = useState(kept.draft);
  const commit = useAction<Committed & { href: string }>();
  const edit = (changes: Partial<Draft>): void => {
    kept = { draft: { ...kept.draft, ...changes } };
    setDraft(kept.draft);
  };
  const bound = (name: keyof Draft): object => ({
    value: draft[name],
    spellcheck: false,
    onInput: (event: Event) => edit({ [name]: (event.currentTarget as HTMLInputElement).value }),
  });

  async function send(): Promise<Committed & { href: string }> {
    const { kind, value, expect } = draft;
    const place = { key: draft.key || undefined, stream: draft.stream || undefined };
    if (kind === "json") checkJson(value);
    if (expect && !place.stream) throw new Error("An expected version needs a stream.");
    // As text, so that every digit is stored as it was typed.
    const content = kind === "delete" ? { text: "", op: "delete" as const } : { text: value };
    kept.idempotencyKey ??= crypto.randomUUID();
    const sent = kept;
    const committed = await actor
      .commit(
        { ...place, ...content, contentType: kind === "json" ? "application/json" : undefined },
        {
          idempotencyKey: kept.idempotencyKey,
          expect: expect ? { [draft.stream]: Number(expect) } : undefined,
        },
      )
      .catch((error) => {
        sent.isInDoubt ||= error instanceof OutcomeUnknownError;
        throw error;
      });
    edit({ value: "", expect: "", kind: kind === "delete" ? "json" : kind });
    refresh();
    return { ...committed, href: entryHref({ ...place, offset: committed.offset }) };
  }

  return (
    <Dialog
      title="Commit an entry"
      verb="Commit"
      busy={commit.busy}
      onConfirm={() => commit.run(send)}
      onClose={onClose}
    >
      <div class="fields">
        <label>
          Key <input {...bound("key")} placeholder="optional" />
        </label>
        <label>
          Stream <input {...bound("stream")} placeholder="optional" />
        </label>
        <label>
          Expected version <input {...bound("expect")} inputMode="numeric" pattern="\d*" placeholder="any" />
        </label>
      </div>
      <label>
        Kind
        <select {...bound("kind")}>
          {Object.entries(KINDS).map(([kind, label]) => (
            <option key={kind} value={kind}>
              {label}
            </option>
          ))}
        </select>
      </label>
      {draft.kind !== "delete" && (
        <label>
          Value <textarea {...bound("value")} rows={6} required />
        </label>
      )}
      <p class="muted">An entry cannot be changed or taken back.</p>
      {!(commit.error instanceof OutcomeUnknownError) && <Failure error={commit.error} />}
      {kept.isInDoubt && (
        <Notice tone="warn">
          This entry may or may not be written. Commit it again, unchanged, to have it exactly once.
        </Notice>
      )}
      {commit.value && (
        <Notice tone="good">
          Committed at{" "}
          <a href={commit.value.href} onClick={onClose}>
            offset {commit.value.offset}
          </a>
          .
        </Notice>
      )}
    </Dialog>
  );
}

function checkJson(text: string): void {
  try {
    JSON.parse(text);
  } catch (cause) {
    throw new Error(`The value is not JSON: ${(cause as Error).message}`, { cause });
  }
}

import type { VNode } from "preact";
import { JOURNAL_URL, useSession } from "../session.ts";

export function FirstEntry(): VNode {
  const { commits, openCommit } = useSession();
  return (
    <section class="card">
      <h2>The journal is empty</h2>
      <p>Commit the first entry from a terminal, and it will appear here:</p>
      <pre>{`journal commit '{"total":42}' --key order-1`}</pre>
      <p>Or over HTTP, with a token that has journal:write:</p>
      <pre>
        {`curl '${JOURNAL_URL}/v1/entries?key=order-1' -H "Authorization: Bearer $JOURNAL_TOKEN" \\\n  -H 'Content-Type: application/json' -d '{"total":42}'`}
      </pre>
      {commits && (
        <button type="button" class="primary" onClick={openCommit}>
          Commit one here
        </button>
      )}
    </section>
  );
}

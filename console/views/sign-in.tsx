import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { printable } from "../../shared/display/printable.ts";
import { beginSignIn, settings } from "../oauth.ts";
import { Failure, Notice } from "../parts/notice.tsx";
import { useAction } from "../tasks.ts";

export function SignIn({
  reason,
  onToken,
}: {
  reason: string | undefined;
  onToken(token: string): void;
}): VNode {
  const [pasted, setPasted] = useState("");
  const redirect = useAction<void>();
  const issuer = settings;
  const submit = (event: Event): void => {
    event.preventDefault();
    onToken(pasted.trim().replace(/^bearer\s+/i, ""));
  };
  return (
    <section class="card sign-in">
      <h1>Sign in</h1>
      {reason && <Notice tone="bad">{printable(reason)}</Notice>}
      <Failure error={redirect.error} />
      {issuer && (
        <button type="button" class="primary" onClick={() => redirect.run(() => beginSignIn(issuer))}>
          Sign in with {new URL(issuer.issuer).host}
        </button>
      )}
      <form onSubmit={submit}>
        <label>
          {issuer ? "Or paste an access token" : "Paste an access token"}
          <input
            type="password"
            autocomplete="off"
            required
            value={pasted}
            onInput={(event) => setPasted(event.currentTarget.value)}
          />
        </label>
        <p class="muted">
          It stays in this tab. For a journal on your own machine, <code>journal token</code> prints one.
        </p>
        <button type="submit" class={issuer ? "" : "primary"}>
          Use this token
        </button>
      </form>
    </section>
  );
}

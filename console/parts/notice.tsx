import type { ComponentChildren, VNode } from "preact";
import { printable } from "../../shared/client/display/printable.ts";
import type { Stuck } from "../../shared/client/display/stuck.ts";

interface NoticeProps {
  tone?: "good" | "bad" | "warn";
  title?: string;
  children?: ComponentChildren;
}

export function Notice({ tone, title, children }: NoticeProps): VNode {
  return (
    <div class={`notice ${tone ?? ""}`} role={tone === "bad" ? "alert" : "status"}>
      {title && <strong>{printable(title)} </strong>}
      {children}
    </div>
  );
}

export function Failure({ error }: { error: Error | undefined }): VNode | null {
  return error ? <Notice tone="bad">{printable(error.message)}</Notice> : null;
}

export function Failing({ message, fix }: Stuck): VNode {
  return (
    <Notice tone="bad" title="Failing:">
      {printable(message)}
      <p>
        <b>What to do:</b> {printable(fix)}
      </p>
    </Notice>
  );
}

export function Outage({ error }: { error: Error }): VNode {
  return (
    <Notice tone="bad" title="The journal is not answering.">
      {printable(error.message)} This page keeps trying, and what it shows may be out of date.
    </Notice>
  );
}

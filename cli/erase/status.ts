// Prints how far requests to erase have come, copy by copy.
import { isFinished, progressOf } from "../../shared/client/display/erasure.ts";
import { shownName } from "../../shared/client/display/visible.ts";
import type { Erasure, JournalClient } from "../../shared/client/index.ts";
import type { ConnectionOptions, WaitFlags } from "../options.ts";
import { jsonLine, notice, wantsJson, write } from "../terminal/output.ts";
import { TextTable } from "../terminal/table.ts";
import { count, printable, tableTime } from "../terminal/text.ts";
import { waitWhile } from "../wait.ts";

const COLOURS = { erased: undefined, pending: "dim", kept: "yellow" } as const;

/** A copy that is kept is no failure, since no further wait or run would change it. */
export async function showErasures(
  client: JournalClient,
  offsets: readonly number[],
  options: ConnectionOptions & WaitFlags,
): Promise<void> {
  const latest = new Map<number, Erasure>();
  try {
    await waitWhile(options.timeout, async () => {
      for (const offset of offsets) {
        const known = latest.get(offset);
        if (!known || !isFinished(known)) latest.set(offset, await client.erasure(offset));
      }
      const open = options.wait ? [...latest.values()].find((each) => !isFinished(each)) : undefined;
      return open && { text: `The request at offset ${open.offset}: ${progressOf(open)}.` };
    });
  } finally {
    // After a timeout too, since a pending copy's detail says what it waits for.
    for (const erasure of latest.values()) await print(erasure, options);
  }
}

async function print(erasure: Erasure, options: ConnectionOptions): Promise<void> {
  await write(wantsJson(options) ? jsonLine(erasure) : textOf(erasure));
  const kept = erasure.copies.filter(({ state }) => state === "kept").map(({ name }) => name);
  if (kept.length === 0) return;
  notice(
    `Warning: the journal cannot remove what the request at offset ${erasure.offset} names from: ${printable(kept.join(", "))}.`,
  );
}

function textOf(erasure: Erasure): string {
  const { offset, timestamp, principal, reason, copies } = erasure;
  const by = principal ? ` by ${shownName(principal.subject)}` : "";
  const lines = [
    `The request at offset ${offset}, for ${count(erasure.count, "offset")}: ${progressOf(erasure)}.`,
    `Made${by} at ${tableTime(timestamp)} UTC. Reason: ${reason}`,
  ];
  const table = new TextTable([{ title: "COPY" }, { title: "STATE" }, { title: "DETAIL" }]);
  const rows = copies.map(({ name, state, detail = "" }) => ({
    cells: [name, state, detail],
    colour: COLOURS[state],
  }));
  return lines.map((line) => `${printable(line)}\n`).join("") + table.format(rows);
}

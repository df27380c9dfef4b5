// Everything that the filters match, as CSV. A browser must hold the whole file, so it has a limit.
import type { VNode } from "preact";
import { BYTE_ORDER_MARK, CSV_HEADER, csvRows } from "../../shared/display/csv.ts";
import type { Address } from "../address.ts";
import { questionOf } from "../paging.ts";
import { useSession } from "../session.ts";
import { useAction } from "../tasks.ts";
import { download, number } from "./links.tsx";
import { Failure, Notice } from "./notice.tsx";

const MOST = { entries: 100_000, characters: 100_000_000 };

export function useExport(address: Address): { button: VNode; report: VNode } {
  const { reader } = useSession();
  const { run, cancel, busy, value, error } = useAction<string>();

  async function save(signal: AbortSignal, show: (text: string) => void): Promise<string> {
    const parts = [BYTE_ORDER_MARK + CSV_HEADER];
    let [characters, hasCut] = [0, false];
    const rowOf = csvRows({ onCut: () => (hasCut = true) });
    const order = address.order === "asc" ? "asc" : "desc";
    for await (const record of reader.entries({ ...questionOf(address), order, limit: 5000, signal })) {
      if (record.type !== "entry") continue;
      const row = rowOf(record);
      characters += row.length;
      if (parts.length > MOST.entries || characters > MOST.characters) {
        throw new Error(
          `Nothing was saved: a download holds up to ${number(MOST.entries)} entries or 100 MB. Narrow the filters, or use: journal read --format csv`,
        );
      }
      if (parts.push(row) % 5000 === 0) show(`Read ${number(parts.length)} entries…`);
    }
    download("journal.csv", parts, "text/csv");
    const cuts = hasCut ? " What ends in … is cut to fit a spreadsheet's cell." : "";
    return `Saved ${number(parts.length - 1)} ${parts.length === 2 ? "entry" : "entries"}.${cuts}`;
  }

  return {
    button: (
      <button type="button" onClick={() => (busy ? cancel() : run(save))}>
        {busy ? "Cancel the download" : "Download CSV"}
      </button>
    ),
    report: value && !error ? <Notice>{value}</Notice> : <Failure error={error} />,
  };
}

// Everything that the filters match, as CSV. A browser must hold the whole file, so it has a limit.
import type { VNode } from "preact";
import { useLayoutEffect } from "preact/hooks";
import { BYTE_ORDER_MARK, CSV_HEADER, csvRows } from "../../shared/client/display/csv.ts";
import { printable } from "../../shared/client/display/printable.ts";
import type { Address } from "../address.ts";
import { newer, older, queryOf, type Screen } from "../paging.ts";
import type { Session } from "../session.ts";
import { useAction } from "../tasks.ts";
import { filtersText } from "./filters.tsx";
import { download, formatNumber } from "./links.tsx";
import { Notice } from "./notice.tsx";

const EXPORT_LIMITS = { entries: 100_000, characters: 100_000_000 };
const ROWS = 5000;

type Source = Pick<Session, "read" | "requestAt">;

/** A download continues when the view changes, so its report names its filters. The next view clears the report. */
export function useExport(source: Source, shown: Address): Session["csv"] & { report: VNode | null } {
  const { run, cancel, busy, value, error } = useAction<string>();
  useLayoutEffect(() => void (busy || cancel()), [shown]);
  const report = (
    <div class="download">
      <Notice {...(error && { tone: "bad" })}>
        {error ? printable(error.message) : value}{" "}
        <button type="button" onClick={cancel}>
          {busy ? "Cancel the download" : "Dismiss"}
        </button>
      </Notice>
    </div>
  );
  return {
    busy,
    save: (address) => run((signal, show) => save(source, address, signal, show)),
    report: value || error ? report : null,
  };
}

async function save(
  { read, requestAt }: Source,
  address: Address,
  signal: AbortSignal,
  show: (text: string) => void,
): Promise<string> {
  const [parts, isAscending] = [[BYTE_ORDER_MARK + CSV_HEADER], address.order === "asc"];
  const counted = (): string =>
    `${formatNumber(parts.length - 1)} ${parts.length === 2 ? "entry" : "entries"}${filtersText(address, " with ")}`;
  let [characters, cuts, trims] = [0, "", ""];
  const rowOf = csvRows({ onCut: () => (cuts = " What ends in … is cut to fit a spreadsheet's cell.") });
  let query = queryOf(address);
  let screen: Screen | undefined;
  do {
    show(`Read ${counted()}…`);
    const search = { read, query, rows: ROWS, signal };
    screen = await (isAscending ? newer(search, screen?.high) : older(search, screen?.low));
    // Stop at the first tail that was seen, so that the download ends on a busy journal too.
    query = { ...query, before: Math.min(query.before ?? Infinity, screen.tail) };
    if (screen.trimmedBelow !== undefined)
      trims = ` The history below offset ${formatNumber(screen.trimmedBelow)} has been trimmed, and is not in the file.`;
    for (const record of isAscending ? screen.records.toReversed() : screen.records) {
      if (record.type !== "entry") continue;
      const row = rowOf(record, record.erased && (await requestAt(record.erased.by)));
      characters += row.length;
      if (parts.length > EXPORT_LIMITS.entries || characters > EXPORT_LIMITS.characters) {
        throw new Error(
          `Nothing was saved: a download holds up to ${formatNumber(EXPORT_LIMITS.entries)} entries or 100 MB. Narrow the filters, or use: journal read --format csv`,
        );
      }
      parts.push(row);
    }
  } while (isAscending ? screen.hasNewer : screen.hasOlder);
  download("journal.csv", parts, "text/csv");
  return `Saved ${counted()}.${trims}${cuts}`;
}

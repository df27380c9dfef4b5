// Checks JOURNAL_SCHEMAS, and tries the schemas of `--schemas` on the history.
import type { JournalClient } from "../../shared/client/index.ts";
import { scan } from "../../shared/journal/read.ts";
import type { Entry } from "../../shared/journal/record.ts";
import { causeOf, type Schemas } from "../../shared/journal/violations.ts";
import { schemasFromJson } from "../../shared/library/schemas/open.ts";
import { openParts } from "../../shared/server/journal.ts";
import type { Runtime } from "../../shared/server/runtime.ts";
import { openSchemas, schemasJsonIn } from "../../shared/server/settings/schemas.ts";
import { showProgress } from "../terminal/progress.ts";
import { clip, count } from "../terminal/text.ts";
import { attempt, type Finding, failed, ok } from "./finding.ts";

const SHOWN = 5;
const FIX_SCHEMA = "Correct the schema. docs/guides/schemas.md says what it may hold.";

type Tried = Pick<Entry, "offset" | "key" | "stream" | "op" | "value" | "erased">;
type History = AsyncIterable<{ entries: Tried[]; next: number; tail: number }>;

export async function* checkSchemas(runtime: Runtime): AsyncGenerator<Finding> {
  if (runtime.settings.JOURNAL_SCHEMAS === undefined) return;
  yield await attempt("schemas", FIX_SCHEMA, async () => {
    await runtime.use(openSchemas);
    return "JOURNAL_SCHEMAS is valid. To try it on the history, give it to --schemas.";
  });
}

/** `given` is a file or JSON. `history` is absent if neither the API nor the log can be read. */
export async function* trySchemas(given: string, history: History | undefined): AsyncGenerator<Finding> {
  let schemas: Schemas;
  try {
    schemas = await schemasFromJson(schemasJsonIn(given.trim(), "--schemas"), "--schemas");
  } catch (error) {
    return yield failed("schemas", error, FIX_SCHEMA);
  }
  const fixRead = "Give a token with journal:read, or the journal's own settings.";
  if (!history) return yield failed("schemas", "The schemas are valid, but no history can be read.", fixRead);
  yield await tally(schemas, history).catch((error) => failed("schemas", error, fixRead));
}

async function tally(schemas: Schemas, history: History): Promise<Finding> {
  const examples: string[] = [];
  let [tried, refused] = [0, 0];
  let first: number | undefined;
  for await (const { entries: all, next, tail } of history) {
    // An erased entry has no value to try, and no schema applies to a request to erase.
    const entries = all.filter(({ erased, op }) => !erased && op !== "erase");
    first ??= entries[0]?.offset;
    tried += entries.length;
    // A check ends early at an entry that takes too long, so each goes on after the last one's last violation.
    for (let rest = entries; rest.length > 0; ) {
      const violations = schemas.violationsOf(rest);
      refused += violations.length;
      for (const violation of violations.slice(0, SHOWN - examples.length)) {
        const { offset, key, stream } = rest[violation.entry] as Tried;
        const name = key ?? stream;
        const named = name === undefined ? "" : ` (${JSON.stringify(clip(name, 60))})`;
        examples.push(`Offset ${offset}${named}: ${causeOf(violation)}.`);
      }
      rest = rest.slice((violations.at(-1)?.entry ?? Infinity) + 1);
    }
    showProgress({ fraction: next / (tail || 1), text: "Trying the schemas" });
  }
  const all = `${count(tried, "entry", "entries")}${first ? ` from offset ${first} on` : ""}`;
  if (refused === 0) return ok("schemas", `The schemas would refuse none of ${all}.`);
  const message = `The schemas would refuse ${refused.toLocaleString("en-US")} of ${all}.`;
  const fix = "Loosen the schemas, or correct the writers first. Entries that are written stay as they are.";
  return { ...failed("schemas", message, fix), examples };
}

/** The archive too, up to the tail as it is now. */
export async function* historyInLog(runtime: Runtime): History {
  const { history } = await runtime.use(openParts);
  const { start, tail } = await history.describe();
  for await (const { records, next } of scan(history, start, tail))
    yield { entries: records.filter((record) => record.type === "entry"), next, tail };
}

export async function* historyAtApi(client: JournalClient): History {
  const { tail, journal } = await client.status();
  for (let from: number | undefined; (from ?? 0) < tail; ) {
    const page = await client.read({ from, limit: 10_000, journal });
    const entries = page.entries.flatMap((record) =>
      record.type === "entry" ? { ...record, value: Buffer.from(record.bytes) } : [],
    );
    from = page.next;
    yield { entries, next: from, tail };
  }
}

// Commits over time. Offsets count records, so a bar is the difference between the offsets at its two ends.
import type { VNode } from "preact";
import { useRef, useState } from "preact/hooks";
import type { JournalClient } from "../../shared/client/index.ts";
import { useSession } from "../session.ts";
import { useTask } from "../tasks.ts";
import { number } from "./links.tsx";
import { Failure } from "./notice.tsx";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const SPANS = [
  { name: "30 minutes", bars: 30, step: MINUTE, each: "minute" },
  { name: "24 hours", bars: 24, step: HOUR, each: "hour" },
  { name: "30 days", bars: 30, step: DAY, each: "day" },
] as const;
type Span = (typeof SPANS)[number];

interface Bar {
  readonly start: number;
  readonly count: number;
}

/** The first record at or after a time. Once there is one, it stays the first. */
type Firsts = Map<number, { offset: number; timestamp: number }>;

export function Chart({ tail }: { tail: number }): VNode {
  const { reader } = useSession();
  const [chosen, setSpan] = useState<Span>(SPANS[0]);
  const firsts = useRef<Firsts>(new Map());
  const period = Math.floor(Date.now() / chosen.step);
  const { value, error } = useTask(`${chosen.name} ${period} ${tail}`, async (signal) => ({
    span: chosen,
    bars: await barsOf(reader, chosen, tail, firsts.current, signal),
  }));
  const { span = chosen, bars = [] } = value ?? {};
  const most = Math.max(1, ...bars.map(({ count }) => count));
  const total = bars.reduce((sum, { count }) => sum + count, 0);
  const label = ({ start }: Bar): string =>
    new Date(start).toJSON().slice(...(span.step === DAY ? [0, 10] : [11, 16]));
  return (
    <section class="card">
      <div class="toolbar">
        <h2>Commits over time</h2>
        <div class="buttons">
          {SPANS.map((each) => (
            <button
              key={each.name}
              type="button"
              aria-pressed={each === chosen}
              onClick={() => setSpan(each)}
            >
              {each.name}
            </button>
          ))}
        </div>
      </div>
      <Failure error={error} />
      <p class="muted">
        {value
          ? `${number(total)} records in the last ${span.name}, and at most ${number(total && most)} in one ${span.each}.`
          : "Counting…"}
      </p>
      <ol class="chart" aria-label={`Records in each ${span.each}`}>
        {bars.map((bar) => (
          <li key={bar.start} title={`${label(bar)}: ${number(bar.count)}`}>
            <span class="unseen">{`${label(bar)}: ${number(bar.count)}`}</span>
            {bar.count > 0 && <span class="bar" style={{ height: `${(100 * bar.count) / most}%` }} />}
          </li>
        ))}
      </ol>
      <p class="axis muted" aria-hidden="true">
        {[bars[0], bars[bars.length >> 1], bars.at(-1)].map(
          (bar) => bar && <span key={bar.start}>{label(bar)} UTC</span>,
        )}
      </p>
    </section>
  );
}

async function barsOf(
  client: JournalClient,
  { bars, step }: Span,
  tail: number,
  firsts: Firsts,
  signal: AbortSignal,
): Promise<Bar[]> {
  const begin = (Math.floor(Date.now() / step) + 1 - bars) * step;
  const offsets: number[] = [];
  let first = { offset: 0, timestamp: -Infinity };
  for (let since = begin; offsets.length < bars; since += step) {
    // A record that is past this time too answers for it, so a quiet journal takes few requests.
    if (first.timestamp < since) {
      const known =
        firsts.get(since) ??
        (await client.entries({ since, from: "earliest", limit: 1, signal }).next()).value;
      first = known
        ? { offset: known.offset, timestamp: known.timestamp }
        : { offset: tail, timestamp: Infinity };
      if (known) firsts.set(since, first);
    }
    offsets.push(first.offset);
  }
  return offsets.map((offset, at) => ({
    start: begin + at * step,
    count: Math.max(0, (offsets[at + 1] ?? tail) - offset),
  }));
}

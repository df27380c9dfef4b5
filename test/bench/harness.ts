// Interleaved measurement, and the rows that `npm run bench` prints.

export function quantile(values, q) {
  const sorted = [...values].sort((a, b) => a - b);
  const at = (sorted.length - 1) * q;
  return sorted[Math.floor(at)] + (sorted[Math.ceil(at)] - sorted[Math.floor(at)]) * (at % 1);
}

export const median = (values) => quantile(values, 0.5);

/** Milliseconds that `work` takes. */
export async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

export async function p50(count, work) {
  const times = [];
  while (times.length < count) times.push(await timed(work));
  return median(times);
}

/**
 * Runs each contender once a round, in an order that rotates, so that a slow spell of the machine hits
 * all alike. A contender resolves to its measurement. Returns each one's samples, by name.
 */
export async function interleave(contenders, { rounds = 5, warmUps = 1 } = {}) {
  const names = Object.keys(contenders);
  const samples = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = -warmUps; round < rounds; round++) {
    for (let turn = 0; turn < names.length; turn++) {
      const name = names[(turn + round + warmUps) % names.length];
      const sample = await contenders[name]();
      if (round >= 0) samples[name].push(sample);
    }
  }
  return samples;
}

const figure = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 3 });

function summary(samples, unit) {
  const spread =
    samples.length > 1 ? ` (${figure(Math.min(...samples))}–${figure(Math.max(...samples))})` : "";
  return `${figure(median(samples))} ${unit}${spread}`;
}

function verdict(value, { atLeast, atMost }) {
  if (atLeast === undefined && atMost === undefined) return { target: "", result: "" };
  const met = atLeast === undefined ? value <= atMost : value >= atLeast;
  return { target: atLeast === undefined ? `≤ ${atMost}` : `≥ ${atLeast}`, result: met ? "met" : "MISSED" };
}

/** A row whose target, `atLeast` or `atMost`, is on the ratio of the medians: ours over the peer's. */
export function ratioRow({ name, unit, ours, peerName, peer, ...target }) {
  const ratio = median(ours) / median(peer);
  const against = `${peerName}: ${summary(peer, unit)}`;
  return {
    name,
    ours: summary(ours, unit),
    peer: against,
    ratio: ratio.toFixed(2),
    ...verdict(ratio, target),
  };
}

/** A row whose target is on our own median. */
export function absoluteRow({ name, unit, ours, ...target }) {
  return { name, ours: summary(ours, unit), peer: "", ratio: "", ...verdict(median(ours), target) };
}

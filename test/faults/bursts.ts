// A caller that commits to several streams at once, one commit each, so that they share an append.

/**
 * Returns a function that sends one burst. `send(commit)` resolves to a call that has ended, if there is one. It
 * learns versions from answers alone, so a commit that stayed in doubt makes a conflict in the next burst.
 */
export function burster({ streams, random, newId }) {
  const versions = {};
  return (send) =>
    Promise.all(
      streams.map(async (stream) => {
        const [id, count] = [newId(), random.between(1, 2)];
        const call = await send({
          id,
          count,
          parts: Array(count).fill({ stream }),
          expect: random.chance(0.8) ? { [stream]: versions[stream] ?? 0 } : {},
          idempotencyKey: random.chance(0.5) ? id : undefined,
          inBurst: true,
        });
        versions[stream] = call?.versions?.[stream] ?? call?.conflicts?.[0].actual ?? versions[stream];
      }),
    );
}

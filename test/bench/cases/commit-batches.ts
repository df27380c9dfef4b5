import { interleave } from "../harness.ts";
import { ceilingRow, newJournal, rateRows, writers } from "../library/contest.ts";
import { kcatWrite } from "../library/kcat.ts";

export async function run({ kafka }) {
  const target = await newJournal((await kafka()).brokers);
  const contenders = await writers(target, ["ours", "ceiling", "kafkajs", "@platformatic/kafka"], {
    size: 1000,
    ms: 700,
  });
  contenders.kcat = () => target.write((place) => kcatWrite(place, 300_000));
  const samples = await interleave(contenders, { rounds: 5, warmUps: 2 });
  await target.remove();
  return [
    ...rateRows("Batches of 1,000", samples, { kafkajs: 5, "@platformatic/kafka": 1, kcat: 1 }),
    ceilingRow("Its ceiling: no checks and no encoding", samples),
  ];
}

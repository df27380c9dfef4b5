import { interleave } from "../harness.ts";
import { ceilingRow, newJournal, rateRows, startContender } from "../library/contest.ts";
import { checkKcatRead, kcatRead } from "../library/kcat.ts";

const RECORDS = 1_000_000;

export async function run({ kafka }) {
  const { place, write, remove } = await newJournal((await kafka()).brokers);
  const writer = await startContender("ours");
  await write(() => writer("write", { place, size: 1000, limit: RECORDS }));
  writer.stop();

  let count = RECORDS / 10;
  const contenders = { kcat: () => kcatRead(place, count) };
  for (const name of ["ours", "inBatches", "ceiling", "kafkajs", "@platformatic/kafka"]) {
    const reader = await startContender(name);
    contenders[name] = () => reader("read", { place, count });
  }
  await checkKcatRead(place, count);
  await interleave(contenders, { rounds: 0 });
  count = RECORDS;
  const samples = await interleave(contenders, { rounds: 3, warmUps: 0 });
  await remove();
  const targets = { kafkajs: 5, "@platformatic/kafka": 1, kcat: undefined };
  return [
    ...rateRows("Reading 1,000,000 records with `for await`", samples, targets),
    ...rateRows("The same with `batches()`", { ...samples, ours: samples.inBatches }, { kcat: 1.2 }),
    ceilingRow("Its ceiling: no CRC and no decoding", samples),
  ];
}

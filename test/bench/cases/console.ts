// The console in Chromium, on Kafka: how soon it opens on a long journal, and how long it keeps the page from drawing.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { JournalClient } from "../../../shared/client/index.ts";
import { launchChromium } from "../../support/browser.ts";
import { absoluteRow, interleave, quantile, ratioRow, timed } from "../harness.ts";
import { eventAt } from "../http/entries.ts";
import { startCaller, startServer } from "../http/processes.ts";

/** Milliseconds between frames, while `work` runs. */
async function framesDuring(page, work) {
  await page.evaluate(() => {
    const times = [];
    const note = (time) => globalThis.times === times && times.push(time) && requestAnimationFrame(note);
    globalThis.times = times;
    requestAnimationFrame(note);
  });
  await work();
  const times = await page.evaluate(() => globalThis.times);
  return times.slice(1).map((time, n) => time - times[n]);
}

export async function run({ kafka }) {
  const [{ brokers }, browser, caller] = [await kafka(), await launchChromium(), await startCaller()];
  const page = await browser.newPage();
  const [small, large] = [await startServer(brokers, "handlers"), await startServer(brokers, "handlers")];
  await caller("libraryBatches", { place: small.place, size: 1000, limit: 1000 });
  await caller("libraryBatches", { place: large.place, size: 1000, limit: 1_000_000 });
  const opening =
    ({ server }) =>
    async () => {
      await page.goto("about:blank");
      return timed(async () => {
        await page.goto(`${server.url}/console#token=${server.token}`);
        await page.waitForFunction(() => document.querySelectorAll("td.offset").length === 50);
      });
    };
  const opened = await interleave({ peer: opening(small), ours: opening(large) }, { rounds: 9 });

  await opening(large)();
  const client = new JournalClient({ url: large.server.url, token: large.server.token });
  const idle = await framesDuring(page, () => sleep(10_000));
  const busy = await framesDuring(page, async () => {
    const start = performance.now();
    for (let n = 1; n <= 200; n++) {
      await client.commitBatch(Array.from({ length: 50 }, (_, at) => ({ json: eventAt(50 * n + at) })));
      await sleep(Math.max(0, start + 50 * n - performance.now()));
    }
    assert.ok(performance.now() - start < 11_000, "the commits fell behind 1,000 a second");
    await page.getByRole("link", { name: "1009999" }).waitFor({ timeout: 2000 });
  });
  await client.commit({ json: Array.from({ length: 5300 }, (_, n) => eventAt(n)) });
  const value = await framesDuring(page, async () => {
    await page.getByRole("link", { name: "1010000" }).click();
    await page.getByText("Show more").waitFor();
    await sleep(300);
  });
  await browser.close();
  const p99 = (gaps) => [quantile(gaps, 0.99)];
  return [
    ratioRow({
      name: "Opening it on 1,000,000 entries",
      unit: "ms",
      peerName: "on 1,000",
      ...opened,
      atMost: 1.3,
    }),
    ratioRow({
      name: "Between frames at 1,000 entries a second, p99",
      unit: "ms",
      ours: p99(busy),
      peerName: "idle",
      peer: p99(idle),
      atMost: 3,
    }),
    absoluteRow({
      name: "The longest frame while a value of 1 MiB arrives and is opened",
      unit: "ms",
      ours: [Math.max(...value)],
    }),
  ];
}

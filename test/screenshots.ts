// Saves a picture of each view of the console in a directory, and renews docs/console.png. Usage: screenshots.ts DIR
import assert from "node:assert/strict";
import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { everythingStuck } from "../shared/client/display/stuck.ts";
import { JournalClient } from "../shared/client/index.ts";
import { openSqlite } from "../shared/stores/sqlite.ts";
import { launchChromium } from "./support/browser.ts";
import { eventually, scratchDirectory } from "./support/scratch.ts";
import { startTestStack } from "./support/stack.ts";

const [, , directory = "."] = process.argv;
const sinks = `orders=sqlite:${join(scratchDirectory(), "orders.db")}`;
const stack = await startTestStack({ environment: { JOURNAL_SINKS: sinks } });
const broken = await startTestStack({
  environment: { JOURNAL_SINKS: "reports=sqlite:/dev/null/reports.db" },
});
const as = async (subject) => new JournalClient({ url: stack.url, token: await stack.token({ subject }) });
const [shop, billing, warehouse] = await Promise.all(["shop-api", "billing", "warehouse"].map(as));

for (let n = 0; n < 90; n++) {
  const [key, cents] = [`order-${2000 + n}`, 990 + ((n * 7919) % 20_000)];
  await shop.commit({ key, json: { state: "open", cents, items: [`sku-${n % 17}`] } });
  if (n % 3 === 0) continue;
  await billing.commit({
    key,
    json: { state: "paid", cents, items: [`sku-${n % 17}`], payment: `pay-${n}` },
  });
  await billing.commit({ stream: `account-${n % 4}`, json: { type: "credited", cents, order: key } });
}
const log = openSqlite(join(stack.data, "journal.db"));
log.exec(
  'UPDATE journal_records SET timestamp = timestamp - (210 - "offset") * 7000 - (210 - "offset") / 19 * 21000',
);
log.close();
// With other times it is another history, which the sink and the index refuse.
await shop.replay("orders", { rebuild: true, adopt: true });
await shop.reindex({ adopt: true });
await warehouse.commit({
  key: "label-2089",
  bytes: Buffer.from("89504e470d0a1a0a0000000d49484452000001", "hex"),
});
await warehouse.commit({
  key: "order-2089",
  json: { state: "shipped", cents: 5781, items: ["sku-4", "gift-wrap"] },
});
const { offset } = await shop.checkpoint();
await eventually(() => shop.ledger.proof(offset));
await shop.commit({ key: "order-2087", op: "delete" });
await shop.commit({ key: "order-2090", json: { state: "open", cents: 4200, items: ["sku-9"] } });
await shop.createSubscription("ledger-export", { from: "latest" });
await shop.createSubscription("warehouse", { filters: { where: { "/state": "paid" } } });
const stopping = new AbortController();
const sendEmail = ({ key }) => {
  if (/^order-20[1-3]2$/.test(key)) throw new Error(`550 5.1.1 The mailbox for ${key} does not exist.`);
};
const options = { filters: { prefix: "order-" }, maxAttempts: 1, signal: stopping.signal };
const working = shop.subscribe("emails", sendEmail, options);
await eventually(async () => assert.equal((await shop.subscription("emails")).lag, 0));
stopping.abort();
await working;
await eventually(async () => assert.deepEqual(everythingStuck(await shop.status()), []));

const VIEWS = {
  entries: [stack, "", "Live"],
  filters: [stack, "prefix=account-&since=2020-01-01T00:00:00Z", "Live"],
  where: [stack, "where=/state=paid%0A/cents>15000", "Live"],
  streams: [stack, "view=streams", "account-3"],
  subscriptions: [stack, "view=subscriptions", "ledger-export"],
  subscription: [stack, "view=subscription&name=emails", "Parked entries"],
  overview: [stack, "view=overview", "records in the last"],
  history: [stack, "view=history&key=order-2089", "Created"],
  stream: [stack, "view=history&stream=account-1&order=asc", "Version 12"],
  entry: [stack, `view=entry&offset=${offset - 1}`, "Verified.", "Verify"],
  binary: [stack, `view=entry&offset=${offset - 2}`, "PNG"],
  commit: [stack, "", "cannot be changed", "Commit"],
  download: [stack, "prefix=account-", "Saved", "Download CSV"],
  trouble: [broken, "view=overview", "The journal is empty"],
  "sign-in": [stack, "token=", "Paste an access token"],
};
const SCREENS = {
  light: { viewport: { width: 1280, height: 640 } },
  dark: { viewport: { width: 1280, height: 640 }, colorScheme: "dark" },
  phone: { viewport: { width: 380, height: 800 } },
};

const browser = await launchChromium();
for (const [screen, options] of Object.entries(SCREENS)) {
  for (const [view, [{ url, token }, address, text, button]] of Object.entries(VIEWS)) {
    const page = await browser.newPage(options);
    await page.goto(`${url}/console#token=${await token()}&${address}`);
    if (button) await page.getByRole("button", { name: button, exact: true }).click();
    await page.getByText(text, { exact: text === "Live" }).waitFor();
    await page.screenshot({ path: join(directory, `${view}-${screen}.png`), fullPage: view === "overview" });
    await page.close();
  }
}
copyFileSync(join(directory, "entries-light.png"), "docs/console.png");
await Promise.all([browser.close(), stack.stop(), broken.stop()]);

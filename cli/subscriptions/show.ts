// Subscriptions as the command prints them.
import { type Stuck, stuckSubscriptionOf } from "../../shared/client/display/stuck.ts";
import { shownFilters } from "../../shared/client/display/subscription.ts";
import { shownName } from "../../shared/client/display/visible.ts";
import type { Subscription, SubscriptionProgress } from "../../shared/client/index.ts";
import { connect } from "../endpoint.ts";
import type { ConnectionOptions } from "../options.ts";
import { jsonLine, notice, wantsJson, write } from "../terminal/output.ts";
import { type TableRow, TextTable } from "../terminal/table.ts";
import { printable, tableTime } from "../terminal/text.ts";
import { allParked, type ParkedEntry } from "./parked.ts";

export async function listSubscriptions(options: ConnectionOptions): Promise<void> {
  const all = await connect(options).subscriptions();
  if (wantsJson(options)) return write(all.map(jsonLine).join(""));
  if (all.length === 0) return notice("No subscriptions.");
  await write(subscriptionTable(all) + causesIn(all));
}

export async function showSubscription(name: string, options: ConnectionOptions): Promise<void> {
  const client = connect(options);
  const subscription = await client.subscription(name);
  // Its offsets mean nothing in another journal, so the parked entries are refused.
  const canList = subscription.parked > 0 && subscription.error !== "journal_mismatch";
  const parkedEntries = canList ? (await allParked(client, name)).parked : [];
  if (wantsJson(options)) return write(jsonLine({ ...subscription, parkedEntries }));
  const table = parkedTable(parkedEntries);
  await write(detailsOf(subscription) + (table && `\n${table}`) + causesIn([subscription]));
}

export function subscriptionTable(subscriptions: readonly SubscriptionProgress[]): string {
  const rows = subscriptions.map(
    ({ name, to = "-", lag, parked, failing, error = "" }): TableRow => ({
      cells: [name, to, String(lag), String(parked), String(failing), error],
      colour: error ? "red" : parked > 0 ? "yellow" : undefined,
    }),
  );
  return new TextTable([
    { title: "SUBSCRIPTION" },
    { title: "TARGET" },
    { title: "LAG", right: true },
    { title: "PARKED", right: true },
    { title: "FAILING", right: true },
    { title: "ERROR" },
  ]).format(rows);
}

export function causeAndFix({ message, fix }: Stuck): string {
  return `\n${printable(message)}\nFix: ${printable(fix)}\n`;
}

function causesIn(subscriptions: readonly Subscription[]): string {
  return subscriptions
    .flatMap((each) => stuckSubscriptionOf(each) ?? [])
    .map(causeAndFix)
    .join("");
}

function detailsOf(subscription: Subscription): string {
  const { name, to, filters, from, position, lag, parked, failing, leases } = subscription;
  const lines = [
    `Name      ${name}`,
    `Target    ${to ?? "none: workers take its entries"}`,
    `Filters   ${shownFilters(filters)}`,
    `From      ${from}`,
    `Position  ${position}`,
    `Lag       ${lag}`,
    `Leases    ${leases} held, for ${subscription.leaseSeconds} s each`,
    `Failing   ${failing}`,
    `Parked    ${parked}`,
    `Attempts  at most ${subscription.maxAttempts}`,
  ];
  return lines.map((line) => `${printable(line)}\n`).join("");
}

function parkedTable(entries: readonly ParkedEntry[]): string {
  const rows = entries.map(({ offset, parkedAt, attempts, key, stream, reason }) => {
    const name = key ?? stream;
    const shown = name === undefined ? "" : shownName(name);
    return { cells: [String(offset), tableTime(parkedAt), String(attempts), shown, reason] };
  });
  return new TextTable([
    { title: "OFFSET", right: true },
    { title: "PARKED (UTC)" },
    { title: "ATTEMPTS", right: true },
    { title: "KEY OR STREAM", maxWidth: 40 },
    { title: "REASON" },
  ]).format(rows);
}

// A worker that stops when nothing is ready.
import { Delivery } from "../../shared/journal/subscriptions/delivery.ts";
import { checkedAck } from "../../shared/journal/subscriptions/requests.ts";

/** Resolves to the values that came, by offset. An entry fails, with its value as the reason, if `fails` says so. */
export async function drain(parts, name, fails = () => false) {
  const delivery = new Delivery(parts, name);
  const all = [];
  for (;;) {
    const { entries, lease } = await delivery.receive({ limit: 1000, waitMs: 0 });
    if (lease === null) return all.sort((a, b) => a.offset - b.offset).map(({ text }) => text);
    const came = entries.map(({ offset, value, erased }) => ({
      offset,
      text: erased ? "(erased)" : String(value),
    }));
    all.push(...came);
    const failed = came
      .filter(({ text }) => fails(text))
      .map(({ offset, text }) => ({ offset, reason: text }));
    await delivery.ack(checkedAck({ lease, failed }), {});
  }
}

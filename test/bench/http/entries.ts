// Audit events as a service would write them: about 200 bytes each, with ids and amounts that do not compress.
import { createHash } from "node:crypto";

const DISTINCT = 20_000;
const ACTIONS = ["order.created", "order.paid", "order.shipped", "invoice.sent", "refund.issued"];

const EVENTS = Array.from({ length: DISTINCT }, (_, n) => {
  const noise = createHash("sha256").update(`${n}`).digest();
  return {
    n,
    id: noise.toString("hex", 0, 16).replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-"),
    at: new Date(1_790_000_000_000 + n * 37).toISOString(),
    action: ACTIONS[noise[16] % ACTIONS.length],
    customer: `cus_${noise.readUInt16BE(17)}`,
    amount: { cents: noise.readUInt16BE(19), currency: noise[21] % 4 ? "EUR" : "USD" },
    ip: `10.4.${noise[22]}.${noise[23]}`,
  };
});
const TEXTS = EVENTS.map((event) => JSON.stringify(event));
const VALUES = TEXTS.map((text) => Buffer.from(text));

export const eventAt = (position) => EVENTS[position % DISTINCT];
export const textAt = (position) => TEXTS[position % DISTINCT];
export const bytesAt = (position) => VALUES[position % DISTINCT];

/** Cheap enough to run on every record while the clock runs. Byte 5 is the first digit of `n`. */
export function checkBytes(position, bytes) {
  const wanted = bytesAt(position);
  if (bytes.length !== wanted.length || bytes[5] !== wanted[5] || bytes[20] !== wanted[20])
    throw new Error(`Record ${position} was read wrongly.`);
}

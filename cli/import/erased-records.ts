// Refuses the lines of `journal read` that have no value to copy.
import { InvalidInputError } from "../../shared/journal/errors.ts";

const RECORD_START = Buffer.from('{"type":"entry","offset":');

/** `value` is valid JSON. It runs for every entry of an import, so it parses only what begins as our own lines do. */
export function refuseErasedRecord(value: Buffer): void {
  if (!RECORD_START.every((byte, at) => byte === value[at]) || !value.includes('"erase')) return;
  const { offset, timestamp, op, erased } = JSON.parse(value.toString());
  const kind = erased?.valueHash ? "an erased entry" : op === "erase" && "a request to erase";
  if (!kind || typeof offset !== "number" || timestamp === undefined) return;
  throw new InvalidInputError(
    `The record of offset ${offset} is ${kind}, and has no value to commit. \`journal read --raw\` leaves such records out.`,
  );
}

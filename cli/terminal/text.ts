// Text that is safe and fits on a terminal.
import { styleText } from "node:util";
import { eastAsianWidth } from "get-east-asian-width";

export { printable } from "../../shared/client/display/printable.ts";
export { shellWord } from "../../shared/client/display/shell-word.ts";

export type Colour = "bold" | "dim" | "red" | "green" | "yellow";

export function paint(colour: Colour | undefined, text: string): string {
  const { NO_COLOR, TERM } = process.env;
  const plain = !colour || !process.stdout.isTTY || NO_COLOR || TERM === "dumb";
  return plain ? text : styleText(colour, text, { validateStream: false });
}

export function widthOf(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  let width = 0;
  for (const char of text) {
    if (!/[\p{Mn}\p{Cf}]/u.test(char)) width += eastAsianWidth(char.codePointAt(0) as number);
  }
  return width;
}

export function clip(text: string, width: number): string {
  if (text.length < width * 4 && widthOf(text) <= width) return text;
  let kept = "";
  let used = 1;
  for (const char of text) {
    used += widthOf(char);
    if (used > width) break;
    kept += char;
  }
  return `${kept}…`;
}

export function count(number: number, one: string, many = `${one}s`): string {
  return `${number.toLocaleString("en-US")} ${number === 1 ? one : many}`;
}

export function duration(ms: number): string {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)} min`;
  return seconds < 2 * 86_400 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}

/** In UTC, to the second. Another program's timestamp can be no date at all. */
export function tableTime(timestamp: number): string {
  return new Date(timestamp).toJSON()?.slice(0, 19).replace("T", " ") ?? "";
}

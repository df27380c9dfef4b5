// Asks before something that cannot be undone.
import { createInterface } from "node:readline";
import { InvalidInputError } from "../../shared/journal/errors.ts";
import { printable } from "./text.ts";

export function checkCanAsk({ yes }: { yes?: boolean }, verb: string): void {
  if (!yes && !(process.stdin.isTTY && process.stderr.isTTY))
    throw new InvalidInputError(`There is no terminal to ask on. To ${verb} without being asked, add --yes.`);
}

export function isConfirmed(question: string): Promise<boolean> {
  process.stderr.write(`${printable(question)} [y/N] `);
  const lines = createInterface({ input: process.stdin, terminal: false });
  return new Promise<boolean>((resolve) => {
    lines.once("line", (line) => resolve(/^y(es)?$/i.test(line.trim())));
    lines.once("close", () => resolve(false));
  }).finally(() => lines.close());
}

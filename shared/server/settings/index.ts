// Every setting of the functions, checked in one place.
import { ConfigurationError, messageOf } from "../../journal/errors.ts";
import { trimAndUnquote } from "../../portable/lists.ts";
import { authSettings } from "./auth.ts";
import { checkpointSettings } from "./checkpoints.ts";
import { consoleSettings } from "./console.ts";
import { journalSettings } from "./journal.ts";
import { kafkaSettings } from "./kafka.ts";
import { ledgerSettings } from "./ledger.ts";
import { pushSettings } from "./pushes.ts";
import type { Setting, Values } from "./setting.ts";
import { sinkSettings } from "./sinks.ts";

export { required } from "./setting.ts";

export const SETTINGS = {
  ...journalSettings,
  ...kafkaSettings,
  ...authSettings,
  ...checkpointSettings,
  ...ledgerSettings,
  ...sinkSettings,
  ...pushSettings,
  ...consoleSettings,
};

type Table = typeof SETTINGS;

export type Settings = Values<Table>;
export type SecretName = {
  [Name in keyof Table]: Table[Name] extends { secret: true } ? Name : never;
}[keyof Table];
export type Environment = Readonly<Record<string, string | undefined>>;

/** Reports every bad value at once. What a function cannot do without, it asks for with `required`. */
export function readSettings(environment: Environment): Settings {
  return readTable(SETTINGS, environment);
}

export function readTable<T extends Record<string, Setting<unknown>>>(
  table: T,
  environment: Environment,
): Values<T> {
  const settings: Record<string, unknown> = {};
  const faults: string[] = [];
  for (const [name, setting] of Object.entries(table)) {
    const value = trimAndUnquote(environment[name] ?? "");
    try {
      settings[name] = value === "" ? setting.fallback : setting.parse(value);
    } catch (error) {
      // The value is left out: a secret pasted into the wrong variable must not reach a log.
      faults.push(`${name} ${messageOf(error)}.`);
    }
  }
  if (faults.length > 0) throw new ConfigurationError(faults.join(" "));
  return settings as Values<T>;
}

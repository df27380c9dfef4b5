// One JSON object a line. JSON escapes control characters, so users' text cannot forge a line. A logging
// library would load at every cold start, and would print all that a driver hangs on an error.

export type LogLevel = "info" | "warn" | "error";
export type LogFields = Readonly<Record<string, unknown>>;
/** `audit` writes at the level INFO, whatever the threshold. */
export type Logger = Readonly<Record<LogLevel | "audit", (message: string, fields?: LogFields) => void>>;

export const LOG_LEVELS = ["info", "warn", "error", "silent"] as const;

let unprinted = "";

/** A request's metric and log lines share one system call, which is made before its answer can leave. */
export function printLine(line: string): void {
  if (unprinted === "") {
    process.nextTick(() => {
      process.stdout.write(unprinted);
      unprinted = "";
    });
  }
  unprinted += line;
}

export function createLogger(
  threshold: (typeof LOG_LEVELS)[number],
  write: (line: string) => void = printLine,
): Logger {
  const always = (level: LogLevel) => (message: string, fields?: LogFields) => {
    const line = { timestamp: new Date().toISOString(), level: level.toUpperCase(), message, ...fields };
    if (fields?.error !== undefined) Object.assign(line, { error: describeError(fields.error) });
    write(
      `${JSON.stringify(line).replace(/[\x7f-\x9f]/g, (char) => `\\u00${char.charCodeAt(0).toString(16)}`)}\n`,
    );
  };
  const at = (level: LogLevel): Logger[LogLevel] =>
    LOG_LEVELS.indexOf(level) < LOG_LEVELS.indexOf(threshold) ? () => {} : always(level);
  return { info: at("info"), warn: at("warn"), error: at("error"), audit: always("info") };
}

/** Only named fields: drivers hang requests, rows and credentials on their errors. */
function describeError(error: unknown, depth = 0): unknown {
  if (!(error instanceof Error)) return String(error);
  const { name, message, code, cause, stack } = error as NodeJS.ErrnoException;
  return {
    name,
    code,
    message,
    stack: code === undefined && depth === 0 ? stack : undefined,
    cause: cause === undefined || depth >= 3 ? undefined : describeError(cause, depth + 1),
  };
}

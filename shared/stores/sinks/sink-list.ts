// Parses JOURNAL_SINKS. No error quotes the input, because a misplaced comma can put a password anywhere in it.
import { type NamedUrl, parseNamedUrls } from "../named-urls.ts";

export type ListedSink = NamedUrl;

export interface SinkAddress {
  readonly kind: "sqlite" | "postgres" | "dynamodb" | "module";
  /** The path, the DynamoDB table, or the PostgreSQL URL without the options that are ours. */
  readonly target: string;
  /** The SQL table. */
  readonly table: string;
  readonly fullHistory: boolean;
  /** The SQL table has a row for every entry. */
  readonly keepsHistory: boolean;
}

const FORMS = {
  sqlite: /^sqlite:(.+)$/,
  postgres: /^(postgres(?:ql)?:\/\/.*)$/,
  dynamodb: /^dynamodb:\/\/([\w.-]{3,255})$/,
  module: /^module:(.+)$/,
} as const;

/** An error's message is a predicate, to follow the setting's name. */
export function parseSinkList(list: string): ListedSink[] {
  return parseNamedUrls(list, parseSinkUrl);
}

export function parseSinkUrl(url: string): SinkAddress {
  const [address = "", ...query] = url.split("?");
  const kind = (Object.keys(FORMS) as SinkAddress["kind"][]).find((each) => FORMS[each].test(address));
  if (!kind) throw new Error("must be dynamodb://table, postgres://…, sqlite:path or module:path");
  const isSql = kind === "sqlite" || kind === "postgres";
  let table = "journal_entries";
  let fullHistory = false;
  let keepsHistory = false;
  const others: string[] = [];
  for (const option of query.join("?").split("&").filter(Boolean)) {
    if (option.startsWith("table=") && isSql) table = option.slice(6);
    else if (option === "keep=history" && isSql) keepsHistory = true;
    // The driver would ignore it, and the table would lack what was asked for.
    else if (/^keep\b/i.test(option))
      throw new Error("can have keep only as keep=history, and only for SQLite or PostgreSQL");
    else if (option === "history=full") fullHistory = true;
    else if (kind === "postgres" && !option.startsWith("history=")) others.push(option);
    else
      throw new Error(
        "has an unknown option; there are history=full and, for SQL, table=name and keep=history",
      );
  }
  if (!/^(?!journal_sinks$|sqlite_)[a-z_][a-z\d_]{0,62}$/.test(table)) {
    throw new Error(
      "needs a table name of lower-case letters, digits and underscores, and not a reserved one",
    );
  }
  const target = FORMS[kind].exec(address)?.[1] + (others.length > 0 ? `?${others.join("&")}` : "");
  // Otherwise the driver would take a piece of a password for the host, and name that in its errors.
  if (kind === "postgres" && /:\/\/.*[/?#].*@/.test(url)) {
    throw new Error("is no valid URL; percent-encode each /, ?, # and @ in its password and options");
  }
  return { kind, target, table, fullHistory, keepsHistory };
}

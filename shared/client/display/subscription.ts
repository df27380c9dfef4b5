import type { Subscription } from "../index.ts";
import { shownName } from "./visible.ts";

export function shownFilters({ where, since, ...names }: Subscription["filters"]): string {
  const shown = [
    ...Object.entries(names).map(([filter, name]) => name !== undefined && `${filter} ${shownName(name)}`),
    where !== undefined && `where ${where}`,
    since !== undefined && `since ${new Date(since).toJSON() ?? since}`,
  ];
  return shown.filter(Boolean).join(", ") || "none";
}

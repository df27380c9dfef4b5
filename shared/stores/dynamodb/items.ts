// Items whose attributes are all text or numbers.
import type { AttributeValue } from "@aws-sdk/client-dynamodb";

export type Item = Record<string, AttributeValue>;

export function flatItem(fields: Record<string, string | number>): Item {
  const item: Item = {};
  for (const [name, value] of Object.entries(fields)) {
    item[name] = typeof value === "string" ? { S: value } : { N: String(value) };
  }
  return item;
}

export function flatFields(item: Item): Record<string, string | number> {
  const fields: Record<string, string | number> = {};
  for (const [name, { S, N }] of Object.entries(item)) fields[name] = S ?? Number(N);
  return fields;
}

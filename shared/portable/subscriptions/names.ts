// A subscription's name, and its form in a path.

const NAME = /^[A-Za-z0-9][\w.:@/-]{0,127}$/;

export function checkSubscriptionName(name: unknown, invalid: (field: string, rule: string) => Error): void {
  if (typeof name === "string" && NAME.test(name)) return;
  throw invalid("name", "must be 1 to 128 letters, digits and . _ - : @ /, and begin with a letter or digit");
}

/** A gateway may decode `%2F` before it picks the route, so `~` stands for a slash. */
export function nameInPath(name: string): string {
  return encodeURIComponent(name.replaceAll("/", "~"));
}

/** Names have no `%`, so it does not matter whether the gateway has decoded the segment already. */
export function nameFromPath(segment: string): string {
  return segment
    .replace(/%([2-7][\da-f])/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)))
    .replaceAll("~", "/");
}

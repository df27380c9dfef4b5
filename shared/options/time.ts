// A moment, as the API, the library and the client take it.

/** RFC 3339. A space may stand for the `+` of a zone, which is what a query string makes of one. */
const RFC_3339 = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(\.\d+)?(?:Z|([-+ ])([01]\d|2[0-3]):([0-5]\d))$/i;

const RULE = "must be a time with its zone, such as 2026-12-21T10:00:00Z, or milliseconds since 1970";

/** Milliseconds since the epoch. A fraction is rounded up, which leaves the same records on either side. */
export function timeIn(
  options: { readonly since?: unknown; readonly until?: unknown },
  name: "since" | "until",
  invalid: (field: string, rule: string) => Error,
): number | undefined {
  const time = options[name];
  if (time === undefined || time === null) return undefined;
  const given = typeof time === "string" ? fromText(time) : time instanceof Date ? time.getTime() : time;
  if (typeof given === "number" && Number.isSafeInteger(Math.ceil(given))) return Math.ceil(given);
  throw invalid(name, RULE);
}

function fromText(text: string): number | undefined {
  if (/^-?\d+$/.test(text)) return Number(text);
  const [, date, clock, fraction = ".", sign, hours = 0, minutes = 0] = RFC_3339.exec(text) ?? [];
  const wall = new Date(`${date}T${clock}Z`);
  // Date would take February 30 for a day in March.
  if (!wall.toJSON()?.startsWith(`${date}T${clock}`)) return undefined;
  const milliseconds =
    Number(fraction.slice(1, 4).padEnd(3, "0")) + (/[1-9]/.test(fraction.slice(4)) ? 1 : 0);
  const ahead = (Number(hours) * 60 + Number(minutes)) * (sign === "-" ? -60_000 : 60_000);
  return wall.getTime() + milliseconds - ahead;
}

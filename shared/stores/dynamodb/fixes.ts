export interface TableAdvice {
  /** What to do when access is denied. */
  readonly rights: string;
  /** The table's key, if it is more than `id`. */
  readonly key?: string | undefined;
}

/** What to do about a failure that no retry changes. */
export function fixFor(
  { name }: Error,
  { rights, key = "the string partition key `id`" }: TableAdvice,
): string | undefined {
  return new Map([
    ["AccessDeniedException", rights],
    ["ResourceNotFoundException", `Create it, with ${key}.`],
    ["ValidationException", `Its only key must be ${key}.`],
    ["UnrecognizedClientException", "Check the AWS credentials."],
  ]).get(name);
}

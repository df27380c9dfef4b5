/** What browsers may send and see, on AWS and locally, from the origins in STACK_CORS_ORIGINS. */
export const CORS = {
  allowedMethods: ["GET", "POST", "PUT", "DELETE", "OPTIONS"],
  allowedHeaders: [
    "authorization",
    "content-digest",
    "content-encoding",
    "content-md5",
    "content-type",
    "idempotency-key",
    "journal-id",
    "traceparent",
  ],
  exposedResponseHeaders: ["idempotent-replayed", "retry-after", "www-authenticate"],
  maxAge: 600,
};

/** For any response but a preflight's. An origin that is not allowed gets no headers, so the browser blocks it. */
export function corsHeaders(
  origin: string | undefined,
  origins: readonly string[],
): Record<string, string> | undefined {
  const allowed = origins.includes("*")
    ? "*"
    : origins.find((each) => each.toLowerCase() === origin) && origin;
  if (origin === undefined || allowed === undefined) return undefined;
  return {
    "access-control-allow-origin": allowed,
    vary: "origin",
    "access-control-expose-headers": CORS.exposedResponseHeaders.join(","),
  };
}

import { invalidField } from "../../journal/errors.ts";
import { LIMITS } from "../../journal/limits.ts";
import type { SkipChange } from "../../journal/replay/skips.ts";
import { INDEX_NAME } from "../../portable/replay.ts";

interface ReplayRequest extends SkipChange {
  readonly sink: string;
  readonly rebuild: boolean;
  /** Lets a rebuild discard what the sink holds of another journal. */
  readonly adopt: boolean;
}

export function parseReplayRequest(body: Buffer): ReplayRequest {
  let parsed: unknown;
  try {
    parsed = JSON.parse(body.toString());
  } catch {
    // Refused below.
  }
  if (typeof parsed !== "object" || parsed === null || Array.isArray(parsed)) {
    throw invalidField("body", 'must be a JSON object, such as {"sink": "local"}');
  }
  const {
    sink,
    rebuild = false,
    adopt = false,
    skip = [],
    unskip = [],
    ...others
  } = parsed as Record<string, unknown>;
  const [unknown] = Object.keys(others);
  if (unknown !== undefined) {
    throw invalidField(unknown.slice(0, 64), "is not one of sink, rebuild, adopt, skip and unskip");
  }
  if (typeof sink !== "string" || sink === "") throw invalidField("sink", "must be a sink's name");
  if (typeof rebuild !== "boolean") throw invalidField("rebuild", "must be true or false");
  if (typeof adopt !== "boolean") throw invalidField("adopt", "must be true or false");
  if (adopt && !rebuild) throw invalidField("adopt", "discards the sink's data, so it needs rebuild too");
  checkOffsets("skip", skip, sink);
  checkOffsets("unskip", unskip, sink);
  const both = skip.find((offset) => unskip.includes(offset));
  if (both !== undefined) throw invalidField("unskip", `names offset ${both}, which skip names too`);
  return { sink, rebuild, adopt, skip, unskip };
}

function checkOffsets(field: string, given: unknown, sink: string): asserts given is number[] {
  const isOffset = (each: unknown): boolean => Number.isSafeInteger(each) && (each as number) >= 0;
  if (!Array.isArray(given) || given.length > LIMITS.sinkSkips || !given.every(isOffset))
    throw invalidField(field, `must be a list of at most ${LIMITS.sinkSkips} offsets`);
  if (sink === INDEX_NAME && given.length > 0)
    throw invalidField(field, "is not for the index, which queries and streams need whole");
}

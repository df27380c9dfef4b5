// Checks entries against the schemas of their prefixes.
import type { ErrorObject } from "ajv";
import { pointerTo } from "../../journal/json/pointer.ts";
import { type Flaw, parseStrictly } from "../../journal/json/strict.ts";
import { type CheckedEntry, causeOf, type Schemas, type Violation } from "../../journal/violations.ts";
import { finishesWithin } from "./time-limit.ts";
import { type Validator, validatorsOf } from "./validators.ts";

const MAX_VIOLATIONS = 100;
const MAX_POINTER_LENGTH = 256;
const MAX_MESSAGE_LENGTH = 400;
/** For one commit. The largest batch of ordinary entries takes about a fortieth of it. */
const TIME_LIMIT_MS = 2000;

/** `source` is from `compileSchemas`. */
export function schemasOf(source: string): Schemas {
  const { table, mayBeSlow } = validatorsOf(source);

  function flawOf(entry: CheckedEntry): Flaw | undefined {
    if (entry.op === "delete" && entry.value.length === 0) return undefined;
    const name = entry.key ?? entry.stream ?? "";
    const validate = table.find(({ prefix }) => name.startsWith(prefix))?.validate;
    if (!validate) return undefined;
    const parsed = parseStrictly(entry.value);
    return parsed.flaw ?? flawUnder(validate, parsed.value);
  }

  return {
    violationsOf(entries) {
      const violations: Violation[] = [];
      let at = 0;
      const checkAll = (): void => {
        for (; at < entries.length && violations.length < MAX_VIOLATIONS; at++) {
          const flaw = flawOf(entries[at] as CheckedEntry);
          if (flaw) violations.push(violationOf(at, flaw));
        }
      };
      if (!mayBeSlow) checkAll();
      else if (!finishesWithin(TIME_LIMIT_MS, checkAll)) {
        const rule = `could not be checked within ${TIME_LIMIT_MS / 1000} seconds`;
        violations.push(violationOf(Math.min(at, entries.length - 1), { pointer: "", rule }));
      }
      return violations;
    },
  };
}

function flawUnder(validate: Validator, value: unknown): Flaw | undefined {
  try {
    return validate(value) ? undefined : lastFlawOf(validate);
  } catch (error) {
    // Any other error would tell the caller that the commit may be written, and to try again.
    if (!(error instanceof RangeError)) throw error;
    return { pointer: "", rule: "could not be checked, since its schema recursed too deeply" };
  }
}

/** Several errors are the branches of an `anyOf` or the like, and the last one sums them up. */
function lastFlawOf({ errors }: Validator): Flaw {
  const { pointer, rule } = flawIn(errors?.at(-1) as ErrorObject);
  const branches = (errors ?? []).slice(0, -1).slice(0, 10).map(flawIn);
  const causes = branches.map((each) => causeOf({ pointer: shortened(each.pointer), message: each.rule }));
  return { pointer, rule: causes.length > 0 ? `${rule} (${causes.join("; ")})` : rule };
}

/** ajv points at the object that lacks a member, or has one too many. This points at the member. */
function flawIn({ keyword, instancePath: pointer, params, message = "" }: ErrorObject): Flaw {
  const member = (name: string, rule: string): Flaw => ({ pointer: pointer + pointerTo([name]), rule });
  if (keyword === "required") return member(params.missingProperty, "is required");
  if (keyword === "additionalProperties") return member(params.additionalProperty, "is not allowed");
  if (keyword === "propertyNames") return member(params.propertyName, "has a name that is not allowed");
  if (keyword === "false schema") return { pointer, rule: "is not allowed" };
  if (keyword === "const") return { pointer, rule: `must be ${JSON.stringify(params.allowedValue)}` };
  if (keyword === "enum") return { pointer, rule: `must be one of ${JSON.stringify(params.allowedValues)}` };
  return { pointer, rule: message };
}

function violationOf(entry: number, { pointer, rule }: Flaw): Violation {
  const shown = shortened(pointer);
  const whole = shown === pointer ? rule : `has a part that ${rule}`;
  const message = whole.length > MAX_MESSAGE_LENGTH ? `${whole.slice(0, MAX_MESSAGE_LENGTH - 1)}…` : whole;
  return { entry, pointer: shown.toWellFormed(), message: message.toWellFormed() };
}

/** By whole steps, so that it still points at a value that holds the fault. */
function shortened(pointer: string): string {
  if (pointer.length <= MAX_POINTER_LENGTH) return pointer;
  return pointer.slice(0, pointer.lastIndexOf("/", MAX_POINTER_LENGTH));
}

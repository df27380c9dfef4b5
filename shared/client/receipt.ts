// A receipt: one record, and the proof that a signed head holds it.
import { fromExactBase64, toBase64 } from "../portable/bytes.ts";
import type { Erased } from "../portable/entries/entry.ts";
import { parseExactly } from "../portable/entries/exact-json.ts";
import type { SealedFields } from "../portable/tlog/leaf.ts";
import { ProofError, parseVerifierKey, type VerifierKey, verifierKeyProblem } from "../portable/tlog/note.ts";
import { checkProof } from "../portable/tlog/proof.ts";
import { Entry, type WireEntry } from "./entry.ts";
import { inexactNumber, invalidInput, JournalClientError } from "./errors.ts";
import type { JournalRecord } from "./types.ts";

const FORMAT = 1;
/** Only the receipt of an erased entry has it, so that earlier releases go on reading all others. */
const ERASED_FORMAT = 2;

/**
 * Plain JSON. An entry's bytes are in `text` if they are UTF-8, and otherwise in `base64`. An erased entry has `erased`
 * in their place, of which the proof covers `valueHash` and not `by`.
 */
export interface Receipt {
  readonly format: number;
  readonly record: SealedFields & {
    readonly text?: string;
    readonly base64?: string;
    readonly erased?: Erased | undefined;
  };
  readonly proof: string;
}

export interface VerifiedReceipt {
  readonly record: JournalRecord;
  /** The ledger's name, and how many records it had when the head was signed. */
  readonly origin: string;
  readonly size: number;
}

const isText = (value: unknown): boolean => typeof value === "string" && !/\p{Surrogate}/u.test(value);
type Members = Record<string, (value: unknown) => boolean>;
const MARKER: Members = { type: isText, offset: Number.isSafeInteger, timestamp: Number.isInteger };
const PRINCIPAL: Members = { issuer: isText, subject: isText, clientId: isText, actor: isText };
const FIELDS: Members = {
  ...MARKER,
  ...Object.fromEntries(["key", "stream", "op", "contentType"].map((name) => [name, isText])),
  version: Number.isSafeInteger,
  principal: (value) => has(value, PRINCIPAL) && "issuer" in (value as object),
};
const ENTRY: Members = { ...FIELDS, text: isText, base64: isText };
const ERASED: Members = {
  by: Number.isSafeInteger,
  valueHash: (value) => typeof value === "string" && /^[\da-f]{64}$/.test(value),
};
const ERASED_ENTRY: Members = {
  ...FIELDS,
  erased: (value) => has(value, ERASED) && Object.keys(value as object).length === 2,
};

export function receiptOf(record: JournalRecord, proof: string): Receipt {
  const { type, offset, timestamp } = record;
  if (record.type !== "entry") return { format: FORMAT, record: { type, offset, timestamp }, proof };
  const { key, stream, version, op, contentType, principal, erased } = record;
  const fields = { type, offset, timestamp, key, stream, version, op, contentType, principal };
  return {
    format: erased ? ERASED_FORMAT : FORMAT,
    record: JSON.parse(JSON.stringify({ ...fields, ...(erased ? { erased } : textOrBase64(record)) })),
    proof,
  };
}

/**
 * Checks a receipt with no server. `key` is the ledger's verifier key, or a list of those that it has had.
 * It rejects with the code `invalid_proof` unless one of them has signed a head that holds exactly this record.
 */
export async function verifyReceipt(
  receipt: Receipt | string,
  key: string | readonly string[],
): Promise<VerifiedReceipt> {
  const keys = await verifierKeys([key].flat());
  try {
    const { record, proof } = parsed(receipt);
    const { text = record.erased && "", base64, ...fields } = record;
    const value =
      text === undefined ? base64 !== undefined && fromExactBase64(base64) : new TextEncoder().encode(text);
    if (record.type === "entry" && (!value || (text !== undefined && base64 !== undefined))) {
      throw new ProofError("The receipt's entry must have either text or base64.");
    }
    const { origin, size } = await checkProof(proof, fields, value || undefined, keys);
    const { offset, timestamp } = fields;
    const proven: JournalRecord = value
      ? new Entry({ ...fields, base64: toBase64(value) } as WireEntry)
      : { type: "checkpoint", offset, timestamp, lastEntryOffset: offset - 1, nextEntryOffset: offset + 1 };
    return { record: proven, origin, size };
  } catch (cause) {
    throw cause instanceof ProofError ? new JournalClientError(cause.code, cause.message, { cause }) : cause;
  }
}

async function verifierKeys(texts: readonly string[]): Promise<VerifierKey[]> {
  for (const text of texts.length > 0 ? texts : [""]) {
    const problem = await verifierKeyProblem(text);
    if (problem) throw invalidInput("key", problem);
  }
  return texts.flatMap((text) => parseVerifierKey(text) ?? []);
}

export function textOrBase64(entry: Entry): { text: string } | { base64: string } {
  try {
    return { text: entry.text() };
  } catch {
    return { base64: toBase64(entry.bytes) };
  }
}

/** A member that the proof does not cover is refused, since a reader would take it for proven. */
function parsed(given: unknown): Receipt {
  const receipt = (typeof given === "string" ? unambiguous(given) : given) as Receipt | undefined;
  if (typeof receipt?.format === "number" && receipt.format > ERASED_FORMAT) {
    throw new JournalClientError(
      "invalid_version",
      `The receipt has format ${receipt.format}, and this release reads format ${ERASED_FORMAT}.`,
    );
  }
  const record = receipt?.record;
  if (
    receipt?.format !== (record?.erased ? ERASED_FORMAT : FORMAT) ||
    typeof receipt.proof !== "string" ||
    typeof record?.offset !== "number" ||
    Object.keys(receipt).length > 3
  ) {
    throw new ProofError(
      "That is not a receipt, which has a format, a record and a proof, and nothing else.",
    );
  }
  if (!has(record, record.type !== "entry" ? MARKER : record.erased ? ERASED_ENTRY : ENTRY)) {
    throw new ProofError(
      "The receipt's record has a member that the ledger does not seal, or one of the wrong type.",
    );
  }
  return receipt;
}

/** Refuses JSON that another parser, or a person, could read as something else than what is checked. */
function unambiguous(text: string): unknown {
  let value: unknown;
  try {
    value = parseExactly(text, undefined, inexactNumber);
  } catch (error) {
    const isInexact = error instanceof JournalClientError;
    throw new ProofError(`The receipt ${isInexact ? "has a number that would be rounded" : "is not JSON"}.`);
  }
  // Of members with one name, the parser keeps the last, so the others' names are missing when it is written again.
  const quotesIn = (json: string): number => json.replace(/\\.|[^"\\]+/g, "").length;
  if (quotesIn(text) > quotesIn(JSON.stringify(value))) throw new ProofError("The receipt repeats a member.");
  return value;
}

function has(value: unknown, members: Members): boolean {
  return (
    typeof value === "object" &&
    value !== null &&
    Object.entries(value).every(([name, each]) => Object.hasOwn(members, name) && members[name]?.(each))
  );
}

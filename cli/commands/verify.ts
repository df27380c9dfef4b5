import { existsSync } from "node:fs";
import { type Command, InvalidArgumentError, Option } from "commander";
import { shownName } from "../../shared/client/display/visible.ts";
import { ForbiddenError, verifyReceipt } from "../../shared/client/index.ts";
import { InvalidInputError, messageOf } from "../../shared/journal/errors.ts";
import { type OffsetRange, parseOffsets } from "../../shared/journal/skipping-log.ts";
import { connect, requireEndpoint, stateFile } from "../endpoint.ts";
import { CommandError, codeOf } from "../failure.ts";
import { type ConnectionOptions, examples, offsetOr, remoteCommand, wholeNumber } from "../options.ts";
import { replaceFile } from "../replace-file.ts";
import { jsonLine, notice, report, wantsJson, write } from "../terminal/output.ts";
import { showProgress } from "../terminal/progress.ts";
import { recordPrinter } from "../terminal/records.ts";
import { count } from "../terminal/text.ts";
import { SavedHeadMismatchError, type VerifiedJournal, verifyJournal } from "../verify/check.ts";
import { savedHead, textOf } from "../verify/files.ts";
import { verifierKey } from "../verify/key.ts";
import { verifyPrefix } from "../verify/prefix.ts";

interface VerifyFlags extends ConnectionOptions {
  key?: string;
  since?: string;
  save?: string;
  from?: number | "earliest";
  skip?: OffsetRange[];
  prefix?: string;
  receipt?: string;
}

/** The codes which mean that the history is wrong, and not merely unreachable. */
const VERIFICATION_FAILURES = ["ledger_mismatch", "invalid_proof", "corrupt_data", "invalid_version"];

export function addVerify(program: Command): void {
  remoteCommand(program, "verify", 30)
    .description("check every record against the ledger's signed head, or check a receipt")
    .option("--key <vkey>", "the verifier key that must have signed it (default: trust the server's)")
    .option("--since <file>", "a saved head to check against, and then update (default: the last run's)")
    .option("--save <file>", "save the head here")
    .option("--from <offset>", "check only from an offset, or earliest", offsetOr("earliest"))
    .option("--skip <offsets>", "accept the gaps that JOURNAL_SKIP_OFFSETS makes, such as 7,90-120", ranges)
    .addOption(
      new Option("--prefix <text>", "check only the entries under this prefix, as a tenant can").conflicts([
        "since",
        "save",
        "skip",
        "receipt",
      ]),
    )
    .addOption(
      new Option("--receipt <file>", "check this receipt, with no server").conflicts([
        "since",
        "save",
        "from",
        "skip",
        "url",
        "data",
      ]),
    )
    .addHelpText(
      "after",
      examples(
        "journal verify --save head.txt",
        'journal verify --key "$VKEY" --since head.txt',
        'journal verify --receipt receipt.json --key "$VKEY"',
      ),
    )
    .action(async (options: VerifyFlags) => {
      const key = options.key === undefined ? undefined : await verifierKey(options.key);
      try {
        if (options.receipt !== undefined) await checkReceipt(options.receipt, options, key);
        else if (options.prefix !== undefined) await checkPrefix(options.prefix, options, key);
        else await verify(options, key);
      } catch (error) {
        const code = codeOf(error) ?? "";
        const offset = (error as { details?: { offset?: number } }).details?.offset;
        if (!VERIFICATION_FAILURES.includes(code)) throw error;
        if (wantsJson(options)) await write(jsonLine({ ok: false, code, offset, message: messageOf(error) }));
        throw new CommandError(code, `Not verified. ${messageOf(error)}`);
      }
    });
}

export function addProof(program: Command): void {
  remoteCommand(program, "proof", 30)
    .description("print a receipt: one sealed record, and its proof")
    .argument("<offset>", "the record's offset", wholeNumber(0))
    .addHelpText("after", examples("journal proof 17 > receipt.json"))
    .action(async (offset: number, options: ConnectionOptions) => {
      await write(jsonLine(await connect(options).ledger.receipt(offset)));
    });
}

async function verify(options: VerifyFlags, given: string | undefined): Promise<void> {
  const endpoint = requireEndpoint(options);
  const defaultFile = stateFile(endpoint, "heads", "head.txt");
  if (options.save === "-") throw new InvalidInputError("--save needs a file.");
  // A saved head that this run will overwrite is checked first.
  const since =
    options.since ?? [options.save, defaultFile].find((file) => file !== undefined && existsSync(file));
  const earlier = since === undefined ? undefined : await savedHead(since);
  const onProgress = (done: number, of: number): void =>
    showProgress({
      text: `Checked ${done.toLocaleString("en-US")} of ${count(of, "record")}.`,
      fraction: done / (of || 1),
    });
  const checks = { key: given, earlier, from: options.from, skipped: options.skip, onProgress };
  const { note, key, size, checked, unsealed, erased } = await verifyJournal(
    connect(options, endpoint),
    checks,
  ).catch((error) => {
    if (since === defaultFile && error instanceof SavedHeadMismatchError)
      error.message += ` That head is in ${defaultFile}.`;
    if (error instanceof ForbiddenError && /for a prefix/.test(error.message))
      error.message += " To check its own entries, add --prefix.";
    throw error;
  });

  // The default file is updated too, unless this run was checked against another file.
  const files =
    since === undefined || since === defaultFile ? [options.save, defaultFile] : [options.save ?? since];
  const saved = files
    .filter((file) => file !== undefined && file !== "-")
    .filter((file) => trySaving(file as string, note, file === options.save));
  const lines = [
    `Verified: ${count(checked, "record")} ${checked === 1 ? "matches" : "match"} the signed head.`,
    erased > 0 && `Erased, each as a sealed request asks: ${count(erased, "record")}.`,
    checked < size && `Not checked: ${count(size - checked, "sealed record")}, which you left out.`,
    unsealed > 0
      ? `Not sealed yet, and so not proven: the newest ${count(unsealed, "record")}.`
      : "Every record is sealed.",
    earlier
      ? `The history extends the head in ${since}, which had ${count(earlier.size, "record")}.`
      : "There was no earlier head to check it against.",
    saved.length > 0 && `The head is saved in ${saved[0]}.`,
  ];
  const heads = { earlierSize: earlier?.size ?? null, savedTo: saved[0] ?? null };
  await reportVerified(options, { size, checked, unsealed, erased, key }, heads, lines);
}

/** Only on request: if the token's rights chose this weaker check, a server could choose it by lying about them. */
async function checkPrefix(prefix: string, options: VerifyFlags, key: string | undefined): Promise<void> {
  const entries = (number: number): string => count(number, "entry", "entries");
  const onProgress = (done: number): void => showProgress({ text: `Checked ${entries(done)}.` });
  const verified = await verifyPrefix(connect(options), prefix, { key, from: options.from, onProgress });
  const { checked, unsealed, erased, requestsChecked } = verified;
  const unproven =
    `Erased: ${entries(erased)}. All but their values is as sealed. This token cannot read requests to erase, so ` +
    "nothing shows that anyone asked for that. `journal verify` with a token for the whole journal does.";
  if (!requestsChecked && wantsJson(options)) notice(unproven);
  await reportVerified(options, verified, { prefix, ...(erased > 0 && { requestsChecked }) }, [
    `Verified: ${entries(checked)} under ${shownName(prefix)} ${checked === 1 ? "is" : "are"} as sealed.`,
    erased > 0 && (requestsChecked ? `Erased, each as a sealed request asks: ${entries(erased)}.` : unproven),
    unsealed > 0 && `Not sealed yet, and so not proven: ${entries(unsealed)}.`,
    "This does not show that no entry is left out, or that the history has only grown.",
  ]);
}

async function reportVerified(
  options: VerifyFlags,
  { size, checked, unsealed, erased, key }: Omit<VerifiedJournal, "note">,
  more: object,
  lines: readonly (string | false)[],
): Promise<void> {
  const trustedServerKey = options.key === undefined;
  const trust = `The key was the server's own, and was trusted. Keep it, and give it next time: --key ${key}`;
  await report(
    options,
    { ok: true, size, checked, unsealed, erased, key, trustedServerKey, ...more },
    [...lines, trustedServerKey && trust].filter((line) => line !== false),
  );
  if (wantsJson(options) && trustedServerKey) notice(trust);
}

/** Failing to save is an error only with `--save`, since an auditor's copy may be read-only. */
function trySaving(file: string, note: string, isRequired: boolean): boolean {
  try {
    replaceFile(file, note);
    return true;
  } catch (error) {
    const message = `The journal is verified, but its head was not saved in ${file}: ${messageOf(error)}`;
    if (isRequired) throw new InvalidInputError(message, { cause: error });
    notice(message);
    return false;
  }
}

async function checkReceipt(path: string, options: VerifyFlags, key: string | undefined): Promise<void> {
  if (key === undefined)
    throw new InvalidInputError("--receipt needs --key: anyone can sign a receipt with a key of their own.");
  const { record, origin, size } = await verifyReceipt(await textOf(path), key);
  const { offset } = record;
  const valueHash = record.type === "entry" ? record.erased?.valueHash : undefined;
  await report(options, { ok: true, offset, origin, size, valueHash }, [
    `Verified: the ledger ${origin} sealed this record.`,
    ...(valueHash
      ? [
          `It has only its value's SHA-256, ${valueHash}. A receipt does not prove that the value was erased, or on whose request.`,
        ]
      : []),
  ]);
  if (!wantsJson(options)) await recordPrinter({ full: true })([record]);
}

function ranges(text: string): OffsetRange[] {
  try {
    return parseOffsets(text);
  } catch (error) {
    throw new InvalidArgumentError(`It ${messageOf(error)}.`);
  }
}

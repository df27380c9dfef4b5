// The shared option checks, with the library's error and its extra names.
import { CALLS, ORIGIN_KEYS } from "../portable/options/calls.ts";
import { type CallNames, type OptionCheck, optionCheck } from "../portable/options/checker.ts";
import { misplaced } from "../portable/options/unsafe-names.ts";
import { invalidField } from "./errors.ts";

const check = (call: CallNames, extra?: Partial<CallNames>): OptionCheck =>
  optionCheck(call, invalidField, extra);

const WRITE = { strictKeys: ORIGIN_KEYS, otherKeys: ["timeoutMs"] };

export const checkEntryMembers = check(CALLS.entry, {
  strictKeys: ["value"],
  unsafe: [misplaced(ORIGIN_KEYS.join(" "), "Put it in the options, the second argument")],
});
export const checkCommitEntryOptions = check(CALLS.commitEntry, WRITE);
export const checkCommitOptions = check(CALLS.commit, WRITE);
export const checkCheckpointOptions = check(CALLS.checkpoint, { ...WRITE, acceptsRecords: true });
export const checkPrepareOptions = check(CALLS.signalOnly);
export const checkReadOptions = check(CALLS.read, { bare: { number: "from", string: "stream" } });
export const checkGetOptions = check(CALLS.get);
export const checkStreamsOptions = check(CALLS.streams);
export const checkReindexOptions = check(CALLS.reindex);
export const checkReceiverOptions = check(CALLS.receiver);
export const checkFetchOptions = check(CALLS.fetch);
export const checkEraseOptions = check(CALLS.erase, WRITE);
export const checkErasuresOptions = check(CALLS.erasures);
export const checkCreateSubscriptionOptions = check(CALLS.createSubscription);
export const checkParkedOptions = check(CALLS.parked);
export const checkUnparkOptions = check(CALLS.unpark);
export const checkJsonOptions = check(CALLS.json);

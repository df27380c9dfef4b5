// The shared option checks, with the client's error and its extra names.
import { CALLS, CONTENT_KEYS } from "../portable/options/calls.ts";
import { type CallNames, type OptionCheck, optionCheck } from "../portable/options/checker.ts";
import { HTTP_COMMITS } from "../portable/options/unsafe-names.ts";
import { invalidInput } from "./errors.ts";

const check = (call: CallNames, extra?: Partial<CallNames>): OptionCheck =>
  optionCheck(call, invalidInput, extra);

export const checkEntryMembers = check(CALLS.entry, { otherKeys: CONTENT_KEYS, unsafe: HTTP_COMMITS });
export const checkCommitOptions = check(CALLS.commit, { unsafe: HTTP_COMMITS });
export const checkLinesOptions = check(CALLS.commitLines, { unsafe: HTTP_COMMITS });
export const checkAppenderOptions = check(CALLS.appender, { unsafe: HTTP_COMMITS });
export const checkAppendOptions = check(CALLS.append, { unsafe: HTTP_COMMITS });
export const checkReadOptions = check(CALLS.read);
export const checkGetOptions = check(CALLS.get);
export const checkStreamsOptions = check(CALLS.streams);
export const checkSnapshotOptions = check(CALLS.readSnapshot);
export const checkFollowOptions = check(CALLS.follow);
export const checkCheckpointOptions = check(CALLS.checkpoint);
export const checkListOptions = check(CALLS.listCheckpoints);
export const checkReplayOptions = check(CALLS.replay);
export const checkWaitForSinkOptions = check(CALLS.waitForSink);
export const checkReindexOptions = check(CALLS.reindex);
export const checkCallOptions = check(CALLS.signalOnly);
export const checkEraseOptions = check(CALLS.erase, { unsafe: HTTP_COMMITS });
export const checkErasuresOptions = check(CALLS.erasures);
export const checkCreateSubscriptionOptions = check(CALLS.createSubscription);
export const checkParkedOptions = check(CALLS.parked);
export const checkUnparkOptions = check(CALLS.unpark);
export const checkJsonOptions = check(CALLS.json);
export const checkClientOptions = check(CALLS.client);
export const checkCredentialsOptions = check(CALLS.clientCredentials);

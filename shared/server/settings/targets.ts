import { ConfigurationError, messageOf } from "../../journal/errors.ts";
import { type ListedTarget, parseTargetList } from "../../stores/targets/target-list.ts";
import type { Runtime } from "../runtime.ts";
import { secretSetting } from "./secrets.ts";

/** A URL that is given as a secret's ARN stays so, and so this needs no right to read it. */
export async function listedTargets(runtime: Runtime): Promise<ListedTarget[]> {
  const list = await secretSetting(runtime, "JOURNAL_TARGETS");
  try {
    return parseTargetList(list ?? "");
  } catch (error) {
    throw new ConfigurationError(`JOURNAL_TARGETS ${messageOf(error)}.`);
  }
}

export async function targetNames(runtime: Runtime): Promise<string[]> {
  return (await listedTargets(runtime)).map(({ name }) => name);
}

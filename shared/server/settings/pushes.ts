import { parseTargetList, parseWebhookSecrets } from "../../stores/targets/target-list.ts";
import { secret } from "./setting.ts";

export const pushSettings = {
  JOURNAL_TARGETS: secret(parseTargetList),
  JOURNAL_WEBHOOK_SECRET: secret(parseWebhookSecrets),
};

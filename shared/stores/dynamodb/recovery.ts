// Point-in-time recovery can bring back an item for weeks after it was overwritten.
import { DescribeContinuousBackupsCommand } from "@aws-sdk/client-dynamodb";
import type { CopyStatus, Settling } from "../../journal/erasure/copy.ts";
import { DynamoDbTable, type Signal } from "./table.ts";

const DAY_MS = 86_400_000;
const LONGEST_DAYS = 35;

/**
 * The status of each request in a table from whose items it has been erased. `until` is the latest that recovery can
 * end, whatever its period is changed to, and so also tells a later call when the items were erased.
 */
export async function statusUnderRecovery(
  tableName: string,
  requests: readonly Pick<Settling, "previous">[],
  signal: Signal,
): Promise<CopyStatus[]> {
  const now = Date.now();
  const recovery = await recoveryOf(tableName, signal);
  return requests.map(({ previous }): CopyStatus => {
    if (recovery === "off" || previous?.state === "erased") return { state: "erased" };
    const until = previous?.until ?? now + LONGEST_DAYS * DAY_MS;
    if (recovery === "unknown") {
      const detail = `The items are erased, but point-in-time recovery of the table ${tableName} may keep the old ones until ${dayOf(until)}. To find out, allow the checkpoint function dynamodb:DescribeContinuousBackups on it.`;
      return { state: "kept", detail, until };
    }
    const erasedAt = until - LONGEST_DAYS * DAY_MS;
    if (recovery.earliest > erasedAt || now > until) return { state: "erased" };
    const detail = `The items are erased, but point-in-time recovery of the table ${tableName} keeps the old ones until ${dayOf(erasedAt + recovery.days * DAY_MS)}. To end that sooner, turn it off and on again, which gives up every earlier point of recovery.`;
    return { state: "kept", detail, until };
  });
}

async function recoveryOf(
  TableName: string,
  signal: Signal,
): Promise<"off" | "unknown" | { earliest: number; days: number }> {
  const table = new DynamoDbTable(TableName);
  try {
    const answer = await table.send(new DescribeContinuousBackupsCommand({ TableName }), signal);
    const recovery = answer?.ContinuousBackupsDescription?.PointInTimeRecoveryDescription;
    if (recovery?.PointInTimeRecoveryStatus !== "ENABLED") return "off";
    return {
      earliest: recovery.EarliestRestorableDateTime?.getTime() ?? 0,
      days: recovery.RecoveryPeriodInDays ?? LONGEST_DAYS,
    };
  } catch (error) {
    const name = ((error as Error).cause as Error | undefined)?.name;
    if (name === "AccessDeniedException") return "unknown";
    // A local DynamoDB has no backups.
    if (name === "UnknownOperationException") return "off";
    throw error;
  } finally {
    table.close();
  }
}

/** Rounded up, so that the copy is gone when that day begins. */
function dayOf(time: number): string {
  return new Date(time + DAY_MS).toISOString().slice(0, 10);
}

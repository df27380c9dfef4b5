// The checks that need the account. Each only reads.
import { messageOf } from "../../../shared/journal/errors.ts";
import { type Faults, refuseFaults } from "../faults.ts";
import { changeFaults } from "./changes.ts";
import type { Deployment } from "./deployment.ts";
import { ownClusterFaults, secretFaults } from "./named.ts";
import { emptySecretFaults } from "./own-secrets.ts";
import { concurrencyFaults, gatewayFaults } from "./quotas.ts";

const CHECKS: Record<string, (deployment: Deployment) => Promise<Faults>> = {
  "The change to the cluster": changeFaults,
  "Lambda's concurrency quota": concurrencyFaults,
  "API Gateway's quota": gatewayFaults,
  "The cluster in MSK_CLUSTER_ARN": ownClusterFaults,
  "The secrets": secretFaults,
  "The stack's own secrets": emptySecretFaults,
};

/** Throws a `ConfigurationError` for a deploy that AWS would refuse, or that would not work. */
export async function preflight(deployment: Deployment): Promise<void> {
  const results = Object.entries(CHECKS).map(([subject, check]) =>
    // A deployer may have every right that the deploy needs, and not one that a check does.
    check(deployment).catch((error: unknown): Faults => {
      deployment.warn(`${subject} could not be checked: ${messageOf(error)}`);
      return [];
    }),
  );
  refuseFaults((await Promise.all(results)).flat());
}

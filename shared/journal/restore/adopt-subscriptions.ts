// Moves the subscriptions over to a restored log. Each could follow by itself, but only a restore knows exactly where
// the two logs part.
import { eraseReasons } from "../erasure/reasons.ts";
import { requestOf } from "../erasure/request.ts";
import { JournalMismatchError } from "../errors.ts";
import { inGroups } from "../in-groups.ts";
import { allowManyListeners } from "../listeners.ts";
import { Catalog } from "../subscriptions/catalog.ts";
import { StoredSubscription, type SubscriptionParts } from "../subscriptions/stored.ts";
import { type Adopted, type Adoption, isRelated, UNCHANGED } from "./adopt.ts";

const MOST_NAMED = 10;

type Outcome = "unchanged" | "resumed" | "rewound" | "foreign";

/** Undefined if there are none. */
export async function adoptSubscriptions(
  adoption: Adoption,
  parts: SubscriptionParts,
): Promise<Adopted | undefined> {
  const names = (await new Catalog(parts).listing(adoption)).map(({ name }) => name);
  if (names.length === 0) return undefined;
  allowManyListeners(adoption.signal);
  const outcomes = await inGroups(names, (name) => adopt(adoption, new StoredSubscription(parts, name)));
  if (outcomes.every((each) => each === "unchanged")) return UNCHANGED;
  const those = (outcome: Outcome): string[] => names.filter((_, at) => outcomes[at] === outcome);
  const [resumed, rewound, foreign] = [those("resumed"), those("rewound"), those("foreign")];
  const detail = [
    resumed.length > 0 && `Going on where they were: ${listed(resumed)}.`,
    rewound.length > 0 && `Gone back, since they had passed entries that are lost: ${listed(rewound)}.`,
    foreign.length > 0 &&
      `Refused until they are deleted, since nothing shows that they belong to this history: ${listed(foreign)}.`,
  ];
  // Even `discard` takes none from another journal, which would send this whole history to that one's workers.
  const otherwise = resumed.length + rewound.length > 0 ? "moved" : "unchanged";
  const outcome = foreign.length > 0 && !adoption.discard ? "left" : otherwise;
  return { outcome, detail: detail.filter(Boolean).join(" ") };
}

async function adopt(adoption: Adoption, stored: StoredSubscription): Promise<Outcome> {
  const { state: log, predecessor, closedAt, requests = [], signal } = adoption;
  const { value: before } = await stored.state.load({ signal });
  if (!before || before.journal === log.id) return "unchanged";
  // A move can be run again when the new log has grown.
  const copiedBelow = before.journal === predecessor ? (closedAt ?? log.tail) : undefined;
  const aligned = await stored
    .align({ copiedBelow, isRelated: isRelated(adoption, before.journal), signal })
    .catch((error) => (error instanceof JournalMismatchError ? undefined : Promise.reject(error)));
  if (!aligned) return "foreign";
  // The reasons of lost entries go. And a store from a backup can have those of entries that were erased since.
  await stored.saveReasons(new Map(), { signal });
  await eraseReasons(
    stored.reasons,
    requests.flatMap((record) => requestOf(record) ?? []),
    { signal },
  );
  const isRewound = aligned.value.lanes.some(({ next }, at) => next < (before.lanes[at]?.next ?? 0));
  return isRewound ? "rewound" : "resumed";
}

function listed(names: readonly string[]): string {
  const more = names.length > MOST_NAMED ? `, and ${names.length - MOST_NAMED} more` : "";
  return names.slice(0, MOST_NAMED).join(", ") + more;
}

// Which run is the journal's pusher. The lanes' own leases keep two pushers from sending the same entry. This one only
// keeps every commit from starting another, until slow targets have used up the instances that the sinks need.
import { randomUUID } from "node:crypto";
import { Document } from "../../journal/subscriptions/documents.ts";
import type { SubscriptionParts } from "../../journal/subscriptions/stored.ts";

const LEASE_MS = 10_000;

export class PusherLease {
  readonly #document: Document<{ holder: string; endsAt: number }>;
  readonly #id = randomUUID();
  #renewAt = 0;

  constructor(parts: SubscriptionParts) {
    this.#document = new Document(parts, "subscription-pusher");
  }

  async isHeld(signal: AbortSignal): Promise<boolean> {
    return ((await this.#document.load({ signal })).value?.endsAt ?? 0) > Date.now();
  }

  /** Takes or renews it. Resolves to `false` if another has it. */
  async hold(signal: AbortSignal): Promise<boolean> {
    const now = Date.now();
    if (now < this.#renewAt) return true;
    const own = { holder: this.#id, endsAt: now + LEASE_MS };
    const { holder } = await this.#document.update(
      (held) => (held && held.holder !== this.#id && held.endsAt > now ? held : own),
      { signal, mayLose: true },
    );
    if (holder === this.#id) this.#renewAt = now + LEASE_MS / 3;
    return holder === this.#id;
  }

  async release(signal: AbortSignal): Promise<void> {
    this.#renewAt = 0;
    await this.#document.update((held) => (held?.holder === this.#id ? { ...held, endsAt: 0 } : held), {
      signal,
      mayLose: true,
    });
  }
}

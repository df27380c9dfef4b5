import type { JournalClient, Parked } from "../../shared/client/index.ts";

export interface ParkedEntry extends Omit<Parked<unknown>, "entry"> {
  readonly key: string | undefined;
  readonly stream: string | undefined;
}

/** All pages, from one journal. The values are dropped, since together they can take a gigabyte. */
export async function allParked(
  client: JournalClient,
  name: string,
): Promise<{ parked: ParkedEntry[]; journal: string | undefined }> {
  const parked: ParkedEntry[] = [];
  let journal: string | undefined;
  for (let from: number | null = 0; from !== null; ) {
    const page = await client.parked(name, { from, journal });
    for (const { entry, ...rest } of page.parked)
      parked.push({ ...rest, key: entry?.key, stream: entry?.stream });
    [from, journal] = [page.next, page.journal];
  }
  return { parked, journal };
}

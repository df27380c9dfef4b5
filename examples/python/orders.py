import os

from journal_client import AuthenticatedClient
from journal_client.api.default import commit_entry, read_entries
from journal_client.models import CommitEntryJsonBody, CommitEntryResponse201, Entry, ReadEntriesResponse200

journal = AuthenticatedClient(base_url=os.environ["JOURNAL_URL"], token=os.environ["JOURNAL_TOKEN"])

order = CommitEntryJsonBody.from_dict({"state": "placed"})
answer = commit_entry.sync(client=journal, key="order-1", idempotency_key="order-1-placed", body=order)
# A failure is returned, and not raised.
if not isinstance(answer, CommitEntryResponse201):
    raise RuntimeError(answer)

# Read the orders so far, and then wait for each new one.
position = 0
while True:
    page = read_entries.sync(client=journal, prefix="order-", from_=position, wait=20)
    if not isinstance(page, ReadEntriesResponse200):
        raise RuntimeError(page)
    for entry in page.entries:
        if isinstance(entry, Entry):
            value = "(erased)" if entry.erased else entry.json or ""
            print(entry.offset, entry.key, entry.op or "put", value, flush=True)
    position = page.next_

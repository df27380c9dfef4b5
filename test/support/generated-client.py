"""Calls each route of the API through the generated client, and checks the type and content of each answer."""
import io
import os
import time

from journal_client import AuthenticatedClient, models
from journal_client.api.default import (
    commit_batch, commit_entry, create_checkpoint, get_caller, get_checkpoint, get_latest_checkpoint, get_proof,
    get_resource_metadata, get_signed_head, get_state, get_status, get_tile, get_verifier_key, list_checkpoints,
    read_entries, read_snapshot, start_replay,
    acknowledge, delete_subscription, discard_parked, get_subscription, list_parked, list_subscriptions,
    put_subscription, receive, renew_lease, retry_parked,
)
from journal_client.types import File

client = AuthenticatedClient(base_url=os.environ["JOURNAL_URL"], token=os.environ["JOURNAL_TOKEN"])


def call(operation, *args, **options):
    return operation.sync(*args, client=client, **options)


def same(found, expected):
    assert found == expected, found


same(call(commit_entry, key="a+b é", body=File(io.BytesIO(b"\xff\x00"))).offset, 0)
entries = [models.NewEntry(stream="s", json={"n": 2**63}), models.NewEntry(key="t", text="hello")]
same(call(commit_batch, body=models.CommitBatchJsonBody(entries=entries)).versions["s"], 1)
same(call(commit_entry, key="t", op=models.Op.DELETE).offset, 3)
refused = call(commit_entry, stream="s", expect=0, body=models.CommitEntryJsonBody())
same((refused.code, refused.conflicts[0].actual), ("version_conflict", 1))
same(call(create_checkpoint).offset, 4)

page = call(read_entries, from_=models.ReadEntriesFromType1.EARLIEST, since=0)
same([type(each) for each in page.entries], [models.Entry] * 4 + [models.Marker])
same([page.entries[0].base64, page.entries[1].json, page.entries[2].text], ["/wA=", {"n": 2**63}, "hello"])
same(call(read_entries, until="2020-01-01T00:00:00+01:00").next_, None)
same(call(get_state, key="a+b é").principal.subject, "developer")
same(call(get_state, key="t").code, "not_found")

while not ((status := call(get_status)).checkpoint and status.ledger and status.ledger.position > 4):
    time.sleep(0.05)
checkpoints = [call(get_latest_checkpoint), call(get_checkpoint, 4), *call(list_checkpoints).checkpoints]
same([each.offset for each in checkpoints], [4, 4, 4])
same([each.offset for each in call(read_snapshot, 4).entries], [0, 1])
assert call(get_signed_head) in call(get_proof, offset=0)
assert call(get_verifier_key).count("+") >= 2
same(len(call(get_tile, "0/000.p/5").payload.read()), 5 * 32)
same(call(start_replay, body=models.NewReplay(sink="journal.index")).sink, "journal.index")
assert "journal:write" in call(get_caller).scopes
same(call(get_resource_metadata).bearer_methods_supported, ["header"])

wanted = models.NewSubscription(filters=models.SubscriptionFilters(key="t"), max_attempts=1)
same(call(put_subscription, "py~worker", body=wanted).name, "py/worker")
batch = call(receive, "py~worker", body=models.BatchRequest(limit=1, wait=20))
same([each.text for each in batch.entries], ["hello"])
same(call(renew_lease, "py~worker", body=models.Renewal(lease=batch.lease)).lease_ms, 30000)
outcome = models.Acknowledgement(lease=batch.lease, failed=[models.FailedEntry(offset=2, reason="no mailbox")])
same(call(acknowledge, "py~worker", body=outcome).lease, batch.lease)
same(call(acknowledge, "py~worker", body=outcome).code, "lease_lost")
same([(each.reason, each.entry.key) for each in call(list_parked, "py~worker").parked], [("no mailbox", "t")])
same([each.parked for each in call(list_subscriptions).subscriptions + call(get_status).subscriptions], [1, 1])
same(call(discard_parked, "py~worker", body=models.ParkedOffsets(offsets=[0])).count, 0)
same(call(retry_parked, "py~worker", body=models.ParkedOffsets()).count, 1)
same(call(get_subscription, "py~worker").filters.key, "t")
same(call(delete_subscription, "py~worker").name, "py/worker")

client = AuthenticatedClient(base_url=os.environ["JOURNAL_URL"], token="wrong")
same(call(read_entries).code, "unauthorized")
client = AuthenticatedClient(base_url=os.environ["GATEWAY_URL"], token="any")
same(call(commit_entry).message, "Service Unavailable")
print("done")

"""A request's budget of memory, on a listener that makes it small."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig import chart
from rig.client import Client
from rig.issuer import Issuer
from rig.rails import item
from rig.server import Server
from rig.util import wait_for
from rig.workflow import step, workflow

MIB = 1 << 20
BUDGET = 8 * MIB
REFUSAL = f"more than {BUDGET} bytes of memory (the listener's max_request_memory)"
VALUE = {"value": "v" * (MIB // 2)}
ENOUGH = 24  # of those values to pass the budget


@pytest.fixture(scope="module")
def server(each_storage, binary, tmp_path_factory):
    folder = tmp_path_factory.mktemp("memory")
    server = Server(binary, folder, audit=[chart.file_audit(folder / "audit.log")], **each_storage)
    server.listener |= {"max_request_memory": BUDGET, "max_request_json_strings": 100_000}
    with server:
        server.initialise()
        yield server


@pytest.fixture
def kv(ns):
    ns.write("sys/mounts/kv", type="kv-v2")
    return ns


@pytest.fixture
def names(kv):
    names = [f"s{number:02}" for number in range(ENOUGH)]
    for name in names:
        kv.write(f"kv/data/{name}", data=VALUE)
    return names


def label(name, text="x"):
    return item("update", f"kv/metadata/{name}", {"custom_metadata": {"label": text}})


def transact(client, items):
    return client.write("sys/transaction", requests=items)["responses"]


def audited_refusal(server, client, method, path, body=None):
    """Returns the entries of the requests that it made."""
    log = server.folder / "audit.log"
    start = log.stat().st_size
    assert REFUSAL in client.refused(413, method, path, body)
    entries = [json.loads(line) for line in log.read_bytes()[start:].splitlines()]
    own = [entry for entry in entries if "parent_id" not in entry["request"]]
    assert [entry["type"] for entry in own] == ["request", "response"]
    assert REFUSAL in own[1]["error"] and own[1]["request"]["path"].rstrip("/") == path
    ids = [[entry["request"]["id"] for entry in entries if entry["type"] == kind] for kind in ("request", "response")]
    assert sorted(ids[0]) == sorted(ids[1])
    return [entry for entry in entries if entry not in own]


def test_changing_a_secrets_metadata_again_and_again_holds_its_value_once(ns, kv):
    child = ns.new_namespace("child")
    child.write("sys/mounts/kv", type="kv-v2")
    ns.write("sys/quotas/namespaces/child", max_stored_bytes=MIB)
    for client in kv, child:
        client.write("kv/data/a", data=VALUE)
        transact(client, [label("a", str(number)) for number in range(128)])
        secret = client.read("kv/data/a")
        assert secret["data"] == VALUE and secret["metadata"]["custom_metadata"] == {"label": "127"}


def test_versions_that_a_transaction_adds_and_drops_again_are_never_encoded(kv):
    kv.write("kv/config", max_versions=3)
    kv.write("kv/data/a", data=VALUE)
    transact(kv, [item("patch", "kv/data/a", {"data": {"n": number}}) for number in range(128)])
    assert kv.read("kv/data/a?version=127")["data"] == VALUE | {"n": 125}


@pytest.mark.parametrize("count", [ENOUGH // 2, ENOUGH], ids=["by its writes", "by its reads"])
def test_a_transaction_past_the_budget_is_refused_audited_and_changes_nothing(server, kv, names, count):
    inner = audited_refusal(server, kv, "POST", "sys/transaction", {"requests": [label(it) for it in names[:count]]})
    assert inner and all(entry["error"] for entry in inner if entry["type"] == "response")
    assert kv.read("kv/metadata/s00")["custom_metadata"] is None
    transact(kv, [label(name) for name in names[:3]])


def test_no_item_waives_the_budget_and_no_step_may_fail_past_it(server, kv, names):
    revoke = item("update", "auth/token/revoke", {"token": kv.ok("POST", "auth/token/create")["auth"]["client_token"]})
    audited_refusal(server, kv, "POST", "sys/transaction", {"requests": [revoke, *map(label, names)]})
    steps = [step("update", f"kv/metadata/{name}", {"max_versions": 5}, allow_failure=True) for name in names]
    kv.write("sys/workflows/manage/w", workflow=workflow(*steps))
    for route in "execute", "trace":
        audited_refusal(server, kv, "POST", f"sys/workflows/{route}/w")
    assert kv.read("kv/metadata/s00")["max_versions"] == 0


def test_a_body_and_a_batch_past_the_budget_are_refused(server, kv):
    audited_refusal(server, kv, "POST", "kv/data/a", {"data": {"numbers": [0] * 400_000}})
    kv.write("sys/mounts/transit", type="transit")
    kv.write("transit/keys/k")
    audited_refusal(server, kv, "POST", "transit/encrypt/k", {"batch_input": [{"plaintext": ""}] * 30_000})


def test_lists_hold_no_values(kv, names):
    for method in "LIST", "SCAN":
        assert list(kv.ok(method, "kv/detailed-metadata")["data"]["key_info"]) == names
    transact(kv, [item("list", "kv/detailed-metadata")] * 3)


def test_a_whole_folder_is_described_as_its_pages_are_until_it_passes_the_budget(server, kv):
    def fill(numbers):
        for start in numbers[::125]:
            transact(kv, [label(f"n{number:04}", f"{number:200}") for number in range(start, start + 125)])

    fill(range(1000))
    kv.write("kv/data/n0/below", data={})
    pages = [kv.ok("LIST", f"kv/detailed-metadata?limit=600&after={after}")["data"] for after in ("", "n0598")]
    whole = kv.ok("LIST", "kv/detailed-metadata")["data"]
    assert whole["keys"] == pages[0]["keys"] + pages[1]["keys"] == list(whole["key_info"])
    assert whole["key_info"] == pages[0]["key_info"] | pages[1]["key_info"]
    fill(range(1000, 3500))
    audited_refusal(server, kv, "LIST", "kv/detailed-metadata")
    assert len(kv.keys("kv/detailed-metadata?limit=600")) == 600


def test_what_is_larger_than_the_budget_can_be_counted_moved_and_deleted(ns, kv, names):
    child = ns.new_namespace("child")
    ns.write("sys/quotas/namespaces/child", max_secrets=100)
    ns.write("sys/remount", **{"from": "kv", "to": "child/kv"})
    assert child.read("kv/data/s00")["data"] == VALUE
    child.write("kv/config", max_versions=ENOUGH)
    for _ in range(ENOUGH):
        child.write("kv/data/s00", data=VALUE)
    child.ok("DELETE", "kv/metadata/s00")
    transact(child, [item("delete", "kv/metadata/s01")])
    assert ns.read("sys/quotas/namespaces/child")["secrets"] == ENOUGH - 2


def test_attempts_that_conflict_do_not_add_up(kv, names):
    """Each attempt holds most of the budget when it waits for the issuer."""
    kv.write("sys/auth/jwt", type="jwt")
    with Issuer() as issuer, ThreadPoolExecutor() as pool:
        reads = [item("read", f"kv/metadata/{name}") for name in names[:9]]
        configure = item("update", "auth/jwt/config", {"oidc_discovery_url": issuer.url})
        items = [label("marker"), *reads, configure, item("read", "kv/metadata/later")]
        issuer.answering.clear()
        run = pool.submit(transact, Client(kv.url, kv.ca, kv.headers), items)
        wait_for("the call", lambda: issuer.requests)
        transact(kv, [label("marker", "rival"), label("later")])
        issuer.answering.set()
        assert run.result()[-1]["status"] == 200
    assert kv.read("kv/metadata/marker")["current_metadata_version"] == 2

"""Work on more records than one step takes."""

import pytest

from rig.tokens import create_token, works
from rig.util import wait_for


def repeat(client, count, path, data=None):
    """Makes the write `count` times, in a few transactions, and returns the replies. `{}` in a path is its number."""
    requests = [{"operation": "update", "path": path.format(number), "data": data or {}} for number in range(count)]
    parts = (requests[at : at + 70] for at in range(0, count, 70))
    return [reply for part in parts for reply in client.write("sys/transaction", requests=part)["responses"]]


def pages(client, method, path, size):
    found = []
    while keys := client.call(method, f"{path}?limit={size}&after={found[-1] if found else ''}").json().get("data"):
        found += keys["keys"]
    return found


@pytest.fixture
def approle(ns):
    ns.write("sys/auth/approle", type="approle")
    ns.write("auth/approle/role/app", role_id="id", bind_secret_id=False, token_bound_cidrs="127.0.0.1")
    return ns


def test_pages_of_a_large_folder_make_up_the_whole_and_follow_its_changes(ns):
    ns.write("sys/mounts/kv", type="kv")
    repeat(ns, 120, "kv/{}", {"a": 1})
    ns.write("kv/1/below", a=1)
    names = sorted([*map(str, range(120)), "1/"])
    assert pages(ns, "LIST", "kv", 25) == names
    ns.ok("DELETE", "kv/0")
    assert pages(ns, "SCAN", "kv", 25) == [name.replace("/", "/below") for name in names[1:]]


@pytest.mark.parametrize("uses", [0, 5])
def test_a_prefix_with_many_leases_is_revoked_when_the_answer_comes(ns, uses):
    ns.write("auth/token/roles/many", renewable=True)
    ns.write("sys/policies/acl/revoker", policy='path "sys/leases/*" { policy = "sudo" }')
    revoker = create_token(ns, policies=["revoker"], num_uses=uses)
    repeat(ns, 210, "auth/token/create/many")
    assert revoker.status("POST", "sys/leases/revoke-prefix/auth/token/create/many") == 204
    assert len(ns.keys("auth/token/accessors")) == len(ns.keys("sys/leases/lookup/auth/token/create")) == 1
    assert revoker.read("auth/token/lookup-self")["num_uses"] == max(0, uses - 2)


def test_tidying_passes_over_all_tokens_and_spares_the_valid_ones(approle):
    valid = [create_token(approle) for _ in range(5)]
    repeat(approle, 210, "auth/approle/login", {"role_id": "id"})
    approle.ok("DELETE", "sys/auth/approle")
    wait_for("the rows to go", lambda: approle.keys("sys/leases/lookup/auth") == ["token/"])
    assert all(map(works, valid))

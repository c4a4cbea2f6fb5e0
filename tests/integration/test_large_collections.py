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


@pytest.mark.parametrize("size", [1, 3])
def test_pages_of_namespaces_and_policies_keep_the_order_of_whole_paths(ns, size):
    names = ["a", "a-", "a--", "a-b", "a.", "a0", "b", "b-", "e"]
    for name in names:
        ns.write(f"sys/namespaces/{name}")
        ns.write(f"sys/policies/acl/{name}/p", policy="# none")
    assert pages(ns, "LIST", "sys/namespaces", size) == sorted(f"{name}/" for name in names)
    for name in "a", "a-", "b":
        ns.inside(f"{ns.namespace}/{name}").new_namespace("x").new_namespace("y")
    below = [f"{name}/{rest}" for name in ("a", "a-", "b") for rest in ("x/", "x/y/")]
    assert pages(ns, "SCAN", "sys/namespaces", size) == sorted([*below, *(f"{name}/" for name in names)])
    assert pages(ns, "LIST", "sys/policies/acl", size) == sorted(["default", *(f"{name}/p" for name in names)])
    assert pages(ns, "LIST", "sys/policies/acl/b", size) == ["b/p"]


def test_the_secret_ids_of_a_moved_mount_go_when_tidied_or_with_their_role(cluster):
    def rows():
        return int(cluster.sql(f"SELECT count(*) FROM {cluster.table}"))

    root, path = cluster.leader().root(), "auth/approle/role/app/secret-id"
    inside = root.new_namespace("inside")
    root.write("sys/auth/approle", type="approle")
    root.write("auth/approle/role/app")
    lasting = sorted(reply["body"]["data"]["secret_id_accessor"] for reply in repeat(root, 5, path))
    few = rows()
    repeat(root, 210, path, {"ttl": 2})
    root.write("sys/remount", **{"from": "auth/approle", "to": "inside/auth/approle"})
    repeat(inside, 20, path, {"ttl": 1})
    wait_for("the expiry", lambda: pages(inside, "LIST", path, 200) == lasting, pause=0.3)
    assert inside.status("POST", "auth/approle/tidy/secret-id") == 202
    wait_for("the rows to go", lambda: rows() < few + 20, pause=0.2)
    assert pages(inside, "LIST", path, 2) == lasting
    repeat(inside, 20, path)
    inside.ok("DELETE", "auth/approle/role/app")
    wait_for("a deleted role's rows to go", lambda: rows() < few + 20, pause=0.2)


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

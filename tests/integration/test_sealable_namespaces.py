"""Namespaces with a seal of their own."""

import json
import re
import signal

from rig import chart
from rig.clock import set_clock, start_with_clock
from rig.cluster import PATIENT, served_by
from rig.keyring import SealedNamespace, await_job, fill, is_filled, replace_key
from rig.rails import item
from rig.tools import Cli
from rig.util import wait_for

SEALED = "namespace is sealed"


def new_token(client, **fields):
    return client.ok("POST", "auth/token/create", fields)["auth"]["client_token"]


def test_sealing_shuts_a_namespace_and_all_below_it_and_no_one_else(ns):
    sealable, neighbour = SealedNamespace(ns), fill(SealedNamespace(ns).unseal(), 1)
    inside = fill(sealable.unseal(), 2)
    child, nested = fill(inside.new_namespace(), 2), SealedNamespace(inside)
    fill(nested.unseal(), 2)
    token = new_token(child)
    fill(ns, 1)
    assert is_filled(inside, 2) and is_filled(child, 2)

    sealable.seal()
    for client in (inside, child, nested.client, child.with_token(token)):
        assert client.refused(503, "GET", "kv/0") == SEALED
    assert ns.with_token(token).refused(503, "GET", "auth/token/lookup-self") == SEALED
    assert ns.refused(503, "POST", "sys/remount", {"from": f"{sealable.name}/kv", "to": "out"}) == SEALED
    assert is_filled(neighbour, 1) and is_filled(ns, 1)
    ns.read("sys/leases/count?type=irrevocable&include_child_namespaces=true")

    sealable.unseal()
    assert is_filled(inside, 2) and is_filled(child, 2) and nested.is_sealed()
    assert is_filled(nested.unseal(), 2) and child.with_token(token).read("auth/token/lookup-self")


def test_a_namespaces_tasks_wait_while_it_is_sealed_and_hold_up_no_others(cluster):
    server = cluster.node(storage=PATIENT)
    root = start_with_clock(server)
    sealable = SealedNamespace(root)
    inside = sealable.unseal()

    def tasks(keyspace):
        return int(cluster.sql(f"SELECT count(*) FROM {cluster.table} WHERE substring(key FOR 1) = '{keyspace}'"))

    root.write("sys/policies/acl/all", policy='path "*" { capabilities = ["create", "update", "read", "sudo"] }')
    parent = new_token(root, policies=["all"])
    child = new_token(inside.with_token(parent), policies=["default"])
    inside.with_token(child).read("auth/token/lookup-self")
    new_token(inside, ttl="10m")
    sealable.seal()
    waiting = tasks("b")
    root.write("auth/token/revoke", token=parent)
    new_token(root, ttl="10m")
    set_clock(server, 600)
    wait_for("the server's own tasks, but for the child's revocation", lambda: tasks("a") == 1)
    assert tasks("b") == waiting == 2

    sealable.unseal()
    wait_for("the namespace's", lambda: tasks("b") == 1)
    inside.with_token(child).refused(403, "GET", "auth/token/lookup-self")


def test_tidying_passes_over_a_child_in_a_sealed_namespace(cluster):
    root = cluster.leader().root()
    sealable = SealedNamespace(root)
    child = new_token(sealable.unseal(), policies=["default"])
    sealable.seal()
    assert root.status("POST", "auth/token/tidy") == 202
    tasks = f"SELECT count(*) FROM {cluster.table} WHERE substring(key FOR 1) = 'a'"
    wait_for("the task", lambda: cluster.sql(tasks) == "0")
    assert sealable.unseal().with_token(child).status("GET", "auth/token/lookup-self") == 200


def test_keys_and_shares_rotate_inside_a_sealable_namespace_apart_from_the_servers(new_server):
    server = new_server().start()
    root = server.initialise()
    sealable = SealedNamespace(root)
    inside = fill(sealable.unseal(), 5)
    child, nested = fill(inside.new_namespace(), 5), SealedNamespace(inside)
    fill(nested.unseal(), 5)
    token = new_token(child, ttl="1h")
    fill(root.new_namespace("plain"), 3)
    root.write("sys/remount", **{"from": "plain/kv", "to": f"{sealable.name}/moved"})
    nested.seal()
    replace_key(inside)
    assert root.read("sys/key-status")["term"] == 1

    inside.write("sys/rotate/root")
    nonce = inside.write("sys/rotate/root/init", secret_shares=2, secret_threshold=2)["nonce"]
    old = sealable.shares
    sealable.shares = [inside.write("sys/rotate/root/update", key=key, nonce=nonce) for key in old[:2]][-1]["keys"]
    sealable.seal()
    replace_key(root)
    sealable.unseal()
    server.kill()
    server.start().unseal()

    assert sealable.is_sealed()
    root.write(f"{sealable.path}/unseal", key=old[0])
    assert "invalid key" in root.refused(400, "POST", f"{sealable.path}/unseal", {"key": old[1]})
    sealable.unseal()
    assert [term["state"] for term in await_job(inside)["terms"]] == ["removed", "active"]
    assert is_filled(inside, 5) and is_filled(child, 5) and is_filled(nested.unseal(), 5)
    assert inside.read("moved/2") == {"value": "2"} and child.with_token(token).read("auth/token/lookup-self")
    root.write("sys/seal")
    server.unseal()
    assert sealable.is_sealed()


def test_the_command_creates_unseals_and_makes_a_root_token_of_the_namespace_alone(ns, cli, tmp_path):
    shares = re.findall(r"Unseal Key \d: (\w+)", cli("namespace", "create", "-key-shares=2", "-key-threshold=2", "t"))
    for share in shares:
        cli("namespace", "unseal", "t", share)
    inside = ns.inside(f"{ns.namespace}/t")
    own = Cli(inside, tmp_path)
    assert re.search(r"Key Term +2", own("operator", "rotate"))
    attempt = own.json("operator", "generate-root", "-init")
    for share in shares:
        last = own.json("operator", "generate-root", f"-nonce={attempt['nonce']}", share)
    token = own("operator", "generate-root", f"-decode={last['encoded_token']}", f"-otp={attempt['otp']}").strip()
    assert is_filled(fill(inside.with_token(token), 1), 1)
    ns.with_token(token).refused(403, "GET", "sys/mounts")
    ns.inside("").with_token(token).refused(403, "GET", "sys/mounts")
    cli("namespace", "seal", "t")
    assert re.search(r"Sealed +true", cli("namespace", "seal-status", "t"))
    cli("namespace", "delete-sealed", "t")
    assert ns.status("GET", "sys/namespaces/t") == 404


def test_a_tenant_is_unsealed_and_sealed_once_for_all_nodes_and_stays_so_through_a_failover(cluster):
    leader, standby = cluster.leader(), cluster.standby()
    sealable = SealedNamespace(standby.root())
    inside = fill(sealable.unseal(), 2)

    def await_own_read(node, name):
        client = node.root().inside(sealable.name)
        wait_for("a read on the standby", lambda: served_by(node, client.ok("GET", f"kv/{name}")))

    await_own_read(standby, "0")
    leader.root().write(f"{sealable.path}/seal")
    assert inside.refused(503, "GET", "kv/0") == SEALED
    for node in (leader, standby):
        wait_for("the wipe", lambda node=node: f"wiped the keys of namespace {sealable.id}" in node.log.read_text())

    sealable.unseal()
    inside.write("sys/rotate/root")
    replace_key(inside)
    inside.write("kv/new", value="1")
    await_own_read(standby, "new")
    leader.kill()
    standby.await_health(200)
    assert is_filled(inside, 2)
    replace_key(inside)
    await_own_read(leader.start().await_health(429), "1")


def test_deleting_a_sealed_tree_takes_no_key_and_leaves_no_row(cluster):
    root = cluster.leader().root()
    sealable = SealedNamespace(root)
    inside = fill(sealable.unseal(), 2)
    child, nested = fill(inside.new_namespace("child"), 2), SealedNamespace(inside)
    deep = fill(nested.unseal().new_namespace("deep"), 2)
    new_token(deep, ttl="1h")
    replace_key(nested.client)
    root.write("sys/quotas/rate-limit/q", path=child.namespace, rate=100)
    ids = [
        sealable.id,
        nested.id,
        inside.read("sys/namespaces/child")["id"],
        nested.client.read("sys/namespaces/deep")["id"],
    ]
    of_sealables = f"SELECT count(*) FROM {cluster.table} WHERE encode(key, 'hex') ~ '{'|'.join(ids)}'"
    assert (
        cluster.sql(f"{of_sealables} AND substring(key FOR 1) = 'r' AND length(value) > 0 AND get_byte(value, 0) = 1")
        == "0"
    )
    assert int(cluster.sql(of_sealables)) > 20

    sealable.seal()
    assert "force=true" in root.refused(400, "DELETE", f"{sealable.path}/delete-sealed")
    root.ok("DELETE", f"{sealable.path}/delete-sealed?force=true")
    assert root.status("GET", sealable.path) == root.status("LIST", "sys/quotas/rate-limit") == 404
    wait_for("the sweep", lambda: cluster.sql(of_sealables) == "0")


def test_a_sealed_namespaces_token_spares_no_request_its_use_or_its_audit_entry(new_server, tmp_path):
    root = new_server(audit=[chart.file_audit(tmp_path / "audit.log")]).start().initialise()
    sealable = SealedNamespace(root)
    inner = new_token(sealable.unseal(), policies=["default"])
    sealable.seal()
    limited = new_token(root, num_uses=9)
    assert root.with_token(limited).refused(503, "POST", "auth/token/lookup", {"token": inner}) == SEALED
    assert root.with_token(limited).refused(503, "GET", f"sys/internal/ui/mounts/{sealable.name}/kv") == SEALED
    items = [
        item("update", "cubbyhole/a", {"a": 1}),
        item("update", f"sys/quotas/namespaces/{sealable.name}", {"max_secrets": 1}),
    ]
    assert SEALED in root.with_token(limited).refused(503, "POST", "sys/transaction", {"requests": items})
    assert root.write("auth/token/lookup", token=limited)["num_uses"] == 4
    assert root.with_token(limited).status("GET", "cubbyhole/a") == 404
    for client, path in (root.with_token(inner), "cubbyhole/outside"), (sealable.client, "cubbyhole/inside"):
        assert client.refused(503, "GET", path) == SEALED
        entry = json.loads((tmp_path / "audit.log").read_text().splitlines()[-1])
        assert (entry["request"]["path"], entry["error"]) == (path, SEALED)


def test_a_tenant_whose_new_root_key_died_with_the_leader_takes_shares_again(cluster):
    leader, standby = cluster.leader(), cluster.standby()
    sealable = SealedNamespace(leader.root())
    fill(sealable.unseal(), 1)
    wait_for("the standby", lambda: served_by(standby, standby.root().inside(sealable.name).ok("GET", "kv/0")))
    standby.send(signal.SIGSTOP)
    sealable.client.write("sys/rotate/root")
    leader.kill()
    standby.send(signal.SIGCONT)
    sealable.parent = standby.await_health(200).root()
    wait_for("the namespace to be sealed", sealable.is_sealed)
    sealable.unseal()
    sealable.parent.inside(sealable.name).write("kv/1", value="new")

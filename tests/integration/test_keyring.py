"""Rotating the server's keyring, re-encryption, and removing terms."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig.keyring import await_job, fill, is_filled, replace_key
from rig.tools import Cli, hvac_for
from rig.util import wait_for

UNDER_A_TERM = "length(value) > 5 AND substring(key FOR 1) IN ('a', 'r', 'u') AND get_byte(value, 0) = 1"


@pytest.fixture
def own(new_server):
    server = new_server().start()
    server.initialise()
    return server


def stored_terms(cluster):
    rows = cluster.sql(f"SELECT DISTINCT get_byte(value, 4) FROM {cluster.table} WHERE {UNDER_A_TERM}")
    return set(map(int, rows.split()))


def done(client):
    return client.read("sys/keyring")["reencryption"]["records_done"]


def test_the_keyring_shows_each_term_from_use_to_removal(own):
    root = fill(own.root(), 20)
    before = root.read("sys/keyring")
    (first,) = before["terms"]
    assert first["state"] == "active" and first["records"] == before["records"] > 20 and first["share"] == 1
    assert "encrypts what is written now" in root.refused(400, "DELETE", "sys/keyring/1")

    root.write("sys/keyring/config", paused=True)
    root.write("sys/rotate")
    assert await_job(root, "paused")["terms"][0]["state"] == "in-use"
    assert "have not been counted" in root.refused(400, "DELETE", "sys/keyring/1")
    root.write("sys/keyring/config", paused=False, records_per_second=10)
    wait_for("a first step", lambda: done(root))
    job = root.read("sys/keyring")["reencryption"]
    assert job["state"] == "running" and 0 < job["progress"] < 1 and job["seconds_left"] > 0
    assert job["records_done"] + job["records_left"] == before["records"] and job["records_per_second"] > 0
    assert "records are encrypted under it" in root.refused(400, "DELETE", "sys/keyring/1")

    root.write("sys/keyring/config", records_per_second=0)
    assert [(t["state"], t["records"]) for t in await_job(root)["terms"]] == [
        ("unused", 0),
        ("active", first["records"]),
    ]
    root.ok("DELETE", "sys/keyring/1")
    root.ok("DELETE", "sys/keyring/1")
    old, new = own.restart().root().read("sys/keyring")["terms"]
    assert old["state"] == "removed" and old["removal_time"] and not new["removal_time"]
    assert first["fingerprint"] == old["fingerprint"] != new["fingerprint"]
    assert is_filled(own.root(), 20)


def test_bad_requests_are_refused(root, ns):
    assert "no such term" in root.refused(404, "DELETE", "sys/keyring/99999999999")
    assert "whole number" in root.refused(400, "DELETE", "sys/keyring/one")
    assert "range" in root.refused(400, "POST", "sys/keyring/config", {"records_per_second": -1})
    assert "not sealable" in ns.refused(400, "GET", "sys/keyring")
    assert "root namespace" in ns.refused(400, "POST", "sys/keyring/config", {"paused": True})
    ns.write("sys/policies/acl/p", policy='path "sys/keyring/*" { capabilities = ["delete"] }')
    token = ns.ok("POST", "auth/token/create", {"policies": ["p"]})["auth"]["client_token"]
    ns.with_token(token).refused(403, "DELETE", "sys/keyring/1")


def test_only_toggling_automatic_rotation_survives_a_restart_as_the_count_of_encryptions_does(own, tmp_path):
    root = fill(own.root(), 5)
    hvac_for(root).write_data("sys/rotate/config", data={"enabled": False})
    root.write("kv/last", value="1")
    count = root.read("sys/key-status")["encryptions"]
    root = own.restart().root()
    assert Cli(root, tmp_path).json("read", "sys/rotate/config")["data"]["enabled"] is False
    assert 5 < count <= root.read("sys/key-status")["encryptions"] <= count + 5


def test_a_kill_at_each_step_loses_nothing_and_the_scan_goes_on_from_its_cursor(own):
    def crash():
        own.kill()
        own.start().unseal()
        return own.root()

    root = fill(own.root(), 60)
    root.write("sys/keyring/config", records_per_second=20)
    root.write("sys/rotate")
    root = crash()
    wait_for("a first step", lambda: done(root))
    root.write("sys/keyring/config", paused=True)
    job = root.read("sys/keyring")["reencryption"]
    root = crash()
    assert root.read("sys/keyring")["reencryption"] == job
    root.write("sys/keyring/config", paused=False)
    wait_for("another step", lambda: done(root) > job["records_done"])
    root = crash()
    assert root.read("sys/keyring")["reencryption"]["start_time"] == job["start_time"]
    root.write("sys/keyring/config", records_per_second=0)
    await_job(root)
    crash().ok("DELETE", "sys/keyring/1")
    assert is_filled(crash(), 60)


def test_terms_are_replaced_under_load_on_every_node_and_a_standby_takes_over(cluster):
    leader, standby = cluster.leader(), cluster.standby()
    root = fill(leader.root(), 20)
    root.write("sys/keyring/config", records_per_second=0)
    for name in "ab":
        root.new_namespace(name)
    fill(root.inside("a"), 5)
    stop = threading.Event()

    def write(node, name):
        client, count = node.root(), 0
        while not stop.is_set():
            count += 1
            client.write(f"kv/{name}-{count}", value=str(count))
            client.write(f"kv/{name}", value=str(count))
            assert standby.root().read(f"kv/{name}-{count}") == {"value": str(count)}
            client.write("auth/token/create", ttl="1h")  # a row in the task queue
        return count

    def move():
        client, here, there = leader.root(), "a", "b"
        while not stop.is_set():
            client.write("sys/remount", **{"from": f"{here}/kv", "to": f"{there}/kv"})
            here, there = there, here
        return here

    with ThreadPoolExecutor() as pool:
        writers = {name: pool.submit(write, node, name) for name, node in (("x", leader), ("y", standby))}
        moving = pool.submit(move)
        try:
            for term in range(2, 6):
                replace_key(standby.root())
                assert stored_terms(cluster) == {term}
        finally:
            stop.set()

    root.write("sys/keyring/config", records_per_second=20)
    root.write("sys/rotate")
    wait_for("a first step", lambda: done(root))
    leader.kill()
    root = standby.await_health(200).root()
    assert done(root) > 0
    root.write("sys/keyring/config", records_per_second=0)
    await_job(root)
    root.ok("DELETE", "sys/keyring/5")
    assert stored_terms(cluster) == {6}
    root = standby.restart().root()
    assert is_filled(root, 20) and is_filled(root.inside(moving.result()), 5)
    for name, writer in writers.items():
        assert root.read(f"kv/{name}") == {"value": str(writer.result())}
        assert all(root.read(f"kv/{name}-{n}") == {"value": str(n)} for n in range(1, writer.result() + 1))


def test_a_record_that_was_altered_or_moved_is_refused_and_keeps_its_term_in_use(cluster):
    node, rows = cluster.leader(), cluster.table
    root = fill(node.root(), 0)
    for name, size in (("altered", 5000), ("moved", 6000), ("intact", 7000)):
        root.write(f"kv/{name}", value="v" * size)
    node.stop()
    cluster.sql(f"UPDATE {rows} SET value = set_byte(value, 99, get_byte(value, 99) # 1) WHERE length(value)/1000 = 5")
    intact = f"(SELECT value FROM {rows} WHERE length(value) / 1000 = 7)"
    cluster.sql(f"UPDATE {rows} SET value = {intact} WHERE length(value) / 1000 = 6")
    root = node.start().await_health(200).root()
    root.write("sys/rotate")
    assert await_job(root, "incomplete")["terms"][0]["records"] == 2
    assert "2 records" in root.refused(400, "DELETE", "sys/keyring/1")
    assert root.status("GET", "kv/altered") == root.status("GET", "kv/moved") == 500
    assert root.read("kv/intact") == {"value": "v" * 7000}
    root.ok("DELETE", "sys/mounts/kv")
    wait_for("the sweep", lambda: root.status("DELETE", "sys/keyring/1") == 204)

"""Under each fault: no acknowledged write is lost, no read is stale, and there are never two leaders."""

import contextlib
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from rig.cluster import ACTIVE, STANDBY, Cluster, Relay
from rig.postgres import Postgres
from rig.util import wait_for
from rig.wire import Wire, request

COUNTER = "kv/data/counter"


class Witness:
    """Raises a counter by check-and-set through every node, and reads it through every node."""

    def __init__(self, nodes):
        self.nodes, self.won, self.reads = nodes, [], 0
        self.stop = threading.Event()

    def latest(self):
        return max(self.won, default=1)

    def write(self, root):
        version = self.read(root)
        if version and root.call("POST", COUNTER, {"data": {}, "options": {"cas": version}}, timeout=20).ok:
            self.won.append(version + 1)

    def read(self, root):
        acknowledged = self.latest()
        reply = root.call("GET", COUNTER, timeout=20)
        assert reply.status_code in (200, 503), reply.text
        if not reply.ok:
            return None
        version = reply.json()["data"]["metadata"]["version"]
        assert version >= acknowledged, f"{root.url} read version {version} after {acknowledged} was acknowledged"
        self.reads += 1
        return version

    def count_leaders(self, _):
        """A node that is active before and after another was, was active beside it."""
        first, second = (node.client() for node in self.nodes[:2])
        assert not all(client.call("GET", "sys/health", timeout=1).ok for client in (first, second, first, second))

    def repeat(self, step, node):
        root = node.root()
        while not self.stop.wait(0.01):
            with contextlib.suppress(requests.RequestException):
                step(root)

    def await_progress(self):
        writes, reads = len(self.won), self.reads
        wait_for("more writes", lambda: self.check() and len(self.won) > writes + 5 and self.reads > reads + 10, 60)

    def check(self):
        return all(not task.done() or task.result() for task in self.tasks)

    @contextlib.contextmanager
    def watching(self):
        jobs = [(step, node) for node in self.nodes for step in (self.write, self.read)]
        with ThreadPoolExecutor(len(jobs) + 1) as pool:
            self.tasks = [pool.submit(self.repeat, *job) for job in [*jobs, (self.count_leaders, self.nodes[0])]]
            try:
                self.await_progress()
                yield self
                self.await_progress()
            finally:
                self.stop.set()
        for task in self.tasks:
            task.result()
        assert len(set(self.won)) == len(self.won), "two writers won the same version"


@pytest.fixture
def primary():
    with Postgres() as primary:
        yield primary


@pytest.fixture
def own_cluster(primary, new_server, tmp_path):
    return Cluster(new_server, primary, tmp_path)


def counting(leader):
    leader.root().write("sys/mounts/kv", type="kv-v2")
    leader.root().write(COUNTER, data={})
    return leader


def test_the_leader_is_frozen_and_then_killed(cluster):
    first, second = counting(cluster.leader()), cluster.standby()
    with Witness([first, second]).watching() as witness:
        first.send(signal.SIGSTOP)
        try:
            second.await_health(ACTIVE)
            witness.await_progress()
        finally:
            first.send(signal.SIGCONT)
        first.await_health(STANDBY)
        witness.await_progress()
        second.kill()
        first.await_health(ACTIVE)


def test_the_leaders_connections_are_cut_and_then_go_silent(cluster):
    with Relay(cluster.postgres.port) as relay:
        url = cluster.postgres.url(cluster.database).replace(str(cluster.postgres.port), str(relay.port))
        first = counting(cluster.leader(storage={"connection_url": url, "query_timeout": "2s"}))
        second = cluster.standby()
        with Witness([first, second]).watching() as witness:
            for _ in range(3):
                relay.cut()
                witness.await_progress()
            relay.swallows.add("requests")
            second.await_health(ACTIVE)
            assert first.health() == STANDBY
            witness.await_progress()
            relay.swallows.clear()
            relay.cut()
        first.stop()


def test_a_cached_read_is_answered_while_the_database_stalls_and_the_lease_holds(cluster):
    with Relay(cluster.postgres.port) as relay:
        url = cluster.postgres.url(cluster.database).replace(str(cluster.postgres.port), str(relay.port))
        leader = cluster.leader(storage={"connection_url": url, "ha_lease_duration": "5m", "query_timeout": "1m"})
        root, token = leader.root(), {"X-Vault-Token": leader.root_token}
        root.write("cubbyhole/cached", value="1")
        assert root.read("cubbyhole/cached") == {"value": "1"}
        with Wire.to(leader) as writer, Wire.to(leader) as cold_reader:
            relay.answers_flow.clear()
            writer.send(request("PUT", "cubbyhole/other", token, b'{"value":"2"}'))
            cold_reader.send(request("GET", "cubbyhole/cold", token))
            assert all(root.read("cubbyhole/cached") == {"value": "1"} for _ in range(50))
            relay.answers_flow.set()
            assert (writer.reply().status, cold_reader.reply().status) == (204, 404)
        leader.stop()


def test_the_locks_row_is_deleted(cluster):
    nodes = [counting(cluster.leader()), cluster.standby()]
    with Witness(nodes).watching():
        epoch = int(cluster.sql("WITH gone AS (DELETE FROM coffer_ha_locks RETURNING epoch) SELECT * FROM gone"))
        wait_for("a new leadership", lambda: cluster.sql("SELECT epoch FROM coffer_ha_locks"))
        assert int(cluster.sql("SELECT epoch FROM coffer_ha_locks")) > epoch


def test_the_database_restarts_and_replay_pauses(own_cluster, primary):
    first, second = counting(own_cluster.leader()), own_cluster.standby()
    with Postgres(primary) as replica:
        geo = own_cluster.standby(replica)
        with Witness([first, second, geo]).watching() as witness:
            replica.sql("SELECT pg_wal_replay_pause()")
            witness.await_progress()
            replica.sql("SELECT pg_wal_replay_resume()")
            witness.await_progress()
            primary.crash()
            primary.start()
        geo.stop()


def test_a_site_serves_while_the_primary_is_away_and_loses_nothing_on_promotion(own_cluster, primary):
    first = counting(own_cluster.leader())
    with Postgres(primary) as replica:
        strict, bounded = own_cluster.standby(replica), own_cluster.standby(replica, standby_max_staleness="1h")
        replica.sql("SELECT pg_wal_replay_pause()")
        received = [first.root().write(COUNTER, data={})["version"] for _ in range(5)][-1]
        sent = primary.sql("SELECT pg_current_wal_flush_lsn()")
        wait_for("the log", lambda: replica.sql(f"SELECT pg_last_wal_receive_lsn() >= '{sent}'") == "t")
        first.kill()
        primary.crash()
        bounded.stop()
        assert bounded.start().root().read(COUNTER)["metadata"]["version"] >= 1
        assert strict.root().using({"X-Vault-Inconsistent": "fail"}).status("GET", COUNTER) == 429

        replica.promote()
        assert own_cluster.active().root().write(COUNTER, data={})["version"] == received + 1
        assert strict.root().read(COUNTER)["metadata"]["version"] == received + 1
        for node in (strict, bounded):
            node.stop()


def test_a_database_that_goes_back_in_time_empties_every_cache(own_cluster, primary):
    nodes = [counting(own_cluster.leader()), own_cluster.standby()]
    with Postgres(primary) as backup:
        backup.crash()
        nodes[0].root().write(COUNTER, data={"value": "lost"})
        assert [node.root().read(COUNTER)["data"] for node in nodes] == [{"value": "lost"}] * 2
        primary.crash()
        (backup.data / "standby.signal").unlink()
        backup.port = primary.port
        backup.start()
        wait_for("a write", lambda: nodes[1].root().status("POST", "cubbyhole/a", {"value": "1"}) == 204)
        assert [node.root().read(COUNTER)["data"] for node in nodes] == [{}] * 2
        for node in nodes:
            node.stop()


def test_a_standby_that_falls_off_the_log_empties_its_cache(cluster):
    first, second = counting(cluster.leader()), cluster.standby()
    assert second.root().read(COUNTER)["data"] == {}
    second.send(signal.SIGSTOP)
    first.root().write(COUNTER, data={"value": "new"})
    first.root().write("cubbyhole/a", value="1")
    cluster.sql("DELETE FROM coffer_kv_store_log WHERE index < (SELECT max(index) FROM coffer_kv_store_log)")
    second.send(signal.SIGCONT)
    reader = second.root().using({"X-Vault-Inconsistent": "fail"})
    wait_for("the standby", lambda: reader.status("GET", "cubbyhole/a") == 200)
    assert reader.read(COUNTER)["data"] == {"value": "new"}

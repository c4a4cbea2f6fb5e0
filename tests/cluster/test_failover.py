"""A write commits within 10 s of a writable primary being reachable at the configured address."""

import os
import random
import socket
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig.cluster import ACTIVE, STANDBY, Cluster, Relay, served_by
from rig.failover import Pair, black_hole
from rig.util import free_port, wait_for

PROMISED_SECONDS = 10
# No recovery may depend on a query's running out of time.
STORAGE = {"query_timeout": "60s"}
# The way to the database, the number of nodes, and further options.
INSTALLATIONS = [
    ("address", 2, {}),
    ("name", 1, {"ha_enabled": False, "ha_lease_duration": "5m"}),
    ("pooler", 1, {}),
    ("hosts", 1, {}),
    ("read-write hosts", 1, {}),
]


@pytest.fixture
def pair(tmp_path):
    with Pair(tmp_path) as pair:
        pair.start()
        yield pair


class Installation:
    def __init__(self, pair, new_server, folder, way, count=1, options=None):
        folder = folder / way
        folder.mkdir()
        self.pair, self.way = pair, way
        self.cluster = Cluster(lambda **config: pair.give_resolver(new_server(**config)), pair.old, folder)
        self.storage = STORAGE | {"connection_url": pair.url(way, self.cluster.database)} | (options or {})
        self.cluster.leader(storage=self.storage).root().write("cubbyhole/a", value="replicated")
        for _ in range(count - 1):
            self.cluster.standby(storage=self.storage)
        self.nodes = self.cluster.nodes
        with ThreadPoolExecutor(4) as pool:  # so that several pooled connections are open
            list(pool.map(lambda n: self.nodes[n % count].root().status("GET", f"cubbyhole/cold{n}"), range(16)))

    def values(self):
        return {node.root().read("cubbyhole/a")["value"] for node in self.nodes}

    def await_writes(self, primary, since):
        """Through every node. Returns the seconds that it took."""
        count = "SELECT count(*) FROM coffer_kv_store"

        def is_stored(node):
            rows = int(primary.sql(count, self.cluster.database))
            reply = node.root().call("POST", f"cubbyhole/{time.monotonic_ns()}", {"value": "1"}, timeout=2)
            return reply.ok and int(primary.sql(count, self.cluster.database)) > rows

        for node in self.nodes:
            left = since + PROMISED_SECONDS - time.monotonic()
            wait_for(f"a write by way of the {self.way}", lambda node=node: is_stored(node), left, pause=0.2)
        return time.monotonic() - since

    def stop(self):
        for node in self.nodes:
            node.stop()


def play(pair, new_server, folder, events, installations=INSTALLATIONS):
    """The events are methods of the pair, and seconds between them. The last commits are lost."""
    with ThreadPoolExecutor(len(installations)) as pool:
        running = [Installation(pair, new_server, folder, *each) for each in installations]
        pair.stop_replication()
        for each in running:
            each.nodes[0].root().write("sys/rotate/keyring")
            each.nodes[0].root().write("sys/rotate/root")
            each.nodes[0].root().write("cubbyhole/a", value="lost")
            assert each.values() == {"lost"}
        for event in events:
            getattr(pair, event)() if isinstance(event, str) else time.sleep(event)
        since = time.monotonic()
        for each, seconds in zip(running, pool.map(lambda it: it.await_writes(pair.new, since), running), strict=True):
            print(f"{each.way}: {seconds:.1f} s")
        for each in running:
            assert each.values() == {"replicated"}
            assert sorted(node.health() for node in each.nodes) == [ACTIVE] + [STANDBY] * (len(each.nodes) - 1)
        list(pool.map(Installation.stop, running))
    return running


ORDERS = {
    "hanging commits": ["old_hangs_on_writes", "new_is_promoted", "address_moves"],
    "silent": ["old_goes_silent", "new_is_promoted", "address_moves"],
    "back as a replica": ["old_crashes", "new_is_promoted", "old_returns_as_replica", 2, "address_moves"],
    "read-only, and promoted last": ["old_turns_read_only", "address_moves", 2, "new_is_promoted"],
}

FATES = [
    ["old_crashes"],
    ["old_crashes", "old_returns_as_replica"],
    ["old_turns_read_only"],
    ["old_hangs_on_writes"],
    [],
]


@pytest.mark.parametrize("order", ORDERS)
def test_every_installation_recovers(pair, new_server, tmp_path, order):
    play(pair, new_server, tmp_path, ORDERS[order])


@pytest.mark.parametrize("seed", range(int(os.environ.get("FAILOVER_ORDERS", "1"))))
def test_any_order_of_events_ends_with_an_active_node(pair, new_server, tmp_path, seed):
    chance = random.Random(seed)
    fate = chance.choice(FATES)
    steps = fate + (["old_goes_silent"] if not fate or chance.random() < 0.5 else [])
    for step in ("new_is_promoted", "address_moves"):
        steps.insert(chance.randint(0, len(steps)), step)
    events = [event for step in steps for event in (chance.choice([0, 0.3, 1.5]), step)]
    print(events)
    play(pair, new_server, tmp_path, events)


def test_a_deposed_primary_that_still_takes_writes_is_left_and_passed_over(pair, new_server, tmp_path):
    site, _ = play(pair, new_server, tmp_path, ["new_is_promoted", "address_moves"], INSTALLATIONS[:2])
    node = site.cluster.node(storage={"connection_url": pair.url("read-write hosts", site.cluster.database)}).start()
    root = node.await_health(ACTIVE).client().with_token(site.nodes[0].root_token)
    assert root.read("cubbyhole/a") == {"value": "replicated"}
    node.stop()


def test_a_primary_that_only_refuses_new_connections_is_not_left_for_a_deposed_one(pair, new_server, tmp_path):
    site = Installation(pair, new_server, tmp_path, "hosts")
    node, alter = site.nodes[0], f"ALTER DATABASE {site.cluster.database} ALLOW_CONNECTIONS"
    node.stop()
    pair.await_replay()
    pair.new_is_promoted()
    pair.old_front.swallows.add("requests")
    token = node.root_token
    node = site.cluster.node(storage=site.storage).start()
    root = node.await_health(ACTIVE).client().with_token(token)
    root.write("cubbyhole/a", value="since the promotion")

    pair.old_front.swallows.clear()
    seen = len(pair.old_front.open)
    pair.new.sql(f"{alter} false")
    wait_for("a whole probe of the deposed primary", lambda: len(pair.old_front.open) >= seen + 2)
    pair.new.sql(f"{alter} true")
    assert "now using" not in node.log.read_text()
    assert root.read("cubbyhole/a") == {"value": "since the promotion"}
    node.stop()


def test_a_node_that_starts_on_a_replica_serves_reads_there_until_it_finds_a_primary(pair, new_server, tmp_path):
    """The name's first address is the replica, and its second hangs at first."""
    site = Installation(pair, new_server, tmp_path, "address")
    pair.await_replay()
    pair.point_name("127.0.0.3", "127.0.0.2")
    pair.old_front.swallows.add("requests")
    storage = STORAGE | {"connection_url": pair.url("name", site.cluster.database) + "&connect_timeout=2"}
    geo = site.cluster.standby(storage=storage, standby_max_staleness="1h")
    site.nodes.pop(0).stop()
    for number in range(20):
        assert served_by(geo, geo.root().ok("GET", "cubbyhole/a"))
        assert geo.root().call("GET", f"cubbyhole/uncached{number}", timeout=1.5).status_code == 404
        time.sleep(0.1)
    assert geo.health() == STANDBY and geo.client().ok("GET", "sys/leader")["non_voter"]

    pair.old_front.swallows.clear()
    site.await_writes(pair.old, time.monotonic())
    assert geo.health() == ACTIVE and not geo.client().ok("GET", "sys/leader")["non_voter"]
    site.stop()


def test_a_node_that_prefers_a_standby_stays_on_it_while_that_answers(pair, new_server, tmp_path):
    site = Installation(pair, new_server, tmp_path, "address")
    pair.await_replay()
    url = pair.url("hosts", site.cluster.database) + "&target_session_attrs=prefer-standby"
    geo = site.cluster.standby(storage={"connection_url": url})
    site.nodes.pop(0).stop()
    wait_for("no leader to be named", lambda: not geo.client().ok("GET", "sys/leader")["leader_address"])
    probes = len(pair.new_front.open)
    wait_for("a whole probe", lambda: len(pair.new_front.open) >= probes + 2)
    assert geo.health() == STANDBY and geo.client().ok("GET", "sys/leader")["non_voter"]

    pair.new_front.target = free_port()
    pair.new_front.cut()
    geo.await_health(ACTIVE)
    pair.new_front.target = pair.new.port
    committer = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE query LIKE 'WITH advanced%'"
    assert pair.old.sql(committer)
    site.await_writes(pair.old, time.monotonic())
    site.stop()


def through(relay, cluster):
    url = cluster.postgres.url(cluster.database).replace(str(cluster.postgres.port), str(relay.port))
    return STORAGE | {"connection_url": url}


def await_write(server):
    root = server.root()
    wait_for("a write", lambda: root.call("POST", "cubbyhole/a", {"a": "1"}, timeout=2).ok, PROMISED_SECONDS)


def test_writes_resume_when_the_database_is_no_longer_read_only(cluster):
    """The setting stays with the sessions that began under it."""
    alter = f"ALTER DATABASE {cluster.database}"
    with Relay(cluster.postgres.port) as relay:
        server = cluster.leader(storage=through(relay, cluster))
        cluster.postgres.sql(f"{alter} SET default_transaction_read_only = on")
        relay.cut()
        wait_for("the cause", lambda: "see its default_transaction_read_only" in server.log.read_text())
        assert server.health() == STANDBY
        cluster.postgres.sql(f"{alter} RESET default_transaction_read_only")
        await_write(server)
        server.stop()


def test_health_fails_on_a_node_whose_database_is_silent_and_on_no_other(cluster):
    with Relay(cluster.postgres.port) as relay:
        cut_off, other = cluster.leader(storage=through(relay, cluster)), cluster.standby()
        relay.swallows.add("requests")
        cut_off.await_health(500)
        for path in ("sys/health?standbyok=true", "sys/leader"):
            assert "database does not answer" in cut_off.client().refused(500, "GET", path)
        assert other.health() == ACTIVE
        relay.swallows.clear()
        await_write(cut_off)
        assert cut_off.health() == STANDBY
        cut_off.stop()


def test_connections_that_go_silent_are_replaced_though_the_server_is_the_same(cluster):
    """As when a load balancer is replaced."""
    with Relay(cluster.postgres.port) as first, Relay(first.port) as address:
        server = cluster.leader(storage=through(address, cluster))
        address.target = cluster.postgres.port
        first.swallows.add("requests")
        await_write(server)
        server.stop()


def log_in_and_hang(listener, clients):
    """Accepts any login, and answers no query."""
    with listener:
        while True:
            try:
                client = listener.accept()[0]
                clients.append(client)
                client.recv(4096)
                client.sendall(b"R" + struct.pack("!II", 8, 0) + b"Z" + struct.pack("!I", 5) + b"I")
            except OSError:
                return


def test_hosts_that_hang_in_any_way_cost_the_last_one_no_time(cluster):
    """One after another, they would take three minutes."""
    hanging, clients = socket.create_server(("127.0.0.1", 0)), []
    threading.Thread(target=log_in_and_hang, args=(hanging, clients), daemon=True).start()
    with black_hole() as hole, socket.create_server(("127.0.0.1", 0)) as silent:
        ports = [hole, silent.getsockname()[1], hanging.getsockname()[1], cluster.postgres.port]
        hosts = ",".join(f"127.0.0.1:{port}" for port in ports)
        url = f"postgres://postgres@{hosts}/{cluster.database}?sslmode=disable&connect_timeout=60"
        server = cluster.leader(storage={"connection_url": url})
        server.root().write("cubbyhole/a", value="1")
        server.stop()
    hanging.shutdown(socket.SHUT_RDWR)
    assert len(clients) >= 1
    for client in clients:
        client.close()


def test_a_start_without_any_host_names_the_cause_for_each(cluster):
    with black_hole() as hole:
        url = f"postgres://postgres@127.0.0.1:{hole},127.0.0.1:{cluster.postgres.port}/absent?connect_timeout=2"
        output = cluster.node(storage={"connection_url": url, "max_connect_retries": 1}).refusal()
    assert f"port {hole} failed: timeout expired" in output and 'database "absent" does not exist' in output

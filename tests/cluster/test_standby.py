"""What a standby serves itself, what it forwards, and how leadership changes hands."""

import base64
import contextlib
import json
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor, wait

import pytest
import requests

from rig import chart
from rig.cluster import ACTIVE, PATIENT, STANDBY, Cluster, Relay, served_by
from rig.kubernetes import Kubernetes
from rig.postgres import Postgres
from rig.rails import Project
from rig.server import Server
from rig.tools import Cli, hvac_for
from rig.util import wait_for


@pytest.fixture(scope="module")
def site(binary, gitlab, tmp_path_factory):
    """A leader, a standby, and a replica for Geo nodes, with one project."""
    with Postgres() as primary, contextlib.ExitStack() as stack:

        def new_server(**config):
            server = Server(binary, tmp_path_factory.mktemp("node"), **config)
            stack.callback(server.stop)
            return server

        site = Cluster(new_server, primary, tmp_path_factory.mktemp("site"))
        site.first = site.leader(storage=PATIENT)
        chart.admit_rails(site.first.root(), gitlab)
        site.second = site.standby()
        site.project = Project(site.second.client(), gitlab, 1).provision()
        site.project.create_secret("KEY", "one")
        site.secret = f"{site.project.kv}/data/explicit/KEY"
        site.replica = stack.enter_context(Postgres(primary))
        site.geo = site.standby(site.replica)
        yield site


@contextlib.contextmanager
def paused(replica):
    replica.sql("SELECT pg_wal_replay_pause()")
    wait_for("replay to pause", lambda: replica.sql("SELECT pg_get_wal_replay_pause_state()") == "paused")
    try:
        yield
    finally:
        replica.sql("SELECT pg_wal_replay_resume()")


def test_status_as_clients_read_it(site, tmp_path):
    first, second, geo = site.first, site.second, site.geo
    assert [node.health() for node in (first, second, geo)] == [ACTIVE, STANDBY, STANDBY]
    assert second.client().ok("GET", "sys/health?standbyok=true")["standby"]
    assert second.client().status("GET", "sys/health?standbycode=299") == 299
    leaders = [hvac_for(node.client()).sys.read_leader_status() for node in (first, second, geo)]
    assert [(it["leader_address"], it["is_self"], it["non_voter"]) for it in leaders] == [
        (first.url, True, False),
        (first.url, False, False),
        (first.url, False, True),
    ]
    assert "standby" in Cli(second.root(), tmp_path)("status")
    wait_for("all nodes to be known", lambda: len(geo.root().read("sys/ha-status")["nodes"]) >= 3)
    nodes = {node["api_address"]: node for node in geo.root().read("sys/ha-status")["nodes"]}
    assert nodes[first.url]["active_node"] and nodes[geo.url]["non_voter"] and nodes[second.url]["last_echo"]


def test_a_fetch_is_served_by_every_node_and_writes_nothing(site):
    head = "SELECT index FROM coffer_kv_store_head"
    for node in (site.first, site.second, site.geo):
        wait_for(
            "a fetch of its own", lambda node=node: served_by(node, site.project.fetch("KEY", node.client()).json())
        )
    before = site.sql(head)
    assert {site.project.value("KEY", node.client()) for node in site.nodes[:3] for _ in range(5)} == {"one"}
    assert site.sql(head) == before


def test_every_kind_of_record_is_current_on_a_standby(site, gitlab):
    admin = site.first.root().new_namespace()
    seen = site.second.root().inside(admin.namespace)
    issuer = {"jwt_validation_pubkeys": gitlab.public_pem()}
    admin.write("sys/auth/jwt", type="jwt")
    for path, body, read in (
        ("sys/namespaces/child", {}, "sys/namespaces/child"),
        ("sys/mounts/kv", {"type": "kv"}, "sys/mounts/kv"),
        ("cubbyhole/a", {"value": "1"}, "cubbyhole/a"),
        ("sys/policies/acl/a", {"policy": "# none"}, "sys/policies/acl/a"),
        ("auth/jwt/role/a", {"role_type": "jwt", "user_claim": "sub", "bound_subject": "a"}, "auth/jwt/role/a"),
        ("identity/entity/name/a", {}, "identity/entity/name/a"),
        ("identity/group/name/a", {}, "identity/group/name/a"),
        ("auth/token/roles/a", {}, "auth/token/roles/a"),
    ):
        assert seen.status("GET", read) != 200
        admin.ok("POST", path, body)
        assert served_by(site.second, seen.ok("GET", read)), path
        admin.ok("DELETE", path)
        assert seen.status("GET", read) != 200, path
    admin.write("auth/jwt/config", **issuer)
    assert seen.read("auth/jwt/config")["jwt_validation_pubkeys"]


def test_records_under_a_new_key_are_read_at_once(site):
    for value in map(str, range(5)):
        site.second.root().write("sys/rotate")
        site.first.root().write("cubbyhole/rotated", value=value)
        reply = site.second.root().ok("GET", "cubbyhole/rotated")
        assert reply["data"] == {"value": value} and served_by(site.second, reply)


def test_a_read_that_writes_is_forwarded(site):
    root = site.second.root()
    wrapped = root.using({"X-Vault-Wrap-TTL": "60"}).ok("GET", site.secret)["wrap_info"]["token"]
    assert site.geo.client().with_token(wrapped).ok("POST", "sys/wrapping/unwrap")["data"]["data"] == {"value": "one"}
    twice = root.ok("POST", "auth/token/create", {"num_uses": 2, "ttl": "1h"})["auth"]["client_token"]
    assert [
        node.client().with_token(twice).status("GET", site.secret) for node in (site.second, site.geo, site.first)
    ] == [200, 200, 403]


def test_a_secret_with_a_read_limit_is_counted_once_for_all_nodes(site):
    site.first.root().write("sys/mounts/limited", type="kv-v2")
    site.first.root().write("limited/data/a", data={"value": "1"}, options={"max_reads": 5})
    with ThreadPoolExecutor(12) as pool:
        statuses = pool.map(lambda node: node.root().status("GET", "limited/data/a"), [site.second, site.geo] * 6)
    assert sorted(statuses) == [200] * 5 + [404] * 7


def test_a_read_that_writes_is_not_sent_again_when_its_answer_is_lost(cluster):
    first = cluster.node(storage=PATIENT)
    with Relay(int(first.listener["cluster_address"].split(":")[1])) as relay:
        first.config["cluster_addr"] = f"https://127.0.0.1:{relay.port}"
        root = first.start().initialise()
        root.write("sys/mounts/kv", type="kv-v2")
        root.write("kv/data/a", data={"value": "1"}, options={"max_reads": 5})
        second = cluster.standby()
        with ThreadPoolExecutor(1) as pool, cluster.updates_held("coffer_kv_store"):
            read = pool.submit(second.root().refused, 503, "GET", "kv/data/a")
            cluster.await_held_update()
            relay.cut()
        assert "may or may not have acted" in read.result()
        assert wait_for("the count", lambda: root.read("kv/metadata/a")["versions"]["1"].get("reads")) == 1


def test_a_pods_labels_follow_its_role(cluster, tmp_path_factory):
    def await_labels(**expected):
        wait_for(
            str(expected),
            lambda: all(
                kubernetes.labels.get(f"openbao-{name.replace('_', '-')}") == value for name, value in expected.items()
            ),
        )

    first = cluster.leader(storage=PATIENT)
    with Kubernetes(tmp_path_factory.mktemp("kubernetes")) as kubernetes:
        second = cluster.node(storage=PATIENT, service_registration={"kubernetes": kubernetes.options})
        second.environment |= kubernetes.environment
        second.start()
        await_labels(sealed="false", active="false", perf_standby="true")
        first.stop()
        await_labels(sealed="false", active="true", perf_standby="false")
        second.stop()


class From(requests.adapters.HTTPAdapter):
    def init_poolmanager(self, *arguments, **options):
        super().init_poolmanager(*arguments, source_address=("127.0.0.9", 0), **options)


def test_forwarding_keeps_the_clients_address(site):
    root = site.first.root()
    root.write("auth/token/roles/bound", token_bound_cidrs="127.0.0.9", orphan=True)
    token = root.ok("POST", "auth/token/create/bound", {"policies": ["default"]})["auth"]["client_token"]
    client = site.second.client().with_token(token)
    assert client.using({"X-Forwarded-For": "127.0.0.9"}).status("POST", "auth/token/renew-self") == 403
    client = site.second.client().with_token(token)
    client.http.mount("https://", From())
    reply = client.ok("POST", "auth/token/renew-self")
    entry = next(line for line in site.first.log.read_text().splitlines() if reply["request_id"] in line)
    assert json.loads(entry)["request"]["remote_address"] == "127.0.0.9"


@pytest.mark.parametrize("has_certificate", [False, True])
def test_the_cluster_address_admits_no_stranger(site, has_certificate):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if has_certificate:
        context.load_cert_chain(site.first.ca, site.first.listener["tls_key_file"])
    host, port = site.first.listener["cluster_address"].split(":")
    with (
        pytest.raises(ssl.SSLError, match="ALERT"),
        context.wrap_socket(socket.create_connection((host, port))) as link,
    ):
        link.recv(100)


def test_a_node_that_is_behind_forwards_unless_it_is_asked_to_fail(site):
    geo = site.geo.root()
    with paused(site.replica):
        index = geo.call("POST", "cubbyhole/late", {"value": "late"}).headers["X-Vault-Index"]
        for headers in ({}, {"X-Vault-Index": index}, {"X-Vault-Index": index, "X-Vault-Inconsistent": "await-state"}):
            reply = geo.using(headers).ok("GET", "cubbyhole/late")
            assert reply["data"] == {"value": "late"} and served_by(site.first, reply)
        failing = geo.using({"X-Vault-Index": index, "X-Vault-Inconsistent": "fail"})
        reply = failing.call("GET", "cubbyhole/late")
        assert (reply.status_code, reply.headers["Retry-After"]) == (429, "1")
    wait_for("the replica", lambda: failing.status("GET", "cubbyhole/late") == 200)
    foreign = base64.b64encode(b"another cluster's index").decode()
    assert site.second.root().using({"X-Vault-Index": foreign}).status("GET", "cubbyhole/late") == 200


def test_bounded_staleness_holds_to_its_bound_and_to_an_index(site):
    node = site.standby(site.replica, standby_max_staleness="3s")
    root, reader = site.first.root(), node.root()
    root.write("cubbyhole/bounded", value="old")
    wait_for("the value", lambda: reader.status("GET", "cubbyhole/bounded") == 200)
    with paused(site.replica):
        index = root.call("POST", "cubbyhole/bounded", {"value": "new"}).headers["X-Vault-Index"]
        assert reader.using({"X-Vault-Index": index}).read("cubbyhole/bounded") == {"value": "new"}
        wait_for("the bound to pass", lambda: reader.read("cubbyhole/bounded") == {"value": "new"}, pause=0.2)
    node.stop()


def test_options_that_turn_standby_reads_off(site):
    disabled = site.standby(disable_standby_reads=True)
    assert served_by(site.first, disabled.root().ok("GET", site.secret))
    disabled.stop()
    disabled.config["disable_standby_reads"] = False
    disabled.listener["consistency_missing_header_forward"] = True
    root = disabled.start().root()
    index = root.call("POST", "cubbyhole/a", {"value": "1"}).headers["X-Vault-Index"]
    assert served_by(site.first, root.ok("GET", site.secret))
    assert served_by(disabled, root.using({"X-Vault-Index": index}).ok("GET", site.secret))
    disabled.stop()


def test_no_request_fails_during_handovers(cluster):
    nodes = [cluster.leader(), cluster.standby()]
    handing_over = True

    def work(number):
        root, count = nodes[number % 2].root(), 0
        while handing_over:
            count += 1
            root.write(f"cubbyhole/{number}", value=count)
            assert root.read(f"cubbyhole/{number}") == {"value": count}
        return count

    with ThreadPoolExecutor(4) as pool:
        workers = [pool.submit(work, number) for number in range(4)]
        try:
            for successor in (nodes[1], nodes[0]):
                successor.root().write("sys/step-down")
                wait_for("a leader", cluster.active)
        finally:
            handing_over = False
        assert all(worker.result() > 0 for worker in workers)
    standby = next(node for node in nodes if node is not cluster.active())
    assert served_by(standby, standby.root().ok("GET", "cubbyhole/0"))


def test_a_write_that_was_on_its_way_when_the_leader_stopped_is_sent_again(cluster):
    first, value = cluster.node(), "v" * 20_000
    with Relay(int(first.listener["cluster_address"].split(":")[1])) as relay, ThreadPoolExecutor(8) as pool:
        first.config["cluster_addr"] = f"https://127.0.0.1:{relay.port}"
        first.start().initialise()
        second = cluster.standby()
        # Heartbeats use the open connections too, so there must be several.
        list(pool.map(lambda number: second.root().write(f"cubbyhole/{number}", value="1"), range(64)))
        relay.swallows.add("requests")
        write = pool.submit(second.root().write, "cubbyhole/a", value=value)
        wait_for("the write to be on its way", lambda: relay.swallowed_bytes > len(value))
        first.stop()
        write.result()
    assert second.root().read("cubbyhole/a") == {"value": value}


def test_shamir_nodes_hold_the_lock_only_while_unsealed(cluster):
    first, second = cluster.leader(seal=None), cluster.standby(seal=None)
    first.root().write("cubbyhole/a", value="1")
    first.root().write("sys/seal")
    assert second.await_health(ACTIVE).root().read("cubbyhole/a") == {"value": "1"}
    for share in first.shares[:3]:
        first.client().ok("PUT", "sys/unseal", {"key": share})
    first.root().write("sys/seal")
    assert (first.health(), second.health()) == (503, ACTIVE)


def test_once_a_standby_has_shown_a_write_the_leader_does_not_deny_it(cluster):
    with Relay(cluster.postgres.port) as relay, ThreadPoolExecutor(2) as pool:
        url = cluster.postgres.url(cluster.database).replace(str(cluster.postgres.port), str(relay.port))
        first = cluster.leader(storage={"connection_url": url, "ha_lease_duration": "60s", "query_timeout": "60s"})
        second = cluster.standby()
        for name in ("a", "a", "other"):
            first.root().write(f"cubbyhole/{name}", value="old")
            first.root().read(f"cubbyhole/{name}")
        relay.answers_flow.clear()
        try:
            write = pool.submit(first.root().write, "cubbyhole/a", value="new")
            shown = second.root().using({"X-Vault-Inconsistent": "fail"})
            wait_for("the standby to show it", lambda: "new" in shown.call("GET", "cubbyhole/a").text)
            assert first.root().read("cubbyhole/other") == {"value": "old"}
            read = pool.submit(first.root().read, "cubbyhole/a")
            assert not wait([read, write], timeout=0.5).done
        finally:
            relay.answers_flow.set()
        assert read.result() == {"value": "new"}
        write.result()
        first.stop()

"""One node and its database."""

import os
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from rig import chart
from rig.cluster import ACTIVE, PATIENT, STANDBY, Relay
from rig.postgres import USER, run
from rig.rails import Project
from rig.util import free_port, wait_for

OPENBAO_TABLE = "CREATE TABLE {} (parent_path text, path text, key text, value bytea); INSERT INTO {} VALUES ('/')"
TABLES = "SELECT string_agg(tablename, ' ' ORDER BY tablename) FROM pg_tables WHERE schemaname = 'public'"


def with_kv(server):
    root = server.root()
    root.write("sys/mounts/kv", type="kv")
    return root


@pytest.mark.parametrize(("table", "options"), [("openbao_kv_store", {}), ("mine", {"table": "mine"})])
def test_openbaos_data_is_neither_ignored_nor_touched(cluster, table, options):
    cluster.sql(OPENBAO_TABLE.format(table, table))
    assert "OpenBao's" in cluster.node(storage=options).refusal()
    assert (cluster.sql(TABLES), cluster.sql(f"SELECT count(*) FROM {table}")) == (table, "1")


def test_two_servers_share_a_database_under_any_names(cluster):
    cluster.sql(OPENBAO_TABLE.format("openbao_kv_store", "openbao_kv_store"))
    roots = [with_kv(cluster.leader(storage={"table": name})) for name in ('a"; DROP {rows} --', "Other")]
    for number, root in enumerate(roots):
        root.write("kv/a", value=number)
    assert [root.read("kv/a")["value"] for root in roots] == [0, 1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"skip_create_table": True}, "skip_create_table is set"),
        ({"max_parallel": "many"}, "max_parallel must be a whole number"),
        ({"connection_url": "postgres://user:MARKER@[/"}, "the connection URL is malformed"),
        ({"connection_url": f"postgres://user:MARKER@127.0.0.1:{free_port()}/a", "max_connect_retries": 2}, "refused"),
        ({"connection_url": f"postgres://a:b@MARKER@127.0.0.1:{free_port()}/a", "max_connect_retries": 1}, "refused"),
        ({"connection_url": "postgres://localhost:MARKER/b@127.0.0.1/a"}, "percent-encode"),
        ({"connection_url": "postgres://localhost:MARKER?b=c@127.0.0.1/a"}, "the connection URL is malformed"),
    ],
    ids=["no tables", "option", "url", "no database", "@ in password", "/ in password", "? in password"],
)
def test_a_start_that_cannot_work_names_the_cause(cluster, options, cause):
    output = cluster.node(storage=options).refusal()
    assert cause in output and "MARKER" not in output


def test_settings_come_from_the_url_and_the_environment_and_no_ddl_is_needed(cluster):
    role = cluster.database
    cluster.sql(f"CREATE SCHEMA own; CREATE ROLE {role} LOGIN; GRANT USAGE ON SCHEMA own TO {role}")
    url = cluster.postgres.url(cluster.database) + "&search_path=own&pool_max_conns=9&keepalives=1&"
    first = cluster.leader(storage={"connection_url": url})
    with_kv(first).write("kv/a", value="1")
    first.stop()
    assert cluster.sql(TABLES) == ""
    cluster.sql(f"GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA own TO {role}")

    second = cluster.node(storage={"connection_url": "", "skip_create_table": True})
    address = {"PGHOST": "127.0.0.1", "PGPORT": str(cluster.postgres.port), "PGDATABASE": cluster.database}
    second.environment |= address | {"PGUSER": role, "PGOPTIONS": "-c search_path=own"}
    assert second.start().client().with_token(first.root_token).read("kv/a") == {"value": "1"}


def test_the_manuals_sql_makes_the_tables(cluster):
    manual = (Path(__file__).parents[2] / "docs" / "ha.md").read_text()
    cluster.sql(manual.split("```sql")[1].split("```")[0])
    root = with_kv(cluster.leader(storage={"skip_create_table": True}))
    root.write("kv/a", value="1")
    assert root.keys("kv") == ["a"]


def test_writes_are_grouped_over_a_fixed_pool_and_measured(cluster):
    server = cluster.leader(storage=PATIENT)
    with_kv(server).write("kv/first", value=0)
    before = int(cluster.sql("SELECT index FROM coffer_kv_store_head"))
    with ThreadPoolExecutor(48) as pool, cluster.updates_held("coffer_kv_store_head"):
        writes = pool.map(lambda number: server.root().write(f"kv/grouped{number}", value=number), range(48))
        wait_for("every write's audit entry", lambda: server.log.read_text().count('"kv/grouped') >= 48)
    list(writes)
    assert int(cluster.sql("SELECT index FROM coffer_kv_store_head")) - before <= 24
    connections = (
        f"SELECT count(*) FROM pg_stat_activity WHERE datname = '{cluster.database}' AND application_name = 'coffer'"
    )
    assert int(cluster.sql(connections)) <= 5 + 1

    server.root().ok("DELETE", "kv/first")
    lines = dict(
        line.split()
        for line in server.root().call("GET", "sys/metrics?format=prometheus").text.splitlines()
        if line[0] != "#"
    )
    for name in ("get", "put", "list", "delete"):
        assert any(key.endswith(f"postgres_{name}_count") and int(count) > 0 for key, count in lines.items()), name


def test_a_commit_that_the_database_refuses_changes_nothing(cluster):
    root = with_kv(cluster.leader())
    cluster.sql("ALTER TABLE coffer_kv_store ADD CHECK (length(value) < 5000) NOT VALID")
    root.write("kv/a", value="small")
    assert "MARKER" not in root.refused(500, "POST", "kv/a", {"value": "MARKER" * 1000})
    assert root.read("kv/a") == {"value": "small"}
    root.write("kv/a", value="next")


@pytest.mark.parametrize("state", ["serialization_failure", "deadlock_detected"])
def test_a_statement_that_the_database_undoes_for_a_conflict_is_run_again(cluster, state):
    root = cluster.leader().root()
    root.write("sys/mounts/kv", type="kv-v2")
    cluster.sql("CREATE SEQUENCE tries")
    cluster.before_update("coffer_kv_store", f"IF nextval('tries') = 1 THEN RAISE {state}; END IF")
    assert [root.write("kv/data/a", data={})["version"] for _ in range(2)] == [1, 2]
    assert int(cluster.sql("SELECT last_value FROM tries")) > 1


def test_a_commit_whose_answer_is_lost_is_not_reported_as_done_and_leaves_the_cache_right(cluster):
    with Relay(cluster.postgres.port) as relay:
        url = cluster.postgres.url(cluster.database).replace(str(cluster.postgres.port), str(relay.port))
        server = cluster.leader(storage={"connection_url": url} | PATIENT)
        root = with_kv(server)
        root.write("kv/a", value="old")
        assert root.read("kv/a") == {"value": "old"}
        with ThreadPoolExecutor(1) as pool, cluster.updates_held("coffer_kv_store"):
            write = pool.submit(server.root().refused, 503, "POST", "kv/a", {"value": "new"})
            cluster.await_held_update()
            relay.cut()
            assert "may or may not have been stored" in write.result()
        assert root.read("kv/a") == {"value": "new"}
        server.stop()


def test_the_lock_is_renewed_and_the_cache_served_while_every_query_hangs(cluster):
    server = cluster.leader(storage={"query_timeout": "4s"})
    root = with_kv(server)
    root.write("kv/a", value="1")
    root.read("kv/a")
    command = ["psql", "-XAt", *map(str, cluster.postgres.address), "-d", cluster.database]
    with (
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as psql,
        ThreadPoolExecutor(8) as pool,
    ):
        print("BEGIN; LOCK coffer_kv_store; SELECT 'locked';", file=psql.stdin, flush=True)
        assert "locked\n" in iter(psql.stdout.readline, "")
        stuck = [pool.submit(server.root().status, "GET", f"kv/cold{number}") for number in range(8)]
        while not all(read.done() for read in stuck):
            assert server.health() == ACTIVE and root.read("kv/a") == {"value": "1"}
            threading.Event().wait(0.1)
        assert {read.result() for read in stuck} == {503}
        psql.stdin.close()
    assert root.status("GET", "kv/cold0") == 404


def test_without_ha_a_second_server_fences_the_first(cluster):
    alone = {"storage": {"ha_enabled": False}}
    first = cluster.leader(**alone)
    with_kv(first).write("kv/a", value="1")
    second = cluster.node(**alone).start().client().with_token(first.root_token)
    second.write("kv/a", value="2")
    wait_for("the first to notice", lambda: "another server has taken over the storage" in first.log.read_text())
    second.write("kv/a", value="3")
    cluster.nodes[1].stop()
    assert wait_for("the first to serve", lambda: first.root().call("GET", "kv/a")).json()["data"] == {"value": "3"}


def test_two_nodes_that_start_at_once_initialise_once(cluster, gitlab):
    nodes = [cluster.node(initialize=chart.self_initialisation(gitlab)) for _ in range(2)]
    for node in nodes:
        node.launch()
    wait_for("a leader and a standby", lambda: sorted(node.health() for node in nodes) == [ACTIVE, STANDBY])
    assert sum(node.log.read_text().count("security barrier initialized") for node in nodes) == 1
    for number, node in enumerate(nodes):
        Project(node.client(), gitlab, number).provision().create_secret("KEY", "value")


def test_a_change_of_the_seals_key_is_stored_once_a_node_is_active(cluster):
    old, new = os.urandom(32).hex(), {"current_key_id": "new", "current_key": os.urandom(32).hex()}
    server = cluster.leader(seal={"static": {"current_key_id": "old", "current_key": old}})
    server.config["seal"] = {"static": new | {"previous_key_id": "old", "previous_key": old}}
    server.restart().root().write("cubbyhole/a", value="1")
    rewrapped = """SELECT 1 FROM coffer_kv_store WHERE key LIKE 'sslot/%' AND value LIKE '%"new"%'"""
    wait_for("the new key's slot", lambda: cluster.sql(rewrapped))
    server.config["seal"] = {"static": new}
    assert server.restart().root().read("cubbyhole/a") == {"value": "1"}


def test_through_pgbouncer_in_transaction_mode(cluster):
    folder, port = cluster.postgres.folder, free_port()
    settings = folder / f"{cluster.database}.ini"
    settings.write_text(
        f"[databases]\n* = host=127.0.0.1 port={cluster.postgres.port} user=postgres\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
        "pool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 1\n"
    )
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
    with subprocess.Popen([program, settings], user=USER, cwd="/", stderr=subprocess.DEVNULL) as pooler:
        try:
            pooled = {"storage": {"connection_url": f"postgres://postgres@127.0.0.1:{port}/{cluster.database}"}}
            pooled["storage"] |= PATIENT
            first = cluster.leader(**pooled)
            second = cluster.standby(**pooled)
            with_kv(first)
            with ThreadPoolExecutor(6) as pool:
                list(pool.map(lambda number: second.root().write(f"kv/{number}", value=number), range(30)))
            first.stop()
            assert len(second.await_health(ACTIVE).root().keys("kv")) == 30
            second.stop()
        finally:
            pooler.terminate()


def test_a_dump_taken_under_load_restores_to_a_working_server(cluster):
    server = cluster.leader()
    server.root().write("sys/mounts/kv", type="kv-v2")
    written, stop = [], threading.Event()

    def write():
        root = server.root()
        while not stop.is_set():
            root.write(f"kv/data/{len(written)}/a", data={"value": len(written)})
            written.append(len(written))

    dump = cluster.postgres.folder / f"{cluster.database}.dump"
    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(write)
        wait_for("some writes", lambda: len(written) > 20)
        before = len(written)
        run("pg_dump", *cluster.postgres.address, "-Fc", "-f", dump, cluster.database)
        stop.set()
        writer.result()
    cluster.database = cluster.postgres.new_database()
    run("pg_restore", *cluster.postgres.address, "-d", cluster.database, dump)

    root = cluster.node().start().await_health(ACTIVE).client().with_token(server.root_token)
    count = len(root.keys("kv/metadata"))
    assert count >= before
    assert [root.read(f"kv/data/{number}/a")["data"]["value"] for number in range(count)] == written[:count]
    root.write("kv/data/after", data={"value": "restored"})

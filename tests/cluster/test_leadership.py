"""The lock's row, first starts, stepping down and restores, each at one exact moment."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

from rig.cluster import ACTIVE, PATIENT, STANDBY, served_by
from rig.util import wait_for

LOCKS = "coffer_ha_locks"


def test_a_leader_that_has_not_yet_missed_its_lock_commits_nothing(cluster):
    server = cluster.leader(storage={"ha_lease_duration": "60s"})
    last = cluster.sql(f"WITH gone AS (DELETE FROM {LOCKS}) SELECT epoch, index FROM coffer_kv_store_head")
    epoch, index = last.split("|")
    with ThreadPoolExecutor(1) as pool:
        write = pool.submit(server.root().status, "POST", "cubbyhole/a", {"value": "1"})
        wait_for("the write to be tried", lambda: write.done() or server.health() == STANDBY)
        late = cluster.sql(f"SELECT count(*) FROM coffer_kv_store_log WHERE epoch = {epoch} AND index > {index}")
        server.kill()
    assert late == "0"


def test_a_renewal_never_brings_the_locks_row_back(cluster):
    cluster.leader()
    old = cluster.sql(f"WITH gone AS (DELETE FROM {LOCKS} RETURNING leadership) SELECT * FROM gone")
    assert wait_for("a new row", lambda: cluster.sql(f"SELECT leadership FROM {LOCKS}")) != old


def test_a_node_that_starts_while_another_makes_the_tables_waits_for_them(cluster):
    cluster.sql(
        "CREATE FUNCTION hold() RETURNS event_trigger LANGUAGE plpgsql"
        " AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(1); END';"
        "CREATE EVENT TRIGGER hold ON ddl_command_end EXECUTE FUNCTION hold()"
    )
    waiting = f"SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = '{cluster.database}'"
    with cluster.postgres.session(cluster.database) as send:
        send("DO 'BEGIN PERFORM pg_advisory_lock(1); END'")
        for count in ("1", "2"):
            cluster.node(storage=PATIENT).launch()
            wait_for("a node to be held up", lambda count=count: cluster.sql(waiting) == count)
    assert [wait_for("the listener", node.health) for node in cluster.nodes] == [501, 501]


def test_a_standby_forwards_a_renewal_and_a_step_down_and_the_old_leader_serves_reads_again(cluster):
    first, second = cluster.leader(storage=PATIENT), cluster.standby(storage=PATIENT)
    root = second.root()
    holder = root.with_token(root.ok("POST", "auth/token/create", {"ttl": "1h"})["auth"]["client_token"])
    assert served_by(first, holder.ok("POST", "auth/token/renew-self"))

    root.write("sys/step-down")
    assert "stepping down" in first.log.read_text()
    second.await_health(ACTIVE)

    def leader_as_first_knows_it():
        return first.root().ok("GET", "sys/leader")["leader_address"]

    with contextlib.suppress(TimeoutError):
        wait_for("the old leader to know the new", lambda: leader_as_first_knows_it() == second.url)
    assert leader_as_first_knows_it() == second.url
    for value in ("1", "2"):
        root.write("cubbyhole/a", value=value)
        reply = first.root().ok("GET", "cubbyhole/a")
        assert reply["data"] == {"value": value} and served_by(first, reply)


def test_audit_devices_follow_a_database_that_goes_back_in_time(cluster, tmp_path):
    server = cluster.leader(unsafe_allow_api_audit_creation=True)
    root = server.root()

    def enable(name):
        root.write(f"sys/audit/{name}", type="file", options={"file_path": str(tmp_path / f"{name}.log")})

    def recorders():
        request = root.ok("GET", "sys/mounts")["request_id"]
        return {log.stem for log in tmp_path.glob("*.log") if request in log.read_text()}

    tables = ["coffer_kv_store", "coffer_kv_store_head", "coffer_kv_store_log"]
    enable("kept")
    locked = f"LOCK {', '.join(tables)};"
    cluster.sql(locked + "".join(f"CREATE TABLE old_{name} AS TABLE {name};" for name in tables))
    root.ok("DELETE", "sys/audit/kept")
    enable("lost")
    assert recorders() == {"lost"}

    cluster.sql(locked + "".join(f"DELETE FROM {name}; INSERT INTO {name} TABLE old_{name};" for name in tables))
    wait_for("the restore to show", lambda: "kept/" in root.call("GET", "sys/audit").json())
    assert recorders() == {"kept"}


def test_an_attempt_stays_cancelled_when_its_node_leads_again(cluster):
    first, second = cluster.leader(), cluster.standby()
    attempt = "sys/generate-root-token/attempt"
    assert first.root().write(attempt)["started"]
    first.root().write("sys/step-down")
    second.await_health(ACTIVE).stop()
    assert not first.await_health(ACTIVE).root().read(attempt)["started"]

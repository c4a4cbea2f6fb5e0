"""What libpq and PostgreSQL leave to their client."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from rig.cluster import PATIENT, Cluster
from rig.postgres import Postgres
from rig.util import wait_for

OURS = "FROM pg_stat_activity WHERE application_name = 'coffer' AND datname = current_database()"


def test_a_write_whose_wait_for_a_replica_is_cancelled_is_not_acknowledged(new_server, tmp_path):
    """PostgreSQL reports success, and says only in a warning that no replica may have it."""
    with Postgres() as postgres, ThreadPoolExecutor() as pool:
        cluster = Cluster(new_server, postgres, tmp_path)
        cluster.sql(f"ALTER DATABASE {cluster.database} SET client_min_messages = error")
        server = cluster.leader(storage=PATIENT | {"ha_lease_duration": "10m"})

        def wait_for_replicas(names):
            cluster.sql(f"ALTER SYSTEM SET synchronous_standby_names = '{names}'")
            cluster.sql("SELECT pg_reload_conf()")

        def write_until_refused():
            root = server.root()
            while (reply := root.call("POST", "cubbyhole/a", {"value": "a"})).ok and not cancelled:
                pass
            return reply

        cancelled = []
        wait_for_replicas("absent")
        writing = pool.submit(write_until_refused)
        cancelled.append(wait_for("a commit", lambda: cluster.sql(f"SELECT pid {OURS} AND wait_event = 'SyncRep'")))
        cluster.sql(f"SELECT pg_cancel_backend({cancelled[0]})")
        reply = writing.result()
        wait_for_replicas("")
        assert reply.status_code == 503 and "may or may not" in reply.text
        server.await_health(200).root().write("cubbyhole/a", value="b")
        server.stop()


def test_a_query_that_was_given_up_does_not_keep_its_backend(cluster):
    """Or each retry would take another of the database's connections, for as long as the lock is held."""
    root = cluster.leader(storage={"query_timeout": "1s", "ha_lease_duration": "10m"}).root()
    waiting = f"SELECT pid {OURS} AND wait_event_type = 'Lock'"
    with cluster.postgres.session(cluster.database) as send:
        send("BEGIN; LOCK coffer_kv_store")
        backend = wait_for("a query to wait", lambda: cluster.sql(waiting)).split()[0]
        assert root.status("GET", "cubbyhole/uncached") == 503
        wait_for("its backend to end", lambda: backend not in cluster.sql(waiting).split(), pause=0.2)


def test_an_idle_connection_is_probed_before_a_gateway_would_forget_it(cluster):
    cluster.leader()
    ports = {f":{int(port):04X}" for port in cluster.sql(f"SELECT client_port {OURS}").split()}
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
    own = [row for row in rows if row[1][-5:] in ports and row[2].endswith(f":{cluster.postgres.port:04X}")]
    hundredths = [int(row[5][3:], 16) for row in own if row[5].startswith("02:")]
    assert hundredths and max(hundredths) <= 60 * 100

"""One thing that is broken holds up nothing else."""

import signal

import pytest

from rig.cluster import ACTIVE
from rig.postgres import Postgres
from rig.server import static_seal
from rig.tokens import create_token
from rig.util import wait_for

TASK_QUEUE = "get_byte(key, 0) = ascii('a')"


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (f"UPDATE {{}} SET value = set_byte(value, 20, get_byte(value, 20) # 1) WHERE {TASK_QUEUE}", "cannot decrypt"),
        (f"UPDATE {{}} SET key = key || 'x'::bytea WHERE {TASK_QUEUE}", "its key is damaged"),
        (f"UPDATE {{}} SET value = '' WHERE NOT {TASK_QUEUE} AND key NOT IN (SELECT * FROM earlier)", "its namespace"),
    ],
    ids=["value", "key", "namespace"],
)
def test_a_task_that_cannot_be_read_holds_up_no_other(cluster, damage, complaint):
    server = cluster.leader()
    root = server.root()
    root.new_namespace("sibling")
    cluster.sql(f"CREATE TABLE earlier AS SELECT key FROM {cluster.table}")
    create_token(root.new_namespace(), ttl="1h", policies=["default"])
    server.stop()
    cluster.sql(f"UPDATE {cluster.table} SET key = overlay(key PLACING '\\x00'::bytea FROM 2) WHERE {TASK_QUEUE}")
    cluster.sql(damage.format(cluster.table))

    root = server.start().await_health(ACTIVE).root()
    create_token(root, ttl="1s")
    wait_for(
        "the token to be swept", lambda: cluster.sql(f"SELECT count(*) FROM {cluster.table} WHERE {TASK_QUEUE}") == "1"
    )
    (line,) = (line for line in server.log.read_text().splitlines() if "passing over the task" in line)
    assert complaint in line


def test_a_frozen_leader_without_a_successor_is_not_waited_for(new_server, tmp_path):
    """The standby's database is a replica, so it cannot take over."""
    with Postgres() as primary:
        database, seal = primary.new_database(), static_seal(tmp_path)
        leader = new_server(storage=primary.storage(database), seal=seal).start()
        leader.initialise()
        with Postgres(primary) as replica:
            standby = new_server(storage=replica.storage(database), seal=seal).start()
            root = standby.client().with_token(leader.root_token)
            wait_for("a forwarded write", lambda: root.status("POST", "cubbyhole/a", {"value": "1"}) == 204)
            leader.send(signal.SIGSTOP)
            try:
                for _ in range(2):  # on a link that is open, and on one that never opens
                    assert root.call("POST", "cubbyhole/a", {"value": "2"}, timeout=45).status_code == 503
            finally:
                leader.send(signal.SIGCONT)
            wait_for("a forwarded write", lambda: root.status("POST", "cubbyhole/a", {"value": "3"}) == 204)
            standby.stop()
        leader.stop()

"""The database engine, when its connection names several hosts."""

import socket

from rig.failover import black_hole


def test_hosts_that_hang_leave_time_for_one_that_answers(ns, postgres):
    ns.write("sys/mounts/db", type="database")
    with black_hole() as hole, socket.create_server(("127.0.0.1", 0)) as silent:
        hosts = ",".join(f"127.0.0.1:{port}" for port in (hole, silent.getsockname()[1], postgres.port))
        url = f"postgres://postgres@{hosts}/{postgres.new_database()}?sslmode=disable"
        ns.write(
            "db/config/pg", plugin_name="postgresql-database-plugin", connection_url=url, allowed_roles="a", timeout=4
        )
        ns.write("db/roles/a", db_name="pg", creation_statements='CREATE ROLE "{{name}}"')
        name = ns.read("db/creds/a")["username"]
    assert postgres.sql(f"SELECT count(*) FROM pg_roles WHERE rolname = '{name}'") == "1"

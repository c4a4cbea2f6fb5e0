"""What both servers answer while their database is down, and that both recover without a restart."""

from rig.cluster import Relay
from rig.server import BAO
from rig.twin import Twin
from rig.util import free_port, wait_for

SECRET = {"value": "1"}
INDEX = ["index-after-writes", "headers.x-vault-index"]


def test_the_database_goes_away_and_comes_back(new_server, postgres):
    with Relay(postgres.port) as relay:

        def start(*binary, ha_enabled):
            url = postgres.url(postgres.new_database()).replace(str(postgres.port), str(relay.port))
            server = new_server(*binary, storage={"postgresql": {"connection_url": url, "ha_enabled": ha_enabled}})
            server.start().initialise().write("cubbyhole/a", **SECRET)
            return server

        with_ha, alone = (Twin.as_root(start(ha_enabled=it), start(BAO, ha_enabled=it)) for it in (True, False))
        servers = [*with_ha.servers, *alone.servers]
        alone.get("cubbyhole/a", differs=INDEX)
        relay.target = free_port()
        relay.cut()
        for server in with_ha.servers:
            server.await_health(500)

        for path in ("sys/health", "sys/health?standbyok=true", "sys/leader"):
            assert with_ha.get(path, differs=["database-outage", "errors"]).status == 500
        with_ha.get("sys/init")
        alone.get("sys/leader")
        assert [server.health() for server in alone.servers] == [200, 200]
        # The form of OpenBao's error depends on whether it has noticed the loss of its lock yet.
        assert [server.root().status("POST", "cubbyhole/b", SECRET) for server in servers] == [503, 500, 503, 500]
        assert alone.get("cubbyhole/a", differs=["database-outage", "status", "body"]).status == 503

        relay.target = postgres.port
        for server in servers:
            wait_for("a write", lambda server=server: server.root().status("POST", "cubbyhole/b", SECRET) == 204, 90)
        for twin in (with_ha, alone):
            assert [twin.get(f"cubbyhole/{name}", differs=INDEX)["data"] for name in "ab"] == [SECRET, SECRET]
        for server in servers:
            server.stop()

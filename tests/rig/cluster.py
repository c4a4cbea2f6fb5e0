"""Nodes on a PostgreSQL primary, Geo nodes on its replica, and a relay that can cut their connections."""

import contextlib
import functools
import socket
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

from . import chart
from .postgres import Postgres
from .server import Server, static_seal
from .util import readable, wait_for

ACTIVE, STANDBY = 200, 429
# Storage options with which a leader that a busy machine holds up stays the leader.
PATIENT = {"ha_lease_duration": "12s", "query_timeout": "60s"}


class Cluster:
    """Starts empty. Its nodes share a database, a static seal and a root token, and audit to their own logs."""

    def __init__(self, new_server: Callable[..., Server], postgres: Postgres, folder: Path):
        self.new_server, self.postgres = new_server, postgres
        self.database = postgres.new_database()
        self.config: dict[str, Any] = {"seal": static_seal(folder), "audit": [chart.file_audit("stdout")]}
        self.nodes: list[Server] = []

    def node(self, postgres: Postgres | None = None, storage: dict[str, Any] | None = None, **config: Any) -> Server:
        """Not started. `storage` adds options to the storage block; a value of None takes a top-level key away."""
        block = (postgres or self.postgres).storage(self.database, **(storage or {}))
        merged = {key: value for key, value in (self.config | config).items() if value is not None}
        self.nodes.append(self.new_server(storage=block, **merged))
        return self.nodes[-1]

    def leader(self, **options: Any) -> Server:
        """The first node, initialised."""
        server = self.node(**options).start()
        server.initialise()
        return server

    def standby(self, postgres: Postgres | None = None, **options: Any) -> Server:
        """Another node, unsealed, which knows the leader."""
        first, server = self.nodes[0], self.node(postgres, **options).start()
        server.root_token, server.shares = first.root_token, first.shares
        if "seal" not in server.config:
            for share in server.shares[:3]:
                server.client().ok("PUT", "sys/unseal", {"key": share})
        server.await_health(STANDBY)
        wait_for("the leader's address", lambda: server.client().ok("GET", "sys/leader")["leader_address"])
        return server

    def active(self) -> Server:
        """Waits until one of the running nodes is."""
        return wait_for("a leader", lambda: next((n for n in self.nodes if n.process and n.health() == ACTIVE), None))

    @functools.cached_property
    def table(self) -> str:
        """The table of rows, once a node has made it."""
        return self.sql("SELECT tablename FROM pg_tables WHERE tablename LIKE '%\\_head'").removesuffix("_head")

    def sql(self, statement: str) -> str:
        return self.postgres.sql(statement, self.database)

    def before_update(self, table: str, statement: str) -> None:
        self.sql(
            f"CREATE FUNCTION hook() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN {statement}; RETURN NEW; END$$;"
            f"CREATE TRIGGER hook BEFORE UPDATE ON {table} FOR EACH ROW EXECUTE FUNCTION hook()"
        )

    @contextlib.contextmanager
    def updates_held(self, table: str) -> Iterator[None]:
        """A commit that updates the table waits inside the database until this ends."""
        self.before_update(table, "PERFORM pg_advisory_xact_lock(1)")
        with self.postgres.session(self.database) as send:
            send("DO 'BEGIN PERFORM pg_advisory_lock(1); END'")
            yield

    def await_held_update(self) -> None:
        held = f"SELECT 1 FROM pg_stat_activity WHERE wait_event = 'advisory' AND datname = '{self.database}'"
        wait_for("a commit to be under way", lambda: self.sql(held))


def served_by(server: Server, reply: dict[str, Any]) -> bool:
    """The node that handles a request audits it; one that only forwards it does not."""
    return reply["request_id"] in server.log.read_text()


class Relay:
    """Passes connections on to a port of loopback. While `swallows` names a direction, what goes that way is lost."""

    def __init__(self, port: int):
        self.target = port
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = self.listener.getsockname()[1]
        self.swallows: set[str] = set()
        self.swallowed_bytes = 0
        self.answers_flow = threading.Event()  # while it is clear, answers are held back
        self.answers_flow.set()
        self.open: list[socket.socket] = []

    def __enter__(self) -> Self:
        threading.Thread(target=self.accept, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()
        self.cut()

    def cut(self) -> None:
        """Ends the connections that are open."""
        for connection in list(self.open):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self.pass_on, args=(self.listener.accept()[0],), daemon=True).start()

    def pass_on(self, client: socket.socket) -> None:
        with contextlib.suppress(OSError), client, socket.create_connection(("127.0.0.1", self.target)) as server:
            self.open.append(client)
            ways = {client: ("requests", server), server: ("answers", client)}
            for end in ways:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                for source in readable(ways):
                    if not (data := source.recv(65536)):
                        return
                    direction, destination = ways[source]
                    if direction == "answers":
                        self.answers_flow.wait()
                    if direction in self.swallows:
                        self.swallowed_bytes += len(data)
                    else:
                        destination.sendall(data)

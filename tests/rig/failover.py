"""A primary and its replica, the ways in which installations address them, and the events of a failover."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
from collections.abc import Iterator
from pathlib import Path

from .cluster import Relay
from .postgres import USER, Postgres
from .server import Server
from .util import free_port, wait_for


class Front(Relay):
    """A relay on a given address of loopback."""

    def __init__(self, target: int, host: str, port: int):
        super().__init__(target)
        self.listener.close()
        self.listener, self.port = socket.create_server((host, port)), port


@contextlib.contextmanager
def black_hole() -> Iterator[int]:
    """A port that never completes a handshake, since its queue is full."""
    with (
        socket.create_server(("127.0.0.1", 0), backlog=0) as listener,
        socket.create_connection(listener.getsockname()),
    ):
        yield listener.getsockname()[1]


def configure(postgres: Postgres, name: str, value: str) -> None:
    postgres.sql(f"ALTER SYSTEM SET {name} = '{value}'")
    postgres.sql("SELECT pg_reload_conf()")


class Pair(contextlib.ExitStack):
    """`old` is the primary, and `new` its replica. The address, the name db.test and the pooler lead to `old`."""

    def __init__(self, folder: Path):
        super().__init__()
        self.names, self.resolver = folder / "db.test", folder / "resolver.so"
        self.port, self.pooler_port = free_port(), free_port()

    def start(self) -> None:
        source = Path(__file__).with_name("resolver.c")
        subprocess.run(["cc", "-shared", "-fPIC", "-D_GNU_SOURCE", "-o", self.resolver, source], check=True)
        self.old = self.enter_context(Postgres())
        self.new = self.enter_context(Postgres(self.old))
        self.old_front = self.enter_context(Front(self.old.port, "127.0.0.2", self.port))
        self.new_front = self.enter_context(Front(self.new.port, "127.0.0.3", self.port))
        self.old_way = self.enter_context(Relay(self.old.port))
        self.address = self.enter_context(Relay(self.old_way.port))
        self.point_name("127.0.0.2")
        program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
        command = [program, self.point_pooler("127.0.0.2")]
        self.pooler = self.enter_context(subprocess.Popen(command, user=USER, cwd="/", stderr=subprocess.DEVNULL))
        self.callback(self.pooler.kill)

    def url(self, way: str, database: str) -> str:
        hosts = f"127.0.0.2:{self.port},127.0.0.3:{self.port}"
        authority, query = {
            "address": (f"127.0.0.1:{self.address.port}", ""),
            "name": (f"db.test:{self.port}", ""),
            "pooler": (f"127.0.0.1:{self.pooler_port}", ""),
            "hosts": (hosts, ""),
            "read-write hosts": (hosts, "&target_session_attrs=read-write"),
        }[way]
        return f"postgres://postgres@{authority}/{database}?sslmode=disable{query}"

    def give_resolver(self, server: Server) -> Server:
        server.environment |= {
            "LD_PRELOAD": str(self.resolver),
            "ASAN_OPTIONS": "verify_asan_link_order=0",
            "DB_TEST_ADDRESSES": str(self.names),
        }
        return server

    def point_name(self, *addresses: str) -> None:
        self.names.with_suffix(".new").write_text(" ".join(addresses))
        self.names.with_suffix(".new").replace(self.names)

    def point_pooler(self, host: str) -> Path:
        settings = self.old.folder / "pooler.ini"
        settings.write_text(
            f"[databases]\n* = host={host} port={self.port} user=postgres\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {self.pooler_port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\nserver_login_retry = 1\nserver_connect_timeout = 2\n"
        )
        return settings

    def await_replay(self) -> None:
        sent = self.old.sql("SELECT pg_current_wal_flush_lsn()")
        wait_for("the replica", lambda: self.new.sql(f"SELECT pg_last_wal_replay_lsn() >= '{sent}'") == "t")

    def stop_replication(self) -> None:
        self.await_replay()
        configure(self.new, "primary_conninfo", "")
        wait_for("the receiver to end", lambda: not self.new.sql("SELECT pid FROM pg_stat_wal_receiver"))

    def old_goes_silent(self) -> None:
        """It keeps its connections, and accepts new ones."""
        for relay in (self.old_front, self.old_way):
            relay.swallows |= {"requests", "answers"}

    def old_crashes(self) -> None:
        self.old.crash()

    def old_returns_as_replica(self) -> None:
        (self.old.data / "standby.signal").touch()
        self.old.start()

    def old_turns_read_only(self) -> None:
        configure(self.old, "default_transaction_read_only", "on")

    def old_hangs_on_writes(self) -> None:
        """It still answers whatever only reads."""
        configure(self.old, "synchronous_standby_names", "absent")

    def new_is_promoted(self) -> None:
        self.new.promote()

    def address_moves(self) -> None:
        """The connections that are open stay where they are."""
        self.address.target = self.new.port
        self.point_name("127.0.0.3")
        self.point_pooler("127.0.0.3")
        self.pooler.send_signal(signal.SIGHUP)

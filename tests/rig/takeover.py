"""A real OpenBao on PostgreSQL, and `coffer operator takeover` on its configuration."""

import contextlib
import itertools
import re
import socket
import subprocess
import threading
from pathlib import Path
from typing import Any, Self

from .client import Client
from .postgres import Postgres
from .server import BAO, SANITIZER_OPTIONS, SANITIZER_REPORT, Server, static_seal
from .util import clean_environment, unique, wait_for

ROWS_DIGEST = "SELECT md5(string_agg(path || key || md5(value), '' ORDER BY path, key)) FROM openbao_kv_store"
TAKING_THE_LOCK = rb'INSERT INTO "openbao_ha_locks"'
SHAMIR: dict[str, Any] = {}


def start_takeover(
    binary: str, config: Path, *arguments: str, environment: dict | None = None
) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [binary, "operator", "takeover", f"-config={config}", *arguments],
        env=clean_environment() | SANITIZER_OPTIONS | (environment or {}),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def takeover(binary: str, config: Path, *arguments: str, stdin: str = "", status: int = 0, **options: Any) -> str:
    """Runs the command, expects the exit status, and returns all that it printed."""
    with start_takeover(binary, config, *arguments, **options) as process:
        try:
            output = process.communicate(stdin, timeout=280)[0]
        finally:
            process.kill()
    assert not SANITIZER_REPORT.search(output), output
    assert process.returncode == status, f"{process.returncode}: {output}"
    return output


class OpenBaoOnPostgres:
    """One database, and the servers of either kind that are started on it with the same configuration."""

    def __init__(self, binary: str, postgres: Postgres, folder: Path, storage: dict | None = None, **config: Any):
        """`binary` is Coffer's. The seal is the chart's, unless `seal` gives another, or is SHAMIR."""
        folder.mkdir(parents=True, exist_ok=True)
        self.binary, self.postgres, self.folder = binary, postgres, folder
        self.storage_options = storage or {}
        self.config = {name: value for name, value in ({"seal": static_seal(folder)} | config).items() if value}
        self.database = ""
        self.root_token, self.shares = "", []
        self._servers = contextlib.ExitStack()
        self._numbers = itertools.count()

    def __enter__(self) -> Self:
        """Starts OpenBao as `bao`, and initialises it unless this is a copy."""
        is_copy = bool(self.database)
        self.database = self.database or self.postgres.new_database()
        self.bao = self.server(BAO)
        self.bao.write_config()
        if not is_copy:
            self.bao.start().initialise()
            self.root_token, self.shares = self.bao.root_token, self.bao.shares
        return self

    def __exit__(self, *failure: Any) -> None:
        self._servers.__exit__(*failure)

    def copy(self) -> "OpenBaoOnPostgres":
        """Another, with a copy of the database, on which no server may be running. Its `bao` is not started."""
        other = OpenBaoOnPostgres(self.binary, self.postgres, self.folder / unique("copy"), self.storage_options)
        other.config, other.root_token, other.shares = self.config, self.root_token, self.shares
        other.database = unique("copy")
        self.postgres.sql(f"CREATE DATABASE {other.database} TEMPLATE {self.database}")
        return other

    def server(self, program: str = "", **config: Any) -> Server:
        """A server that is not started yet: Coffer, unless the program is another."""
        storage = self.postgres.storage(self.database, **self.storage_options)
        if "ha_enabled" in self.storage_options:  # OpenBao compares it with the text "true"
            storage["postgresql"]["ha_enabled"] = str(self.storage_options["ha_enabled"]).lower()
        folder = self.folder / f"server{next(self._numbers)}"
        server = Server(program or self.binary, folder, **(self.config | {"storage": storage} | config))
        server.root_token, server.shares = self.root_token, self.shares
        # A fenced OpenBao waits for its lock when it is asked to stop.
        self._servers.callback(server.kill if program == BAO else server.stop)
        return server

    def serve(self, server: Server) -> Client:
        """Starts and unseals the server, and returns its root client."""
        server.start(seconds=120)
        if "seal" not in self.config:
            server.unseal()
        return server.await_health(200, seconds=120).root()

    def coffer(self) -> Server:
        server = self.server()
        self.serve(server)
        return server

    @property
    def config_file(self) -> Path:
        return self.bao.folder / "config.json"

    def takeover(self, *arguments: str, stdin: str = "", status: int = 0) -> str:
        return takeover(self.binary, self.config_file, *arguments, stdin=stdin, status=status)

    def sql(self, statement: str) -> str:
        return self.postgres.sql(statement, self.database)

    def rows_digest(self) -> str:
        return self.sql(ROWS_DIGEST)

    def additions(self) -> list[str]:
        """The tables, functions and triggers of Coffer's in the database."""
        names = "SELECT tablename FROM pg_tables UNION SELECT proname FROM pg_proc UNION SELECT tgname FROM pg_trigger"
        return self.sql(f"SELECT name FROM ({names}) n (name) WHERE name LIKE '%coffer%' ORDER BY 1").split()


class Interceptor:
    """Stands between the command and PostgreSQL, and holds back the first statement that matches, and all after it."""

    def __init__(self, site, pattern):
        self.site, self.pattern = site, re.compile(pattern)
        self.is_holding, self.is_released = threading.Event(), threading.Event()
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.sockets = []
        threading.Thread(target=self.accept, daemon=True).start()
        url = site.postgres.url(site.database).replace(str(site.postgres.port), str(self.listener.getsockname()[1]), 1)
        server = site.server(storage=site.postgres.storage(site.database, connection_url=url))
        server.write_config()
        self.config_file = server.folder / "config.json"

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                client = self.listener.accept()[0]
                database = socket.create_connection(("127.0.0.1", self.site.postgres.port))
                self.sockets += [client, database]
                for ends in (client, database, True), (database, client, False):
                    threading.Thread(target=self.relay, args=ends, daemon=True).start()

    def relay(self, source, sink, is_statement):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with contextlib.suppress(OSError):
            seen = b""
            while data := source.recv(1 << 20):
                seen = seen[-100:] + data
                if is_statement and not self.is_holding.is_set() and self.pattern.search(seen):
                    self.is_holding.set()
                    self.is_released.wait()
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

    def close(self):
        for each in [self.listener, *self.sockets]:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()
        self.is_released.set()


@contextlib.contextmanager
def held_at(site, pattern, *arguments):
    """Runs the command up to a statement, and kills it at the end unless the yielded function lets it finish."""
    with (
        contextlib.closing(Interceptor(site, pattern)) as interceptor,
        start_takeover(site.binary, interceptor.config_file, *arguments) as process,
    ):

        def finish(status=0):
            interceptor.is_released.set()
            output = process.communicate(timeout=120)[0]
            assert process.returncode == status and not SANITIZER_REPORT.search(output), output
            return output

        try:
            wait_for(repr(pattern), lambda: interceptor.is_holding.is_set() or process.poll() is not None, 120)
            assert process.poll() is None, process.communicate()[0]
            yield finish
        finally:
            process.kill()

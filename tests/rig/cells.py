"""Clusters that know each other as cells, a gate to stand between two of them, and the `coffer namespace` command."""

import contextlib
import http.client
import ssl
import subprocess
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, Self

from . import chart
from .gitlab import GitLab
from .server import SANITIZER_OPTIONS, Server, static_seal
from .tools import Cli
from .util import wait_for

SHARED_KEY = "a key that two cells share, of 32 bytes or more"


def introduce(cells: dict[int, list[Server]]) -> None:
    """Gives each node its `cell_id`, and a `cell` block for each other cell. Call it before they start."""
    for number, nodes in cells.items():
        authorities = nodes[0].folder / "cell.crt"
        authorities.write_text("".join(node.ca.read_text() for node in nodes))
        for node in nodes:
            node.config["cell_id"] = number
        for node in (node for other in cells if other != number for node in cells[other]):
            block = {"address": [it.url for it in nodes], "tls_ca_cert": str(authorities), "shared_key": SHARED_KEY}
            node.config.setdefault("cell", {})[str(number)] = block


def start_command(server: Server, *arguments: Any, token: str = "") -> subprocess.Popen[str]:
    client = server.client().with_token(token or server.root_token)
    return subprocess.Popen(
        [server.binary, "namespace", *map(str, arguments)],
        env=Cli(client, server.folder).environment | SANITIZER_OPTIONS,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def command(server: Server, *arguments: Any, status: int = 0, token: str = "") -> str:
    """Runs `coffer namespace`, expects the exit status, and returns all that it printed."""
    with start_command(server, *arguments, token=token) as process:
        try:
            output = process.communicate(timeout=120)[0]
        finally:
            process.kill()
    assert process.returncode == status and "Sanitizer" not in output, output
    return output


def await_rest(*servers: Server) -> None:
    """Until no transfer is left on any of them."""
    for server in servers:
        wait_for("the transfers to end", lambda it=server: it.root().status("LIST", "sys/cells/transfers") == 404)


class Gate:
    """A load balancer in front of a node, under that node's certificate.

    For each step of a move it calls `watch(step, is_delivered)`, before passing it on and again after. If that returns
    true, the connection is dropped there. The next step of the kind that it `swallows` succeeds, and goes nowhere.
    """

    def __init__(self, server: Server):
        self.watch: Callable[[str, bool], bool | None] = lambda *_: False
        self.seen: list[tuple[str, dict[str, str], bytes]] = []
        self.connections = 0
        self.swallows = ""
        trust = ssl.create_default_context(cafile=server.ca)
        gate = self

        def connect() -> http.client.HTTPSConnection | None:
            upstream = http.client.HTTPSConnection("127.0.0.1", server.port, context=trust)
            with contextlib.suppress(OSError):
                upstream.connect()
                return upstream
            return None

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def handle(self) -> None:
                gate.connections += 1
                with contextlib.suppress(OSError, http.client.HTTPException):
                    super().handle()

            def pass_on(self) -> None:
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                gate.seen.append((self.path, dict(self.headers), body))
                step = self.path.rpartition("/")[2] if "/cells/arrivals/" in self.path else ""
                self.close_connection = True
                if step and gate.watch(step, False):
                    return
                if step and step == gate.swallows:
                    gate.swallows = ""
                    self.wfile.write(b'HTTP/1.1 200 OK\r\nContent-Length: 11\r\n\r\n{"data":{}}')
                    return
                with contextlib.closing(wait_for("the node", connect)) as upstream:
                    upstream.request(self.command, self.path, body, dict(self.headers))
                    reply = upstream.getresponse()
                    content = reply.read()
                if step and gate.watch(step, True):
                    return
                self.close_connection = False
                self.send_response_only(reply.status)
                for name, value in reply.getheaders():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(content)

            do_GET = do_POST = do_PUT = do_DELETE = do_LIST = pass_on

        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(server.ca, Path(server.listener["tls_key_file"]))
        self.http = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.http.socket = context.wrap_socket(self.http.socket, server_side=True, do_handshake_on_connect=False)
        self.url = f"https://127.0.0.1:{self.http.server_port}"

    def __enter__(self) -> Self:
        threading.Thread(target=self.http.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.http.shutdown()
        self.http.server_close()


class Pair:
    """Two cells of one node each, on embedded storage, that audit to their logs. Cell 1 reaches cell 2 by a gate."""

    def __init__(self, binary: str, folder: Path, gitlab: GitLab):
        self.one, self.two = (Server(binary, folder / name, audit=[chart.file_audit("stdout")]) for name in "12")
        introduce({1: [self.one], 2: [self.two]})
        self.gate, self.gitlab, self.stack = Gate(self.two), gitlab, contextlib.ExitStack()
        self.one.config["cell"]["2"]["address"] = self.gate.url

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            stack.enter_context(self.gate)
            for server in (self.one, self.two):
                server.config["seal"] = static_seal(server.folder)
                chart.admit_rails(stack.enter_context(server).initialise(), self.gitlab)
            self.stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self.stack.close()

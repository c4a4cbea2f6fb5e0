"""A small web server on loopback, whose answers come from a method and can be spoilt."""

import contextlib
import json
import threading
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self
from urllib.parse import parse_qsl


@dataclass
class Call:
    method: str
    path: str
    headers: Message
    body: bytes

    @property
    def form(self) -> dict[str, str]:
        return dict(parse_qsl(self.body.decode()))


class StandIn:
    """`forced` is a status and body that replace every answer; with `silent`, none comes.

    Those in `hiccups` replace one answer each, and None there drops the connection.
    """

    keeps_connections = False

    def __init__(self) -> None:
        self.calls: list[Call] = []
        self.forced: tuple[int, Any] | None = None
        self.hiccups: list[tuple[int, Any] | None] = []
        self.silent = False
        self._closing = threading.Event()
        stand_in = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1" if stand_in.keeps_connections else "HTTP/1.0"

            def serve(self) -> None:
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                call = Call(self.command, self.path, self.headers, body)
                stand_in.calls.append(call)
                if stand_in.silent:
                    stand_in._closing.wait()
                    return
                answer = stand_in.hiccups.pop(0) if stand_in.hiccups else stand_in.forced or stand_in.answer(call)
                if answer is None:
                    self.close_connection = True
                    return
                status, reply = answer
                text = (reply if isinstance(reply, str) else json.dumps(reply)).encode()
                with contextlib.suppress(ConnectionError):
                    self.send_response(status)
                    self.send_header("Content-Length", str(len(text)))
                    self.end_headers()
                    self.wfile.write(text)

            do_GET = do_PUT = do_POST = serve

            def log_message(self, *_: Any) -> None:
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.host = f"127.0.0.1:{self._server.server_port}"
        self.url = f"http://{self.host}"

    def answer(self, _call: Call) -> tuple[int, Any]:
        return 404, ""

    def count(self, ending: str) -> int:
        return sum(call.path.endswith(ending) for call in self.calls)

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()

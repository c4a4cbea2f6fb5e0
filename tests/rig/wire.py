"""HTTP/1.1 on a bare socket, for what a client library would not send or would hide."""

import http.client
import json
import socket
import ssl
from dataclasses import dataclass
from typing import Any, Self

from .server import Server


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    def json(self) -> Any:
        return json.loads(self.body)


def tls_context(server: Server) -> ssl.SSLContext:
    return ssl.create_default_context(cafile=server.ca)


def request(method: str, path: str, headers: dict[str, Any] | None = None, body: bytes = b"") -> bytes:
    lines = {"Host": "localhost"} | ({"Content-Length": len(body)} if body else {}) | (headers or {})
    head = "".join(f"{name}: {value}\r\n" for name, value in lines.items())
    return f"{method} /v1/{path} HTTP/1.1\r\n{head}\r\n".encode() + body


class Wire:
    def __init__(self, port: int, tls: ssl.SSLContext | None = None, host: str = "127.0.0.1", **handshake: Any):
        plain = socket.create_connection((host, port), timeout=30)
        self.socket = tls.wrap_socket(plain, server_hostname="localhost", **handshake) if tls else plain
        self.input = self.socket.makefile("rb")

    @classmethod
    def to(cls, server: Server) -> Self:
        return cls(server.port, tls_context(server))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.input.close()
        self.socket.close()

    def send(self, data: bytes) -> Self:
        self.socket.sendall(data)
        return self

    def reply(self, has_body: bool = True) -> Reply:
        line = self.input.readline()
        if not line:
            raise ConnectionError("the server closed the connection")
        assert line.startswith(b"HTTP/1."), line
        headers = http.client.parse_headers(self.input)
        body = self.input.read(int(headers.get("Content-Length", 0))) if has_body else b""
        return Reply(int(line.split()[1]), headers, body)

    def has_input(self) -> bool:
        """Takes nothing, and does not wait."""
        self.socket.setblocking(False)
        try:
            return bool(self.input.peek(1))
        except ssl.SSLWantReadError:
            return False
        except ConnectionError:
            return True
        finally:
            self.socket.settimeout(30)

    def is_served(self) -> bool:
        return self.send(request("GET", "sys/init")).reply().status == 200

    def rest(self) -> bytes:
        """Waits for the server to close the connection, and returns what came before that."""
        try:
            return self.input.read()
        except ConnectionResetError:
            return b""

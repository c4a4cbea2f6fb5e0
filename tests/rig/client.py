"""A thin client: it follows no redirect and retries nothing, like Rails."""

import base64
import json
from pathlib import Path
from typing import Any

import requests

from .util import unique


def inline_login(path: str, role: str, jwt: str) -> dict[str, str]:
    """The headers that log in and act in one request. The suffix of a parameter header carries no meaning."""

    def parameter(key: str, value: str) -> str:
        return base64.urlsafe_b64encode(json.dumps({"key": key, "value": value}).encode()).rstrip(b"=").decode()

    return {
        "X-Vault-Inline-Auth-Path": path,
        "X-Vault-Inline-Auth-Parameter-token": parameter("jwt", jwt),
        "X-Vault-Inline-Auth-Parameter-role": parameter("role", role),
    }


def wrapped(message: str) -> str:
    """The form in which OpenBao gives an ACL's denial, and some other errors."""
    return f"1 error occurred:\n\t* {message}\n\n"


def errors(reply: requests.Response) -> str:
    return " ".join(reply.json().get("errors") or [])


class Client:
    def __init__(self, url: str, ca: Path, headers: dict[str, str] | None = None, http: requests.Session | None = None):
        self.url, self.ca, self.headers = url, ca, headers or {}
        self.http = http or requests.Session()
        self.http.trust_env = False

    @property
    def token(self) -> str:
        return self.headers.get("X-Vault-Token", "")

    @property
    def namespace(self) -> str:
        return self.headers.get("X-Vault-Namespace", "")

    def using(self, headers: dict[str, str]) -> "Client":
        """A client with these headers too. An empty value takes a header away."""
        merged = {name: value for name, value in (self.headers | headers).items() if value}
        return Client(self.url, self.ca, merged, self.http)

    def with_token(self, token: str) -> "Client":
        return self.using({"X-Vault-Token": token})

    def inside(self, namespace: str) -> "Client":
        return self.using({"X-Vault-Namespace": namespace})

    def new_namespace(self, name: str = "") -> "Client":
        """Creates a child of this client's namespace, and returns a client inside it."""
        name = name or unique("ns")
        self.write(f"sys/namespaces/{name}")
        return self.inside(f"{self.namespace}/{name}".lstrip("/"))

    def call(self, method: str, path: str, body: Any = None, timeout: float = 60) -> requests.Response:
        """A body of bytes goes as it is; any other is sent as JSON."""
        content = {"data": body} if isinstance(body, bytes) else {"json": body}
        return self.http.request(
            method,
            f"{self.url}/v1/{path}",
            headers=self.headers,
            verify=str(self.ca),
            allow_redirects=False,
            timeout=timeout,
            **content,
        )

    def status(self, method: str, path: str, body: Any = None) -> int:
        return self.call(method, path, body).status_code

    def ok(self, method: str, path: str, body: Any = None) -> dict[str, Any]:
        reply = self.call(method, path, body)
        assert reply.status_code in (200, 204), f"{method} {path}: {reply.status_code} {reply.text}"
        return reply.json() if reply.content else {}

    def refused(self, status: int, method: str, path: str, body: Any = None) -> str:
        """Expects the status, and returns the text of the errors."""
        reply = self.call(method, path, body)
        assert reply.status_code == status, f"{method} {path}: {reply.status_code} {reply.text}"
        return errors(reply)

    def read(self, path: str) -> Any:
        return self.ok("GET", path)["data"]

    def write(self, path: str, /, **fields: Any) -> Any:
        return self.ok("POST", path, fields).get("data")

    def keys(self, path: str) -> list[str]:
        return self.ok("LIST", path)["data"]["keys"]

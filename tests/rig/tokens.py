"""What the tests of tokens, wrapping and AppRole share."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier
from typing import Any

from .client import Client

TOKEN_POLICY = 'path "auth/token/*" { capabilities = ["create", "read", "update", "list"] }'
SUDO_TOKEN_POLICY = 'path "auth/token/*" { capabilities = ["create", "read", "update", "list", "sudo"] }'


def create_token(client: Client, path: str = "create", /, **fields: Any) -> Client:
    """A client with a new token."""
    return client.with_token(client.ok("POST", f"auth/token/{path}", fields)["auth"]["client_token"])


def works(holder: Client) -> bool:
    status = holder.status("GET", "auth/token/lookup-self")
    assert status in (200, 403)
    return status == 200


def race(client: Client, count: int, request: Callable[[Client], int]) -> list[int]:
    """Makes the request on `count` connections at once, and returns the statuses in order."""
    start = Barrier(count)

    def run(_: int) -> int:
        own = Client(client.url, client.ca, client.headers)
        with own.http:
            own.status("GET", "sys/health")
            start.wait()
            return request(own)

    with ThreadPoolExecutor(count) as pool:
        return sorted(pool.map(run, range(count)))

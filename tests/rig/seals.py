"""Seal blocks, and what operators do with them."""

import hashlib
import signal
from typing import Any

from .client import Client
from .server import Server
from .util import wait_for

Block = dict[str, dict[str, Any]]
TWO_OF_TWO = {"secret_shares": 2, "secret_threshold": 2}
LEGACY_ROUTES = {"disable_unauthed_rekey_endpoints": False, "disable_unauthed_generate_root_endpoints": False}


def unnamed(key: str, **options: Any) -> Block:
    """A static seal. The same word always gives the same key."""
    return {"static": {"current_key_id": key, "current_key": hashlib.sha256(key.encode()).hexdigest()} | options}


def static(name: str, **options: Any) -> Block:
    return unnamed(name, name=name, **options)


def broken(name: str) -> Block:
    return static(name, current_key="00" * 32)


def shamir(name: str, **options: Any) -> Block:
    return {"shamir": {"name": name} | options}


def initialise(server: Server, **counts: int) -> dict[str, Any]:
    """Starts and initialises a server that has an automatic seal, and stores what `holds_its_data` looks for."""
    reply = server.start().client().ok("PUT", "sys/init", counts)
    server.root_token = reply["root_token"]
    server.await_health(200).root().write("cubbyhole/proof", value="kept")
    return reply


def holds_its_data(server: Server) -> bool:
    return server.await_health(200).root().read("cubbyhole/proof") == {"value": "kept"}


def restart(server: Server, *blocks: Block) -> Server:
    """After SIGKILL, and without unsealing."""
    server.kill()
    server.config["seal"] = list(blocks)
    return server.start()


def reload(server: Server, *blocks: Block) -> str:
    """Returns what the server logged meanwhile."""
    server.config["seal"] = list(blocks)
    server.write_config()
    seen = len(server.log.read_text())
    server.send(signal.SIGHUP)
    wait_for("the reload", lambda: "reload triggered" in server.log.read_text()[seen:])
    return server.log.read_text()[seen:]


def unseal(server: Server, shares: list[str], **fields: Any) -> dict[str, Any]:
    return [server.client().ok("PUT", "sys/unseal", {"key": share} | fields) for share in shares][-1]


def backend_status(server: Server) -> dict[str, Any]:
    return server.client().ok("GET", "sys/seal-backend-status")


def await_wrapped(server: Server) -> None:
    wait_for("every seal to hold the root key", lambda: backend_status(server)["fully_wrapped"])


def send_shares(root: Client, path: str, nonce: str, shares: list[str]) -> dict[str, Any]:
    return [root.write(path, key=share, nonce=nonce) for share in shares][-1]


def rekey(root: Client, shares: list[str], **fields: Any) -> dict[str, Any]:
    nonce = root.write("sys/rotate/root/init", **(TWO_OF_TWO | fields))["nonce"]
    return send_shares(root, "sys/rotate/root/update", nonce, shares)

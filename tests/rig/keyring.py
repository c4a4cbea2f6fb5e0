"""Keyrings, and namespaces with a seal of their own."""

from typing import Any

from .client import Client
from .util import unique, wait_for

SEAL = 'seal "shamir" {\n  shares = 3\n  threshold = 2\n}'


class SealedNamespace:
    """It starts sealed. `parent` manages it, and `client` works inside it."""

    def __init__(self, parent: Client):
        self.parent, self.name = parent, unique("tenant")
        self.path = f"sys/namespaces/{self.name}"
        created = parent.write(self.path, seal=SEAL)
        self.shares, self.id = created["key_shares"], created["id"]
        self.client = parent.inside(f"{parent.namespace}/{self.name}".lstrip("/"))

    def unseal(self) -> Client:
        replies = [self.parent.write(f"{self.path}/unseal", key=share) for share in self.shares[:2]]
        assert [reply["sealed"] for reply in replies] == [True, False]
        return self.client

    def seal(self) -> None:
        self.parent.write(f"{self.path}/seal")

    def is_sealed(self) -> bool:
        return self.parent.read(f"{self.path}/seal-status")["sealed"]


def fill(client: Client, count: int) -> Client:
    """Mounts `kv` and stores so many secrets."""
    client.write("sys/mounts/kv", type="kv")
    for number in range(count):
        client.write(f"kv/{number}", value=str(number))
    return client


def is_filled(client: Client, count: int) -> bool:
    return all(client.read(f"kv/{number}") == {"value": str(number)} for number in range(count))


def await_job(client: Client, state: str = "idle", seconds: float = 60) -> dict[str, Any]:
    """Returns the keyring once re-encryption is in that state."""

    def probe() -> dict[str, Any] | None:
        keyring = client.read("sys/keyring")
        return keyring if keyring["reencryption"]["state"] == state else None

    return wait_for(f"re-encryption to be {state}", probe, seconds)


def replace_key(client: Client) -> None:
    """Rotates, waits for re-encryption, and removes the term before."""
    client.write("sys/rotate")
    client.ok("DELETE", f"sys/keyring/{await_job(client)['term'] - 1}")

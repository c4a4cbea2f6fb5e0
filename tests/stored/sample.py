"""A committed store, what is known about it, and servers that run on a copy of it."""

import base64
import hashlib
import json
import re
import shutil
import subprocess
import time
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from rig import seals
from rig.client import Client
from rig.clock import set_clock
from rig.google import KEY, Google
from rig.hsm import MODULE, PIN, Hsm
from rig.postgres import Postgres, run
from rig.server import Server

SAMPLES = Path(__file__).with_name("samples")
STORAGES = "lmdb", "postgresql"
# Those of make.py, which hold one of everything, and those of make_taken_over.py.
FULL_SAMPLES = sorted(path.parent for path in SAMPLES.glob("*/files.json"))
TAKEN_OVER_SAMPLES = sorted(set(SAMPLES.iterdir()) - set(FULL_SAMPLES))
# These keys guard made-up data only. The samples depend on them, so they never change.
SEALS = {
    "file": seals.static("file"),
    "cloud": {"gcpckms": KEY | {"name": "cloud", "priority": 2}},
    "token": {
        "pkcs11": {
            "name": "token",
            "priority": 3,
            "lib": MODULE,
            "token_label": "coffer",
            "pin": PIN,
            "key_label": "aes",
        }
    },
    "people": seals.shamir("people"),
}
TAKEN_OVER_SEAL = seals.unnamed("file")
STATIC_KEY = hashlib.sha256(b"file").digest()
CLOUD_KEY = hashlib.sha256(b"cloud").digest()
EXPORT_SECRET = "the key file and the passphrase of the exports"
# libpq refuses port 0 without opening a socket, so a stored connection leads nowhere until a test points it somewhere.
NO_DATABASE = "postgresql://{{username}}:{{password}}@127.0.0.1:0/none"


def b64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def configure(server: Server, google: Google, hsm: Hsm, *seal_names: str) -> Server:
    google.cipher = AESGCM(CLOUD_KEY)
    server.environment |= google.environment | hsm.environment
    server.config |= {
        "cell_id": 1,
        "seal": [SEALS[name] for name in seal_names],
        "unsafe_allow_api_audit_creation": True,
        "external_keys": [{"gcpckms": {"server_credentials": True, "namespaces": ["path:*"]}}],
    }
    return server


def spooling_device(url: str, folder: Path) -> dict[str, Any]:
    options = {"uri": url, "spool_path": str(folder), "spool_senders": "1", "skip_test": "true"}
    return {"http": {"spooled": {"options": options}}}


def postgresql_rows(postgres: Postgres, database: str) -> dict[bytes, bytes]:
    lines = postgres.sql("SELECT encode(key, 'hex'), encode(value, 'hex') FROM coffer_kv_store", database).splitlines()
    return {bytes.fromhex(key): bytes.fromhex(value) for key, value in (line.split("|") for line in lines)}


def postgresql_dump(postgres: Postgres, database: str) -> str:
    dump = run("pg_dump", *postgres.address, "--no-owner", database)
    return re.sub(r"(?m)^\\(un)?restrict .*\n?", "", dump) + "\n"


def lmdb_rows(folder: Path) -> dict[bytes, bytes]:
    text = subprocess.run(["mdb_dump", "-s", "rows", folder], capture_output=True, text=True, check=True).stdout
    items = [bytes.fromhex(line) for line in text.splitlines() if line.startswith(" ")]
    return dict(zip(items[::2], items[1::2], strict=True))


def differences(expected: Any, actual: Any, where: str = "") -> list[str]:
    """A later version may add members to an answer, and nothing else."""
    if isinstance(expected, dict) and isinstance(actual, dict) and expected:
        pairs = [(value, actual.get(name, ...), f"{where}.{name}") for name, value in expected.items()]
    elif isinstance(expected, list) and isinstance(actual, list) and len(expected) == len(actual):
        pairs = [(value, actual[at], f"{where}[{at}]") for at, value in enumerate(expected)]
    else:
        is_same = expected == actual and type(expected) is type(actual)
        return [] if is_same else [f"{where}: {actual!r} in place of {expected!r}"]
    return [line for pair in pairs for line in differences(*pair)]


def put_question(client: Client, question: dict[str, Any]) -> dict[str, Any]:
    headers = {"X-Vault-Token": question["token"], "X-Vault-Namespace": question["namespace"]}
    reply = client.using(headers).call(question["method"], question["path"], question["body"])
    return {"status": reply.status_code} | (reply.json() if reply.content else {})


class Store:
    """A copy of a sample, in a new folder or a new database."""

    def __init__(self, sample: Path, folder: Path, postgres: Postgres):
        self.folder, self.postgres, self.is_lmdb = folder, postgres, sample.name == "lmdb"
        self.facts = json.loads((sample / "facts.json").read_text())
        if not self.is_lmdb:
            self.database = postgres.new_database()
            postgres.sql((sample / "dump.sql").read_text(), self.database)
            self.sql("UPDATE coffer_ha_locks SET valid_until = least(valid_until, now())")  # whatever today's date is
            self.storage = postgres.storage(self.database, ha_lease_duration="60s")
        else:
            folder.mkdir()
            shutil.copy(sample / "data.mdb", folder)
            self.storage = {"lmdb": {"path": str(folder)}}

    def sql(self, statement: str) -> str:
        return self.postgres.sql(statement, self.database)

    def rows(self) -> dict[bytes, bytes]:
        return lmdb_rows(self.folder) if self.is_lmdb else postgresql_rows(self.postgres, self.database)

    def attach(self, server: Server, seconds_later: int = 60) -> Server:
        """Sets the server's clock by the time when the sample was made, so that today's date does not matter."""
        server.config["storage"] = self.storage
        server.root_token = self.facts["root_token"]
        set_clock(server, self.facts["made_at"] + seconds_later - int(time.time()))
        return server

    def wrong_answers(self, server: Server, topic: str) -> list[str]:
        client, questions = server.client(), self.facts["questions"][topic]
        assert questions
        return [
            line
            for it in questions
            for line in differences(
                it["answer"], put_question(client, it), f"{it['method']} {it['namespace']}/{it['path']} "
            )
        ]

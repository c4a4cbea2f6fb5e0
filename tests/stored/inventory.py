"""Says which kinds of row a store holds. It decrypts by docs/storage-format.md, and shares no code with the server."""

import base64
import ctypes
import ctypes.util
import hmac
import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from .sample import STATIC_KEY

SOURCE = Path(__file__).parents[2]
SODIUM = ctypes.CDLL(ctypes.util.find_library("sodium"))
ROOT = bytes(16)
AREAS = {1: "namespaces", 2: "mounts", 3: "policies", 4: "tokens", 5: "identity", 6: "cubbyhole", 7: "system"}
AREAS |= {16: "policy_index"}
# The area or the type of mount that each section of the page describes.
SECTIONS = {
    "Seals and the keyring": "system",
    "Server settings": "system",
    "Namespaces and mounts": None,  # its table has a column for that
    "Transfers": "system",
    "Policies": "policies",
    "The index of policies": "policy_index",
    "Tokens": "tokens",
    "Cubbyhole": "cubbyhole",
    "AppRole": "approle",
    "Identity": "identity",
    "JWT login": "jwt",
    "KV": "kv",
    "External keys": "system",
    "Database": "database",
    "Transit": "transit",
}


@dataclass
class Record:
    key: bytes
    leaf: str
    document: Any
    owner: str = ""  # its area's name, or its mount's type
    name: str = ""

    @property
    def namespace(self) -> bytes:
        return self.key[1:17]

    @property
    def area(self) -> int:
        return int.from_bytes(self.key[17:25])


def documented_records() -> list[tuple[str, str]]:
    """The owner and the name of each record in the page's tables."""
    found, section, columns = [], "", []
    for line in (SOURCE / "docs/storage-format.md").read_text().splitlines():
        cells = [cell.strip() for cell in line.strip("|").split("|")]
        if not line.startswith("|"):
            section, columns = line.lstrip("# ") if line.startswith("#") else section, []
        elif not columns:
            columns = [cell.split()[0] for cell in cells]
        elif {"Name", "Record"} & set(columns):
            row = dict(zip(columns, cells, strict=True))
            for name in re.findall("`(.+?)`", row.get("Name") or row["Record"]):
                owner = SECTIONS[section] or row["Area"].partition(",")[0]
                found += [(owner, it) for it in {name.replace("<kind>", kind) for kind in ("entity", "group")}]
    return found


def id_bytes(text: str) -> bytes:
    return ROOT if text == "root" else text.encode().ljust(16, b"\0") if len(text) == 6 else bytes.fromhex(text)


def name_hash(key: bytes, name: str) -> bytes:
    digest, text = ctypes.create_string_buffer(16), name.encode()
    SODIUM.crypto_shorthash_siphashx24(digest, text, ctypes.c_ulonglong(len(text)), key)
    return digest.raw


def decrypt(key: bytes, sealed: bytes, associated: bytes) -> bytes:
    return AESGCM(key).decrypt(sealed[:12], sealed[12:], associated)


def strings(document: Any) -> Iterator[str]:
    if isinstance(document, dict):
        for value in document.values():
            yield from strings(value)
    elif isinstance(document, str):
        yield document


class Inventory:
    """Of what lies under a namespace's own seal it sees only the keys."""

    def __init__(self, rows: dict[bytes, bytes]):
        self.rows, self.documented = rows, documented_records()
        wrapped = base64.b64decode(json.loads(rows.get(b"sslot/file") or rows[b"sslot/static"])["root_key"])
        root_key = decrypt(STATIC_KEY, wrapped, b"coffer root key")
        keyring = json.loads(decrypt(hmac.digest(root_key, b"skeyring", "sha256"), rows[b"skeyring"][1:], b"\1"))
        self.terms = {term["term"]: base64.b64decode(term["key"]) for term in keyring["terms"] if "key" in term}
        self.tasks = [self.open(key, key[-16:]).decode().partition(" ")[::2] for key in rows if key[:1] == b"a"]
        self.records = [self.record(key) for key, value in rows.items() if key[:1] == b"r" and value[:1] == b"\1"]
        self.name_records()

    def open(self, key: bytes, namespace: bytes) -> bytes:
        header, sealed = self.rows[key][:5], self.rows[key][5:]
        return decrypt(hmac.digest(self.terms[int.from_bytes(header[1:])], header + namespace, "sha256"), sealed, key)

    def record(self, key: bytes) -> Record:
        text = self.open(key, key[1:17])
        end = 2 + int.from_bytes(text[:2])
        return Record(key, text[2:end].decode(), json.loads(text[end:]))

    def name_records(self) -> None:
        """Names those that can be reached: the rows of what is deleted, but not yet swept, keep no name."""
        areas, hash_keys, mounts = defaultdict(list), {}, {}
        self.hints = {word for _, subject in self.tasks for word in re.split("[ /]", subject)}
        for record in self.records:
            areas[record.namespace, record.area].append(record)
            document = record.document or {}
            if AREAS.get(record.area) == "namespaces" and "hash_key" in document:
                hash_keys[id_bytes(document["id"])] = document["hash_key"]
            if AREAS.get(record.area) == "tokens" and "parent" in document:
                self.hints.add("{name}-{issued}".format(**document["parent"]))
            if AREAS.get(record.area) == "mounts" and "area" in document:
                mounts[record.namespace, document["area"]] = document
        for (namespace, area), records in areas.items():
            mount = mounts.get((namespace, area), {})
            if namespace in hash_keys and (area in AREAS or mount):
                keys = [bytes.fromhex(mount.get("hash_key") or hash_keys[namespace]), ROOT]
                self.name_area(AREAS.get(area) or mount["type"], keys, records)

    def name_area(self, owner: str, hash_keys: list[bytes], records: list[Record]) -> None:
        """A folder is stored only as a hash, so each that the page or the area's own contents suggest is tried."""
        stems = {name.partition("<")[0].rpartition("/")[0] + "/" for whose, name in self.documented if whose == owner}
        words = {word for it in records for word in (it.leaf, *strings(it.document)) if len(word) < 100}
        words |= self.hints | {""}
        hashes = {name_hash(key, ""): "" for key in hash_keys}
        while words:
            folders = {f"{stem}{word}".strip("/") + "/" for stem in stems | {""} for word in words}
            hashes |= {name_hash(hash_keys[0], folder): folder for folder in folders}
            words = set()
            for record in (it for it in records if not it.name and it.key[25:41] in hashes):
                record.name = hashes[record.key[25:41]] + record.leaf
                words |= {record.name, record.name.partition("/")[2]}
        for record in records:
            record.owner, record.name = owner, record.name or f"?/{record.leaf}"

    def kinds_of(self, record: Record) -> set[str]:
        def matches(name: str) -> bool:
            parts = re.split(r"<.+?>|H\(.+?\)", name)
            return bool(re.fullmatch(".+".join(map(re.escape, parts)), record.name))

        return {f"{owner} {name}" for owner, name in self.documented if owner == record.owner and matches(name)}

    def undocumented(self) -> list[str]:
        named = [it for it in self.records if it.owner and not it.leaf.endswith("/")]
        return [f"{it.owner} {it.name}" for it in named if not self.kinds_of(it)]

    def kinds(self) -> set[str]:
        keys = [key.decode("latin-1") for key in self.rows]
        return (
            {f"key {key[0]}" for key in keys}
            | {f"journal {key[33]}" for key in keys if key[0] == "j"}
            | {f"area {int.from_bytes(key[17:25])}" for key in self.rows if key[:1] == b"r"}
            | {f"task {kind}" for kind, _ in self.tasks}
            | {kind for record in self.records for kind in self.kinds_of(record)}
        )


def source_files(names: str) -> list[Path]:
    folders = ("storage", "seal", "api", "policy", "auth", "engines", "server")
    return [path for folder in folders for path in (SOURCE / folder).rglob(names)]


def in_source(pattern: str, files: str) -> list[str]:
    found = [match for path in source_files(files) for match in re.findall(pattern, path.read_text())]
    assert found, f"nothing in {files} looks like {pattern} any more"
    return found


def record_types() -> set[str]:
    """Each after the name of its folder."""
    pattern = re.compile(r"const RecordType (\w+) = ")
    return {f"{path.parent.name} {name}" for path in source_files("*.c") for name in pattern.findall(path.read_text())}


def known_kinds() -> set[str]:
    """All that the page lists, or the source defines."""
    return (
        {f"key {letter}" for letter in in_source(r'#define KEYSPACE_\w+ "(.)"', "keyspace.h")}
        | {f"journal {letter}" for letter in in_source(r"JOURNAL_\w+ = '(.)'", "change_journal.h")}
        | {f"area {number}" for number in in_source(r"AREA_\w+ = (\d+),", "areas.h") if number != "256"}
        | {f"task {name}" for name in in_source(r'const TaskKind \w+ = \{[^"]*"(.+?)"', "*.c")}
        | {f"{owner} {name}" for owner, name in documented_records()}
    )

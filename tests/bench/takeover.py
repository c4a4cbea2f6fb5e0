"""`coffer operator takeover` on GitLab's set-up, while a runner fetches and Rails writes.

OpenBao provisions slowly and loads every namespace when it starts. So one project is provisioned through its API, and
the others are copies of that project's rows, added to the table behind its back. The takeover reads all of them."""

import base64
import contextlib
import itertools
import json
import os
import re
import subprocess
import threading
import time
import uuid
from argparse import Namespace as Options
from collections.abc import Callable, Iterator
from pathlib import Path

import requests
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from rig import chart
from rig.client import Client
from rig.gitlab import GitLab
from rig.postgres import Postgres, command_line
from rig.rails import Project
from rig.server import Server
from rig.takeover import OpenBaoOnPostgres, start_takeover
from rig.util import wait_for

from .deployment import GROUP_SIZE, SECRET
from .gauges import Figure

Rows = dict[str, bytes]


def read_rows(site: OpenBaoOnPostgres) -> Rows:
    lines = site.sql("SELECT substr(path, 2) || key, encode(value, 'hex') FROM openbao_kv_store").splitlines()
    return {name: bytes.fromhex(value) for name, _, value in (line.rpartition("|") for line in lines)}


def decrypt(key: AESGCM, name: str, record: bytes) -> bytes:
    return key.decrypt(record[5:17], record[17:], name.encode())


def barrier_key(site: OpenBaoOnPostgres, rows: Rows) -> AESGCM:
    """The static seal's blob starts with two short fields: the ciphertext, and the nonce."""
    blob = rows["core/hsm/barrier-unseal-keys"]
    ciphertext, rest = blob[2 : 2 + blob[1]], blob[2 + blob[1] :]
    keys = AESGCM((site.folder / "unseal.key").read_bytes()).decrypt(rest[2:14], ciphertext, None)
    keyring = decrypt(AESGCM(base64.b64decode(json.loads(keys)[0])), "core/keyring", rows["core/keyring"])
    return AESGCM(base64.b64decode(json.loads(keyring)["Keys"][0]["Value"]))


def decompress(value: bytes) -> bytes:
    """A bucket of entities holds its namespace's id, and may be stored as it is. This takes one chunk of Snappy's."""
    if not value.startswith(b"S\xff"):
        return value
    kind, data, out = value[11], value[19:], bytearray()
    if kind == 1:
        return data
    at = next(index for index, byte in enumerate(data) if byte < 128) + 1
    while at < len(data):
        form, size, at = data[at] & 3, data[at] >> 2, at + 1
        width = (max(size - 59, 0), 1, 2, 4)[form]
        number, at = int.from_bytes(data[at : at + width], "little"), at + width
        if form == 0:
            length = (number if width else size) + 1
            out += data[at : at + length]
            at += length
            continue
        length, offset = ((size & 7) + 4, size >> 3 << 8 | number) if form == 1 else (size + 1, number)
        for _ in range(length):
            out.append(out[-offset])
    return bytes(out)


def cloned_rows(site: OpenBaoOnPostgres, count: int) -> Iterator[tuple[str, bytes]]:
    """Groups like the first, each with projects like the first."""
    rows = read_rows(site)
    key = barrier_key(site, rows)
    in_namespaces = {
        name: decompress(decrypt(key, name, value)) for name, value in rows.items() if "namespaces/" in name
    }
    records = {name: json.loads(value) for name, value in in_namespaces.items() if "core/namespaces/" in name}
    org, group, project = sorted(records.values(), key=lambda record: len(record["path"]))
    ids = (f"{number:06x}" for number in itertools.count())

    def clone(model: dict, parent: str, path: str, own: str) -> Iterator[tuple[str, bytes]]:
        short = next(ids)
        record = model | {"id": short, "uuid": own, "path": path}
        yield f"namespaces/{parent}/core/namespaces/{own}", json.dumps(record).encode()
        for name, value in in_namespaces.items():
            if name.startswith(f"namespaces/{model['uuid']}/") and name not in records:
                yield name.replace(model["uuid"], own), value.replace(model["id"].encode(), short.encode())

    def plain() -> Iterator[tuple[str, bytes]]:
        parent = group["uuid"]
        for number in range(1, count):
            path = f"{org['path']}group_{number // GROUP_SIZE}/"
            if number % GROUP_SIZE == 0:
                parent = str(uuid.uuid4())
                yield from clone(group, org["uuid"], path, parent)
            yield from clone(project, parent, f"{path}project_{number}/", str(uuid.uuid4()))

    for name, value in plain():
        nonce = os.urandom(12)
        yield name, b"\0\0\0\1\2" + nonce + key.encrypt(nonce, value, name.encode())


def add_clones(site: OpenBaoOnPostgres, count: int) -> None:
    copy = ["-Xq", "-vON_ERROR_STOP=1", *site.postgres.address, "-d", site.database, "-c"]
    command = command_line("psql", *copy, "COPY openbao_kv_store FROM STDIN")
    with subprocess.Popen(command, stdin=subprocess.PIPE, text=True) as psql:
        assert psql.stdin
        for name, value in cloned_rows(site, count):
            folder, _, key = f"/{name}".rpartition("/")
            psql.stdin.write(f"{folder.rpartition('/')[0]}/\t{folder}/\t{key}\t\\\\x{value.hex()}\n")
    assert psql.returncode == 0
    site.sql("VACUUM ANALYZE")
    site.sql("CHECKPOINT")


class Traffic(threading.Thread):
    """Makes one request after another, as through a load balancer: to Coffer once it is up, and before to OpenBao."""

    def __init__(self, servers: list[Server], attempt: Callable[[Client, int], bool]):
        super().__init__()
        self.clients, self.attempt = [server.client() for server in servers], attempt
        self.acknowledged: list[int] = []
        self.longest_gap, self.by_coffer, self.is_stopping = 0.0, 0, False

    def run(self) -> None:
        last = time.monotonic()
        for number in itertools.takewhile(lambda _: not self.is_stopping, itertools.count()):
            for client in self.clients:
                with contextlib.suppress(requests.RequestException):
                    if self.attempt(client, number):
                        self.longest_gap, last = max(self.longest_gap, time.monotonic() - last), time.monotonic()
                        self.acknowledged.append(number)
                        self.by_coffer += client is self.clients[0]
                        break
            time.sleep(0.02)


def run_command(site: OpenBaoOnPostgres, coffer: Server) -> tuple[float, float, str]:
    """Its time, its peak of memory in MB, and its output. The server is started once the takeover has begun."""
    start, peak = time.monotonic(), 0
    with start_takeover(site.binary, site.config_file) as process:
        while process.poll() is None:
            found = re.findall(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{process.pid}/status").read_text())
            peak = max([peak, *map(int, found)])
            if not coffer.process and site.sql("SELECT to_regclass('coffer_openbao_kv_store_changes')"):
                coffer.launch()
            time.sleep(0.05 if coffer.process else 0.5)
        seconds, output = time.monotonic() - start, process.communicate()[0]
    assert process.returncode == 0, output
    if not coffer.process:
        coffer.launch()
    return seconds, peak * 1024 / 1e6, output


def takeover(server: Server, gitlab: GitLab, options: Options) -> Iterator[Figure]:
    server.stop()
    count, audit = options.taken_over_projects, [chart.file_audit("/dev/null")]
    with (
        Postgres() as postgres,
        OpenBaoOnPostgres(server.binary, postgres, server.folder / "site", audit=audit) as site,
    ):
        chart.admit_rails(site.bao.root(), gitlab)
        project = Project(site.bao.client(), gitlab, 0, group=0).provision()
        wait_for("the mount", lambda: site.bao.root().status("GET", f"{project.kv}/config") == 200)
        for name in "KEY", "A", "B", "C", "D":
            project.create_secret(name, SECRET)
        project.update_secret("A", SECRET, 2)
        project.value("KEY")
        add_clones(site, count)
        name = f"take over {count:,} projects"
        yield f"{name}: OpenBao's rows", int(site.sql("SELECT count(*) FROM openbao_kv_store"))

        def write(client: Client, number: int) -> bool:
            path = f"{project.kv}/data/written/{number}"
            return Project(client, gitlab, 0, group=0).app.call("POST", path, {"data": {"n": number}}, timeout=30).ok

        coffer = site.server()
        writes = Traffic([coffer, site.bao], write)
        fetches = Traffic([coffer, site.bao], lambda client, _: project.fetch("KEY", client).ok)
        try:
            for traffic in writes, fetches:
                traffic.start()
            seconds, peak, output = run_command(site, coffer)
            wait_for("Coffer", lambda: writes.by_coffer and fetches.by_coffer, 120)
        finally:
            for traffic in writes, fetches:
                traffic.is_stopping = True
                traffic.join()

        root = coffer.root()
        lost = set(map(str, writes.acknowledged)) - set(root.keys(f"{project.kv}/metadata/written"))
        assert not lost, f"{len(lost)} acknowledged writes are lost"
        last = f"org_1/group_{(count - 1) // GROUP_SIZE}/project_{count - 1}"
        assert root.read(f"{last}/secrets/kv/data/explicit/KEY")["data"] == {"value": SECRET}
        yield f"{name}, seconds", seconds
        for step, minutes, rest in re.findall(r"^(\w+): \d+ rows in (?:(\d+)m)?(\d+)s$", output, re.MULTILINE):
            yield f"{name}: {step.lower()}, seconds", int(minutes or 0) * 60 + int(rest)
        yield f"{name}: peak resident MB", peak
        yield f"{name}: from fence to ready, ms", int(re.findall(r"(\d+) ms later", output)[0])
        yield f"{name}: longest gap between writes, ms", writes.longest_gap * 1000
        yield f"{name}: longest gap between fetches, ms", fetches.longest_gap * 1000
        yield f"{name}: acknowledged writes, all kept", len(writes.acknowledged)

"""Re-encryption after a rotation, on PostgreSQL."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from rig.keyring import await_job
from rig.server import Server
from rig.util import wait_for

from .gauges import Figure, throughput

WRITERS = 8


def store_records(server: Server, count: int) -> None:
    """A token is several rows, one of them in the task queue."""

    def create(tokens: int) -> None:
        root = server.root()
        for _ in range(tokens):
            root.write("auth/token/create", ttl="24h", meta={"value": "v" * 64})

    with ThreadPoolExecutor(WRITERS) as pool:
        list(pool.map(create, [count // 4 // WRITERS] * WRITERS))


def rotation(server: Server, reads: list[bytes], seconds: int) -> Iterator[Figure]:
    root = server.root()

    def job() -> dict:
        return root.read("sys/keyring")["reencryption"]

    def p99(name: str) -> float:
        return dict(throughput(name, server, reads, seconds))[f"{name}, p99 ms"]

    before = p99("before")
    root.write("sys/rotate")
    wait_for("the count", lambda: job()["records_done"], seconds=3600)
    during = p99("during")
    assert job()["state"] == "running", "re-encryption ended before the reads did: store more records"
    yield "fetch with no re-encryption, p99 ms", before
    yield "fetch at the default throttle, p99 ms", during

    root.write("sys/keyring/config", records_per_second=0)
    await_job(root, seconds=3600)
    start = time.monotonic()
    root.write("sys/rotate")
    records = await_job(root, seconds=3600)["records"]
    yield f"{records:,} records counted and re-encrypted, unthrottled, /s", records / (time.monotonic() - start)

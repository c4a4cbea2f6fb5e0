"""Ways to measure a running server."""

import os
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path

from rig.server import Server

Figure = tuple[str, float]  # a name that ends in "/s" is better high, any other low
CONNECTIONS = 32
WARM_UP_SECONDS = 2


def cpu_seconds(server: Server) -> float:
    assert server.process
    fields = Path(f"/proc/{server.process.pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory(name: str, server: Server) -> Iterator[Figure]:
    """Resident memory counts the pages of mapped files, which the kernel can take back. Anonymous memory does not."""
    assert server.process
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    for kind, field in (("resident", "VmRSS"), ("anonymous", "RssAnon")):
        yield f"{name}, {kind} MB", int(re.findall(rf"{field}:\s*(\d+) kB", status)[0]) * 1024 / 1e6


def throughput(name: str, server: Server, requests: list[bytes], seconds: int) -> Iterator[Figure]:
    """Sends the requests round and round, after a warm-up. Any failed request spoils the run."""
    file = server.folder / "requests"
    file.write_bytes(b"\1".join(requests))
    script = Path(__file__).with_name("replay.lua")
    for length in (min(WARM_UP_SECONDS, seconds), seconds):
        command = [
            "wrk",
            "-t1",
            f"-c{CONNECTIONS}",
            f"-d{length}",
            "--timeout=30",
            "-s",
            script,
            server.url,
            "--",
            file,
        ]
        before = cpu_seconds(server)
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        count, microseconds, p99, failed = map(int, re.findall(r"figures (\d+) (\d+) (\d+) (\d+)", output)[0])
        assert count and not failed, f"{name}: {failed} of {count} requests failed"
    yield f"{name}, /s", count / microseconds * 1e6
    yield f"{name}, p99 ms", p99 / 1000
    yield f"{name}, server CPU µs", (cpu_seconds(server) - before) / count * 1e6

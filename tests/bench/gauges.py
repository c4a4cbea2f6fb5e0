"""Ways to measure a running server."""

import os
import re
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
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


@dataclass
class Run:
    count: int
    microseconds: int
    p99: int  # in microseconds
    failed: int
    cpu_seconds: float

    @property
    def rate(self) -> float:
        return self.count / self.microseconds * 1e6


def replay(server: Server, requests: list[bytes], seconds: int, connections: int = CONNECTIONS, rate: float = 0) -> Run:
    """Has wrk send the requests round and round: `rate` a second, or else each as soon as a connection is free."""
    file = server.folder / "requests"
    file.write_bytes(b"\1".join(requests))
    script = Path(__file__).with_name("replay.lua")
    command = ["wrk", "-t1", f"-c{connections}", f"-d{seconds}", "--timeout=60", "-s", script, server.url, "--", file]
    environment = os.environ | {"RATE": str(rate or "")}
    before = cpu_seconds(server)
    output = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout
    return Run(*map(int, re.findall(r"figures (\d+) (\d+) (\d+) (\d+)", output)[0]), cpu_seconds(server) - before)


def throughput(name: str, server: Server, requests: list[bytes], seconds: int) -> Iterator[Figure]:
    """Measures after a warm-up. Any failed request spoils the run."""
    for length in (min(WARM_UP_SECONDS, seconds), seconds):
        run = replay(server, requests, length)
        assert run.count and not run.failed, f"{name}: {run.failed} of {run.count} requests failed"
    yield f"{name}, /s", run.rate
    yield f"{name}, p99 ms", run.p99 / 1000
    yield f"{name}, server CPU µs", run.cpu_seconds / run.count * 1e6

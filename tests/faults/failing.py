"""Drives the program in failing/ as if it were a server, so that a flow is written as for any other test.

Under `faults()` the program makes each request many times, and puts storage back in between: once for each storage
call, allocation and random read, with that one failed. It finds an offence unless the request

- succeeded: answer, stored bytes and audit entries are exactly those without a fault; or
- failed: a 5xx with only a message, nothing changed, and the next try goes exactly as without a fault; or
- went unanswered: all of it was stored, and the 5xx says that it may have been.
"""

import collections
import contextlib
import itertools
import json
import os
import subprocess
import textwrap
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self

import requests

from rig import chart
from rig.client import Client
from rig.server import SANITIZER_OPTIONS
from rig.util import clean_environment, require_no_cloud

ADMISSIONS = ["may or may not", "was carried out", "internal error"]  # the last is how the audit devices fail
EVERY_KIND = ("storage", "allocation", "random")
ALL = os.environ.get("FAULTS_ALL") == "1"
# A fault that lasts also fails the calls that deal with the first.
LASTS = os.environ.get("FAULTS_LAST") == "1"
# A try frees a few hundred kilobytes. With ASan's usual quarantine, each would run on pages that were never touched.
QUICK = {"ASAN_OPTIONS": "quarantine_size_mb=4:malloc_context_size=12"}


def request(method: str, path: str, body: Any = None) -> dict[str, Any]:
    return {"method": method, "target": f"/v1/{path}", "body": json.dumps(body) if body else ""}


def describe_stack(program: Path, stack: Iterable[int]) -> str:
    names = subprocess.check_output(["addr2line", "-fsp", "-e", program, *map(hex, stack)], text=True)
    return textwrap.indent(names, "    ")


class FailingServer(requests.adapters.BaseAdapter):
    """A step has `start`, `tick` (a ticker's name) or `requests`, and may have:

    faults         the kinds of call to fail in turn
    warm           keep the cache between tries
    refetch        fetch issuers' keys again in each try
    after_restart  restart the node between tries, and send these requests
    """

    def __init__(self, program: Path, folder: Path, **config: Any):
        super().__init__()
        self.program, self.log, audit_log = program, folder / "log", folder / "audit.log"
        audit_log.touch()
        listener = {"tcp": {"address": "127.0.0.1:0", "tls_disable": True}}  # never opened
        basics = {"storage": {"inmem": {}}, "listener": [listener], "audit": [chart.file_audit(audit_log)]}
        (folder / "config.json").write_text(json.dumps(basics | {"log_level": "error"} | config))
        self.command = [program, folder / "config.json", audit_log]
        self.options: dict[str, Any] = {}
        self.seeds = itertools.count(1)
        self.tally: collections.Counter[str] = collections.Counter()
        self.offences: dict[tuple[int, ...], str] = {}

    def __enter__(self) -> Self:
        environment = clean_environment() | SANITIZER_OPTIONS | QUICK
        require_no_cloud(environment)
        with self.log.open("w") as log:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
            self.process = subprocess.Popen(self.command, env=environment, text=True, **pipes)
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.process.communicate(timeout=60)
        finally:
            self.process.kill()
        assert self.process.returncode == 0, self.last_words()

    def last_words(self) -> str:
        lines = self.log.read_text(errors="replace").splitlines()
        return "\n".join(line for line in lines if "[ERROR]" not in line)[:8000]

    def client(self) -> Client:
        session = requests.Session()
        session.mount("http://", self)
        return Client("http://127.0.0.1", Path(), http=session)

    def send(self, prepared: requests.PreparedRequest, **_: Any) -> requests.Response:
        headers = {name.lower(): value for name, value in prepared.headers.items()}
        parts = {"target": prepared.path_url, "headers": headers, "body": (prepared.body or b"").decode()}
        report = self.step(requests=[{"method": prepared.method} | parts])
        reply = requests.Response()
        reply.status_code, reply._content = report["status"], report["body"].encode()
        reply.headers.update(report["headers"])
        return reply

    def close(self) -> None:
        pass

    def describe(self, seconds_ahead: int = 0, **step: Any) -> dict[str, Any]:
        now = time.time_ns() + seconds_ahead * 10**9
        return {"now": now, "seed": next(self.seeds), "admissions": ADMISSIONS, "lasts": LASTS} | step

    def step(self, **step: Any) -> dict[str, Any]:
        print(json.dumps(self.describe(**(self.options | step))), file=self.process.stdin, flush=True)
        line = self.process.stdout.readline()
        assert line, self.last_words()
        report = json.loads(line)
        self.tally.update(report["tally"])
        what = step["requests"][-1]["target"] if "requests" in step else ""
        for offence in report["offences"]:
            text = "{what}, with {kind} call {number} failed: {status} {body:.300}".format(**offence)
            self.offences.setdefault(tuple(offence["stack"]), f"{what}: {text}")
        return report

    def explain(self) -> str:
        lines = [f"{len(self.offences)} offences"]
        for stack, text in itertools.islice(self.offences.items(), 0, None, len(self.offences) // 6 + 1):
            lines += [text, describe_stack(self.program, stack)]
        return "\n".join(lines)

    @contextlib.contextmanager
    def faults(self, *kinds: str, **options: Any) -> Iterator[None]:
        """Ends by checking that there was no offence, and that calls of these kinds were failed, with effect.

        OpenSSL's own allocations are many, so they fail only where "openssl" is among the kinds, or with FAULTS_ALL.
        """
        self.options = {"faults": [*EVERY_KIND, *kinds, *(["openssl"] if ALL else [])]} | options
        self.tally.clear()
        yield
        self.options = {}
        print(dict(self.tally))
        assert not self.offences, self.explain()
        assert all(self.tally[kind] for kind in (*kinds, "failed")), self.tally

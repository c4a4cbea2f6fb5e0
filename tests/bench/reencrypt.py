"""`coffer reencrypt` on a table of Active Record Encryption messages, unthrottled."""

import re
import subprocess
import time
from argparse import Namespace as Options
from collections.abc import Iterator
from pathlib import Path

from rig import active_record
from rig.gitlab import GitLab
from rig.postgres import Postgres
from rig.server import Server
from rig.tools import Cli

from .gauges import Figure

DISTINCT_MESSAGES = 200


def timed(name: str, command: list[str], environment: dict[str, str], expected: str) -> Iterator[Figure]:
    start, peak = time.monotonic(), 0
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        while process.poll() is None:
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak = max([peak, *map(int, re.findall(r"VmHWM:\s*(\d+) kB", status))])
            time.sleep(0.05)
        output = process.communicate()[0]
    assert process.returncode == 0 and re.search(expected, output), output
    yield f"{name}, seconds", time.monotonic() - start
    yield f"{name}, the command's peak MB", peak * 1024 / 1e6


def reencrypt(server: Server, _: GitLab, options: Options) -> Iterator[Figure]:
    """The command is Coffer's, whichever server it calls."""
    root, rows = server.root(), options.rows
    root.write("sys/mounts/transit", type="transit")
    root.write("transit/keys/app")
    messages = active_record.encrypt(root, "app", [b"v" * 64] * DISTINCT_MESSAGES)
    literals = ",".join(f"'{active_record.to_json(message)}'" for message in messages)
    root.write("transit/keys/app/rotate")
    with Postgres() as postgres:
        postgres.sql(
            f"CREATE TABLE t AS SELECT id::bigint, (ARRAY[{literals}])[1 + id % {DISTINCT_MESSAGES}] AS v "
            f"FROM generate_series(1, {rows}) id; ALTER TABLE t ADD PRIMARY KEY (id)"
        )
        postgres.sql("VACUUM ANALYZE t")
        environment = Cli(root, server.folder).environment | {"BAO_REENCRYPT_DATABASE": postgres.url("postgres")}
        command = [str(options.server), "reencrypt", "-key=app", "-duty=100"]
        yield from timed(f"reencrypt {rows:,} rows", [*command, "t.v"], environment, f" {rows} rewrapped")
        yield from timed(f"survey {rows:,} rows", [*command, "-survey", "t.v"], environment, f"version 2 +{rows} ")

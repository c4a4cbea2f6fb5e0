"""`coffer namespace move` between two cells on PostgreSQL, while a runner fetches and Rails writes."""

import contextlib
import re
import time
from argparse import Namespace as Options
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from rig.cells import introduce, start_command
from rig.chart import admit_rails
from rig.gitlab import GitLab
from rig.postgres import Postgres
from rig.rails import Project
from rig.server import Server, static_seal

from .gauges import Figure, memory


def provision(server: Server, gitlab: GitLab, count: int, threads: int = 4) -> None:
    def share(first: int) -> None:
        client = server.client()
        for number in range(first, count + 1, threads):
            project = Project(client, gitlab, number)
            project.app.write("sys/transaction", requests=project.provisioning())
            project.create_secret("KEY", "v" * 64)

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(share, range(1, threads + 1)))


def move_under_traffic(source: Server, gitlab: GitLab, name: str) -> Iterator[Figure]:
    start, slowest, client = time.monotonic(), 0.0, source.client()
    with start_command(source, "move", "-cell=2", "org_1") as process:
        while process.poll() is None:
            project = Project(client, gitlab, 1)
            assert project.value("KEY")
            sent = time.monotonic()
            project.app.write(f"{project.kv}/data/explicit/KEY", data={"value": str(sent)})
            slowest = max(slowest, time.monotonic() - sent)
        output = process.communicate()[0]
    assert process.returncode == 0, output
    yield f"{name}, seconds", time.monotonic() - start
    yield f"{name}: writes paused, ms", int(re.findall(r"paused for (\d+) ms", output)[0])
    yield f"{name}: slowest write, ms", slowest * 1000


def move(server: Server, gitlab: GitLab, options: Options) -> Iterator[Figure]:
    """The cache is kept small, so that memory shows what the move itself takes."""
    with Postgres() as postgres, contextlib.ExitStack() as stack:
        config = {"seal": static_seal(server.folder), "cache_bytes": 4 << 20}
        source, destination = cells = [
            Server(server.binary, server.folder / name, storage=postgres.storage(postgres.new_database()), **config)
            for name in ("source", "destination")
        ]
        introduce({1: [source], 2: [destination]})
        for cell in cells:
            admit_rails(stack.enter_context(cell).initialise(), gitlab)
        provision(source, gitlab, options.moved_projects)
        name = f"move {options.moved_projects:,} projects"
        yield from memory(f"{name}: source before", source)
        yield from move_under_traffic(source, gitlab, name)
        yield from memory(f"{name}: source after", source)
        yield from memory(f"{name}: destination after", destination)

"""GitLab's production set-up: PostgreSQL with fsync, the chart's seal and pool, TLS, and an audit device."""

import contextlib
import itertools
import json
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from rig import chart
from rig.client import inline_login
from rig.cluster import ACTIVE
from rig.gitlab import GitLab
from rig.postgres import Postgres
from rig.rails import Project, item
from rig.server import Server, static_seal
from rig.util import wait_for
from rig.wire import Wire, request

from .gauges import Figure

SECRET = "v" * 64
GROUP_SIZE = 100


def seconds(action: Callable[[], object]) -> float:
    start = time.monotonic()
    action()
    return time.monotonic() - start


class Site:
    def __init__(self, binary: str, folder: Path, gitlab: GitLab, stack: contextlib.ExitStack):
        self.binary, self.folder, self.gitlab, self.stack = binary, folder, gitlab, stack
        self.postgres = stack.enter_context(Postgres())
        self.database = self.postgres.new_database()
        storage = self.postgres.storage(self.database)
        self.config = {"seal": static_seal(folder), "storage": storage, "audit": [chart.file_audit("/dev/null")]}
        self.numbers = itertools.count()
        self.first = self.node()
        root = self.first.initialise()
        chart.admit_rails(root, gitlab)

    def node(self) -> Server:
        server = Server(self.binary, self.folder / f"node{next(self.numbers)}", **self.config)
        self.stack.callback(server.kill)
        return server.start(seconds=900)

    def project(self, number: int) -> Project:
        return Project(self.first.client(), self.gitlab, number, group=number // GROUP_SIZE)

    def provision_as_rails_does(self, count: int) -> list[Project]:
        def one(number: int) -> Project:
            project = self.project(number).provision()
            project.create_secret("KEY", SECRET)
            project.client.http.close()
            return project

        first_of_group = [one(number) for number in range(0, count, GROUP_SIZE)]  # OpenBao refuses a race for a parent
        with ThreadPoolExecutor(4) as pool:
            return first_of_group + list(pool.map(one, [number for number in range(count) if number % GROUP_SIZE]))

    def provision_quickly(self, numbers: range, threads: int = 8) -> None:
        """The same records, in one transaction a project."""

        def share(first: int) -> None:
            headers = {"X-Vault-Token": self.first.root_token}
            with Wire.to(self.first) as wire:
                for number in numbers[first::threads]:
                    reply = wire.send(request("POST", "sys/transaction", headers, self.transaction(number))).reply()
                    assert reply.status == 200, reply.body

        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(share, range(threads)))

    def transaction(self, number: int) -> bytes:
        here = namespace_of(number)
        readable = {f"secrets/kv/{kind}/explicit/KEY": {"capabilities": ["read"]} for kind in ("data", "metadata")}
        secret = {
            "secrets/kv/data/explicit/KEY": {"data": {"value": SECRET}},
            "secrets/kv/metadata/explicit/KEY": {"custom_metadata": {"environment": "*", "branch": "*"}},
            "sys/policies/acl/pipelines/global": {"policy": json.dumps({"path": readable})},
        }
        writes = [item("update", f"{here}/{path}", data) for path, data in secret.items()]
        return json.dumps({"requests": self.project(number).provisioning() + writes}).encode()

    def fetch(self, number: int, more: dict[str, str] | None = None) -> bytes:
        """A runner's request, for wrk."""
        namespace = namespace_of(number)
        login = inline_login(f"{namespace}/auth/pipeline_jwt/cel/login", "all_pipelines", self.gitlab.job_token(number))
        return request(
            "GET", f"{namespace}/secrets/kv/data/explicit/KEY", login | {"X-Vault-Request": "true"} | (more or {})
        )

    def await_fetch(self, server: Server, project: Project) -> None:
        client = server.client().using(project.runner_headers())
        wait_for(
            "a fetch", lambda: client.status("GET", f"{project.kv}/data/explicit/KEY") == 200, seconds=900, pause=0.005
        )

    def restart(self, project: Project) -> float:
        """Seconds from starting the process to its first fetch."""
        self.first.stop()
        return seconds(lambda: (self.first.launch(), self.await_fetch(self.first, project)))

    def handovers(self, project: Project, settle: float) -> Iterator[Figure]:
        """Each is timed until the successor is active and has committed a write. The first node ends up active."""

        def takeover(successor: Server, event: Callable[[], object]) -> float:
            root, path = successor.client().with_token(self.first.root_token), f"{project.kv}/data/explicit/PROBE"

            def writes() -> bool:
                return successor.health() == ACTIVE and root.status("POST", path, {"data": {"value": "x"}}) == 200

            return seconds(lambda: (event(), wait_for("a new leader", writes, seconds=900)))

        second = self.node()
        self.await_fetch(second, project)
        time.sleep(settle)  # a standby that loads every tenant needs it, and so does one that has stepped down
        yield "step-down, s", takeover(second, lambda: self.first.root().write("sys/step-down"))
        self.await_fetch(self.first, project)
        time.sleep(settle)
        yield "failover after SIGKILL, s", takeover(self.first, second.kill)


def namespace_of(number: int) -> str:
    return f"org_1/group_{number // GROUP_SIZE}/project_{number}"


@contextlib.contextmanager
def site_beside(server: Server, gitlab: GitLab) -> Iterator[Site]:
    """A site that runs the same program as a load's own server, which it stops."""
    server.stop()
    with contextlib.ExitStack() as stack:
        yield Site(server.binary, server.folder, gitlab, stack)

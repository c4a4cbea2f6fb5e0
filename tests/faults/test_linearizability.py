"""Clients of every node read, write and check-and-set while nodes are frozen, killed and stopped: see history/.

Every write and every read must be linearizable, on the active node and on standbys. The one exception is a read of a
node with `standby_max_staleness`. That must see what was acknowledged the bound before it began and the write whose
index it sends, and nothing that was not written.
"""

import collections
import contextlib
import json
import os
import signal
import subprocess
from pathlib import Path

import pytest

from rig.cluster import ACTIVE
from rig.util import clean_environment, wait_for

ROUNDS = int(os.environ.get("FAULTS_ROUNDS", "1"))
OPTIONS = {"storage": {"ha_lease_duration": "1500ms"}, "audit": None}
BOUND = 10**9


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    program = tmp_path_factory.mktemp("go") / "history"
    subprocess.run(["go", "build", "-o", program], cwd=Path(__file__).parent / "history", check=True)
    return program


def verdict(program, history):
    lines = "".join(json.dumps(operation) + "\n" for operation in history)
    done = subprocess.run([program, "check"], input=lines, capture_output=True, text=True, check=False)
    assert done.returncode == bool(done.stderr), done.stderr
    return done.stderr.strip()


class Clients:
    def __init__(self, program, nodes, file):
        self.nodes, self.file, self.history, self.unread = nodes, file, [], 0
        described = [
            {"url": n.url, "ca": n.ca.read_text(), "staleness": BOUND * ("standby_max_staleness" in n.config)}
            for n in nodes
        ]
        self.command = [program, "record", json.dumps({"token": nodes[0].root_token, "nodes": described})]

    @contextlib.contextmanager
    def running(self):
        with self.file.open("w") as file:
            process = subprocess.Popen(self.command, stdin=subprocess.PIPE, stdout=file, env=clean_environment())
        try:
            self.await_progress()
            yield self
            process.communicate(timeout=90)
        finally:
            process.kill()
        assert process.returncode == 0
        self.read_on()

    def read_on(self):
        with self.file.open("rb") as file:
            file.seek(self.unread)
            lines = file.read().split(b"\n")[:-1]
        self.unread += sum(len(line) + 1 for line in lines)
        self.history += map(json.loads, lines)
        return self.history

    def await_progress(self, but=None):
        start = len(self.read_on())
        wanted = [(i, kind) for i, node in enumerate(self.nodes) if node is not but for kind in ("read", "write")]

        def has_progressed():
            done = collections.Counter((o["node"], o["kind"]) for o in self.read_on()[start:] if o["outcome"] == "done")
            return all(done[each] >= 5 for each in wanted)

        wait_for("reads and writes on each node", has_progressed, 90, pause=0.1)


def freeze(node, clients):
    node.send(signal.SIGSTOP)
    try:
        clients.await_progress(but=node)
    finally:
        node.send(signal.SIGCONT)


def kill(node, clients):
    node.kill()
    clients.await_progress(but=node)
    node.start()


def stop(node, _):
    node.stop()
    node.start()


def step_down(node, _):
    node.root().call("PUT", "sys/step-down")


def test_clients_see_one_order_under_kills_and_pauses(program, cluster, tmp_path):
    cluster.leader(**OPTIONS).root().write("sys/mounts/kv", type="kv-v2")
    cluster.standby(**OPTIONS)
    cluster.standby(**OPTIONS, standby_max_staleness=f"{BOUND}ns")
    with Clients(program, cluster.nodes, tmp_path / "history").running() as clients:
        for _ in range(ROUNDS):
            for fault in (freeze, kill, stop, step_down):
                fault(cluster.active(), clients)
                clients.await_progress()
            for fault in (freeze, kill):
                fault(next(node for node in cluster.nodes if node.health() != ACTIVE), clients)
                clients.await_progress()
    history = clients.history
    print(collections.Counter((operation["kind"], operation["outcome"]) for operation in history))
    assert verdict(program, history) == ""
    assert {("cas", "done"), ("cas", "mismatch")} <= {(o["kind"], o["outcome"]) for o in history}
    assert int(cluster.sql("SELECT epoch FROM coffer_ha_locks")) > 3 * ROUNDS

    # The checker has an eye for one wrong answer among all these.
    first, *writes = (o for o in history if (o["kind"], o["outcome"]) == ("write", "done"))
    later = next(o for o in writes if o["key"] == first["key"] and o["version"] > first["version"])
    late = first | {"kind": "read", "call": later["return"] + 1, "return": later["return"] + 2}
    assert "not linearizable" in verdict(program, [*history, late])


def operation(kind, call, version, value, outcome="done", **more):
    facts = {"kind": kind, "version": version, "value": value, "outcome": outcome}
    return {"key": "k", "call": call, "return": call + 1} | facts | more


WRITTEN = [operation("write", 0, 1, "a"), operation("write", 10, 2, "b")]
LOST = operation("write", 20, 0, "c", "unknown")


@pytest.mark.parametrize(
    ("then", "complaint"),
    [
        ([operation("read", 20, 2, "b")], ""),
        ([operation("read", 20, 1, "a")], "not linearizable"),
        ([operation("write", 20, 2, "c")], "not linearizable"),
        ([operation("cas", 20, 3, "c", cas=1)], "not linearizable"),
        ([operation("cas", 20, 0, "c", "mismatch", cas=2)], "not linearizable"),
        ([LOST, operation("read", 30, 2, "b"), operation("read", 40, 3, "c")], ""),
        ([LOST, operation("read", 30, 3, "c"), operation("read", 40, 2, "b")], "not linearizable"),
        ([LOST | {"outcome": "refused"}, operation("read", 30, 3, "c")], "not linearizable"),
        ([operation("read", 20, 1, "a", staleness=15)], ""),
        ([operation("read", 20, 1, "a", staleness=5)], "staler than the bound"),
        ([operation("read", 20, 1, "a", staleness=15, at_least=2)], "older than its index"),
        ([operation("read", 20, 3, "c", staleness=15)], "never written"),
    ],
)
def test_the_checker_tells_good_histories_from_bad(program, then, complaint):
    said = verdict(program, WRITTEN + then)
    assert complaint in said if complaint else said == ""

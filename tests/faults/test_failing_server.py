"""Calls fail in turn in whole servers: in their listeners, on LMDB and PostgreSQL, and between nodes.

Every thread's calls count, so which one has a number varies a little from run to run.
"""

import collections
import ctypes
import itertools
import json
import mmap

import pytest

from faults.failing import ADMISSIONS, QUICK, describe_stack
from rig.cluster import PATIENT, Cluster
from rig.server import static_seal
from rig.util import wait_for
from rig.wire import Wire, request

KINDS = {"storage": 0, "allocation": 1}


class Trap(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_uint64) for name in ("number", "calls", "kind", "lasts")),
        ("stack", ctypes.c_uint64 * 24),
    )


@pytest.fixture
def failing(built, new_server):
    def make(**config):
        """With no room in the cache, every read reaches storage."""
        server = new_server(str(built("failing-server")), cache_bytes=1, **config)
        file = server.folder / "trap"
        file.write_bytes(bytes(ctypes.sizeof(Trap)))
        with file.open("r+b") as shared:
            server.trap = Trap.from_buffer(mmap.mmap(shared.fileno(), 0))
        server.environment |= QUICK | {"FAULT_TRAP": str(file)}
        server.plain_port = server.add_listener()
        return server

    return make


@pytest.fixture(params=["lmdb", "postgresql", "standby", "leader of a standby"])
def nodes(request, failing, postgres, tmp_path):
    """The node that is asked, and the one whose calls fail."""
    cluster = Cluster(failing, postgres, tmp_path)
    if request.param == "lmdb":
        leader = failing(seal=static_seal(tmp_path)).start()
        leader.initialise()
    else:
        leader = cluster.leader(storage=PATIENT)
    leader.root().write("sys/mounts/kv", type="kv-v2")
    leader.root().write("kv/data/old", data={"value": "old"})
    asked = cluster.standby(storage=PATIENT) if "standby" in request.param else leader
    return asked, leader if "leader" in request.param else asked


def ask(server, method, path, body=None):
    """On a new connection. If that is dropped, the status is 0."""
    message = request(method, path, {"X-Vault-Token": server.root_token}, json.dumps(body).encode() if body else b"")
    try:
        with Wire(server.plain_port) as wire:
            reply = wire.send(message).reply()
    except ConnectionError:
        return 0, {"errors": ["dropped"]}
    return reply.status, reply.json()


def ask_until_answered(server, method, path):
    def answer():
        status, body = ask(server, method, path)
        return status in (200, 404) and [body.get("data")]

    return wait_for("the server to recover", answer)[0]


def under_each_fault(server, kind, act, judge):
    """Counts the verdicts of `judge(number, status, body)`."""
    tally, trap = collections.Counter(), server.trap
    for number in itertools.count(1):
        trap.kind, trap.calls, trap.number = KINDS[kind], 0, number
        status, body = act(number)
        trap.number = 0
        if trap.calls < number:
            assert status == 200, body
            print(kind, number, dict(tally))
            return tally
        try:
            assert status == 200 or (status in (0, 500, 503) and list(body) == ["errors"]), (status, body)
            tally[judge(number, status, body)] += 1
        except Exception as error:
            error.add_note(describe_stack(server.binary, filter(None, trap.stack)))
            raise


@pytest.mark.parametrize("kind", KINDS)
def test_a_request_fails_cleanly_or_succeeds_wholly(nodes, kind):
    asked, faulty = nodes

    def read(_):
        return ask(asked, "GET", "kv/data/old")

    def judge_read(_, status, body):
        assert status != 200 or body["data"]["data"] == {"value": "old"}
        return "succeeded" if status == 200 else "failed"

    def write(number):
        return ask(asked, "POST", f"kv/data/{number}/a", {"data": {"value": number}, "options": {"cas": 0}})

    def judge_write(number, status, body):
        stored = ask_until_answered(asked, "GET", f"kv/data/{number}/a")
        listed = ask_until_answered(asked, "LIST", f"kv/metadata/{number}")
        if not stored:
            assert status != 200 and not listed
            return "failed"
        assert stored["data"] == {"value": number} and stored["metadata"]["version"] == 1 and listed == {"keys": ["a"]}
        assert status == 200 or any(words in body["errors"][0] for words in ADMISSIONS), body
        return "succeeded" if status == 200 else "unanswered"

    tally = under_each_fault(faulty, kind, read, judge_read) + under_each_fault(faulty, kind, write, judge_write)
    assert tally.total() > 0 and (tally["failed"] > 0 or kind == "storage")
    assert ask_until_answered(asked, "GET", "kv/data/old")["data"] == {"value": "old"}

"""The listeners when there is more than they can take, and when the server stops."""

import contextlib
import itertools
import os
import resource
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from rig.clock import set_clock
from rig.util import readable, wait_for
from rig.wire import Wire, request

WORKERS, QUEUED = 256, 4096


@pytest.fixture
def silent_issuer():
    """Takes connections and never answers, so that a request which asks it stays on its worker."""
    with socket.create_server(("127.0.0.1", 0), backlog=1024) as listener:
        listener.settimeout(30)
        yield listener


def request_that_waits(server, issuer):
    server.initialise().write("sys/auth/jwt", type="jwt")
    body = b'{"oidc_discovery_url":"http://127.0.0.1:%d"}' % issuer.getsockname()[1]
    return request("PUT", "auth/jwt/config", {"X-Vault-Token": server.root_token}, body)


def threads_named(server, name):
    found = []
    for task in Path(f"/proc/{server.process.pid}/task").iterdir():
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):  # a thread may end meanwhile
            if (task / "comm").read_text().strip() == name:
                found.append(task)
    return found


def is_refusing(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) != 0


def test_sigterm_answers_the_requests_under_way_and_closes_idle_connections(new_server, silent_issuer):
    server = new_server()
    port = server.add_listener()
    waiting = request_that_waits(server.start(), silent_issuer)
    with Wire(port) as idle, Wire(port) as on_a_worker, Wire(port) as half_sent:
        assert idle.is_served()
        half_sent.send(request("GET", "sys/init")[:-2])
        on_a_worker.send(waiting)
        with silent_issuer.accept()[0]:
            server.send(signal.SIGTERM)
            assert idle.rest() == b""
            assert is_refusing(port)
            assert half_sent.send(b"\r\n").reply().status == 200
            silent_issuer.close()
        reply = on_a_worker.reply()
        assert (reply.status, reply.headers["Connection"]) == (400, "close")
    assert server.process.wait(30) == 0


def test_a_request_past_its_duration_is_answered_504(new_server, silent_issuer):
    server = new_server()
    port = server.add_listener(max_request_duration="200ms")
    waiting = request_that_waits(server.start(), silent_issuer)
    with Wire(port) as wire, silent_issuer:
        reply = wire.send(waiting).reply()
        assert (reply.status, reply.json()) == (504, {"errors": ["the request took longer than max_request_duration"]})
        assert wire.is_served()


def test_a_requests_duration_does_not_follow_the_wall_clock(new_server, silent_issuer):
    server = new_server()
    patient, hasty = server.add_listener(), server.add_listener(max_request_duration="1s")
    set_clock(server, 0)
    waiting = request_that_waits(server.start(), silent_issuer)
    with Wire(patient) as first, Wire(hasty) as second:
        first.send(waiting)
        with silent_issuer.accept()[0]:
            set_clock(server, 86400)
            assert second.is_served()
            second.send(waiting)
            assert server.health() == 200
            set_clock(server, -86400)
            assert second.reply().status == 504
            silent_issuer.close()
        assert first.reply().status == 400


def test_past_a_full_queue_requests_get_503_and_the_loops_keep_serving(new_server, silent_issuer):
    hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if hard_limit < 2 * QUEUED:
        pytest.skip("too few files may be open")
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard_limit, hard_limit))
    server = new_server()
    port = server.add_listener()
    waiting = request_that_waits(start_on_one_core(server), silent_issuer)
    write = request("PUT", "sys/policies/acl/a", {"X-Vault-Token": "none"}, b"{}")

    with contextlib.ExitStack() as stack:
        pacer, *wires = (stack.enter_context(Wire(port)) for _ in range(1 + WORKERS + QUEUED + 1))
        held, more = wires[:WORKERS], {wire.socket.fileno(): wire for wire in wires[WORKERS:]}
        assert wires[-1].is_served()

        def send(data, over):
            """Lets the loop keep up, so that only the full queue can be the cause of a refusal."""
            for count, wire in enumerate(over):
                wire.send(data)
                assert count % 50 != 0 or pacer.is_served()

        send(waiting, held)
        wait_for("every worker", lambda: len(threads_named(server, "worker")) == WORKERS)
        send(write, more.values())
        first = readable(more, 30)[0]
        refusal = more.pop(first).reply()
        assert (refusal.status, refusal.headers["Retry-After"]) == (503, "1")
        assert server.health() == 200
        assert len(threads_named(server, "worker")) == WORKERS

        silent_issuer.close()
        assert {wire.reply().status for wire in held} == {400}
        assert {wire.reply().status for wire in more.values()} == {403}


def test_a_loop_that_stays_behind_sheds_late_requests_but_no_probe(new_server):
    server = new_server()
    port = server.add_listener()
    start_on_one_core(server).initialise()
    probe, read = request("GET", "sys/health"), request("GET", "auth/token/lookup-self")

    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(Wire(port)) for _ in range(200)]
        assert all(wire.is_served() for wire in wires)

        def late_round():
            server.send(signal.SIGSTOP)
            for wire, asked in zip(wires, [read, probe] * 100, strict=True):
                wire.send(asked)
            time.sleep(0.15)
            server.send(signal.SIGCONT)
            replies = [wire.reply() for wire in wires]
            assert {reply.status for reply in replies[1::2]} == {200}
            return replies[::2]

        def shedding_round():
            replies = late_round()
            return replies if sum(reply.status == 503 for reply in replies) > 20 else None

        replies = wait_for("requests to be shed", shedding_round)
        assert {(reply.status, reply.headers["Retry-After"]) for reply in replies} == {(503, "1"), (403, None)}
        assert all(wire.send(read).reply().status == 403 for wire in wires)


def start_under(server, *command):
    """Starts the server through a command that changes its limits."""
    server.launch(*command)
    wait_for("the listener", server.health)


def start_on_one_core(server):
    start_under(server, "taskset", "--cpu-list", str(min(os.sched_getaffinity(0))))
    return server


def test_the_only_loop_serves_while_an_rsa_key_is_being_made(new_server):
    server = start_on_one_core(new_server())
    root = server.initialise()
    root.write("sys/mounts/t", type="transit")
    root.write("cubbyhole/a", value="1")
    names = itertools.count()

    def reads_meanwhile():
        with ThreadPoolExecutor(1) as pool:
            making = pool.submit(server.root().write, f"t/keys/{next(names)}", type="rsa-3072")
            reads = 0
            while not making.done():
                assert root.read("cubbyhole/a") == {"value": "1"}
                reads += 1
            making.result()
            return reads

    wait_for("a key to take as long as 20 reads", lambda: reads_meanwhile() >= 20, seconds=60)


def test_idle_connections_make_way_once_the_most_are_open(new_server):
    server = new_server()
    port = server.add_listener()
    start_under(server, "prlimit", "--nofile=400")
    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(Wire(port)) for _ in range(201)]
        assert all(wire.is_served() for wire in reversed(wires[200:]))
        assert readable([wire.socket for wire in wires[:200]], 0)
    assert "200 connections are open" in server.log.read_text()


def test_running_out_of_files_only_delays_new_connections(new_server):
    server = new_server()
    port = server.add_listener()
    pid = server.start().process.pid
    limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (8, limits[1]))
    with Wire(port) as wire:
        wait_for("a warning", lambda: "Too many open files" in server.log.read_text())
        resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
        assert wire.is_served()


def test_there_is_one_loop_for_each_core_that_may_be_used(new_server):
    assert len(threads_named(start_on_one_core(new_server()), "loop")) == 1


def test_connections_are_spread_evenly_over_the_loops(new_server):
    def watched_by_each_loop():
        files = Path(f"/proc/{server.process.pid}/fd").iterdir()
        polls = [file.name for file in files if "eventpoll" in str(file.resolve())]
        return [Path(f"/proc/{server.process.pid}/fdinfo/{name}").read_text().count("tfd:") for name in polls]

    server = new_server()
    port = server.add_listener()
    server.start()
    with contextlib.ExitStack() as stack:
        assert all(stack.enter_context(Wire(port)).is_served() for _ in range(100))
        counts = watched_by_each_loop()
    assert sum(counts) >= 100
    assert max(counts) - min(counts) <= 2

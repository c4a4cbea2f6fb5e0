"""Signals that OpenBao lives through, in each state of a server."""

import os
import signal

import pytest

from rig.server import BAO
from rig.util import wait_for

FATAL = ["QUIT", "ILL", "TRAP", "ABRT", "BUS", "FPE", "KILL", "SEGV", "STKFLT", "SYS"]
ENDING = {signal.SIGINT, signal.SIGTERM, signal.SIGRTMIN, *(signal.Signals[f"SIG{name}"] for name in FATAL)}
SURVIVED = sorted(signal.valid_signals() - ENDING)


def is_pending(server, number):
    with open(f"/proc/{server.process.pid}/status") as status:
        return any(int(line.split()[1], 16) >> (number - 1) & 1 for line in status if line.startswith("ShdPnd"))


def send_each(server, await_delivery=True):
    for number in SURVIVED:
        server.send(number)
        server.send(signal.SIGCONT)  # some only stop it
        if await_delivery:
            wait_for(f"signal {number}", lambda it=number: server.process.poll() or not is_pending(server, it))
        assert server.process.poll() is None, f"signal {number} ended it"


@pytest.fixture(params=["coffer", "openbao"])
def either(request, new_server, binary):
    return new_server(BAO if request.param == "openbao" else binary)


def test_a_server_survives_them_uninitialised_unsealed_and_sealed(either):
    send_each(either.start())
    assert either.health() == 501
    root = either.initialise()
    send_each(either)
    root.write("cubbyhole/a", value="1")
    root.write("sys/seal")
    send_each(either.await_health(503))
    either.unseal()
    assert root.read("cubbyhole/a") == {"value": "1"}


def test_a_server_survives_them_while_it_reads_its_configuration(either):
    slow = either.folder / "slow.hcl"
    os.mkfifo(slow)
    either.arguments.append(f"-config={slow}")
    either.launch()

    def opened():
        assert either.process.poll() is None, either.log.read_text()
        try:
            return os.open(slow, os.O_WRONLY | os.O_NONBLOCK)
        except OSError:
            return None

    with open(wait_for("the server to open the pipe", opened), "w") as pipe:
        send_each(either, await_delivery=False)
        slow.unlink()
        slow.write_text("ui = false\n")  # for the reload
        pipe.write("ui = false\n")
    either.await_health(501)
    wait_for("the reload that was asked for", lambda: "reload triggered" in either.log.read_text())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda it: it.name)
def test_a_server_that_is_told_to_stop_ends_well(either, number):
    either.start().send(number)
    assert either.process.wait(60) == 0
    assert "==> OpenBao shutdown triggered" in either.log.read_text()


def test_sigusr2_logs_what_the_server_is_doing(either):
    either.start().send(signal.SIGUSR2)
    expected = "goroutine 1 [" if either.binary == BAO else "(seal-opener) is in state "
    wait_for("the threads", lambda: expected in either.log.read_text())


def test_sigusr1_logs_the_metrics(new_server):
    """OpenBao's are those of the last whole ten seconds, which a test cannot wait for."""
    server = new_server().start()
    server.initialise()
    server.send(signal.SIGUSR1)
    wait_for("the metrics", lambda: "seal.unhealthy: 0" in server.log.read_text())

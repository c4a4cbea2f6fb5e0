"""What the server tells systemd."""

import signal
import socket
import time

import pytest

from rig.util import unique


@pytest.fixture(params=["path", "abstract"])
def managed(request, new_server, tmp_path):
    """A server, not started, and the socket on which it reports."""
    name = str(tmp_path / "s") if request.param == "path" else unique("@manager")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(name.replace("@", "\0", name[0] == "@"))
        manager.settimeout(60)
        server = new_server()
        server.environment["NOTIFY_SOCKET"] = name
        yield server, manager


def test_every_change_is_reported_in_order(managed):
    server, manager = managed
    server.launch()
    assert manager.recv(200).startswith(b"STATUS=Not initialised")
    assert manager.recv(200) == b"READY=1"
    assert server.health() == 501
    server.initialise()
    assert [manager.recv(200) for _ in range(2)] == [b"STATUS=Sealed", b"STATUS=Unsealed"]

    for configuration in ["{ faulty", (server.folder / "config.json").read_text()]:
        (server.folder / "config.json").write_text(configuration)
        before = time.monotonic_ns() // 1000
        server.send(signal.SIGHUP)
        state, stamp = manager.recv(200).split(b"\nMONOTONIC_USEC=")
        assert state == b"RELOADING=1" and before <= int(stamp) <= time.monotonic_ns() // 1000
        assert manager.recv(200) == b"READY=1"

    server.stop()
    assert manager.recv(200) == b"STOPPING=1"


def test_a_server_that_cannot_start_is_never_ready(managed):
    server, manager = managed
    server.listener["tls_key_file"] = "/nonexistent"
    server.refusal()
    manager.setblocking(False)
    with pytest.raises(BlockingIOError):
        manager.recv(200)


@pytest.mark.parametrize("name", ["/nonexistent", "relative", "/" + "x" * 200])
def test_a_wrong_socket_only_draws_a_warning(new_server, name):
    server = new_server()
    server.environment["NOTIFY_SOCKET"] = name
    server.start().initialise()
    assert "cannot notify the service manager" in server.log.read_text()

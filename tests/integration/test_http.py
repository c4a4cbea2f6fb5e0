"""HTTP itself: framing, limits and deadlines."""

import contextlib
import json
import signal
import socket
import ssl
import struct
import subprocess
import threading
from pathlib import Path

import pytest

from rig.server import Server
from rig.util import free_port, wait_for
from rig.wire import Wire, request, tls_context

LIMIT = 1000
TOO_LARGE = {"errors": ["http: request body too large"]}
CHUNKED = {"Transfer-Encoding": "chunked"}
HEADERS = {"default": {"X-Line": ["one\r\nX-Forged: two"], "Content-Length": ["1"]}}


@pytest.fixture(scope="module")
def node(binary, tmp_path_factory):
    server = Server(binary, tmp_path_factory.mktemp("http"))
    server.listener["max_request_size"] = LIMIT
    server.plain = server.add_listener(custom_response_headers=HEADERS)
    server.wordy = server.add_listener(custom_response_headers={"2xx": {"X-Long": ["h" * 60_000]}})
    server.small = server.add_listener(max_request_size=LIMIT)
    server.hasty = server.add_listener(
        http_idle_timeout="100ms", http_read_header_timeout="100ms", http_read_timeout="200ms", http_write_timeout="1s"
    )
    server.patient = server.add_listener(http_read_header_timeout="100ms")
    with server:
        server.initialise()
        server.token = {"X-Vault-Token": server.root_token}
        yield server


def chunks(*parts):
    return b"".join(b"%x\r\n%s\r\n" % (len(part), part) for part in (*parts, b""))


def body_of_size(size):
    return b'{"a":"' + b"x" * (size - 8) + b'"}'


def test_pipelined_requests_are_answered_in_order(node):
    writes = [request("PUT", "cubbyhole/order", node.token, b'{"n":%d}' % n) for n in range(20)]
    read = request("GET", "cubbyhole/order", node.token)
    with Wire(node.plain) as wire:
        wire.send(read.join(writes) + read)
        for n in range(20):
            assert wire.reply().status == 204
            assert wire.reply().json()["data"] == {"n": n}


def test_a_chunked_body_is_joined(node):
    with Wire.to(node) as wire:
        wire.send(request("PUT", "cubbyhole/chunked", node.token | CHUNKED))
        assert wire.send(chunks(b'{"a":', b'"b"', b"}")).reply().status == 204
    assert node.root().read("cubbyhole/chunked") == {"a": "b"}


def test_a_client_that_expects_100_continue_gets_it(node):
    headers = node.token | {"Expect": "100-continue", "Content-Length": 9}
    with Wire.to(node) as wire:
        assert wire.send(request("PUT", "cubbyhole/expect", headers)).reply().status == 100
        assert wire.send(b'{"a":"b"}').reply().status == 204


def test_head_and_204_replies_have_no_body(node):
    with Wire(node.plain) as wire:
        assert wire.send(request("HEAD", "sys/health")).reply(has_body=False).status == 200
        assert wire.send(request("HEAD", "no/such/path")).reply(has_body=False).status >= 400
        assert "Content-Length" not in wire.send(request("DELETE", "cubbyhole/none", node.token)).reply().headers
        assert wire.is_served()


def test_the_path_arrives_as_it_was_sent(node):
    with Wire(node.plain) as wire:
        assert wire.send(request("PUT", "cubbyhole/a%252Fb", node.token, b'{"a":1}')).reply().status == 204
        assert "a%2Fb" in wire.send(request("LIST", "cubbyhole", node.token)).reply().json()["data"]["keys"]
        assert wire.send(request("GET", "cubbyhole/../sys/init")).reply().status != 200


def test_a_target_may_be_an_absolute_url_and_the_version_1_0(node):
    with Wire(node.plain) as wire:
        assert wire.send(b"GET http://localhost/v1/sys/init HTTP/1.0\r\n\r\n").reply().json() == {"initialized": True}
        assert wire.rest() == b""


@pytest.mark.parametrize("is_chunked", [False, True])
@pytest.mark.parametrize(("size", "status"), [(LIMIT, 204), (LIMIT + 1, 413), (LIMIT + 2, 413)])
def test_the_size_limit_is_exact(node, is_chunked, size, status):
    body = body_of_size(size)
    path = f"cubbyhole/size-{size}"
    sent = (
        request("PUT", path, node.token | CHUNKED) + chunks(body)
        if is_chunked
        else request("PUT", path, node.token, body)
    )
    with Wire(node.small) as wire:
        assert wire.send(sent).reply().status == status
    assert node.root().status("GET", path) == (200 if status == 204 else 404)


def test_the_size_limit_is_each_listeners_own(node):
    with Wire(node.plain) as wire:
        assert wire.send(request("PUT", "cubbyhole/big", node.token, body_of_size(LIMIT * 2))).reply().status == 204


def test_a_client_that_sends_far_too_much_still_reads_the_refusal(node):
    reply = node.root().call("PUT", "cubbyhole/huge", body_of_size(20_000_000))
    assert (reply.status_code, reply.headers["Content-Type"], reply.json()) == (413, "application/json", TOO_LARGE)


def test_a_body_announced_as_too_large_is_refused_unsent(node):
    with Wire(node.plain) as wire:
        reply = wire.send(request("PUT", "a", {"Content-Length": 2**40, "Expect": "100-continue"})).reply()
        assert (reply.status, reply.json(), wire.rest()) == (413, TOO_LARGE, b"")


@pytest.mark.parametrize(
    ("tail", "status"),
    [
        (b"Content-Length: -1\r\n\r\n", 400),
        (b"Content-Length: 2\r\nContent-Length: 3\r\n\r\n{} ", 400),
        (b"Content-Length: 0\r\nContent-Length: 2\r\n\r\n{}", 400),
        (b"Content-Length: 2\r\nTransfer-Encoding: chunked\r\n\r\n" + chunks(b"{}"), 400),
        (b"Content-Length : 2\r\n\r\n{}", 400),
        (b"Transfer-Encoding: gzip\r\n\r\n", 400),
        (b"Transfer-Encoding: chunked\r\n\r\nzz\r\n", 400),
        (b"X-A: b\r\n folded\r\n\r\n", 400),
        (b"X-A: b\0c\r\n\r\n", 400),
        (b"X-A: b\r\n" * 101 + b"\r\n", 400),
        (b"Expect: more\r\nContent-Length: 2\r\n\r\n{}", 417),
    ],
    ids=lambda value: value if isinstance(value, int) else repr(value[:45]),
)
def test_bad_framing_is_refused_and_ends_the_connection(node, tail, status):
    with Wire(node.plain) as wire:
        assert wire.send(b"GET /v1/sys/init HTTP/1.1\r\nHost: localhost\r\n" + tail).reply().status == status
        assert wire.rest() == b""


BAD_SIZE = {"errors": ["a chunk's size or extension is malformed or too long, or does not end in CRLF"]}
BAD_CHUNKS = b"2zz\r\n{}\r\n0\r\n\r\n"


def test_chunks_are_checked_after_100_continue_and_after_any_kind_of_reply(node):
    """h2o takes the socket back each time that it starts to read again."""
    on_a_worker = request("PUT", "cubbyhole/before", node.token, body_of_size(3_000_000))
    large, on_the_loop = request("GET", "cubbyhole/before", node.token), request("GET", "sys/init")
    head = request("PUT", "cubbyhole/unchecked", node.token | CHUNKED)
    continued = request("PUT", "cubbyhole/unchecked", node.token | CHUNKED | {"Expect": "100-continue"})
    for before, status, rest in [
        (on_a_worker, 204, head),
        (large, 200, head),
        (on_the_loop, 200, head),
        (continued, 100, b""),
    ]:
        with Wire(node.plain) as wire:
            assert wire.send(before).reply().status == status
            reply = wire.send(rest + BAD_CHUNKS).reply()
            assert (reply.status, reply.json(), wire.rest()) == (400, BAD_SIZE, b"")


def test_a_request_that_comes_with_the_end_of_the_handshake_is_checked(node):
    incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
    tls = tls_context(node).wrap_bio(incoming, outgoing, server_hostname="localhost")
    with Wire(node.port) as wire:

        def until_done(step):
            while True:
                with contextlib.suppress(ssl.SSLWantReadError):
                    return step()
                received = wire.send(outgoing.read()).socket.recv(65536)
                assert received
                incoming.write(received)

        until_done(tls.do_handshake)
        assert outgoing.pending
        tls.write(request("PUT", "cubbyhole/unchecked", node.token | CHUNKED) + BAD_CHUNKS)
        assert json.loads(until_done(tls.read).partition(b"\r\n\r\n")[2]) == BAD_SIZE


def test_a_client_that_goes_on_sending_after_bad_framing_still_reads_the_refusal(node):
    with Wire(node.plain) as wire:
        wire.send(request("PUT", "cubbyhole/unchecked", node.token | CHUNKED) + BAD_CHUNKS + bytes(20_000_000))
        assert wire.reply().json() == BAD_SIZE


def test_the_head_of_a_request_has_a_size_limit(node):
    with Wire(node.plain) as wire:
        assert wire.send(request("GET", "sys/init", {"X-A": "a" * 400_000})).reply().status == 200
        assert wire.send(request("GET", "sys/init", {"X-A": "a" * 420_000})[:417_792]).reply().status == 400


def test_a_custom_header_stays_on_its_line_and_cannot_change_the_framing(node):
    with Wire(node.plain) as wire:
        reply = wire.send(request("GET", "sys/init")).reply()
    assert reply.headers["X-Line"] == "one  X-Forged: two"
    assert reply.headers.get_all("Content-Length") == [str(len(reply.body))]
    assert reply.json() == {"initialized": True}


@pytest.mark.parametrize("size", [10, 10_000, 100_000])
def test_a_reply_is_whole_behind_a_long_head(node, size):
    with Wire(node.wordy) as wire:
        assert wire.send(request("PUT", "cubbyhole/long", node.token, body_of_size(size))).reply().status == 204
        reply = wire.send(request("GET", "cubbyhole/long", node.token)).reply()
    assert (reply.headers["X-Long"], reply.json()["data"]) == ("h" * 60_000, json.loads(body_of_size(size)))


def test_silent_slow_and_idle_connections_are_closed_each_by_its_own_deadline(node):
    head = request("PUT", "cubbyhole/slow", node.token | {"Content-Length": 7})
    read = request("GET", "sys/init")
    with contextlib.ExitStack() as stack:
        node.send(signal.SIGSTOP)  # so that no deadline passes between connecting and sending
        try:
            may_idle, may_send_slowly, slow_head, silent, slow_body, idle = (
                stack.enter_context(Wire(port)).send(sent)
                for port, sent in [
                    (node.patient, read),
                    (node.patient, head + b'{"a"'),
                    (node.patient, read),
                    (node.hasty, b""),
                    (node.hasty, head + b"{"),
                    (node.hasty, read),
                ]
            )
        finally:
            node.send(signal.SIGCONT)
        assert [wire.reply().status for wire in (may_idle, slow_head, idle)] == [200] * 3
        slow_head.send(head[:-2])
        assert [wire.rest() for wire in (silent, slow_head, slow_body, idle)] == [b""] * 4
        assert may_idle.is_served()
        assert may_send_slowly.send(b":1}").reply().status == 204


def test_a_client_that_does_not_read_is_cut_off(node):
    def is_open(port):
        rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
        return any(
            row[1].endswith(f":{node.hasty:04X}") and row[2].endswith(f":{port:04X}") and row[3] == "01" for row in rows
        )

    with Wire(node.plain) as wire:
        assert wire.send(request("PUT", "cubbyhole/large", node.token, body_of_size(200_000))).reply().status == 204
    with Wire(node.hasty) as wire:
        wire.send(request("GET", "cubbyhole/large", node.token) * 200)
        wait_for("the server to give up", lambda: not is_open(wire.socket.getsockname()[1]))
        assert len(wire.rest()) < 200 * 200_000


def test_a_write_is_whole_or_absent_when_its_client_disconnects(node):
    value = {str(n): "v" for n in range(20)}
    for n in range(100):
        with Wire(node.plain) as wire:
            wire.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", n % 2, 0))
            sent = request("PUT", f"cubbyhole/gone/{n}", node.token, json.dumps(value).encode())
            wire.send(sent[:-1] if n % 3 == 0 else sent)
    root = node.root()
    wait_for("a write", lambda: root.status("LIST", "cubbyhole/gone") == 200)
    for name in root.keys("cubbyhole/gone"):
        assert int(name) % 3 != 0
        assert root.read(f"cubbyhole/gone/{name}") == value


def test_each_of_many_clients_gets_its_own_answers(node):
    right = []

    def converse(n):
        with Wire(node.plain) as wire:
            for turn in range(5):
                wire.send(request("PUT", f"cubbyhole/own/{n}", node.token, b'{"v":"%d/%d"}' % (n, turn))).reply()
                read = wire.send(request("GET", f"cubbyhole/own/{n}", node.token)).reply()
                right.append(read.json()["data"] == {"v": f"{n}/{turn}"})

    threads = [threading.Thread(target=converse, args=[n]) for n in range(40)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert right == [True] * 200


def test_http2_is_not_spoken_unless_asked_for(node):
    upgrade = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAMAAABk"}
    with Wire(node.plain) as wire:
        assert wire.send(request("GET", "sys/init", upgrade)).reply().status == 200
    with Wire(node.plain) as wire:
        assert wire.send(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").reply().status == 400
    assert curl(node, "--http2", f"{node.url}/v1/sys/init") == "1.1 200"


def curl(server, *arguments):
    command = ["curl", "-sS", "-o/dev/null", "-w%{http_version} %{http_code}", "--cacert", server.ca, *arguments]
    return subprocess.run(command, env=server.environment, capture_output=True, text=True, check=True).stdout


@pytest.fixture
def with_http2(new_server, tmp_path):
    server = new_server()
    server.listener["http2"] = True
    # h2o keeps spare HTTP/2 buffers in thread-local lists that nothing can free.
    (tmp_path / "leaks").write_text("leak:h2o_buffer_reserve\nleak:h2o_mem_alloc_recycle\n")
    server.environment["LSAN_OPTIONS"] = f"suppressions={tmp_path / 'leaks'}"
    return server


def test_an_http2_client_may_leave_while_its_request_is_on_a_worker(with_http2):
    server = with_http2.start()
    server.initialise().write("sys/auth/jwt", type="jwt")
    with socket.create_server(("127.0.0.1", 0)) as issuer:
        issuer.settimeout(30)
        body = json.dumps({"oidc_discovery_url": f"http://127.0.0.1:{issuer.getsockname()[1]}"})
        command = ["curl", "-s", "--http2", "--cacert", server.ca, "-H", f"X-Vault-Token: {server.root_token}"]
        client = subprocess.Popen(
            [*command, "--json", body, f"{server.url}/v1/auth/jwt/config"], env=server.environment
        )
        with issuer.accept()[0]:
            client.kill()
            client.wait()
            assert curl(server, "--http2", f"{server.url}/v1/sys/health") == "2 200"
    server.stop()


def test_http2_is_spoken_when_asked_for(with_http2):
    server = with_http2
    plain = f"http://127.0.0.1:{server.add_listener(http2=True)}"
    root = server.start().initialise()
    ways = {
        "alpn": ("--http2", server.url),
        "upgrade": ("--http2", plain),
        "direct": ("--http2-prior-knowledge", plain),
    }
    for name, (flag, url) in ways.items():
        write = ["-H", f"X-Vault-Token: {root.token}", "--json", f'{{"by":"{name}"}}', f"{url}/v1/cubbyhole/a"]
        assert curl(server, flag, *write) == "2 204"
        assert root.read("cubbyhole/a") == {"by": name}
    with Wire.to(server) as wire:
        assert wire.send(request("PUT", "a", CHUNKED) + BAD_CHUNKS).reply().json() == BAD_SIZE


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


@pytest.mark.skipif(not has_ipv6(), reason="this machine has no IPv6 loopback")
def test_a_listener_may_have_an_ipv6_address_or_a_name(new_server):
    server, port = new_server(), free_port()
    server.add_listener(address=f"[::1]:{port}")
    server.add_listener(address=f"localhost:{port}")
    server.start()
    for host in ("::1", "127.0.0.1"):
        with Wire(port, host=host) as wire:
            assert wire.is_served()


def test_a_second_server_cannot_take_the_port(node, new_server):
    second = new_server()
    second.add_listener(address=f"127.0.0.1:{node.plain}")
    assert f"listener on 127.0.0.1:{node.plain}: Address already in use" in second.refusal()


def test_metrics_can_be_kept_off_one_listener_and_be_all_that_another_serves(new_server):
    server, open_to_all = new_server(), {"unauthenticated_metrics_access": True}
    server.listener["telemetry"] = open_to_all | {"disallow_metrics": True}
    port = server.add_listener(telemetry=open_to_all | {"metrics_only": True, "metrics_path": "/v1/figures"})
    root = server.start().initialise()
    assert root.refused(403, "GET", "sys/metrics") == "metrics endpoint is disabled for this listener"
    with Wire(port) as wire:
        assert b"# TYPE" in wire.send(request("GET", "figures?format=prometheus")).reply().body
        assert wire.send(request("GET", "sys/metrics")).reply().status == 404

"""The same raw bytes are sent to both servers, which must agree on where each request ends, or refuse it."""

import os
import socket

import pytest

from rig.server import BAO, Server
from rig.wire import Wire, request

PUT = b"PUT /v1/cubbyhole/a HTTP/1.1\r\nHost: localhost\r\nX-Vault-Token: TOKEN\r\n"
OLD_PUT = PUT.replace(b"HTTP/1.1", b"HTTP/1.0")
GET = b"GET /v1/sys/init HTTP/1.1\r\nHost: localhost\r\n"
CHUNKED = PUT + b"Transfer-Encoding: chunked\r\n\r\n"
BODY = b'{"a":"1"}'
SIZED = b"Content-Length: 9\r\n\r\n" + BODY
CHUNKS = b"9\r\n" + BODY + b"\r\n0\r\n\r\n"
CLOSED = "closed"


def size_line(line):
    return CHUNKED + line + BODY + b"\r\n0\r\n\r\n"


def after_data(rest):
    return CHUNKED + b"9\r\n" + BODY + rest


def length(value):
    return PUT + b"Content-Length:" + value + b"\r\n\r\n" + BODY


def coding(value):
    return PUT + b"Transfer-Encoding:" + value + b"\r\n\r\n" + CHUNKS


def with_header(lines):
    return PUT + lines + b"\r\n" + SIZED


# The write is made, and the connection serves another request.
ACCEPTED = [
    *map(size_line, [b"9\r\n", b"0000000000000009\r\n", b"9 \t\r\n", b"9;a\r\n", b'9;a=b; c = "d;\\"" ;e\r\n']),
    CHUNKED + b"A\r\n" + BODY + b"\n\r\nb\r\n" + b" " * 11 + b"\r\n0;last\r\n\r\n",
    after_data(b"\r\n000\r\nA: b\r\nContent-Length: 5\r\nEmpty:\r\n\r\n"),
    *map(length, [b"9", b" 9 ", b"\t9\t ", b" 009", b" " + b"0" * 30 + b"9"]),
    *map(coding, [b"chunked", b" Chunked ", b"\tCHUNKED\t"]),
    with_header(b"Connection: Upgrade"),
    with_header(b"Connection: TE\r\nTE: trailers"),
    with_header(b"Connection: Upgrade, HTTP2-Settings\r\nHTTP2-Settings: AAEAAEAA\r\nUpgrade: h2c"),
    with_header(b"Connection: a,, Keep-Alive \r\nConnection: closet"),
    with_header(b"Connection:"),
    with_header(b"Expect:"),
    with_header(b"Trailer: Content-Length"),
    with_header(b"X-A:\tb \xc3\xa9\t"),
    (PUT + SIZED).replace(b"\r\n", b"\n"),
    (PUT + SIZED).replace(b"HTTP/1.1", b"HTTP/1.2"),
    (PUT + SIZED).replace(b"/v1", b"http://localhost/v1"),
    *((PUT + SIZED).replace(b" localhost", host) for host in (b"", b" [::1]:8200 ", b"a_b.example.")),
    OLD_PUT + b"Connection: TE, keep-alive\r\nExpect: 100-continue\r\n" + SIZED,
]
CONTINUED = [with_header(b"Expect: 100-Continue "), coding(b"chunked\r\nExpect: 100-continue, 100-continue")]
# The write is made, and the connection ends.
LAST = [
    *map(
        with_header, [b"Connection: close ", b"Connection: keep-alive, Close", b"Connection: close\r\nConnection: TE"]
    ),
    OLD_PUT + SIZED,
    OLD_PUT.replace(b"Host: localhost\r\n", b"") + b"Connection: TE\r\n" + SIZED,
]
BAD_CHUNKS = [
    *map(size_line, [b"9\n", b"9zz\r\n", b"0x9\r\n", b"+9\r\n", b"-9\r\n", b" 9\r\n", b"9 9\r\n", b"9_\r\n", b"\r\n"]),
    *map(size_line, [b"9\r", b"9\r\r\n", b"9\0\r\n", b";a\r\n", b"9;a\n", b"9;a\rb\r\n", b'9;a="\n"\r\n', b"9 ;a\r\n"]),
    *map(size_line, [b"0" * 16 + b"9\r\n", b"1" + b"0" * 15 + b"9\r\n", b"9;" + b"a" * 5000 + b"\r\n"]),
    *(after_data(end + b"0\r\n\r\n") for end in (b"\n", b"\r", b"", b"\r\r\n", b"xx", b" \r\n", b"\r\n\r\n")),
    *(after_data(b"\r\n0" + end) for end in (b"\n\r\n", b"x\r\n\r\n", b"\r\nno colon\r\n\r\n", b"\r\n a: b\r\n\r\n")),
    *(
        after_data(b"\r\n0\r\n" + end)
        for end in (b"\r\r\n\r\n", b"A: b\rc\r\n\r\n", b"A: " + b"b" * 5000 + b"\r\n\r\n")
    ),
    after_data(b"\r\n0\r\n" + GET + b"\r\n"),
]
REFUSED = [
    *map(length, [b"", b"+9", b"-9", b"0x9", b"9.0", b"9 9", b"9, 9", b"9\x0c", b"\x0b9", b"9" * 19, b"9" * 30]),
    length(b"9\r\nContent-Length: 10"),
    length(b"0\r\ncontent-length: 9"),
    coding(b"chunked\r\nTrailer: A, content-length"),
    *map(with_header, [b"X-A : b", b"X-A\t: b", b": b", b"X A: b", b"X-A", b"X-A: b\rc", b"X-A: b\r", b"X-A: b\0"]),
    *map(with_header, [b"Transfer-Encoding : chunked", b"X-A: b\rContent-Length: 0", b"Host: localhost"]),
    *((PUT + SIZED).replace(b"Host: localhost\r\n", host) for host in (b"", b"Host: a b\r\n", b"Host: a/b@c\r\n")),
    (PUT + SIZED).replace(b"Host:", b" Host:"),
    *((PUT + SIZED).replace(b"PUT /", start) for start in (b"PUT  /", b"PUT\t/", b" PUT /", b"P(T /", b" /", b"PUT ")),
    *(
        (PUT + SIZED).replace(b" HTTP/1.1", end)
        for end in (b"", b"  HTTP/1.1", b" HTTP/1.1 ", b" http/1.1", b" HTTP/1")
    ),
    (PUT + SIZED).replace(b"HTTP/1.1", b"HTTP/1.1\r"),
]
UNEXPECTED = [with_header(b"Expect: more"), GET + b"Expect: 100-continued\r\n\r\n"]
# Coffer refuses each with 400. The number is OpenBao's status.
DIFFERENT = {
    "framing-status": [
        *((sent, 500) for sent in BAD_CHUNKS),
        *((coding(value), 501) for value in (b"", b"gzip", b"identity", b"xchunked", b'"chunked"', b"chunked;a=b")),
        *((coding(value), 501) for value in (b"gzip, chunked", b"chunked, chunked", b"chunked,", b",chunked")),
        *((coding(first + b"\r\nTransfer-Encoding: chunked"), 501) for first in (b"chunked", b"gzip", b"")),
        *(((PUT + SIZED).replace(b"HTTP/1.1", version), 505) for version in (b"HTTP/2.0", b"HTTP/0.9")),
    ],
    "framing-ambiguous": [
        (length(b"9\r\nContent-Length: 9"), 204),
        (coding(b"chunked\r\nContent-Length: 3"), 204),
        (PUT + b"Content-Length: 3\r\nTransfer-Encoding: chunked\r\n\r\n" + CHUNKS, 204),
        (OLD_PUT + b"Transfer-Encoding: chunked\r\n" + SIZED, 204),
        (with_header(b"X-A: b\r\n c"), 204),
        (length(b"\r\n 9"), 204),
        *((size_line(b"9;" + extension + b"\r\n"), 204) for extension in (b"", b"a=", b'a="b', b"a b", b"\0")),
        (after_data(b"\r\n0\r\nA: b\nC: d\r\n\r\n"), 204),
        (after_data(b"\r\n0\r\nA: b\r\n c\r\n\r\n"), 204),
    ],
}


@pytest.fixture(scope="module")
def servers(binary, tmp_path_factory):
    pair = Server(binary, tmp_path_factory.mktemp("ours")), Server(BAO, tmp_path_factory.mktemp("theirs"))
    for server in pair:
        server.plain = server.add_listener()
    with pair[0], pair[1]:
        for server in pair:
            server.admin = server.initialise()
        yield pair


def outcome(server, wire, sent, piece_size):
    """The statuses for a request, for a read pipelined behind it, and for a later read; and whether the write was made.

    A good request goes first, so that this one is not the connection's first.
    """
    whole = (PUT.replace(b"PUT", b"DELETE") + b"\r\n" + sent + GET + b"\r\n").replace(
        b"TOKEN", server.root_token.encode()
    )
    wire.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    statuses = []
    with wire:
        try:
            for at in range(0, len(whole), piece_size):
                wire.send(whole[at : at + piece_size])
                os.sched_yield()
        except OSError:
            pass  # it has been refused already
        assert wire.reply().status == 204
        try:
            while statuses[-1:] != [200]:
                reply = wire.reply()
                statuses.append(reply.status)
                if reply.status >= 400 and "Content-Length" not in reply.headers:
                    wire.rest()
            statuses.append(wire.send(request("GET", "sys/init")).reply().status)
        except OSError as error:
            assert not isinstance(error, TimeoutError), sent
            statuses.append(CLOSED)
    return statuses, server.admin.status("GET", "cubbyhole/a") == 200


def expect(servers, sent, ours, theirs=None):
    coffer, openbao = servers
    assert outcome(openbao, Wire(openbao.plain), sent, len(sent) * 9) == (theirs or ours), sent
    assert outcome(coffer, Wire(coffer.plain), sent, len(sent) * 9) == ours, sent
    assert outcome(coffer, Wire(coffer.plain), sent, 1) == ours, sent
    assert outcome(coffer, Wire.to(coffer), sent, 7) == ours, sent


@pytest.mark.parametrize(
    ("requests", "statuses", "is_written"),
    [
        pytest.param(ACCEPTED, [204, 200, 200], True, id="accepted"),
        pytest.param(CONTINUED, [100, 204, 200, 200], True, id="continued"),
        pytest.param(LAST, [204, CLOSED], True, id="last"),
        pytest.param(REFUSED, [400, CLOSED], False, id="refused"),
        pytest.param(UNEXPECTED, [417, CLOSED], False, id="unexpected"),
    ],
)
def test_requests_are_framed_alike(servers, requests, statuses, is_written):
    for sent in requests:
        expect(servers, sent, (statuses, is_written))


@pytest.mark.parametrize("difference", DIFFERENT)
def test_where_framing_differs_coffer_refuses_with_400(servers, difference):
    for sent, status in DIFFERENT[difference]:
        is_served = status == 204
        rest = [200, 200] if is_served and b"HTTP/1.0" not in sent else [CLOSED]
        expect(servers, sent, ([400, CLOSED], False), ([status, *rest], is_served))

"""Input past a limit, and small input that asks for much work, on a server whose memory is capped."""

import base64
import contextlib
import json
import re
import resource
import socket
from pathlib import Path

import pytest

from rig.issuer import Issuer, signed
from rig.jwt_mount import JwtMount
from rig.policy import policy, rule
from rig.server import Server
from rig.util import wait_for
from rig.wire import Wire, request

MIB = 1 << 20
CAP = 384 * MIB


@pytest.fixture(scope="module")
def capped(binary, tmp_path_factory):
    """AddressSanitizer reserves terabytes, so it is told the cap; for any other build the kernel is."""
    server = Server(binary, tmp_path_factory.mktemp("capped"))
    server.environment["ASAN_OPTIONS"] = f"hard_rss_limit_mb={CAP // MIB}:quarantine_size_mb=8"
    server.impatient_port = server.add_listener(http_read_header_timeout="500ms", http_idle_timeout="500ms")
    server.plain_port = server.add_listener(max_request_buffers=CAP // 4)
    with server:
        if "libasan" not in Path(f"/proc/{server.process.pid}/maps").read_text():
            room = memory(server, "VmData") + CAP
            resource.prlimit(server.process.pid, resource.RLIMIT_DATA, (room, room))
        server.initialise()
        yield server


def memory(server, kind):
    return int(re.findall(rf"{kind}:\s*(\d+) kB", Path(f"/proc/{server.process.pid}/status").read_text())[0]) * 1024


@pytest.fixture
def admin(capped):
    root = capped.root()
    with root.http:
        yield root.new_namespace().using({"Content-Type": "application/json"})
    assert capped.health() == 200 and memory(capped, "VmHWM") < CAP


@pytest.fixture(scope="module")
def issuer():
    with Issuer() as issuer:
        yield issuer


@pytest.fixture
def mount(admin, issuer):
    return JwtMount(admin, oidc_discovery_url=issuer.url)


def encoded(text):
    return base64.b64encode(text).decode()


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Content-Length": 8 << 30}, 413),
        ({"X-Long": "a" * MIB}, 400),
        ({f"X-{number}": "a" for number in range(101)}, 400),
    ],
    ids=["body", "head", "headers"],
)
def test_a_request_that_is_too_large(capped, admin, headers, status):
    with Wire.to(capped) as wire:
        with contextlib.suppress(OSError):
            wire.send(request("POST", "sys/tools/hash", headers))
        assert wire.reply().status == status


def test_a_crowd_of_slow_and_idle_connections_is_sent_away(capped, admin):
    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(Wire(capped.impatient_port)) for _ in range(200)]
        for wire in wires[::2]:
            with contextlib.suppress(OSError):
                wire.send(b"GET /v1/sys/init HTTP/1.1\r\nX-Slow: " + b"a" * 10_000)
        assert {wire.rest() for wire in wires} == {b""}


BODIES = {
    "nested more than 128 deep": ("sys/tools/hash", b'{"a":' * MIB),
    "number of strings": ("sys/tools/hash", b'{"a":[' + b'"",' * MIB),
    "memory": ("sys/tools/hash", b'{"a":[' + b"null," * 3 * MIB),
    "nested more than 64 deep": ("sys/policies/acl/a", {"policy": "a = " + "[" * MIB}),
    "more than 250000 values": ("sys/policies/acl/a", {"policy": "a = [" + "[]," * 260_000}),
    "more than 4096 items": ("identity/entity", {"policies": "a," * MIB}),
    "4096 items that are not strings": ("auth/token/create", {"policies": list(range(5000))}),
    "at most 64 '+' segments": ("sys/policies/acl/a", {"policy": policy(rule("+/" * 65))}),
}


@pytest.mark.parametrize("cause", BODIES)
def test_a_body_past_a_limit(admin, cause):
    assert cause in admin.refused(400, "POST", *BODIES[cause])


def test_lists_of_items_that_hold_no_string(admin):
    admin.write("sys/mounts/kv", type="kv-v2")
    admin.write("sys/mounts/transit", type="transit")
    assert "more than 100000 items" in admin.refused(400, "POST", "kv/undelete/a", {"versions": [True] * 100_001})
    assert "100000 items" in admin.refused(400, "POST", "transit/encrypt/a", {"batch_input": [{}] * 100_001})


def test_json_inside_a_string(capped, admin):
    admin.write("sys/mounts/transit", type="transit")
    backup = encoded(b"[" + b"null," * 2_200_000)
    assert "memory" in admin.refused(413, "POST", "transit/restore", {"backup": backup})
    rate = {"rate": "[" + "0," * 6 * MIB}
    assert "'rate' is invalid" in admin.inside("").refused(400, "POST", "sys/quotas/rate-limit/a", rate)


@pytest.mark.parametrize(
    ("key", "route", "field"),
    [({"convergent_encryption": True}, "encrypt", "plaintext"), ({"type": "ed25519"}, "keys", "context")],
)
def test_input_that_every_version_of_a_key_would_work_on(admin, key, route, field):
    admin.write("sys/mounts/transit", type="transit")
    admin.write("transit/keys/a", derived=True, **key)
    admin.write("sys/transaction", requests=[{"operation": "update", "path": "transit/keys/a/rotate"}] * 8)
    body = {"all_versions": True, "context": "YQ=="}
    admin.ok("POST", f"transit/{route}/a", body | {field: encoded(bytes(1000))})
    text = admin.refused(400, "POST", f"transit/{route}/a", body | {field: encoded(bytes(4 * MIB))})
    assert "once for each version" in text


@pytest.mark.parametrize(
    ("expression", "cause"),
    [("(" * 5000, "nested too deeply"), ("a || " * 19_999 + "a", "too many terms"), (" " * 100_001, "100000 bytes")],
    ids=["depth", "terms", "bytes"],
)
def test_a_cel_program_that_is_too_large(mount, expression, cause):
    assert cause in mount.admin.refused(400, "POST", "auth/jwt/cel/role/r", {"cel_program": {"expression": expression}})


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        ("lists.range(9999).all(a, lists.range(9999).all(b, true))", "limit exceeded"),
        ("claims.a.replace('', claims.a) == ''", "limit exceeded"),
        ("(claims.a.substring(0, 40) + '!').matches('^(a+)+$')", "limit exceeded"),
        ("claims.a.matches(claims.a)", "too large"),
    ],
    ids=["steps", "memory", "backtracking", "pattern"],
)
def test_a_cel_program_that_costs_too_much(mount, issuer, expression, cause):
    mount.cel_role(expression, bound_audiences=["coffer"])
    assert cause in mount.refusal(issuer.sign(a="a" * 50_000), "cel/login")


def test_a_key_set_that_is_too_large(mount, issuer):
    issuer.pages |= {"/large": b" " * 8 * MIB, "/many": {"keys": issuer.jwks * 101}}
    for page, cause in ("large", "larger than 1048576 bytes"), ("many", "more than 100 keys"):
        assert cause in mount.admin.refused(400, "POST", "auth/jwt/config", {"jwks_url": f"{issuer.url}/{page}"})


def test_a_key_whose_id_is_too_long_is_passed_over(mount, issuer):
    mount.role()
    for length, status in (1024, 200), (1025, 400):
        issuer.pages[f"/{length}"] = {"keys": [issuer.jwks[0] | {"kid": "k" * length}]}
        mount.admin.write("auth/jwt/config", jwks_url=f"{issuer.url}/{length}")
        assert mount.attempt(signed({"alg": "RS256", "kid": "k" * length}, issuer.claims())).status_code == status


def test_claims_that_cost_too_much(mount, issuer):
    mount.role(bound_claims_type="glob", bound_claims={"a": "*a" * 1000 + "*b"})
    assert "does not match" in mount.refusal(issuer.sign(a="a" * 100_000))
    mount.role(bound_claims_type="glob", bound_claims={"a": ["*b"] * 900})
    assert "1000000 comparisons" in mount.refusal(issuer.sign(a=["a"] * 2000))
    mount.role(claim_mappings={"/a/" + "0" * digits: str(digits) for digits in range(1, 400)})
    assert "mapped claims" in mount.refusal(issuer.sign(a=["a" * 100_000]))
    assert "larger than" in mount.refusal(issuer.sign(a="a" * MIB))


@pytest.mark.parametrize(("rules", "placeholders"), [(1, 10_000), (10_000, 1)])
def test_identity_templates_that_multiply_a_long_value(mount, issuer, rules, placeholders):
    accessor = mount.admin.read("sys/auth/jwt")["accessor"]
    path = f"{{{{identity.entity.aliases.{accessor}.metadata.a}}}}" * placeholders
    paths = {f"{number}/{path}": {} for number in range(rules)}
    mount.admin.write("sys/policies/acl/long", policy=json.dumps({"path": paths}))
    mount.role(claim_mappings={"a": "a"}, token_policies=["long"])
    for length, status in (1, 200), (100_000, 403):
        holder = mount.admin.with_token(mount.login(issuer.sign(a="a" * length))["client_token"])
        assert holder.status("GET", "auth/token/lookup-self") == status


def test_large_requests_share_a_budget(new_server):
    server = new_server()
    server.listener["max_request_buffers"] = 6 * MIB
    root = server.start().initialise()
    body = json.dumps({"input": "A" * (3 * MIB // 2)}).encode()
    whole = request("POST", "sys/tools/hash", {"X-Vault-Token": root.token}, body)
    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(Wire.to(server)).send(whole[:-1]) for _ in range(12)]

        def answered():
            return [wire for wire in wires if wire.has_input()]

        with contextlib.suppress(TimeoutError):
            wait_for("the refusals", lambda: len(answered()) >= 8)
        assert len(answered()) >= 8
        assert root.status("GET", "auth/token/lookup-self") == 200
        replies = [wire.send(whole[-1:]).reply() for wire in wires]
    assert {reply.status for reply in replies} == {200, 503}
    for reply in (reply for reply in replies if reply.status == 503):
        assert reply.headers["Retry-After"] == "1" and "max_request_buffers" in reply.json()["errors"][0]
    # With the others gone, one that is larger than the budget is served all the same.
    wait_for("room", lambda: root.status("POST", "sys/tools/hash", {"input": "A" * 8 * MIB}) == 200)


def test_strangers_bodies_do_not_add_up_past_the_cap(capped):
    body = b" " * 31 * MIB
    with contextlib.ExitStack() as stack:
        for _ in range(CAP // len(body) + 4):
            wire = stack.enter_context(Wire(capped.plain_port))
            wire.send(request("POST", "sys/unseal", {"Content-Length": len(body) + 1})).send(body)
        assert wire.reply().status == 503
        assert capped.health() == 200 and memory(capped, "VmHWM") < CAP


def test_large_requests_whose_replies_are_not_read_make_way(new_server):
    """The replies must outgrow the kernel's buffers. So they are to probes, which are not shed on a busy machine."""
    server = new_server()
    port = server.add_listener(max_request_buffers=MIB, custom_response_headers={"default": {"X-A": ["a" * 60_000]}})
    server.start()

    def open_files():
        return len(list(Path(f"/proc/{server.process.pid}/fd").iterdir()))

    files_before = open_files()
    hoard = request("GET", "sys/health", body=b" " * 100_000)
    with contextlib.ExitStack() as stack:
        hoarders = [stack.enter_context(Wire(port)) for _ in range(24)]
        for wire in hoarders:
            wire.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            wire.send(hoard + request("GET", "sys/health") * 300)
        wait_for("every first reply", lambda: all(wire.has_input() for wire in hoarders))
        with contextlib.suppress(TimeoutError):
            wait_for("most to be cut off", lambda: open_files() < files_before + len(hoarders) // 2)
        assert open_files() < files_before + len(hoarders) // 2

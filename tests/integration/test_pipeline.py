"""The way of a request: paths, bodies, inline logins, and what must hold for every route."""

import http.client
import json
import re
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from rig.client import inline_login, wrapped
from rig.gitlab import AUDIENCE
from rig.server import static_seal
from rig.util import wait_for

MARKER = "plainly-visible-marker"


@pytest.fixture
def kv(ns):
    ns.write("sys/mounts/kv", type="kv-v2")
    return ns


def holder(ns, policy, **fields):
    ns.write("sys/policies/acl/p", policy=policy)
    return ns.with_token(ns.ok("POST", "auth/token/create", {"policies": ["p"]} | fields)["auth"]["client_token"])


def raw_get(server, client, path):
    """requests would tidy the path before sending it."""
    connection = http.client.HTTPSConnection(
        "127.0.0.1", server.port, context=ssl.create_default_context(cafile=server.ca)
    )
    connection.request("GET", f"/v1/{path}", headers=client.headers)
    reply = connection.getresponse()
    answer = reply.status, json.load(reply)
    connection.close()
    return answer


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("kv/data/../data/a", "relative paths"),
        ("kv/data/./a", "relative paths"),
        ("kv/data/x%2f%2e%2e%2fa", "relative paths"),
        ("sys/policies/acl/%20..", "relative paths"),
        ("kv/data/a%00", "cannot be printed"),
        ("kv/data/a%e2%80%ae", "cannot be printed"),
        ("kv/data/%ff", "not UTF-8"),
        ("kv/data/%zz", "invalid URL escape"),
        ("kv/data/" + "a" * 8192, "longer than 8192 bytes"),
        ("kv/data/" + "a/" * 256, "more than 256 segments"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_path_is_refused_before_the_acl(server, kv, path, cause):
    status, body = raw_get(server, kv.with_token(""), path)
    assert status == 400 and cause in body["errors"][0]


def test_every_spelling_of_a_path_meets_the_same_rule(server, kv):
    kv.write("kv/data/a..b", data={"value": "open"})
    kv.write("kv/data/closed", data={"value": MARKER})
    client = holder(kv, 'path "kv/*" { capabilities = ["read"] }\npath "kv/data/closed" { capabilities = ["deny"] }')
    assert raw_get(server, client, "kv//data%2fa..b")[1]["data"]["data"] == {"value": "open"}
    for path in ("kv/data//closed", "/kv/data/closed", "kv%2f%2fdata/%63losed"):
        assert raw_get(server, client, path)[0] == 403


def test_a_caller_without_permission_learns_nothing_of_mounts_or_routes(kv):
    client = holder(kv, "# nothing")
    paths = ("kv/data/a", "kv/nonsense", "absent/data/a", "auth/absent/role/a", "cubbyhole-not")
    assert {client.refused(403, method, path, {}) for path in paths for method in ("GET", "POST")} == {
        wrapped("permission denied")
    }


def test_bodies_past_the_limits_are_refused(kv):
    as_json = kv.using({"Content-Type": "application/json"})
    assert "nested more than 128 deep" in as_json.refused(400, "POST", "kv/data/a", b'{"data":' + b"[" * 1_000_000)
    assert "number of strings" in kv.refused(400, "POST", "kv/data/a", {"data": {"a": [""] * 1000}})
    assert "memory" in as_json.refused(400, "POST", "kv/data/a", b'{"data":{"a":[' + b"0," * 4_000_000 + b"0]}}")
    deepest = json.loads('{"a":' * 127 + "1" + "}" * 127)
    kv.write("kv/data/deep", data=deepest)
    assert kv.read("kv/data/deep")["data"] == deepest and kv.keys("kv/metadata") == ["deep"]


def test_a_body_may_be_a_form_or_json_with_a_byte_order_mark(kv):
    form = kv.using({"Content-Type": "application/x-www-form-urlencoded"})
    form.ok("POST", "cubbyhole/form", b"a=1+%C3%A9&b=2&b=3")
    form.ok("POST", "cubbyhole/json", b'\xef\xbb\xbf{\r\n\t"a": "1"\r\n}')
    assert [kv.read(f"cubbyhole/{name}") for name in ("form", "json")] == [{"a": "1 é", "b": "2,3"}, {"a": "1"}]
    assert "UTF-16" in form.refused(400, "POST", "cubbyhole/wide", '{"a": "1"}'.encode("utf-16"))


def test_a_failed_request_still_uses_up_its_token(kv):
    client = holder(kv, 'path "kv/data/a" { capabilities = ["create"] }', num_uses=3)
    assert [client.status("GET", "kv/data/a"), client.status("POST", "kv/data/a", {})] == [403, 400]
    assert [client.status("GET", "auth/token/lookup-self") for _ in range(2)] == [200, 403]


def test_of_racing_creators_none_overwrites(server, kv):
    token = holder(kv, 'path "kv/data/*" { capabilities = ["create"] }').token

    def create(number):
        client = server.client().inside(kv.namespace).with_token(token)
        return client.status("POST", "kv/data/once", {"data": {"value": number}})

    with ThreadPoolExecutor(12) as pool:
        codes = list(pool.map(create, range(12)))
    assert sorted(codes) == [200] + [403] * 11
    assert kv.read("kv/data/once")["data"] == {"value": codes.index(200)}


def test_writers_of_one_secret_all_get_their_turn(server, kv):
    def write_some(_):
        client = server.root().inside(kv.namespace)
        return [client.write("kv/data/hot", data={"a": 1})["version"] for _ in range(10)]

    with ThreadPoolExecutor(12) as pool:
        assert sorted(version for some in pool.map(write_some, range(12)) for version in some) == list(range(1, 121))


@pytest.fixture
def job(kv, gitlab):
    kv.write("sys/auth/jwt", type="jwt")
    kv.write("auth/jwt/config", jwt_validation_pubkeys=gitlab.public_pem())
    kv.write("auth/jwt/role/ci", role_type="jwt", user_claim="job_id", bound_audiences=AUDIENCE, policies="ci")
    kv.write("sys/policies/acl/ci", policy='path "*" { capabilities = ["read", "update", "sudo"] }')
    kv.write("kv/data/a", data={"value": MARKER})
    return kv.with_token("").using(inline_login("auth/jwt/login", "ci", gitlab.job_token(3)))


def test_an_inline_login_leaves_no_token_or_entity_and_can_make_no_token(kv, job):
    assert job.read("kv/data/a")["data"] == {"value": MARKER}
    assert 400 <= job.status("POST", "auth/token/create", {}) < 500
    assert kv.status("LIST", "auth/token/accessors") == kv.status("LIST", "identity/entity/id") == 404


@pytest.mark.parametrize("operation", ["delete", "list", "help", "alias-lookahead", "renew", "UPDATE"])
def test_an_inline_login_reaches_no_other_operation(job, operation):
    refusal = job.using({"X-Vault-Inline-Auth-Operation": operation}).refused(400, "GET", "kv/data/a")
    assert "expected a valid login operation" in refusal


def test_inline_headers_are_ignored_where_no_token_is_needed(job, gitlab):
    broken = job.using({"X-Vault-Inline-Auth-Parameter-token": "!"})
    assert broken.status("POST", "auth/jwt/login", {"role": "ci", "jwt": gitlab.job_token(3)}) == 200
    assert broken.inside("").status("GET", "sys/health") == 200
    assert broken.status("GET", "kv/data/a") == 400


def operations(client):
    for pattern, entry in client.ok("GET", "sys/internal/specs/openapi")["paths"].items():
        for method in entry.keys() & {"get", "post", "delete", "patch"}:
            yield method.upper(), pattern, entry


def example(pattern):
    return re.sub(r"\{\w+}", "x", pattern[1:])


# The routes of `sys/` that concern one namespace. Whatever is not listed, a new route too, counts as server-wide.
OF_A_NAMESPACE = re.compile(
    r"/sys/(auth|capabilities|capabilities-accessor|capabilities-self|decode-token|external-keys|generate-root-token"
    r"|internal/specs|internal/ui|key-status|keyring(?!/config)|leader|leases|mounts|namespaces|policies|policy"
    r"|quotas/namespaces|remount|rotate(?!/.*/backup)|seal-status|tools|transaction|workflows|wrapping)(/|$)"
)


def test_server_wide_routes_exist_in_the_root_namespace_alone(root, ns):
    server_wide = [
        (method, pattern)
        for method, pattern, _ in operations(root)
        if pattern.startswith("/sys/") and not OF_A_NAMESPACE.match(pattern)
    ]
    for prefix in ("audit", "config/", "metrics", "seal", "unseal", "init", "quotas/", "step-down"):
        assert any(pattern.startswith(f"/sys/{prefix}") for _, pattern in server_wide), prefix
    client = root.using({"Content-Type": "application/merge-patch+json"})
    for method, pattern in server_wide:
        refusal = client.refused(400, method, f"{ns.namespace}/{example(pattern)}")
        assert refusal == "operation only available in root namespace", pattern
    assert not {pattern for _, pattern in server_wide} & {pattern for _, pattern, _ in operations(ns)}


def test_no_field_of_any_route_echoes_a_wrongly_typed_secret(server, kv):
    for kind in ("jwt", "approle"):
        kv.write(f"sys/auth/{kind}", type=kind)
    wrong = {"string": [MARKER], "array": [{MARKER: MARKER}]}
    checked = 0
    for method, pattern, entry in operations(kv):
        content = entry[method.lower()].get("requestBody", {}).get("content", {}).get("application/json")
        for name, schema in content["schema"]["properties"].items() if content else ():
            if "type" in schema:
                value = MARKER if schema.get("format") == "duration" else wrong.get(schema["type"], MARKER)
                reply = kv.call(method, example(pattern), {name: value})
                assert 400 <= reply.status_code < 500 and MARKER not in reply.text, f"{pattern} {name}: {reply.text}"
                checked += 1
    assert checked > 200 and MARKER not in server.log.read_text()


def test_every_route_and_field_has_help(kv, cli):
    for method, pattern, entry in operations(kv):
        assert entry["description"], pattern
        for content in entry[method.lower()].get("requestBody", {}).get("content", {}).values():
            assert all(schema["description"] for schema in content["schema"]["properties"].values()), pattern
    assert "version (int)" in cli("path-help", "kv/data/a")
    assert "metadata/" in cli("path-help", "kv")


def test_the_api_description_shows_only_what_the_caller_reaches(kv):
    assert "/kv/data/{path}" in kv.ok("GET", "sys/internal/specs/openapi")["paths"]
    assert "/kv/data/{path}" not in holder(kv, "# nothing").ok("GET", "sys/internal/specs/openapi")["paths"]
    assert kv.with_token("").ok("GET", "sys/internal/specs/openapi")["paths"] == {}


def test_every_acknowledged_write_survives_sigkill(new_server, tmp_path):
    server = new_server(seal=static_seal(tmp_path)).start()
    server.initialise().write("sys/mounts/kv", type="kv-v2")
    acknowledged = []

    def write_until_it_dies(writer):
        client = server.root()
        for name in (f"{writer}/{number}" for number in range(100_000)):
            try:
                client.write(f"kv/data/{name}", data={"value": name})
            except requests.RequestException:
                return
            acknowledged.append(name)

    for crash in range(1, 4):
        writers = [threading.Thread(target=write_until_it_dies, args=(f"{crash}-{n}",)) for n in range(4)]
        for writer in writers:
            writer.start()
        wait_for("more writes", lambda enough=60 * crash: len(acknowledged) >= enough)
        server.kill()
        for writer in writers:
            writer.join()
        server.start().await_health(200)

    root = server.root()
    listed = root.ok("SCAN", "kv/metadata")["data"]["keys"]
    assert set(acknowledged) <= set(listed)
    assert [root.read(f"kv/data/{name}")["data"]["value"] for name in listed] == listed


def test_commas_do_not_get_a_list_past_the_limit_on_values(kv):
    assert kv.write("sys/capabilities-self", paths="a," * 4095 + "a") == {"a": ["root"]}
    for path, field in (("sys/capabilities-self", "paths"), ("kv/delete/a", "versions")):
        assert "more than 4096 items" in kv.refused(400, "POST", path, {field: "1," * 4096 + "1"})

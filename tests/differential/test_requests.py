"""What every route shares: methods, paths, bodies, inline logins, help, CORS and auditing."""

import base64
import json

import pytest

from rig import chart
from rig.client import inline_login
from rig.compare import leaves
from rig.gitlab import AUDIENCE

WORDING = ["request-wording", "errors"]


@pytest.fixture
def kv(twin):
    twin.prepare("POST", "sys/mounts/kv", {"type": "kv"})
    twin.prepare("POST", "kv/a", {"value": "1"})
    return twin


def test_methods_paths_and_headers(kv):
    for path in ("kv/a", "kv%2fa", "kv/absent", "absent/a", "auth/token/absent", "sys/mounts/", "kv?list=true"):
        kv.get(path)
        kv.with_token("").get(path)
    for method in ("BREW", "OPTIONS", "HEAD", "DELETE"):
        kv.call(method, "auth/token/lookup-self")
    kv.post("kv/a/", {"value": "1"})
    kv.call("PATCH", "kv/a", {})
    kv.with_token("").using({"Authorization": f"Bearer {kv.client.token}"}).get("kv/a")
    kv.inside("absent").get("kv/a")
    kv.inside(f"/{kv.namespace}/").get("kv/a")
    for path in ("sys/health", "sys/audit", "sys/config/cors"):
        kv.get(path)
    kv.using({"X-Vault-Wrap-TTL": "-5"}).get("kv/a")
    kv.using({"X-Vault-Wrap-TTL": "soon"}).get("kv/a", differs=WORDING)
    kv.get("kv?list=maybe", differs=WORDING)
    kv.get("kv?list=true&scan=true", differs=WORDING)
    kv.get("kv/a%00", differs=["request-wording", "errors", "headers"])
    kv.get("kv//a", differs=["no-redirects", "status", "headers", "body"])


def test_bodies_and_fields(kv):
    form = kv.using({"Content-Type": "application/x-www-form-urlencoded"})
    for body in (b"a=1&b=2&b=3", b'{"a": 0.1}'):
        form.post("kv/form", body)
        kv.get("kv/form")
    as_json = kv.using({"Content-Type": "application/json"})
    for body in (b"", b"null"):
        as_json.post("kv/a", body)
    for body in (b"{", b"[]", b"{} x"):
        as_json.post("kv/a", body, differs=WORDING)
    kv.post("kv/a", {"a": [""] * 1000})
    for body in ({"num_uses": "many"}, {"num_uses": [1]}, {"renewable": 2}, {"display_name": {}}):
        kv.post("auth/token/create", body)
    kv.post("auth/token/create", {"policies": "default", "zebra": 1, "aardvark": 2})


def test_inline_logins(kv, gitlab):
    kv.prepare("POST", "sys/auth/jwt", {"type": "jwt"})
    kv.prepare("POST", "auth/jwt/config", {"jwt_validation_pubkeys": gitlab.public_pem()})
    role = {"role_type": "jwt", "user_claim": "job_id", "bound_audiences": AUDIENCE, "policies": "ci"}
    kv.prepare("POST", "auth/jwt/role/ci", role)
    kv.prepare("POST", "sys/policies/acl/ci", {"policy": 'path "kv/a" { capabilities = ["read"] }'})
    headers = inline_login("auth/jwt/login", "ci", gitlab.job_token(3))
    job = kv.with_token("").using(headers)
    for path in ("kv/a", "kv/b", "auth/token/lookup-self"):
        job.get(path)
    job.using({"X-Vault-Inline-Auth-Operation": "create"}).get("kv/a")
    job.inside("").using({"X-Vault-Inline-Auth-Namespace": kv.namespace}).get(f"{kv.namespace}/kv/a")
    job.using(inline_login("auth/jwt/login", "absent", gitlab.job_token(3))).get("kv/a")
    for path in ("sys/mounts", "auth/absent/login", "auth/token/create"):
        job.using({"X-Vault-Inline-Auth-Path": path}).get("kv/a")

    mistake = ["inline-callers-mistake", "status"]
    kv.using(headers).get("kv/a", differs=mistake)
    job.using({"X-Vault-Inline-Auth-Operation": "list"}).get("kv/a", differs=mistake)
    for pair in ([1], {"key": "a"}, {"value": 1}, {"key": 1, "value": 1}, {"key": "a", "value": 1, "more": 1}):
        encoded = base64.urlsafe_b64encode(json.dumps(pair).encode()).rstrip(b"=").decode()
        job.using({"X-Vault-Inline-Auth-Parameter-x": encoded}).get("kv/a", differs=mistake)


def test_help_and_the_api_description(kv):
    kv.get("kv/a?help=1", differs=["own-help", "help", "openapi"])
    kv.with_token("").get("kv/a?help=1")
    kv.get("sys/internal/specs/openapi", differs=["own-help", "info", "paths", "components"])
    kv.with_token("").post("sys/internal/specs/openapi", {}, differs=["own-help", "info"])


def test_cors(new_twin):
    twin, path = new_twin(), "sys/config/cors"
    twin.get(path)
    for origins in ("", "*,https://a.example"):
        twin.post(path, {"allowed_origins": origins}, differs=["cors-callers-mistake", "status"])
    twin.post(path, {"allowed_origins": "https://a.example", "allowed_headers": "X-Mine", "allow_credentials": True})
    twin.get(path)
    browser = twin.using({"Origin": "https://a.example"})
    browser.get("sys/leader")
    preflight = browser.using({"Access-Control-Request-Method": "GET"})
    preflight.call("OPTIONS", "sys/mounts", differs=["cors-preflight", "headers"])
    twin.using({"Origin": "https://b.example"}).get(path)
    twin.delete(path)
    twin.using({"Origin": "https://b.example"}).get(path)


def audited_twin(new_twin, **config):
    def declare(server):
        server.config["audit"] = [chart.file_audit(server.folder / "audit.log")]

    return new_twin(prepare=declare, **config)


def test_audit_routes(new_twin):
    twin = audited_twin(new_twin, unsafe_allow_api_audit_creation=True)
    discard = {"file_path": "discard"}
    for body in ({}, {"type": "pigeon"}, {"type": "file"}, {"type": "file", "options": discard | {"format": "xml"}}):
        twin.post("sys/audit/new", body)
    for _ in range(2):
        twin.post("sys/audit/new", {"type": "file", "description": "more", "options": discard})
    twin.get("sys/audit", varies=["*stdout/.options.file_path"])
    twin.post("sys/audit-hash/new", {"input": "a"}, varies=["hash", "data.hash"])
    twin.post("sys/audit-hash/new", {})
    for name in ("new", "absent", "stdout"):
        twin.delete(f"sys/audit/{name}")
    twin.post("sys/audit-hash/new", {"input": "a"})

    headers = "sys/config/auditing/request-headers"
    twin.post(f"{headers}/X-Job", {"hmac": True})
    twin.get(headers)
    twin.get(f"{headers}/x-job")
    twin.get(f"{headers}/X-Job", differs=["audited-header-case", "*X-Job", "*x-job"])
    twin.delete(f"{headers}/X-Job")
    twin.get(f"{headers}/x-job")


def test_audit_entries_have_the_same_members(new_twin, gitlab):
    twin = audited_twin(new_twin).new_namespace("tenant")
    twin.prepare("POST", "sys/mounts/kv", {"type": "kv"})
    twin.prepare("POST", "sys/auth/jwt", {"type": "jwt"})
    twin.prepare("POST", "auth/jwt/config", {"jwt_validation_pubkeys": gitlab.public_pem()})
    role = {"role_type": "jwt", "user_claim": "job_id", "bound_audiences": AUDIENCE, "policies": "ci"}
    twin.prepare("POST", "auth/jwt/role/ci", role)
    twin.prepare("POST", "sys/policies/acl/ci", {"policy": 'path "kv/a" { capabilities = ["create", "read"] }'})
    logs = [server.folder / "audit.log" for server in twin.servers]
    before = [len(log.read_text().splitlines()) for log in logs]

    auth = twin.with_token("").prepare("POST", "auth/jwt/login", {"role": "ci", "jwt": gitlab.job_token(3)})["auth"]
    job = twin.with_token(auth["client_token"])
    job.post("kv/a", {"value": "1", "list": ["a", 2], "when": "2020-01-01T00:00:00Z"})
    job.get("kv/a")
    job.get("kv/b")
    twin.with_token("bad").get("kv/a")

    ours, theirs = (
        [json.loads(line) for line in log.read_text().splitlines()[skip:]]
        for log, skip in zip(logs, before, strict=True)
    )
    assert len(ours) == len(theirs) == 10
    made_up = {
        "time",
        "token_issue_time",
        "id",
        "client_id",
        "entity_id",
        "namespace_id",
        "mount_accessor",
        "remote_port",
    }

    def plain(path, value):
        if isinstance(value, str) and value != "<absent>":
            return "made up" if path[-1] in made_up else value.split(":")[0] if value.startswith("hmac-") else value
        return "made up" if path[-1] in made_up and value != "<absent>" else value

    differing = {
        ".".join(path[1:]) for path, one, other in leaves(ours, theirs) if plain(path, one) != plain(path, other)
    }
    # docs/audit.md gives these.
    assert differing == {
        "auth.entity_created",
        "request.mount_accessor",
        "response.mount_accessor",
        "response.secret",
    }


def test_consistency_headers_and_a_cluster_of_one(root_twin):
    for name, value in (
        ("X-Vault-Inconsistent", "sometimes"),
        ("X-Vault-Inconsistent", "fail"),
        ("X-Vault-Index", "!"),
    ):
        root_twin.using({name: value}).get("cubbyhole/absent")
    root_twin.get("sys/ha-status", varies=["*_address"])
    root_twin.post("sys/step-down")
    root_twin.with_token("").post("sys/step-down", differs=["step-down-alone", "status", "errors"])

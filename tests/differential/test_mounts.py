import pytest

KV = {"type": "kv"}
WORDING = ["mount-wording", "errors"]
QUEUED = ["remount-is-immediate", "warnings"]


def test_the_mounts_that_are_built_in(twin):
    for path in ("mounts", "auth", "mounts/sys", "mounts/auth/token", "auth/token", "internal/ui/mounts"):
        twin.get(f"sys/{path}")
    for path in ("sys", "identity", "cubbyhole", "auth/token"):
        twin.get(f"sys/mounts/{path}/tune")
        twin.delete(f"sys/mounts/{path}")
    for path in ("sys", "identity", "cubbyhole"):
        twin.post(f"sys/mounts/{path}/tune", {"default_lease_ttl": "1h"})
    twin.delete("sys/auth/token")
    twin.post("sys/auth/token/tune", {"token_type": "batch"})
    twin.post("sys/auth/token/tune", {"default_lease_ttl": "1h", "description": "mine"})
    twin.get("sys/auth/token/tune", differs=["token-mount-tuning", "*default_lease_ttl"])


def test_where_a_secrets_engine_may_go(twin):
    for path in ("m/n", "m", "m/n/o", "m/n", "M/n", "sys", "sys/x", "auth", "auth/x", "audit/x", "identity/x", "t/"):
        twin.post(f"sys/mounts/{path}", KV)
    twin.prepare("POST", "sys/namespaces/child")
    twin.post("sys/mounts/child/x", KV)
    twin.get("sys/mounts")
    twin.get("sys/mounts/m/n")
    twin.get("sys/mounts/m")
    twin.get("sys/mounts/m/n/o", differs=["mount-exact-path", "status", "body"])
    for path in ("m", "m/n/o", "absent", "m/n"):
        twin.delete(f"sys/mounts/{path}")
    twin.get("sys/mounts/m/n")


def test_types_and_settings(twin):
    config = {"default_lease_ttl": 5, "max_lease_ttl": "1h", "force_no_cache": True, "listing_visibility": "unauth"}
    config |= {"audit_non_hmac_request_keys": ["a"], "allowed_response_headers": ["b"], "token_type": "batch"}
    flags = {"local": True, "seal_wrap": True, "external_entropy_access": True}
    bodies = [
        {"type": "kv-v2", "options": {"version": "1"}},
        {"type": "kv-v1"},
        {"type": "generic"},
        {"type": "plugin", "plugin_name": "kv"},
        KV | flags | {"description": "d", "options": {"a": "b"}, "config": config},
    ]
    for number, body in enumerate(bodies):
        twin.post(f"sys/mounts/m{number}", body)
        twin.get(f"sys/mounts/m{number}")
        twin.get(f"sys/mounts/m{number}/tune")


def test_refused_settings(twin):
    for body in ({}, {"type": "cubbyhole"}, {"type": "system"}):
        twin.post("sys/mounts/m", body)
    for config in ({"default_lease_ttl": "2h", "max_lease_ttl": "1h"}, {"default_lease_ttl": "9000h"}):
        twin.post("sys/mounts/m", KV | {"config": config})
    for body in ({"type": "jwt"}, KV | {"options": {"version": "3"}}, KV | {"config": {"default_lease_ttl": "x"}}):
        twin.post("sys/mounts/m", body, differs=WORDING)


def test_tuning(twin):
    twin.prepare("POST", "sys/mounts/m", KV)
    bodies = [
        {"default_lease_ttl": "2h", "max_lease_ttl": "1h"},
        {"default_lease_ttl": 60, "max_lease_ttl": "1d"},
        {"max_lease_ttl": "system", "default_lease_ttl": ""},
        {"token_type": "batch"},
        {"listing_visibility": "hidden", "audit_non_hmac_response_keys": "a,b", "passthrough_request_headers": ["x"]},
        {"listing_visibility": "", "description": "d"},
        {"user_lockout_config": {"lockout_threshold": "3"}},
        {"options": {"a": "b"}},
        {"options": {"a": ""}},
    ]
    for body in bodies:
        twin.post("sys/mounts/m/tune", body)
        twin.get("sys/mounts/m/tune")
    for body in ({"default_lease_ttl": "x"}, {"listing_visibility": "x"}, {"plugin_version": "v1.0.0"}):
        twin.post("sys/mounts/m/tune", body, differs=WORDING)
    twin.post("sys/mounts/m/tune", {"options": {"version": "2"}}, differs=["kv-upgrade-is-immediate", "status", "body"])
    twin.post("sys/mounts/m/tune", {"options": {"version": "1"}})
    twin.post("sys/mounts/m/tune", {"default_lease_ttl": "-5"}, differs=["mount-negative-ttl", "status", "errors"])
    twin.get("sys/mounts/absent/tune")
    twin.post("sys/mounts/absent/tune", {})


def test_login_methods(twin):
    for path, kind in (("j", "jwt"), ("j", "jwt"), ("j/k", "jwt"), ("token/x", "jwt"), ("t", "token"), ("e", "")):
        twin.post(f"sys/auth/{path}", {"type": kind})
    twin.post("sys/auth/z", {"type": "jwt", "config": {"token_type": "x"}})
    twin.post("sys/auth/z", {"type": "jwt", "options": {"version": "2"}})
    twin.post("sys/auth/o", {"type": "oidc", "config": {"token_type": "batch"}})
    twin.post("sys/auth/a", {"type": "approle"})
    for token_type in ("default", "default-batch"):
        twin.post("sys/auth/j/tune", {"token_type": token_type})
    lockout = {"lockout_threshold": "3", "lockout_duration": "1m", "lockout_counter_reset_duration": "2m"}
    twin.post("sys/auth/a/tune", {"user_lockout_config": lockout | {"lockout_disable": True}})
    for path in ("auth", "auth/j", "auth/j/tune", "auth/a/tune", "mounts/auth/o/tune", "auth/no", "auth/no/tune"):
        twin.get(f"sys/{path}")
    enabled = {"user_lockout_config": lockout | {"lockout_disable": False}}
    twin.post("sys/auth/a/tune", enabled, differs=["no-user-lockout", "status", "body"])
    twin.delete("sys/mounts/auth/j")
    twin.delete("sys/auth/j")
    twin.delete("sys/auth/j")


@pytest.mark.parametrize(
    ("method", "path"),
    [
        *((method, "sys/auth/token") for method in ("GET", "POST", "DELETE")),
        *((method, "sys/auth/token/tune") for method in ("GET", "POST")),
        *((method, "sys/mounts/auth/token/tune") for method in ("GET", "POST")),
        *((method, "sys/mounts/m") for method in ("GET", "POST", "DELETE")),
        *((method, "sys/namespaces/n") for method in ("GET", "POST", "DELETE")),
        ("GET", "sys/auth"),
        ("POST", "sys/remount"),
        ("GET", "sys/remount/status/x"),
    ],
)
def test_which_routes_need_sudo(twin, method, path):
    policy = 'path "*" { capabilities = ["create", "read", "update", "delete"] }'
    twin.prepare("POST", "sys/policies/acl/no-sudo", {"policy": policy})
    token = twin.prepare("POST", "auth/token/create", {"policies": "no-sudo"})["auth"]["client_token"]
    twin.with_token(token).call(method, path)


def test_remount(twin):
    twin.prepare("POST", "sys/mounts/a", KV)
    twin.prepare("POST", "sys/mounts/b", KV)
    twin.prepare("POST", "sys/auth/j", {"type": "jwt"})
    refused = [("", ""), ("no", "x"), ("a", "b/x"), ("sys", "x"), ("a", "sys/x"), ("a", "auth/x"), ("a", "x ")]
    for source, target in [*refused, ("auth/j", "x"), ("auth/token", "auth/t")]:
        twin.post("sys/remount", {"from": source, "to": target})
    moved = twin.post("sys/remount", {"from": "a", "to": "c"}, differs=QUEUED, varies=["*migration_id"])
    twin.get(f"sys/remount/status/{moved['migration_id']}", varies=["data.migration_info.status"])
    twin.get("sys/remount/status/x")


def test_what_a_caller_can_see(twin):
    twin.prepare("POST", "sys/mounts/kv", {"type": "kv-v2"})
    twin.prepare("POST", "sys/mounts/hidden", KV)
    twin.prepare("POST", "sys/auth/o", {"type": "oidc", "config": {"listing_visibility": "unauth"}})
    twin.prepare("POST", "sys/policies/acl/p", {"policy": 'path "kv/data/a" { capabilities = ["read"] }'})
    token = twin.prepare("POST", "auth/token/create", {"policies": "p"})["auth"]["client_token"]
    for caller in (twin, twin.with_token(token), twin.with_token(""), twin.with_token("wrong")):
        for path in ("", "/kv/a/b", "/kv", "/hidden", "/absent", "/auth/o/x"):
            caller.get(f"sys/internal/ui/mounts{path}")

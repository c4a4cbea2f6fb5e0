"""AppRole, beside OpenBao."""

import pytest

LOGIN = "auth/approle/login"
ROLE = "auth/approle/role/app"
ABSENT = "auth/approle/role/absent"
WORDING = ["token-wording", "errors"]
MISTAKE = ["token-callers-mistake", "status"]


@pytest.fixture
def admin(twin):
    twin.prepare("POST", "sys/auth/approle", {"type": "approle"})
    return twin


def test_roles(admin):
    admin.list("auth/approle/role")
    for body in [
        {},
        {"policies": "B,a", "period": "1h", "token_ttl": 10, "ttl": 5},
        {"policies": "q", "token_policies": "X, y,a,a"},
        {"token_ttl": 100, "token_max_ttl": 10},
        {"token_max_ttl": "9999h", "token_explicit_max_ttl": "1h", "token_no_default_policy": True},
        {"token_num_uses": -1},
        {"token_type": "default-batch"},
        {"token_type": "batch", "token_period": 4},
        {"token_type": "batch", "token_num_uses": 4},
        {"token_bound_cidrs": "192.0.2.1/32,10.1.2.3/8,::1/128", "bind_secret_id": False},
        {"token_bound_cidrs": "192.0.2.1", "token_strictly_bind_ip": True},
        {"bound_cidr_list": "192.0.2.1/32", "secret_id_ttl": "1h", "secret_id_num_uses": 2},
        {"secret_id_num_uses": -1},
        {"role_id": ""},
        {"local_secret_ids": True},
    ]:
        admin.delete(ROLE)
        admin.post("auth/approle/role/App", body)
        admin.get(ROLE)
    admin.post(ROLE, {"local_secret_ids": True})
    admin.post(ROLE, {"role_id": "taken"})
    admin.post(ABSENT, {"role_id": "taken"}, differs=MISTAKE)
    admin.post(ABSENT, {"bind_secret_id": False}, differs=MISTAKE)
    admin.post(ABSENT, {"secret_id_bound_cidrs": "x"}, differs=[*MISTAKE, "errors"])
    admin.post(ABSENT, {"token_bound_cidrs": "x"}, differs=WORDING)
    admin.post(ABSENT, {"token_type": "x"}, differs=WORDING)
    admin.post("auth/approle/role/other")
    admin.list("auth/approle/role?after=app")


def test_settings_on_their_own_paths(admin):
    admin.post(ROLE, {"token_ttl": 10, "token_max_ttl": 20})
    for leaf, field, values in [
        ("policies", "policies", ["B,a"]),
        ("policies", "token_policies", ["c"]),
        ("period", "period", [5]),
        ("period", "token_period", [6]),
        ("secret-id-bound-cidrs", "secret_id_bound_cidrs", ["192.0.2.1/32"]),
        ("token-bound-cidrs", "token_bound_cidrs", ["192.0.2.1/32"]),
        ("secret-id-num-uses", "secret_id_num_uses", [-1, 2]),
        ("secret-id-ttl", "secret_id_ttl", [4]),
        ("token-max-ttl", "token_max_ttl", [4, 30]),
        ("token-ttl", "token_ttl", [15]),
        ("token-num-uses", "token_num_uses", [3]),
        ("role-id", "role_id", ["", "new"]),
        ("local-secret-ids", "local_secret_ids", [True]),
    ]:
        admin.post(f"{ROLE}/{leaf}")
        for value in values:
            admin.post(f"{ROLE}/{leaf}", {field: value})
        for method in ("GET", "DELETE", "GET"):
            admin.call(method, f"{ROLE}/{leaf}")
        admin.post(f"{ABSENT}/{leaf}", {field: values[-1]})
        admin.get(f"{ABSENT}/{leaf}")
        admin.delete(f"{ABSENT}/{leaf}")

    works_here = "approle-setting-paths"
    admin.post(f"{ROLE}/bound-cidr-list", {"bound_cidr_list": "192.0.2.0/24"})
    admin.get(f"{ROLE}/bound-cidr-list", differs=[works_here, "data.bound_cidr_list"])
    bind = f"{ROLE}/bind-secret-id"
    assert admin.post(bind, {"bind_secret_id": False}, differs=[works_here, "status", "body"]).status == 204
    assert admin.get(bind, differs=[works_here, "status", "body"])["data"] == {"bind_secret_id": False}
    admin.delete(bind, differs=[works_here, "status", "body"])
    admin.delete(f"{ROLE}/bound-cidr-list")
    admin.get(ROLE, differs=[works_here, "data.secret_id_bound_cidrs"])


def test_secret_ids(admin):
    admin.post(ROLE, {"secret_id_ttl": 100, "secret_id_num_uses": 3, "secret_id_bound_cidrs": "127.0.0.0/8"})
    admin.list(f"{ROLE}/secret-id")
    for body in [
        {},
        {"metadata": '{"a":"b"}', "cidr_list": "127.0.0.1/32", "token_bound_cidrs": "127.0.0.0/8"},
        {"metadata": "a=b,C=D", "ttl": 50, "num_uses": 1},
        {"metadata": "eyJhIjoiYiJ9"},
        *({"metadata": text} for text in ("x", '{"a":1}')),
        *({"num_uses": count} for count in (-1, 0, 4)),
        *({"ttl": ttl} for ttl in (0, 200)),
    ]:
        reply = admin.post(f"{ROLE}/secret-id", body)
        if reply.status == 200:
            admin.post(f"{ROLE}/secret-id/lookup", {"secret_id": reply["data"]["secret_id"]})
    admin.list(f"{ROLE}/secret-id")
    admin.post(f"{ROLE}/secret-id", {"cidr_list": "192.0.2.0/24"}, differs=[*MISTAKE, "errors"])
    admin.post(f"{ROLE}/secret-id", {"metadata": '{"a":""}'}, differs=WORDING)
    admin.post(f"{ABSENT}/secret-id")
    admin.list(f"{ABSENT}/secret-id")
    admin.post("auth/approle/tidy/secret-id", differs=["token-wording", "warnings"])


def test_custom_secret_ids_and_destroying(admin):
    admin.post(ROLE)
    admin.post(f"{ROLE}/custom-secret-id")
    admin.post(f"{ABSENT}/custom-secret-id", {"secret_id": "chosen"})
    for leaf, field in (("secret-id", "secret_id"), ("secret-id-accessor", "secret_id_accessor")):
        for method in ("POST", "DELETE"):
            value = admin.post(f"{ROLE}/custom-secret-id", {"secret_id": "chosen"})["data"][field]
            admin.post(f"{ROLE}/custom-secret-id", {"secret_id": "chosen"}, differs=MISTAKE)
            admin.post(f"{ROLE}/{leaf}/lookup", {field: value})
            admin.call(method, f"{ROLE}/{leaf}/destroy" + (f"?{field}={value}" * (method == "DELETE")), {field: value})
            admin.post(f"{ROLE}/secret-id/lookup", {"secret_id": "chosen"})
        for action in ("lookup", "destroy"):
            admin.post(f"{ROLE}/{leaf}/{action}")
            is_compared = (leaf, action) == ("secret-id-accessor", "lookup")  # by Terraform's provider
            admin.post(f"{ABSENT}/{leaf}/{action}", {field: "x"}, differs=[] if is_compared else MISTAKE)
    admin.post(f"{ROLE}/secret-id/destroy", {"secret_id": "x"})
    unknown = {"secret_id_accessor": "x"}
    admin.post(f"{ROLE}/secret-id-accessor/lookup", unknown, differs=["token-wording", "data.error"])
    admin.post(f"{ROLE}/secret-id-accessor/destroy", unknown, differs=[*MISTAKE, "errors"])


def test_logging_in_and_renewing(admin):
    anyone = admin.with_token("")
    admin.post(ROLE, {"token_policies": "B,a", "token_ttl": 50, "token_max_ttl": 80, "secret_id_num_uses": 2})
    secret = admin.post(f"{ROLE}/secret-id", {"metadata": "a=b,role_name=x", "token_bound_cidrs": "127.0.0.1/32"})
    body = {"role_id": admin.get(f"{ROLE}/role-id")["data"]["role_id"], "secret_id": secret["data"]["secret_id"]}
    anyone.post(LOGIN, differs=MISTAKE)
    for change in ({"secret_id": ""}, {"secret_id": "x"}, {"role_id": "x"}):
        anyone.post(LOGIN, body | change)

    auth = anyone.post(LOGIN, body)["auth"]
    own = admin.with_token(auth["client_token"])
    admin.prepare("POST", f"identity/entity/id/{auth['entity_id']}", {"policies": ["of-entity"]})
    own.get("auth/token/lookup-self")
    admin.post(f"{ROLE}/secret-id/lookup", {"secret_id": body["secret_id"]})
    admin.post(ROLE, {"token_ttl": 30})
    own.post("auth/token/renew-self")
    own.post("auth/token/renew-self", {"increment": 100}, varies=["warnings"])
    anyone.using({"X-Vault-Wrap-TTL": "60"}).post(LOGIN, body)
    anyone.post(LOGIN, body)
    admin.delete(ROLE)
    own.post("auth/token/renew-self", differs=MISTAKE)


def test_a_login_takes_only_a_write(admin):
    anyone = admin.with_token("")
    assert anyone.get(f"{LOGIN}?role_id=app").status == 405
    for method in ("GET", "DELETE"):
        assert anyone.call(method, LOGIN, differs=["approle-login-method", "status", "errors"]).status == 405


def test_logins_bound_by_address(admin):
    anyone = admin.with_token("")
    body = {"role_id": "app", "secret_id": "chosen"}
    admin.post(ROLE, {"role_id": "app"})
    admin.post(f"{ROLE}/custom-secret-id", {"secret_id": "chosen", "cidr_list": "192.0.2.0/24"})
    anyone.post(LOGIN, body)
    admin.post(ROLE, {"bind_secret_id": False, "secret_id_bound_cidrs": "192.0.2.0/24"})
    admin.post(f"{ROLE}/secret-id")
    anyone.post(LOGIN, body, differs=WORDING)
    for change in (
        {"secret_id_bound_cidrs": "127.0.0.0/8", "token_policies": "root"},
        {"token_policies": "a", "token_type": "batch", "token_ttl": "9999h"},
    ):
        admin.post(ROLE, change)
        anyone.post(LOGIN, {"role_id": "app"})
    admin.post(ROLE, {"token_bound_cidrs": "192.0.2.0/24"})
    assert anyone.post(LOGIN, body, differs=["approle-token-cidrs", "status", "body"]).status == 403


def test_failed_logins_lock_nobody_out(admin):
    admin.post(ROLE, {"role_id": "app"})
    admin.post(f"{ROLE}/custom-secret-id", {"secret_id": "right"})
    for _ in range(5):
        admin.post(LOGIN, {"role_id": "app", "secret_id": "wrong"})
    right = {"role_id": "app", "secret_id": "right"}
    assert admin.post(LOGIN, right, differs=["approle-lockout", "status", "body"]).status == 200

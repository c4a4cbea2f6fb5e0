"""AppRole, and through it what all logins share."""

import base64
import json

import pytest

from rig.tokens import TOKEN_POLICY, create_token, race, works
from rig.util import wait_for

LOGIN = "auth/approle/login"
ROLE = "auth/approle/role/app"


@pytest.fixture
def admin(ns):
    ns.write("sys/auth/approle", type="approle")
    return ns


def credentials(admin, **role):
    admin.write(ROLE, role_id="the/id", **role)
    return {"role_id": "the/id", "secret_id": admin.write(f"{ROLE}/secret-id")["secret_id"]}


def log_in(admin, body):
    return admin.with_token(admin.with_token("").ok("POST", LOGIN, body)["auth"]["client_token"])


def inline(admin, body):
    headers = {"X-Vault-Token": "", "X-Vault-Inline-Auth-Path": LOGIN}
    for number, (key, value) in enumerate(body.items()):
        pair = json.dumps({"key": key, "value": value}).encode()
        headers[f"X-Vault-Inline-Auth-Parameter-{number}"] = base64.urlsafe_b64encode(pair).rstrip(b"=").decode()
    return admin.using(headers)


def has_no_tokens(admin):
    return admin.status("LIST", "sys/leases/lookup") == 404 and admin.status("LIST", "auth/token/accessors") == 404


def test_racing_logins_get_exactly_as_many_uses_as_the_secret_id_has(admin):
    body = credentials(admin, secret_id_num_uses=2)
    assert race(admin.with_token(""), 6, lambda client: client.status("POST", LOGIN, body)) == [200] * 2 + [400] * 4
    assert len(admin.keys("auth/token/accessors")) == 2


@pytest.mark.parametrize("policy", ["root", " Root", "response-wrapping"])
def test_a_login_never_gets_a_reserved_policy_and_its_refusal_stores_no_token(admin, policy):
    body = credentials(admin, token_policies=[policy], secret_id_num_uses=1)
    admin.refused(400, "POST", LOGIN, body)
    inline(admin, body).refused(400, "GET", "sys/mounts")
    assert has_no_tokens(admin)
    kept = admin.write(f"{ROLE}/secret-id/lookup", secret_id=body["secret_id"])
    assert kept and kept["secret_id_num_uses"] == 1


def test_bound_cidrs_apply_to_plain_and_inline_logins(admin):
    body = credentials(admin, token_bound_cidrs="192.0.2.0/24")
    admin.refused(403, "POST", LOGIN, body)
    inline(admin, body).refused(403, "POST", "sys/capabilities-self", {"paths": ["a"]})
    admin.write(ROLE, token_bound_cidrs="127.0.0.0/8")
    inline(admin, body).ok("POST", "sys/capabilities-self", {"paths": ["a"]})


def test_a_token_can_be_bound_to_the_address_that_logged_in(admin):
    holder = log_in(admin, credentials(admin, token_strictly_bind_ip=True))
    assert holder.read("auth/token/lookup-self")["bound_cidrs"] == ["127.0.0.1"]


def test_an_inline_login_leaves_no_token_or_lease_and_cannot_create_one(admin):
    admin.write("sys/policies/acl/maker", policy=TOKEN_POLICY)
    admin.write("auth/token/roles/r")
    caller = inline(admin, credentials(admin, token_policies="maker"))
    assert caller.keys("auth/token/roles") == ["r"]
    for path in ("create", "create-orphan", "create/r"):
        caller.refused(400, "POST", f"auth/token/{path}")
    assert has_no_tokens(admin)


def test_an_inline_login_spends_its_secret_id_even_if_the_request_fails(admin):
    body = credentials(admin, secret_id_num_uses=1)
    inline(admin, body).refused(403, "GET", "sys/mounts")
    admin.refused(400, "POST", LOGIN, body)


def test_disabling_the_method_ends_its_tokens_and_their_children_for_good(admin):
    admin.write("sys/policies/acl/maker", policy=TOKEN_POLICY)
    holder = log_in(admin, credentials(admin, token_policies="maker"))
    holders = [holder, create_token(holder), log_in(admin, credentials(admin, token_type="batch"))]
    admin.ok("DELETE", "sys/auth/approle")
    admin.write("sys/auth/approle", type="approle")
    assert not any(works(it) for it in holders)
    assert admin.status("POST", "auth/token/tidy") == 202
    wait_for("the rows to go", lambda: has_no_tokens(admin))


def test_remounting_the_method_revokes_its_tokens(admin):
    holder = log_in(admin, credentials(admin))
    admin.write("sys/remount", **{"from": "auth/approle", "to": "auth/moved"})
    assert not works(holder)


def test_a_disabled_or_deleted_entity_stops_tokens_and_logins(admin):
    body = credentials(admin)
    holder = log_in(admin, body)
    entity = f"identity/entity/id/{holder.read('auth/token/lookup-self')['entity_id']}"
    admin.write(entity, disabled=True)
    assert not works(holder)
    admin.refused(403, "POST", LOGIN, body)
    inline(admin, body).refused(403, "POST", "sys/capabilities-self", {"paths": ["a"]})
    admin.write(entity, disabled=False)
    assert works(holder)
    admin.ok("DELETE", entity)
    assert not works(holder)


@pytest.mark.parametrize(
    ("tuned", "of_role", "expected"),
    [
        ("default-batch", "default", "batch"),
        ("default-batch", "service", "service"),
        ("batch", "service", "batch"),
        ("service", "batch", "service"),
    ],
)
def test_the_mount_has_the_last_word_on_type_and_lifetime(admin, tuned, of_role, expected):
    admin.write("sys/auth/approle/tune", token_type=tuned, default_lease_ttl="1m", max_lease_ttl="2m")
    auth = admin.ok("POST", LOGIN, credentials(admin, token_type=of_role, token_ttl="1h"))["auth"]
    assert (auth["token_type"], auth["lease_duration"]) == (expected, 120)


def test_a_secret_id_is_good_for_its_own_role_alone_and_not_for_a_later_one_of_that_name(admin):
    body = credentials(admin)
    admin.write("auth/approle/role/other", role_id="other")
    admin.refused(400, "POST", LOGIN, body | {"role_id": "other"})
    accessor = {"secret_id_accessor": admin.keys(f"{ROLE}/secret-id")[0]}
    admin.refused(400, "POST", "auth/approle/role/other/secret-id-accessor/destroy", accessor)
    admin.ok("DELETE", ROLE)
    admin.write(ROLE, role_id=body["role_id"])
    admin.refused(400, "POST", LOGIN, body)


def test_a_changed_role_id_frees_the_old_one(admin):
    body = credentials(admin)
    admin.write(f"{ROLE}/role-id", role_id="new")
    admin.refused(400, "POST", LOGIN, body)
    assert works(log_in(admin, body | {"role_id": "new"}))
    admin.write("auth/approle/role/other", role_id=body["role_id"])


def test_a_secret_id_expires_and_can_then_be_registered_again(admin):
    body = credentials(admin, secret_id_ttl=1)
    wait_for("the expiry", lambda: admin.status("LIST", f"{ROLE}/secret-id") == 404, pause=0.1)
    admin.refused(400, "POST", LOGIN, body)
    admin.write(f"{ROLE}/custom-secret-id", secret_id=body["secret_id"])


def test_a_deny_on_a_role_also_stops_its_name_in_capitals(admin):
    rules = f'path "auth/approle/*" {{ capabilities = ["update"] }}\npath "{ROLE}/*" {{ capabilities = ["deny"] }}'
    admin.write("sys/policies/acl/p", policy=rules)
    admin.write(ROLE)
    create_token(admin, policies=["p"]).refused(403, "POST", "auth/approle/role/APP/secret-id")


@pytest.mark.parametrize("value", [["marker"], {"marker": "marker"}])
def test_a_wrongly_typed_login_parameter_gives_400_without_an_echo(admin, value):
    for field in ("role_id", "secret_id"):
        refusal = admin.refused(400, "POST", LOGIN, credentials(admin) | {field: value})
        assert f'converting input for field "{field}"' in refusal and "marker" not in refusal


def test_the_metadata_of_a_secret_id_is_limited(ns):
    ns.write("sys/auth/limited", type="approle")
    ns.write("auth/limited/role/a")
    body = {"metadata": "a=b," * 20_000}
    assert "longer than 65536 bytes" in ns.refused(400, "POST", "auth/limited/role/a/secret-id", body)

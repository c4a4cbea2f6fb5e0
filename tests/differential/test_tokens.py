"""`auth/token/`, `sys/leases` and `sys/wrapping`, beside OpenBao."""

import pytest

from rig.tokens import SUDO_TOKEN_POLICY, TOKEN_POLICY
from rig.util import unique

CREATE = "auth/token/create"
SELF = "auth/token/lookup-self"
ROLE = "auth/token/roles/r"
WORDING = ["token-wording", "errors"]
MISTAKE = ["token-callers-mistake", "status"]
TIDY = ["token-wording", "warnings"]


@pytest.fixture
def admin(twin):
    twin.prepare("POST", "sys/policies/acl/maker", {"policy": TOKEN_POLICY})
    twin.prepare("POST", "sys/policies/acl/sudo", {"policy": SUDO_TOKEN_POLICY})
    return twin


def holder(twin, path=CREATE, **fields):
    return twin.with_token(twin.post(path, fields)["auth"]["client_token"])


def create_and_look_up(admin, creator, path, body):
    reply = creator.post(path, body)
    if reply.status == 200:
        admin.post("auth/token/lookup", {"token": reply["auth"]["client_token"]}, varies=["data.last_renewal_time"])


def test_create(admin):
    for body in [
        {},
        {"policies": ["maker", "Zz"], "meta": {"a": 1}, "display_name": "a b_é!-", "num_uses": 3, "renewable": False},
        {"policies": "maker", "lease": "1h", "no_parent": True, "unknown": 1},
        {"policies": [""]},
        {"policies": ["default"], "no_default_policy": True},
        {"policies": ["root"]},
        {"policies": ["response-wrapping"]},
        {"ttl": "9999h"},
        {"ttl": 90, "explicit_max_ttl": "1m"},
        {"period": "9999h"},
        {"period": "2h", "explicit_max_ttl": "1h"},
        {"period": "1h", "ttl": "2h"},
        {"type": "batch", "ttl": "1h"},
        *({"type": "batch", field: 5} for field in ("num_uses", "period", "explicit_max_ttl")),
        *({field: "-1s"} for field in ("ttl", "period", "explicit_max_ttl")),
        {"type": "other"},
        {"num_uses": -1},
        {"id": "chosen"},
        {"entity_alias": "a"},
    ]:
        create_and_look_up(admin, admin, CREATE, body)
    admin.post(CREATE, {"ttl": "soon"}, differs=WORDING)
    admin.get(CREATE)


def test_what_a_creator_may_ask_for(admin):
    creators = [
        holder(admin, policies=["maker"]),
        holder(admin, policies=["maker"], no_default_policy=True),
        holder(admin, policies=["sudo"], no_default_policy=True),
    ]
    for creator in creators:
        for policies in ([], ["maker"], ["default"], ["other"], ["root"]):
            creator.post(CREATE, {"policies": policies})
        for body in ({"no_parent": True}, {"period": "1h"}, {"no_default_policy": True}):
            creator.post(CREATE, body)
        creator.post("auth/token/create-orphan")
    holder(admin, policies=["maker"], type="batch").post(CREATE)
    holder(admin, policies=["maker"], num_uses=5).post(CREATE)


def test_root_tokens_and_custom_ids(root_twin):
    root_twin.get(SELF)
    for body in ({}, {"policies": ["a", "root"]}, {"explicit_max_ttl": "1h"}, {"period": "1h"}, {"type": "batch"}):
        create_and_look_up(root_twin, root_twin, CREATE, body)
    holder(root_twin, ttl="1h").post(CREATE)
    root_twin.post("auth/token/renew-self")

    name = unique("id")
    root_twin.post(CREATE, {"id": name}, differs=["token-custom-id", "warnings"])
    root_twin.with_token(name).get(SELF)
    for refused in (name, "s.a", "hvs.a", "a.b"):
        root_twin.post(CREATE, {"id": refused})
    batch = {"id": "a", "type": "batch", "policies": ["default"]}
    root_twin.post(CREATE, batch, differs=["token-custom-id", "status", "body"])


def test_lookup_renew_and_revoke(admin):
    auth = admin.post(CREATE, {"policies": ["maker"], "ttl": "1h", "explicit_max_ttl": "3h"})["auth"]
    token, accessor = {"token": auth["client_token"]}, {"accessor": auth["accessor"]}
    own = admin.with_token(auth["client_token"])
    own.get(SELF)
    own.post(SELF)
    own.get("auth/token/lookup")
    own.inside("").get(SELF)
    admin.get(f"auth/token/lookup?token={auth['client_token']}")
    admin.list("auth/token/accessors")
    own.list("auth/token/accessors")
    own.post("auth/token/renew-self")
    admin.post("auth/token/renew", token | {"increment": "9h"}, varies=["warnings"])
    admin.post("auth/token/renew-accessor", accessor | {"increment": 200})
    own.post("auth/token/renew-self")
    admin.post("auth/token/lookup-accessor", accessor, varies=["data.last_renewal_time"])
    own.post("auth/token/revoke-orphan", token)

    child = holder(own)
    grandchild = holder(child)
    admin.post("auth/token/revoke-orphan", token)
    child.get(SELF)
    admin.post("auth/token/revoke-accessor", {"accessor": child.get(SELF)["data"]["accessor"]})
    grandchild.get(SELF)

    last = holder(admin, period="1h", num_uses=3)
    last.get(SELF)
    admin.post("auth/token/renew", {"token": last.client.token, "increment": 5}, varies=["auth.num_uses"])
    for _ in range(3):
        last.get(SELF, varies=["data.last_renewal_time"])
    holder(admin, renewable=False).post("auth/token/renew-self")
    holder(admin).post("auth/token/revoke-self")
    admin.post("auth/token/revoke", {"token": holder(admin).client.token})
    admin.post("auth/token/tidy", differs=TIDY)


def test_missing_unknown_and_batch_tokens(root_twin):
    batch = holder(root_twin, type="batch", policies=["default"])
    for action in ("renew", "revoke"):
        batch.post(f"auth/token/{action}-self")
    for action in ("lookup", "renew", "revoke", "revoke-orphan"):
        for token in ("", "unknown", "b.AAAA", batch.client.token):
            root_twin.post(f"auth/token/{action}", {"token": token})
    for action in ("lookup", "renew", "revoke"):
        for accessor in ("", "unknown"):
            root_twin.post(f"auth/token/{action}-accessor", {"accessor": accessor})


def test_tokens_of_other_namespaces(twin):
    inner = twin.new_namespace()
    below, above = inner.post(CREATE)["auth"], twin.post(CREATE)["auth"]
    twin.post("auth/token/lookup", {"token": below["client_token"]})
    twin.post("auth/token/renew", {"token": below["client_token"], "increment": 60})
    twin.post("auth/token/lookup-accessor", {"accessor": below["accessor"]}, differs=MISTAKE)
    twin.post("auth/token/revoke", {"token": below["client_token"]})
    inner.with_token(below["client_token"]).get(SELF)
    inner.post(
        "auth/token/revoke", {"token": above["client_token"]}, differs=["token-other-namespace", "status", "body"]
    )


def test_writing_roles(twin):
    twin.list("auth/token/roles")
    for body in [
        {},
        {"period": 5, "explicit_max_ttl": 9, "bound_cidrs": "192.0.2.1/32"},
        {"period": 5, "token_period": 6, "bound_cidrs": "192.0.2.1", "token_bound_cidrs": "192.0.2.0/24"},
        {"allowed_policies": "B,a,root", "disallowed_policies": "Z,root", "allowed_entity_aliases": "Bb,a*"},
        {"allowed_policies_glob": "X*,a*", "disallowed_policies_glob": "Q*", "token_num_uses": 3},
        *({"path_suffix": suffix} for suffix in ("v1.2", "a", "a..b", "a/b c")),
        {"token_type": "batch"},
        {"token_type": "batch", "orphan": True},
        {"token_type": "batch", "orphan": True, "renewable": False},
        {"token_type": "batch", "orphan": True, "renewable": False, "token_period": 4},
        {"token_type": "batch", "orphan": True, "renewable": False, "token_explicit_max_ttl": 4},
        {"token_num_uses": -1},
    ]:
        twin.delete(ROLE)
        twin.post(ROLE, body)
        twin.get(ROLE)
    twin.post(ROLE, {"token_type": "default"}, differs=WORDING)
    twin.post(ROLE, {"token_explicit_max_ttl": "9999h"}, differs=["token-wording", "warnings"])
    twin.list("auth/token/roles")
    limited_batch = {"token_type": "batch", "orphan": True, "renewable": False, "token_num_uses": 4}
    twin.post("auth/token/roles/b", limited_batch, differs=["token-role-limits", "status", "body"])


def test_creating_by_role(admin):
    maker = holder(admin, policies=["maker", "p1"])
    limits = {"token_period": 50, "token_explicit_max_ttl": 70, "token_num_uses": 4, "token_bound_cidrs": "127.0.0.1"}
    maker.post(f"{CREATE}/r")
    for role, creator, bodies in [
        ({"allowed_policies": "a,b"}, maker, [{}, {"policies": ["a"]}, {"no_default_policy": True, "no_parent": True}]),
        ({"allowed_policies_glob": "a*"}, maker, [{}, {"policies": ["ab"]}]),
        ({"disallowed_policies_glob": "p*"}, maker, [{}, {"policies": ["other"]}]),
        ({"disallowed_policies": "default"}, maker, [{}, {"policies": ["maker"]}, {"policies": ["default"]}]),
        ({"allowed_policies": "root"}, maker, [{}]),
        ({"allowed_policies": "a", "token_no_default_policy": True}, maker, [{}]),
        ({"token_type": "service"}, maker, [{"type": "batch"}]),
        ({"token_type": "default-batch"}, maker, [{}, {"type": "service"}]),
        ({"allowed_entity_aliases": "Bb,a*"}, maker, [{"entity_alias": name} for name in ("bB", "ax", "c")]),
        ({"orphan": True, "renewable": False, "path_suffix": "v12"}, maker, [{}]),
        (limits, admin, [{}, *({"num_uses": n, "explicit_max_ttl": n, "period": n} for n in (3, 90))]),
    ]:
        admin.delete(ROLE)
        admin.post(ROLE, role)
        for body in bodies:
            create_and_look_up(admin, creator, f"{CREATE}/r", body | {"ttl": 0})

    admin.post("auth/token/roles/few", {"allowed_policies": "a"})
    maker.post(f"{CREATE}/few", {"policies": ["b"]}, differs=WORDING)
    admin.post("auth/token/roles/bare", {"token_no_default_policy": True})
    maker.post(f"{CREATE}/bare", differs=["token-role-limits", "auth.*policies"])


def test_a_renewal_follows_the_role_as_it_is_now(twin):
    twin.post(ROLE, {"token_period": 50})
    own = holder(twin, f"{CREATE}/r")
    twin.post(ROLE, {"token_period": 80})
    own.post("auth/token/renew-self")
    twin.delete(ROLE)
    own.post("auth/token/renew-self", differs=MISTAKE)


def test_leases(twin):
    own = holder(twin, ttl=100)
    twin.list("sys/leases/lookup")
    twin.list("sys/leases/lookup/auth/token")
    twin.list("sys/leases/lookup/none")
    own.list("sys/leases/lookup")
    lease = f"{CREATE}/" + twin.list(f"sys/leases/lookup/{CREATE}", varies=["data.keys"])["data"]["keys"][0]
    twin.post("sys/leases/lookup", {"lease_id": lease})
    twin.post("sys/leases/renew", {"lease_id": lease})
    twin.post(f"sys/leases/renew/{lease}")
    foreign = ["token-other-namespace", "status", "body"]
    twin.new_namespace().post("sys/leases/revoke", {"lease_id": "a/b"}, differs=foreign)
    twin.post(f"sys/leases/revoke/{lease}")
    own.get(SELF)
    twin.post("sys/leases/revoke", {"lease_id": lease})
    for action in ("revoke-prefix", "revoke-force"):
        own = holder(twin)
        own.post(f"sys/leases/{action}/auth/token")
        twin.post(f"sys/leases/{action}/auth/token")
        own.get(SELF)
    twin.post("sys/leases/revoke-prefix/none", {"sync": False})
    twin.post("sys/leases/tidy", differs=TIDY)


def test_missing_and_irrevocable_leases(root_twin):
    for action in ("lookup", "renew", "revoke"):
        for lease in ("", "a/b"):
            root_twin.post(f"sys/leases/{action}", {"lease_id": lease})
    for path in ("sys/leases", "sys/leases/count"):
        for query in ("", "?type=irrevocable", "?type=other"):
            root_twin.get(path + query)
    root_twin.get("sys/leases?type=irrevocable&limit=x", differs=[*MISTAKE, "errors"])


def test_wrapping(twin):
    wrapper = twin.using({"X-Vault-Wrap-TTL": "60"})

    def wrap():
        return wrapper.post("sys/wrapping/wrap", {"a": 1})["wrap_info"]["token"]

    twin.post("sys/wrapping/wrap", {"a": 1})
    token = wrap()
    twin.with_token("").post("sys/wrapping/lookup", {"token": token})
    twin.with_token(token).get("sys/wrapping/lookup")
    twin.post("auth/token/lookup", {"token": token})
    twin.with_token("").post("sys/wrapping/unwrap", {"token": token})
    twin.with_token(token).inside("").post("sys/wrapping/unwrap")
    for action in ("unwrap", "lookup", "rewrap"):
        twin.with_token(token).post(f"sys/wrapping/{action}")
        twin.with_token("").post(f"sys/wrapping/{action}")
        twin.post(f"sys/wrapping/{action}")
        twin.post(f"sys/wrapping/{action}", {"token": token})

    again = wrapper.post("sys/wrapping/unwrap", {"token": wrap()})["wrap_info"]["token"]
    holder(twin).post("sys/wrapping/unwrap", {"token": again})

    older = twin.with_token(wrap())
    older.get("cubbyhole/response", varies=["data.response"])
    older.get("cubbyhole/response")
    misused = twin.with_token(wrap())
    misused.get(SELF)
    misused.post("sys/wrapping/unwrap")
    token = wrap()
    both = ["wrapping-keeps-response", "status", "body"]
    twin.with_token(token).post("sys/wrapping/unwrap", {"token": token}, differs=both)
    twin.post("sys/wrapping/rewrap", {"token": wrap()}, differs=both)


def test_rewrapping(root_twin):
    old = root_twin.using({"X-Vault-Wrap-TTL": "60"}).post("sys/wrapping/wrap", {"a": 1})["wrap_info"]["token"]
    new = root_twin.post("sys/wrapping/rewrap", {"token": old})["wrap_info"]["token"]
    for token in (old, new):
        root_twin.post("sys/wrapping/lookup", {"token": token})
        root_twin.post("sys/wrapping/unwrap", {"token": token})


def test_what_is_wrapped(twin):
    wrapper = twin.using({"X-Vault-Wrap-TTL": "9999h"})
    created = wrapper.post(CREATE, {"policies": ["unknown"]})["wrap_info"]["token"]
    twin.with_token(created).post("sys/wrapping/unwrap")
    wrapper.post(CREATE, {"num_uses": -1})
    wrapper.get(ROLE)
    wrapper.post(ROLE)
    twin.post("sys/wrapping/unwrap", {"token": wrapper.list("auth/token/roles")["wrap_info"]["token"]})

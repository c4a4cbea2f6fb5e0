"""The reverse lookup, the explanation of a decision, and policy unions."""

import itertools

import pytest

from rig.policy import holder, policy, rule
from rig.tokens import race
from rig.util import unique, wait_for

LOOKUP = "sys/policies/lookup/acl"


def put(client, name, *rules, **fields):
    client.write(f"sys/policies/acl/{name}", policy=policy(*rules), **fields)


def look_up(client, path, prefix=""):
    found = client.read(f"{LOOKUP}{prefix}?path={path}")["policies"]
    return {it["name"]: it for it in found if it["namespace"] == f"{client.namespace}/"}


def effects(found):
    return {it["path"]: it["effect"] for it in found["rules"]}


def test_a_lookup_names_the_policies_and_rules_that_grant_or_deny(ns):
    put(ns, "users/1", rule("kv/*", "read list"), rule("kv/data/prod-*", "deny"), rule("other", "read"))
    put(ns, "pipelines/global", rule("kv/data/prod-db", "update read", expiration="2200-01-01T00:00:00Z"))
    put(ns, "pipelines/env", rule("kv/+/prod-db", "read"), rule("kv/data/*", "read", expiration="1"))
    put(ns, "unrelated", rule("kv/data/prod-db2", "read"), rule("kv/+", "read"))
    found = look_up(ns, "kv/data/prod-db")
    assert {name: it["capabilities"] for name, it in found.items()} == {
        "users/1": ["deny"],
        "pipelines/global": ["read", "update"],
        "pipelines/env": ["read"],
    }
    assert effects(found["users/1"]) == {"kv/*": "hidden", "kv/data/prod-*": "decides"}
    assert effects(found["pipelines/env"]) == {"kv/+/prod-db": "decides"}
    assert found["pipelines/global"]["rules"][0]["expiration"] == "2200-01-01T00:00:00Z"
    assert list(look_up(ns, "kv/data/prod-db", "/Pipelines/")) == ["pipelines/env", "pipelines/global"]
    assert look_up(ns, "kv/data/prod-db", "/pipe") == {}
    assert effects(look_up(ns, "other/")["users/1"]) == {"other": "decides"}


def test_a_lookup_follows_rewrites_deletions_and_expiry(ns):
    for name in ("moved", "deleted"):
        put(ns, name, rule("a/*", "read"))
    put(ns, "brief", rule("a/*", "read"), ttl="1s")
    put(ns, "moved", rule("b/*", "read"))
    ns.ok("DELETE", "sys/policies/acl/deleted")
    assert list(look_up(ns, "b/c")) == ["moved"]
    wait_for("the policy to expire", lambda: not look_up(ns, "a/c"))


def test_a_lookup_covers_built_in_and_templated_rules(ns, root):
    put(ns, "homes", rule("kv/user-{{identity.entity.metadata.a/b}}/*", "read"))
    put(ns, "deep", rule("kv/{{identity.entity.name}}/end", "read"), allow_slashes_in_identity_templates=True)
    assert effects(look_up(ns, "kv/user-7/a")["homes"]) == {"kv/user-{{identity.entity.metadata.a/b}}/*": "templated"}
    assert list(look_up(ns, "kv/team-7/a/end")) == ["deep"]
    assert look_up(ns, "kv/team-7/a") == {}
    assert list(look_up(ns, "cubbyhole/response")) == ["default", "response-wrapping"]
    assert list(look_up(ns, "identity/entity/id/7")) == ["default"]
    assert root.read(f"{LOOKUP}?path=nowhere/a")["policies"][-1]["capabilities"] == ["root"]
    put(ns, "default", rule("a", "read"))
    assert list(look_up(ns, "cubbyhole/response")) == ["response-wrapping"]


def test_a_lookup_shows_other_namespaces_only_to_a_caller_who_may_look_there(ns):
    child = ns.new_namespace("child")
    put(ns, "above", rule("+/kv/*", "read"))
    put(child, "below", rule("kv/a", "read"))

    def names(client, path):
        return [it["name"] for it in client.read(f"{LOOKUP}?path={path}")["policies"]]

    both = holder(ns, policy(rule(LOOKUP, "read"), rule(f"child/{LOOKUP}", "read")))
    assert names(both, "child/kv/a") == names(both.inside(child.namespace), "kv/a") == ["below", "above"]
    assert names(holder(ns, policy(rule(LOOKUP, "read"))), "child/kv/a") == ["above"]
    tenant = holder(child, policy(rule(LOOKUP, "read")))
    assert names(tenant, "kv/a") == ["below"]
    assert tenant.read(f"{LOOKUP}?path=kv/a")["namespaces"] == [f"{child.namespace}/"]
    tenant.refused(403, "GET", f"{LOOKUP}/users?path=kv/a")


def test_a_lookup_refuses_a_bad_path(ns):
    assert "missing path" in ns.refused(400, "GET", LOOKUP)
    assert "relative paths" in ns.refused(400, "GET", f"{LOOKUP}?path=a/../b")


def test_policies_written_side_by_side_are_all_indexed(ns):
    numbers = itertools.count()

    def write(client):
        text = policy(rule("abcdefghijklmnop"[: next(numbers)] + "*", "read"))
        return client.status("POST", f"sys/policies/acl/{unique('p')}", {"policy": text})

    assert race(ns, 12, write) == [204] * 12
    assert len(look_up(ns, "abcdefghijklmnop")) == 12


def test_an_explanation_gives_the_rule_that_won_and_those_it_hid(ns):
    put(ns, "wide", rule("kv/*", "read update"))
    put(ns, "narrow", rule("kv/data/+", "read"))
    auth = ns.ok("POST", "auth/token/create", {"policies": ["wide", "narrow"]})["auth"]
    for who in ({"token": auth["client_token"]}, {"accessor": auth["accessor"]}):
        home = {"namespace": f"{ns.namespace}/"}
        assert ns.write("sys/policies/explain", path="kv/data/a", operation="update", **who) == {
            "allowed": False,
            "reason": "missing_capability",
            "policy_unions": False,
            "capabilities": ["read"],
            "winning_rules": [{"policy": "narrow", "path": "kv/data/+", "capabilities": ["read"]} | home],
            "hidden_rules": [{"policy": "wide", "path": "kv/*", "capabilities": ["read", "update"]} | home],
        }


def test_an_explanation_names_each_reason(ns):
    rules = [rule("a", "read", required_parameters=["x"]), rule("sys/policies/acl/admin", "deny"), rule("b", "list")]
    user = holder(ns, policy(*rules, rule("sys/remount", "update"), rule("sys/policies/*", "read update")))
    for asked, reason in (
        ({"path": "a"}, "constraints"),
        ({"path": "a", "parameters": {"x": 1}}, "granted"),
        ({"path": "b", "operation": "list"}, "granted"),
        ({"path": "c"}, "no_rule"),
        ({"path": "sys/policies/acl/ADMIN"}, "denied"),
        ({"path": "sys/remount", "operation": "update"}, "missing_sudo"),
    ):
        answer = user.ok("POST", "sys/policies/explain-self", asked)["data"]
        assert (answer["reason"], answer["allowed"]) == (reason, reason == "granted")
    assert ns.write("sys/policies/explain-self", path="a")["reason"] == "root"


def test_an_explanation_is_refused_without_permission_or_with_a_bad_question(ns):
    holder(ns, "# none", default=True).refused(403, "POST", "sys/policies/explain-self", {"path": "a"})
    for body, cause in (
        ({"path": "a"}, "either a token or an accessor"),
        ({"path": "a", "token": "s.absent"}, "invalid token"),
        ({"token": ns.token}, "missing path"),
        ({"token": ns.token, "path": "a/"}, "may end in '/'"),
        ({"token": ns.token, "path": "a", "operation": "help"}, "operation must be"),
    ):
        assert cause in ns.refused(400, "POST", "sys/policies/explain", body)


@pytest.fixture
def united(ns):
    ns.write("sys/namespaces/child", policy_unions=True)
    child = ns.inside(f"{ns.namespace}/child")
    child.write("sys/mounts/kv", type="kv")
    for name in "abc":
        child.write(f"kv/{name}", value=name)
    return child


def test_under_unions_a_narrow_rule_hides_nothing_of_another_policy(ns, united):
    user = holder(united, policy(rule("kv/*", "read")), policy(rule("kv/a", "update")), default=True)
    assert user.read("kv/a") == {"value": "a"}
    assert user.write("sys/capabilities-self", path="kv/a")["capabilities"] == ["read", "update"]
    explained = united.write("sys/policies/explain", token=user.token, path="kv/a")
    assert (len(explained["winning_rules"]), explained["hidden_rules"]) == (2, [])
    holder(united, policy(rule("kv/*", "read"), rule("kv/a", "update"))).refused(403, "GET", "kv/a")

    assert ns.write("sys/namespaces/child", custom_metadata=None)["policy_unions"] is True
    assert "policy_unions" not in ns.write("sys/namespaces/child", policy_unions=False)
    user.refused(403, "GET", "kv/a")


def test_under_unions_a_deny_wins_over_another_policys_narrower_grant(united):
    grant = policy(rule("kv/a", "read"))
    holder(united, policy(rule("kv/*", "deny")), grant).refused(403, "GET", "kv/a")
    assert holder(united, policy(rule("kv/*", "deny"), rule("kv/a", "read"))).read("kv/a")


def test_under_unions_each_policy_keeps_its_own_constraints(united):
    only = [policy(rule("kv/a", "update", allowed_parameters={name: []})) for name in "xy"]
    user = holder(united, *only, policy(rule("kv/a", "read")))
    assert [user.status("POST", "kv/a", body) for body in ({"x": 1}, {"y": 1}, {"x": 1, "y": 1})] == [204, 204, 403]
    pages = [policy(rule("kv/*", "list", pagination_limit=size)) for size in (1, 2)]
    assert holder(united, *pages).keys("kv") == ["a", "b"]


def test_unions_in_a_child_do_not_widen_a_parents_token(ns, united):
    user = holder(ns, policy(rule("child/kv/*", "read")), policy(rule("child/kv/a", "update")))
    user.refused(403, "GET", "child/kv/a")

"""Explanations and lookups agree with what real requests get."""

import random

import pytest

from rig.client import errors
from rig.policy import holder, policy, rule

METHODS = {"read": "GET", "list": "LIST", "create": "POST", "update": "POST", "delete": "DELETE"}
CAPABILITIES = ["read", "list", "create", "update", "delete", "sudo"]
# What a rule may name, and the ways in which a request may spell it.
PATHS = {
    "auth/m/role/g": ["auth/m/role/G", "auth/m//role/g"],
    "auth/m/role": [],
    "auth/m/role/g/role-id": ["auth/m/role/G/role-id"],
    "auth/j/role/g": ["auth/j/role/G"],
    "auth/token/lookup-self": [],
    "auth/token/accessors": [],
    "identity/entity/name/bob": ["identity/entity/name/Bob"],
    "sys/policies/acl/spare": ["sys/policies/acl/SPARE"],
    "sys/internal/ui/mounts": [],
    "sys/remount": [],
    "kv/data/a": ["kv/data/A"],
    "kv/metadata/a": [],
    "kv/metadata": [],
    "absent/a": [],
}


@pytest.fixture
def child(ns):
    child = ns.new_namespace("child")
    for client in (ns, child):
        client.write("sys/auth/m", type="approle")
        client.write("sys/auth/j", type="jwt")
        client.write("sys/mounts/kv", type="kv-v2")
    return child


def random_policy(chance, operations=CAPABILITIES):
    def random_rule():
        segments = (chance.choice(["", "child/"]) + chance.choice(list(PATHS))).split("/")
        if chance.random() < 0.3:
            segments[chance.randrange(len(segments))] = "+"
        if chance.random() < 0.6:
            segments[chance.randrange(len(segments)) :] = ["*"]
        granted = ["deny"] if chance.random() < 0.25 else chance.sample(operations, chance.randint(1, len(operations)))
        return rule("/".join(segments), " ".join(granted))

    return policy(*(random_rule() for _ in range(12)))


def random_path(chance):
    path = chance.choice(list(PATHS))
    return chance.choice(["", "child/"]) + chance.choice([path, *PATHS[path]])


def is_let_in(user, operation, path):
    reply = user.call(METHODS[operation], path, {"data": {}} if METHODS[operation] == "POST" else None)
    return reply.status_code != 403 or "permission denied" not in errors(reply)


@pytest.mark.parametrize("seed", range(4))
def test_an_explanation_says_what_the_request_then_gets(ns, child, seed):
    chance = random.Random(seed)
    seen = set()
    for home in (ns, ns, child):
        user = holder(home, random_policy(chance), random_policy(chance)).inside(ns.namespace)
        for _ in range(50):
            operation, path = chance.choice(list(METHODS)), random_path(chance)
            answer = ns.write("sys/policies/explain", token=user.token, path=path, operation=operation)
            assert answer["allowed"] == is_let_in(user, operation, path), (operation, path, answer)
            seen.add(answer["allowed"])
    assert seen == {True, False}


@pytest.mark.parametrize("seed", range(2))
def test_a_lookup_says_what_a_holder_of_that_policy_alone_gets(ns, child, seed):
    chance = random.Random(seed)
    users = {}
    for home in (ns, child):
        for _ in range(2):
            user = holder(home, random_policy(chance, ["read"]))
            [name] = home.write("auth/token/lookup", token=user.token)["policies"]
            users[name] = user.inside(ns.namespace)
    seen = set()
    for path in (random_path(chance) for _ in range(40)):
        if path.endswith(("ui/mounts", "accessors", "remount")):  # a read needs no rule there, or sudo too
            continue
        if path == "auth/token/lookup-self":  # a child's token is judged in the child, which this would not search
            continue
        found = ns.read(f"sys/policies/lookup/acl?path={path}")
        readers = {it["name"] for it in found["policies"] if "read" in it["capabilities"]}
        for name, user in users.items():
            assert (name in readers) == is_let_in(user, "read", path), (name, path, found)
            seen.add(name in readers)
    assert seen == {True, False}


def test_a_name_is_explained_as_its_route_folds_it(ns, child):
    user = holder(ns, policy(rule("auth/m/role/*", "read"), rule("auth/m/role/g", "deny")))
    assert ns.write("sys/policies/explain", token=user.token, path="auth/m/role/G")["reason"] == "denied"
    found = ns.read("sys/policies/lookup/acl?path=auth/m/role/G")["policies"]
    assert [it["capabilities"] for it in found if it["name"] != "root"] == [["deny"]]
    user.refused(403, "GET", "auth/m/role/G")


def test_a_route_on_the_callers_token_is_explained_in_that_tokens_namespace(ns, child):
    user = holder(ns, "# none", default=True)
    assert ns.write("sys/policies/explain", token=user.token, path="child/auth/token/lookup-self")["allowed"]
    assert user.read("child/auth/token/lookup-self")["id"] == user.token


def test_an_explanation_tells_of_what_comes_before_the_acl(ns, child):
    user = holder(ns, policy(rule("child/*", "read")))

    def explain(path, **more):
        answer = ns.write("sys/policies/explain", token=user.token, path=path, **more)
        return answer["allowed"], answer["reason"], answer.get("error", "")

    assert explain("auth/m/login", operation="update") == (True, "no_policy_needed", "")
    assert explain("child/sys/audit") == (False, "unreachable", "operation only available in root namespace")
    assert explain("child/kv/data/a") == (True, "granted", "")
    ns.write("sys/namespaces/api-lock/lock/child")
    allowed, reason, error = explain("child/kv/data/a")
    assert (allowed, reason) == (False, "unreachable")
    assert error in user.refused(503, "GET", "child/kv/data/a")

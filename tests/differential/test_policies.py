"""ACL policies: their routes, their language, and what they allow."""

import base64
import random

import pytest

from rig.policy import EVERYTHING, holder, policy, rule

ACL = "sys/policies/acl"
NOTHING = {"policy": "# nothing"}


@pytest.fixture
def kv(twin):
    twin.prepare("POST", "sys/mounts/kv", {"type": "kv"})
    twin.prepare("POST", "kv/p/a", {"a": 1})
    return twin


def capabilities(admin, user, paths):
    return admin.post("sys/capabilities", {"token": user.client.token, "paths": paths})


def test_writing_reading_and_deleting(twin):
    for base in (ACL, "sys/policy"):
        twin.get(f"{base}/a")
        twin.post(f"{base}/a", {})
        twin.post(f"{base}/a", {"policy": ""})
        twin.post(f"{base}/a", {"rules": "# old"})
        twin.post(f"{base}/A%20", {"policy": base64.b64encode(b"# encoded").decode()})
        twin.post(f"{base}/a", {"policy": []})
        for name in ("a", "A", "a/", "root"):
            twin.get(f"{base}/{name}")
        for name in ("root", "response-wrapping", "a/"):
            twin.post(f"{base}/{name}", NOTHING)
        for name in ("a", "a", "default", "root", "response-wrapping"):
            twin.delete(f"{base}/{name}")
    twin.patch("sys/policy/a", NOTHING)
    twin.get(ACL)
    twin.scan(ACL)


def test_built_in_policies(twin):
    for name in ("default", "response-wrapping"):
        twin.get(f"{ACL}/{name}", differs=["built-in-policy-text", "data.policy", "data.modified"])
    user = holder(twin, "# nothing", default=True)
    user.get("sys/internal/ui/resultant-acl")
    capabilities(twin, user, ["identity/oidc/provider/a/authorize"])
    twin.post(f"{ACL}/default", NOTHING)
    twin.get(f"{ACL}/default")
    user.get("auth/token/lookup-self")


def test_versions_and_expiry(twin):
    for fields in (
        {"cas": 4},
        {"cas": -1},
        {"cas": -1},
        {"cas": 1, "ttl": "1h"},
        {"cas_required": True},
        {"cas_required": True, "cas": 2},
        {},
        {"cas": 3, "allow_slashes_in_identity_templates": True, "expiration": "2100-01-01T00:00:00Z"},
        {"ttl": "1h", "expiration": "2100-01-01T00:00:00Z"},
        {"expiration": "2000-01-01T00:00:00Z"},
        {"expiration": "soon"},
        {"ttl": 0},
    ):
        twin.post(f"{ACL}/a", NOTHING | fields)
        twin.get(f"{ACL}/a")
    for fields in ({"allow_wildcards_in_identity_templates": True}, {"expiration": 4000000000}, {"policy": "# new"}):
        twin.patch(f"{ACL}/a", fields)
        twin.get(f"{ACL}/a")
    for fields in ({"policy": ""}, {"policy": None}, {"cas": 1}, {"ttl": 0}):
        twin.patch(f"{ACL}/a", fields)
    twin.patch(f"{ACL}/absent", NOTHING)


def test_lists(twin):
    for name in ("a", "u", "v/a", "v/b/c"):
        twin.post(f"{ACL}/{name}", NOTHING)
    for base in (ACL, "sys/policy"):
        for prefix in ("", "/v", "/v/", "/V/b", "/absent"):
            twin.list(base + prefix)
    twin.get("sys/policy")
    twin.get("sys/policy/")
    twin.list(f"{ACL}?limit=1", differs=["sorted-and-paged-lists", "data.keys", "warnings"])
    twin.post(f"{ACL}/default", NOTHING)
    for prefix in ("", "/v", "/absent"):
        twin.list(f"sys/policies/detailed/acl{prefix}")


def test_lists_in_the_root_namespace(root_twin):
    assert root_twin.prepare("LIST", ACL)["data"]["keys"][-1] == "root"
    root_twin.list("sys/policies/detailed/acl/absent", differs=["root-in-every-detailed-list", "status", "body"])


def test_the_language(twin):
    for text in (
        *("{}", '{"path": {}}', '{"path": {"a": {}}}', 'name = "x"', "path {}", 'path "" {}', "odd = 1"),
        *('path "a/+b/*/c" {}', 'path "{{odd}}" {}', 'path "a" { comment = { a = 1 } }'),
        *(f'path "a" {{ {key} }}' for key in ("expiration = 5", 'expiration = ""', 'pagination_limit = "5"')),
        *(f'path "a" {{ {key} }}' for key in ("min_wrapping_ttl = -5", "pagination_limit = -1", "mfa_methods = []")),
        'path "a" { odd = 1 }',
        'path "{{" {}',
        'path "a}}" {}',
        'path "a" { min_wrapping_ttl = 5, max_wrapping_ttl = 2 }',
    ):
        twin.post(f"{ACL}/a", {"policy": text})
    for key in (
        *('capabilities = ["READ"]', 'capabilities = "read"', 'capabilities = ["root"]', 'policy = "list"'),
        *('expiration = "2020-01-01"', 'min_wrapping_ttl = "x"', "allowed_parameters = { a = 1 }"),
        *("denied_parameters = []", 'required_parameters = "a"', "control_group = {}", "{"),
    ):
        answer = twin.post(f"{ACL}/a", {"policy": f'path "a" {{ {key} }}'}, differs=["policy-error-text", "errors"])
        assert answer["errors"][0].startswith("failed to parse policy: ")
    twin.post(f"{ACL}/a", {"policy": 'path "a/+*" {}'}, differs=["policy-error-text", "errors"])
    text = 'path "a" { capabilities = ["list"], mfa_methods = ["a"] }'
    twin.post(f"{ACL}/a", {"policy": text}, differs=["unsupported-rule-keys", "status", "errors"])


def test_asking_for_capabilities(twin):
    older = "".join(f'path "{name}" {{ policy = "{name}" }}\n' for name in ("read", "write", "sudo", "deny"))
    twice = 'path "/twice" {\ncapabilities = ["read"]\ncapabilities = ["list"]\n}'
    user = holder(twin, older + twice, policy(rule("all", EVERYTHING + " sudo"), rule("none")), default=True)
    capabilities(twin, user, ["read", "write", "sudo", "deny", "twice", "/twice", "all", "all/", "none", "ALL"])
    accessor = user.prepare("GET", "auth/token/lookup-self")["data"]["accessor"]
    for fields in ({}, {"path": "read"}, {"paths": "read,write"}, {"path": "read", "paths": ["all"]}, {"paths": [""]}):
        twin.post("sys/capabilities", {"token": user.client.token} | fields)
        twin.post("sys/capabilities-accessor", {"accessor": accessor} | fields)
        user.post("sys/capabilities-self", fields)
    twin.post("sys/capabilities-self", {"path": "a", "token": user.client.token})
    twin.post("sys/capabilities", {"path": "a", "token": "unknown"})
    twin.post("sys/capabilities", {"path": "a"}, differs=["missing-input-is-400", "status"])
    twin.post("sys/capabilities-accessor", {"path": "a"})
    twin.post(
        "sys/capabilities-accessor", {"path": "a", "accessor": "unknown"}, differs=["token-callers-mistake", "status"]
    )
    twin.get("sys/capabilities")


def test_the_root_namespace_repeats_the_data_at_the_top(root_twin):
    root_twin.post("sys/capabilities-self", {"paths": ["a"]})
    root_twin.post("sys/capabilities-self", {"paths": ["data", "warnings"]})
    root_twin.get("sys/policy/root")
    root_twin.get("sys/internal/ui/resultant-acl")


def test_the_resultant_acl(twin):
    bounds = {"min_wrapping_ttl": 5, "max_wrapping_ttl": "1m", "required_parameters": ["x"]}
    first = policy(rule("k/*", "read", allowed_parameters={"A": ["1", 2]}, **bounds), rule("none"), rule("+/a", "read"))
    second = policy(rule("k/*", EVERYTHING, denied_parameters={"c": []}), rule("denied", "deny read"))
    holder(twin, first, second, default=True).get("sys/internal/ui/resultant-acl")


def test_generated_policies_choose_the_same_rules(twin):
    chance = random.Random(11)
    child = twin.new_namespace("a")

    def words(choices):
        return "/".join(chance.choices(choices, k=chance.randint(1, 4)))

    def pattern():
        stem = words(["a", "a", "b", "ab", "+", "+"]) + chance.choice(["", "", "/"])
        return stem + "*" if chance.random() < 0.5 and not stem.endswith("+") else stem

    def text():
        names = [*EVERYTHING.split(), "sudo", "deny"]
        return policy(*(rule(pattern(), " ".join(chance.sample(names, chance.randint(0, 2)))) for _ in range(10)))

    for _ in range(25):
        user = holder(twin, text(), text(), text())
        paths = sorted({words(["a", "a", "b", "ab", "abc", "+"]) + chance.choice(["", "/"]) for _ in range(80)})
        for admin in (twin, child):
            capabilities(admin, user, paths)


def test_lists_with_and_without_the_slash(kv):
    patterns = ["kv/p", "kv/p/", "kv/p/*", "kv/+", "kv/+/", "kv/*"]
    for allowed in patterns:
        for other in patterns:
            holder(kv, policy(rule(allowed, "list")), policy(rule(other, "deny"))).list("kv/p")


def test_parameters(kv):
    allowed = '{ A = ["x*", "*y", "*m*", "p*q", true, ["l"]], b = ["*"], c = ["**"] }'
    user = holder(kv, f'path "kv/*" {{ policy = "write", allowed_parameters = {allowed} }}')
    for value in ("x1", "1y", "ama", "pxq", "p*q", "X1", True, "true", ["l"], ["x1"], None):
        user.post("kv/a", {"a": value})
    for body in ({"A": "x"}, {"b": "x"}, {"b": "*"}, {"c": "x"}, {"d": "x"}):
        user.post("kv/a", body)
    user.get("kv/a?d=1")

    denied = {"a": [False, "x", 1], "b": []}
    user = holder(kv, policy(rule("kv/*", EVERYTHING, denied_parameters=denied, required_parameters=["R"])))
    for body in ({}, {"a": "false"}, {"A": "x"}, {"a": ["x"]}, {"b": None}):
        user.post("kv/a", {"r": None} | body)
    for value in (1, False):
        user.post("kv/a", {"r": 1, "a": value}, differs=["numbers-in-parameter-rules", "status", "errors"])
    user.post("kv/a", {"R": 1})
    for method in ("GET", "LIST", "DELETE"):
        user.call(method, "kv/p")

    for key in ("allowed_parameters", "denied_parameters"):
        sets = ({"a": ["1"], "b": [], "c": ["1"]}, {"a": [], "b": ["1"], "c": ["2"]})
        user = holder(kv, *(policy(rule("kv/*", EVERYTHING, **{key: one})) for one in sets))
        for body in ({"a": "2"}, {"b": "2"}, {"c": "1"}, {"c": "2"}, {"c": "3"}, {"d": "2"}):
            user.post("kv/a", body)
        user = holder(kv, policy(rule("kv/*", EVERYTHING, **{key: {"*": [], "a": ["1"]}})))
        user.post("kv/a", {"a": "2"})
        user.post("kv/a", {"b": "2"})


def test_wrapping_bounds(kv):
    bounds = [{"min_wrapping_ttl": 10, "max_wrapping_ttl": 100}, {"min_wrapping_ttl": 20, "max_wrapping_ttl": 50}]
    user = holder(kv, *(policy(rule("kv/*", "read", **one)) for one in bounds))
    for ttl in ("", "5", "15", "60"):
        user.using({"X-Vault-Wrap-TTL": ttl}).get("kv/absent")
    holder(kv, policy(rule("kv/*", "read", max_wrapping_ttl=100))).get("kv/p/a")


def test_slashes_around_a_name(twin):
    twin.post("sys/policies/acl/%2Fteams/x", {"policy": 'path "a" { capabilities = ["read"] }'})
    differs = ["policy-name-slashes", "auth.policies", "auth.token_policies"]
    token = twin.post("auth/token/create", {"policies": ["/teams/x"]}, differs=differs)["auth"]["client_token"]
    assert twin.with_token(token).post("sys/capabilities-self", {"paths": ["a"]})["a"] == ["read"]

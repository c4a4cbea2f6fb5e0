"""CEL roles and their logins."""

import pytest

from rig import cel

ROLES, LOGIN = "auth/jwt/cel/role", "auth/jwt/cel/login"
WORDING = ["jwt-wording", "errors"]
MISTAKE = ["jwt-callers-mistake", "status"]
SECOND = 1_000_000_000


@pytest.fixture
def mounted(twin, gitlab):
    twin.prepare("POST", "sys/auth/jwt", {"type": "jwt"})
    twin.prepare("POST", "auth/jwt/config", {"jwt_validation_pubkeys": gitlab.public_pem()})
    return twin


@pytest.fixture
def login(mounted, gitlab):
    def attempt(program, differs=(), role=None, **claims):
        program = {"expression": program} if isinstance(program, str) else program
        mounted.prepare("POST", f"{ROLES}/r", {"cel_program": program} | (role or {}))
        return mounted.with_token("").post(LOGIN, {"role": "R", "jwt": gitlab.job_token(3, **claims)}, differs=differs)

    return attempt


def test_roles(mounted):
    path = f"{ROLES}/a"
    mounted.list(ROLES)
    mounted.get(path)
    mounted.delete(path)
    mounted.patch(path, {})
    settings = {"message": "m", "expiration_leeway": 5, "clock_skew_leeway": -1, "bound_audiences": "a,b"}
    for fields in (
        {"cel_program": {"expression": 1, "unknown": 1, "variables": []}},
        {"cel_program": cel.pipeline(3)},
        {"cel_program": {"Expression": "true"}, "name": "other", "not_before_leeway": "1m"} | settings,
    ):
        mounted.post(path, fields)
        mounted.get(path)
    for patch in (
        {"message": "n"},
        {"cel_program": {"variables": [{"name": "a", "expression": "1"}]}},
        {"cel_program": {"expression": "a == 1"}},
        {"message": None, "bound_audiences": None, "expiration_leeway": None, "not_before_leeway": 0},
    ):
        mounted.patch(path, patch)
    mounted.get(path)
    mounted.post(f"{ROLES}/b", {"cel_program": {"expression": "true"}})
    mounted.list(ROLES)
    mounted.get(f"{ROLES}?list=true&after=a&limit=1")
    mounted.delete(path)
    mounted.list(ROLES)
    mounted.post(f"{ROLES}/Upper", {"cel_program": {"expression": "true"}}, differs=["jwt-cel-names", "data.name"])


def test_bad_roles(mounted):
    path = f"{ROLES}/a"
    mounted.post(path, {})
    mounted.post(path, {"cel_program": {}})
    mounted.post(path, {"cel_program": {"expression": "1", "variables": "x"}}, differs=WORDING)
    for program in (
        *({"expression": text} for text in ("1 +", "nowhere", "pb.Auth{x: 1}", "pb.Auth{policies: 1}")),
        {"expression": "1", "variables": [{"name": "a"}]},
    ):
        assert mounted.post(path, {"cel_program": program}, differs=[*MISTAKE, "errors"]).status == 400
    mounted.list(ROLES)


def test_refusals(mounted, login):
    for program in ("false", "'no: ' + claims.ref", "operation", "pb.Auth{policies: [' Root']}"):
        assert login(program).status == 400
    for program in ("true", "1", "logical.Alias{}", "claims.absent", "pb.Auth{bound_cidrs: ['x']}"):
        assert login(program, differs=WORDING).status == 400
    login("pb.Auth{}", role={"bound_audiences": "other"})
    login("pb.Auth{}", exp=1000)
    login("false", role={"message": "not you"}, differs=["jwt-cel-results", "errors"])
    login("pb.Auth{alias: logical.Alias{}}", differs=[*MISTAKE, "errors"])
    for fields in ("bound_cidrs: ['10.0.0.0/8']", "lease_options: pb.LeaseOptions{TTL: -5, issue_time: now}"):
        assert login(f"pb.Auth{{{fields}}}", differs=["jwt-cel-results", "status", "body"]).status in (400, 403)
    assert login("pb.Auth{entity_id: 'e'}", differs=["jwt-cel-results", "status", "body"]).status == 400
    login("pb.Auth{lease_options: pb.LeaseOptions{}}", differs=["jwt-cel-results", "status", "body"])
    for body in ({}, {"role": "absent"}, {"role": "r"}):
        mounted.post(LOGIN, body)


def test_grants(mounted, login):
    for fields in (
        "",
        "policies: ['B', 'a'], token_policies: ['root'], identity_policies: ['c'], client_token: 't'",
        "display_name: claims.ref, metadata: {'a': 'b'}, num_uses: 9, alias: logical.Alias{name: 'n'}",
        f"lease_options: pb.LeaseOptions{{TTL: {60 * SECOND}, MaxTTL: {30 * SECOND}, issue_time: now}}",
        f"period: {30 * SECOND}, explicit_max_ttl: {90 * SECOND}",
        "bound_cidrs: ['127.0.0.0/8'], token_type: 1u",
    ):
        holder = mounted.with_token(login(f"pb.Auth{{{fields}}}")["auth"]["client_token"])
        holder.get("auth/token/lookup-self")
        holder.post("auth/token/renew-self")
    login("pb.Auth{no_default_policy: true, policies: ['a']}")
    login("pb.Auth{token_type: 2u}")


def test_renewal(mounted, login):
    lease = f"pb.LeaseOptions{{TTL: {60 * SECOND}, renewable: true, issue_time: now}}"
    holder = mounted.with_token(login(f"pb.Auth{{lease_options: {lease}}}")["auth"]["client_token"])
    login("false")
    assert holder.post("auth/token/renew-self").status == 200
    mounted.prepare("DELETE", f"{ROLES}/r")
    holder.post("auth/token/renew-self", differs=MISTAKE)


def test_gitlabs_programs(login):
    assert login(cel.pipeline(3), environment="prod/é").status == 200
    assert login(cel.pipeline(4)).status == 400
    person = {"sub": "user:a", "secrets_manager_scope": "user", "role_id": "30", "correlation_id": "c"}
    for more in ({"member_role_id": None}, {"member_role_id": 5, "secrets_manager_token_ttl": 60}):
        assert login(cel.person(3, "user", "users"), **person, **more).status == 200
    assert login(cel.person(3, "user", "users"), differs=WORDING, **(person | {"correlation_id": None})).status == 400


def test_without_bound_audiences_the_audience_is_left_to_the_program(login):
    assert login("pb.Auth{}", aud="another service").status == 200
    assert login("claims.aud == 'this one' ? pb.Auth{} : false", aud="another service").status == 400

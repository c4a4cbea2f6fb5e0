"""Group aliases that are globs, and policies from a claim."""

import itertools

import pytest

from rig.issuer import ROLE, Issuer, private_key, public_pem
from rig.jwt_mount import JwtMount
from rig.policy import policy, rule
from rig.tokens import race

ALIASES = "identity/group-alias"


@pytest.fixture(scope="module")
def issuer():
    with Issuer() as issuer:
        yield issuer


@pytest.fixture
def mount(ns):
    ns.write("sys/policies/acl/ci/reader", policy=policy(rule("sys/mounts", "read")))
    mount = JwtMount(ns, jwt_validation_pubkeys=public_pem(private_key()))
    mount.role(groups_claim="groups")
    mount.accessor = ns.read("sys/auth")["jwt/"]["accessor"]
    return mount


def add_alias(mount, name, grants, admin=None, **fields):
    admin = admin or mount.admin
    group = admin.write("identity/group", type="external", policies=[grants])["id"]
    return admin.write(ALIASES, name=name, mount_accessor=mount.accessor, canonical_id=group, **fields)


def granted(mount, issuer, *groups):
    return mount.login(issuer.sign(groups=groups)).get("identity_policies") or []


def test_a_login_joins_every_group_whose_glob_matches(mount, issuer):
    for grants, name in (("prod", "env/Prod-*"), ("eu", "*-eu"), ("any", "env/*"), ("long", "l" * 70 + "*x")):
        add_alias(mount, name, grants, glob=True)
    add_alias(mount, "env/prod-eu", "exact")
    add_alias(mount, "team/*", "literal")
    assert granted(mount, issuer, "env/PROD-eu") == ["any", "eu", "exact", "prod"]
    assert granted(mount, issuer, "env/prod", "l" * 70 + "yx") == ["any", "long"]
    assert granted(mount, issuer, "team/a", "*", "env", "l" * 64 + "x") == []


def test_a_glob_serves_an_inline_login_on_its_own_mount_alone(ns, mount, issuer):
    ns.write("sys/auth/other", type="jwt")
    other = ns.read("sys/auth")["other/"]["accessor"]
    alias = add_alias(mount, "env/prod-*", "ci/reader", glob=True)["id"]
    ns.write("sys/auth/jwt/tune", description="tuned")

    def status(group):
        return mount.inline(issuer.sign(groups=[group])).status("GET", f"{ns.namespace}/sys/mounts")

    assert (status("env/prod-eu"), status("env/test")) == (200, 403)
    ns.write(f"{ALIASES}/id/{alias}", name="env/prod-*", mount_accessor=other)
    assert status("env/prod-eu") == 403


def test_changing_or_removing_a_glob_takes_its_members_away_at_once(ns, mount, issuer):
    made = add_alias(mount, "a-*", "ci/reader", glob=True)
    add_alias(mount, "b-*", "b", glob=True)
    path, same = f"{ALIASES}/id/{made['id']}", {"mount_accessor": mount.accessor}
    user = ns.with_token(mount.login(issuer.sign(groups=["a-1"]))["client_token"])
    user.ok("GET", "sys/mounts")
    ns.write(path, name="a-*", glob=False, **same)
    user.refused(403, "GET", "sys/mounts")
    assert "glob" not in ns.read(path)
    assert granted(mount, issuer, "a-1") == []

    ns.write(path, name="a-*", glob=True, **same)
    ns.write(path, name="c-*", **same)
    assert ns.read(path)["glob"] is True
    assert (granted(mount, issuer, "a-1"), granted(mount, issuer, "c-1")) == ([], ["ci/reader"])
    ns.ok("DELETE", f"identity/group/id/{made['canonical_id']}")
    assert granted(mount, issuer, "b-1", "c-1") == ["b"]
    assert "at most 512 bytes" in ns.refused(400, "POST", ALIASES, {"name": "a" * 512 + "*", "glob": True} | same)


def test_globs_that_are_added_side_by_side_are_all_found(ns, mount, issuer):
    numbers = itertools.count(1)

    def add(client):
        number = next(numbers)
        return len(add_alias(mount, "a" * (number // 2) + "*" + "z" * number, f"p{number}", client, glob=True))

    race(ns, 10, add)
    assert len(granted(mount, issuer, "a" * 9 + "z" * 10)) == 10


def test_a_claim_adds_policies_within_the_allowed_globs(ns, mount, issuer):
    mount.role(policies_claim="/gitlab/policies", allowed_policies_glob="CI/*,extra", token_policies=["own"])
    assert ns.read("auth/jwt/role/r")["policies_claim"] == "/gitlab/policies"

    def token(names):
        return issuer.sign(gitlab={"policies": names})

    assert mount.login(token([" CI/Reader", "extra"]))["policies"] == ["ci/reader", "default", "extra", "own"]
    assert mount.login(token([]))["policies"] == ["default", "own"]
    mount.inline(token("ci/reader")).ok("GET", f"{ns.namespace}/sys/mounts")
    for names, cause in (
        (["ci/reader", "marker"], "outside 'allowed_policies_glob'"),
        (["ci/../marker"], "as a segment"),
        ([1], "string list"),
        (None, "claim not found"),
    ):
        refusal = mount.refusal(token(names))
        assert cause in refusal
        assert "marker" not in refusal


def test_a_claim_never_grants_root_in_any_spelling(ns, mount, issuer):
    mount.role(policies_claim="policies", allowed_policies_glob=["*", "root"])
    for name in ("root", " ROOT\t"):
        assert "cannot contain root" in mount.refusal(issuer.sign(policies=[name]))
        assert mount.inline(issuer.sign(policies=name)).status("GET", f"{ns.namespace}/sys/mounts") == 400


def test_a_policies_claim_must_be_confined(ns, mount):
    for globs in ({}, {"allowed_policies_glob": [" "]}):
        body = ROLE | {"policies_claim": "policies"} | globs
        assert "'allowed_policies_glob' must be set" in ns.refused(400, "POST", "auth/jwt/role/open", body)

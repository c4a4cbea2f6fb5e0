"""Logins against ordinary and CEL roles. The answers to each kind of claim are in differential/test_jwt.py."""

import pytest

from rig import cel
from rig.client import errors
from rig.issuer import Issuer, private_key, public_pem
from rig.jwt_mount import JwtMount

ROUTES = ["login", "cel/login"]
CEL_ROLE = "auth/jwt/cel/role/r"
READER = 'path "sys/mounts" { capabilities = ["read"] }'


@pytest.fixture(scope="module")
def issuer():
    with Issuer() as issuer:
        yield issuer


@pytest.fixture
def mount(ns):
    mount = JwtMount(ns, jwt_validation_pubkeys=public_pem(private_key()))
    mount.cel_role("pb.Auth{}", bound_audiences="coffer")
    return mount


@pytest.mark.parametrize("route", ROUTES)
def test_a_string_audience_is_a_list_of_one(mount, issuer, route):
    for audience in ("coffer", ["coffer"], ["other", "coffer"]):
        assert mount.login(issuer.sign(aud=audience), route)
    for audience in ("other", ["other"], "coffer,other", "Coffer", [], ...):
        assert "invalid audience" in mount.refusal(issuer.sign(aud=audience), route)


def test_a_token_with_an_audience_fails_against_a_role_that_binds_none(mount, issuer):
    mount.role(bound_audiences=[], bound_subject="someone")
    assert mount.login(issuer.sign(aud=...))
    for audience in ("coffer", ["coffer"], ""):
        assert "no audiences bound to the role" in mount.refusal(issuer.sign(aud=audience))


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(("cidr", "status"), [("127.0.0.0/8", 200), ("10.0.0.0/8", 403)])
def test_bound_cidrs_apply_on_plain_cel_and_inline_logins(mount, issuer, route, cidr, status):
    mount.admin.write("sys/policies/acl/reader", policy=READER)
    mount.role(token_policies="reader", token_bound_cidrs=cidr)
    mount.cel_role(f"pb.Auth{{policies: ['reader'], bound_cidrs: ['{cidr}']}}")
    assert mount.attempt(issuer.sign(), route).status_code == status
    assert mount.inline(issuer.sign(), route).status("GET", f"{mount.admin.namespace}/sys/mounts") == status


@pytest.mark.parametrize("name", ["root", " RoOt\t"])
def test_root_in_any_case_or_padding_comes_from_no_role_template_or_program(mount, issuer, name):
    token = issuer.sign(policy=name)
    mount.cel_role("pb.Auth{policies: [claims.policy]}")
    for role in ({"token_policies": [name]}, {"policies": ["{{.policy}}"], "token_policies_template_claims": True}):
        mount.role(**role)
        for route in ROUTES:
            assert "cannot create root tokens" in mount.refusal(token, route)
            assert "cannot create root tokens" in mount.inline(token, route).refused(400, "GET", "sys/mounts")


@pytest.mark.parametrize("route", ROUTES)
def test_a_wrongly_typed_or_misplaced_parameter_gives_400_and_is_not_echoed(mount, issuer, route):
    token = issuer.sign()
    for wrong in (["MARKER"], {"MARKER": 1}, 5, True, None, "r/", "../config", "MARKER" * 50_000):
        for body in ({"role": wrong, "jwt": token}, {"role": "r", "jwt": wrong}):
            assert "marker" not in mount.stranger.refused(400, "POST", f"auth/jwt/{route}", body).lower()
    assert mount.login(token, route)


def test_a_refusal_quotes_no_claim(mount, issuer):
    for role in (
        {"bound_claims": {"x": "y"}},
        {"groups_claim": "x"},
        {"claim_mappings": {"x": "y"}},
        {"user_claim": "x"},
    ):
        mount.role(**role)
        assert "MARKER" not in mount.refusal(issuer.sign(x=[{"MARKER": "MARKER"}]))


def test_large_numbers_in_bound_claims_match_exactly(mount, issuer):
    mount.role(bound_claims={"id": 2**53})
    assert mount.login(issuer.sign(id=2**53))
    assert "does not match" in mount.refusal(issuer.sign(id=2**53 + 1))


def test_group_claims_bring_policies_to_both_kinds_of_login(mount, issuer):
    admin = mount.admin
    admin.write("sys/policies/acl/reader", policy=READER)
    group = admin.write("identity/group", name="readers", type="external", policies=["reader"])
    accessor = admin.read("sys/auth")["jwt/"]["accessor"]
    admin.write("identity/group-alias", name="team", mount_accessor=accessor, canonical_id=group["id"])
    mount.role(groups_claim="/org/teams")
    mount.cel_role(
        "pb.Auth{alias: logical.Alias{name: 'n'}, group_aliases: claims.org.teams.map(t, logical.Alias{name: t})}"
    )
    for route in ROUTES:
        for teams, status in ((["x", "team"], 200), (["x"], 403)):
            token = issuer.sign(org={"teams": teams})
            assert mount.inline(token, route).status("GET", f"{admin.namespace}/sys/mounts") == status
            assert admin.with_token(mount.login(token, route)["client_token"]).status("GET", "sys/mounts") == status


def test_changes_to_a_role_and_to_the_keys_apply_at_once(mount, issuer):
    token = issuer.sign()
    assert mount.login(token)
    mount.admin.write("auth/jwt/role/r", role_type="jwt", bound_subject="another")
    assert "error validating token: invalid subject (sub) claim" in mount.refusal(token)
    assert mount.login(token, "cel/login")
    mount.admin.write("auth/jwt/config", jwt_validation_pubkeys=public_pem(private_key(name="other")))
    assert "signature" in mount.refusal(token, "cel/login")


def test_patch_of_a_cel_role_keeps_its_audiences_and_all_three_leeways(mount):
    kept = {"bound_audiences": ["a", "b"], "clock_skew_leeway": 1, "expiration_leeway": 2, "not_before_leeway": 3}
    mount.cel_role("false", **kept)
    patcher = mount.admin.using({"Content-Type": "application/merge-patch+json"})
    patcher.ok("PATCH", CEL_ROLE, {"cel_program": {"expression": "'no'"}})
    assert mount.admin.read(CEL_ROLE) == kept | {"name": "r", "message": "", "cel_program": {"expression": "'no'"}}


def test_cel_variables_are_evaluated_in_order_and_the_token_renews(mount, issuer):
    variables = {"z": "claims.sub", "m": "z + '-m'", "a": "m + '-a'"}
    lease = "pb.LeaseOptions{TTL: 60 * 1000000000, renewable: true, issue_time: now}"
    mount.cel_role(f"pb.Auth{{policies: [a], lease_options: {lease}}}", variables)
    auth = mount.login(issuer.sign(), "cel/login")
    assert auth["policies"] == ["default", "someone-m-a"]
    holder = mount.admin.with_token(auth["client_token"])
    assert holder.ok("POST", "auth/token/renew-self", {"increment": 90})["auth"]["lease_duration"] == 90

    mount.cel_role("pb.Auth{}", dict(reversed(variables.items())))
    assert "failed to evaluate variables: a" in mount.refusal(issuer.sign(), "cel/login")


def test_a_program_that_does_not_compile_is_refused_with_its_position_and_changes_nothing(mount):
    before = mount.admin.read(CEL_ROLE)
    for program, cause in (
        ({"expression": "true &&\n  )"}, "main expression: ERROR: <input>:2:3"),
        ({"expression": "1 + nowhere"}, "<input>:1:5"),
        ({"expression": "a", "variables": [{"name": "a", "expression": "1 )"}]}, "variable[0]: ERROR: <input>:1:3"),
        ({"expression": "a", "variables": [{}] * 1001}, "more than 1000 variables"),
        ({"expression": "a", "variables": ["a"]}, "must be an object"),
    ):
        assert cause in mount.admin.refused(400, "POST", CEL_ROLE, {"cel_program": program})
    assert mount.admin.read(CEL_ROLE) == before


def test_a_program_cannot_choose_its_tokens_role_or_entity(mount, issuer):
    entity = mount.login(issuer.sign())["entity_id"]
    mount.cel_role(f"pb.Auth{{entity_id: '{entity}'}}")
    assert "entity_id is not supported" in mount.refusal(issuer.sign(), "cel/login")

    mount.role(token_ttl=1000)
    lease = "pb.LeaseOptions{TTL: 60 * 1000000000, renewable: true}"
    mount.cel_role(f"""pb.Auth{{internal_data: '{{"role": "r"}}', lease_options: {lease}}}""")
    auth = mount.login(issuer.sign(), "cel/login")
    assert (
        mount.admin.with_token(auth["client_token"]).ok("POST", "auth/token/renew-self")["auth"]["lease_duration"] == 60
    )


def test_gitlabs_programs_keep_projects_apart_though_they_share_expressions(ns, gitlab):
    mount = JwtMount(ns, oidc_discovery_url=gitlab.url, bound_issuer=gitlab.url)
    for project in (1, 2):
        ns.write(f"auth/jwt/cel/role/p{project}", cel_program=cel.pipeline(project))

    def login(role):
        return mount.stranger.call("POST", "auth/jwt/cel/login", {"role": role, "jwt": gitlab.job_token(2)})

    assert "blocked authorization with message: token of another project" in errors(login("p1"))
    ns.ok("DELETE", "auth/jwt/cel/role/p1")
    assert login("p2").json()["auth"]["policies"] == ["default", "pipelines/branch/6d61696e", "pipelines/global"]


def test_long_lists_in_a_token_and_its_role_are_not_compared_pair_by_pair(mount, issuer):
    mount.role(groups_claim="groups", bound_claims={"n": [0] * 1000 + [1]})
    assert mount.login(issuer.sign(n=[1] * 999, groups=["a"] * 4096))
    assert "more than 1000000 comparisons" in mount.refusal(issuer.sign(n=[1] * 1000, groups=[]))
    assert "more than 4096 items" in mount.refusal(issuer.sign(n=1, groups=["a"] * 4097))
    assert "more than 4096 items" in mount.refusal(issuer.sign(n=1, groups=[], aud=["coffer"] * 4097))


@pytest.mark.parametrize("name", ["EXP", "Nbf", "AUD", "Sub", "i\u017f\u017f"])
def test_a_registered_claim_in_another_case_is_refused(mount, issuer, name):
    mount.role()
    assert f'key "{name}" collides with registered claim' in mount.refusal(issuer.sign(**{name: 1}))


@pytest.mark.parametrize(("cidr", "status"), [("::/0", 403), ("0.0.0.0/0", 200)])
def test_an_ipv6_range_holds_no_ipv4_client(mount, issuer, cidr, status):
    mount.role(token_bound_cidrs=[cidr])
    assert mount.attempt(issuer.sign()).status_code == status


def test_classes_of_characters_mean_what_they_do_in_re2(mount, issuer):
    cyrillic, comma = "\u0430", "\u3001"
    for pattern, text, matches in (
        (r"[\W[:digit:]]", cyrillic, True),
        (r"[[:^alpha:][:digit:]]", cyrillic, True),
        (r"[[:^a]", cyrillic, False),
        (r"[^\W[:upper:]]", cyrillic, False),
        (r"[^\D\p{Lu}]", cyrillic, False),
        (r"[^\S\p{Lu}]", cyrillic, False),
        (r"[^\W\p{Lu}]", "a", True),
        (r"(?i)[\W-]", "k", False),
        (r"\p{ASCII}\P{ASCII}", "a" + comma, True),
        (r"\p{Han}", comma, False),
        (r"\p{^Han}", comma, True),
        (r"\p{Cyrillic}\p{Any}\p{Ll}\pL", cyrillic * 4, True),
    ):
        mount.cel_role(f'claims.text.matches(r"^{pattern}$") ? pb.Auth{{}} : "no"', bound_audiences=["coffer"])
        assert mount.attempt(issuer.sign(text=text), "cel/login").ok == matches, pattern

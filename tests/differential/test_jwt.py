"""The JWT login method: configuration, ordinary roles and their logins."""

import time

import pytest

from rig.issuer import DISCOVERY, KEYS, ROLE, Issuer, encode, private_key, public_pem, signed

CONFIG, ROLES, LOGIN = "auth/jwt/config", "auth/jwt/role", "auth/jwt/login"
STATIC = {"jwt_validation_pubkeys": public_pem(private_key())}
WORDING = ["jwt-wording", "errors"]


@pytest.fixture(scope="module")
def issuer():
    with Issuer() as issuer:
        yield issuer


@pytest.fixture
def bare(twin):
    twin.prepare("POST", "sys/auth/jwt", {"type": "jwt"})
    return twin


@pytest.fixture
def login(bare, issuer):
    """Logs in against a role with these fields, with a token or else with these claims."""
    bare.prepare("POST", CONFIG, STATIC | {"bound_issuer": issuer.url})
    current = {}

    def attempt(role=None, token=None, differs=(), **claims):
        if current != (wanted := ROLE | (role or {})) or role:
            bare.prepare("DELETE", f"{ROLES}/r")
            bare.prepare("POST", f"{ROLES}/r", wanted)
            current.clear()
            current.update(wanted)
        body = {"role": "r", "jwt": issuer.sign(**claims) if token is None else token}
        return bare.with_token("").post(LOGIN, body, differs=differs)

    return attempt


def test_config(bare, issuer):
    bare.get(CONFIG)
    bare.post(LOGIN, {"role": "r", "jwt": "x"})
    for config in (
        STATIC | {"bound_issuer": "me", "default_role": "Ci", "jwt_supported_algs": "RS256,EdDSA"},
        STATIC | {"namespace_in_state": False, "oidc_response_mode": "form_post", "oidc_response_types": "id_token"},
        {"oidc_discovery_url": issuer.url, "oidc_client_id": "id", "oidc_client_secret": "secret"},
        {"jwks_url": issuer.url + KEYS, "skip_jwks_validation": True, "override_allowed_server_names": "a,b"},
    ):
        bare.post(CONFIG, config)
        bare.get(CONFIG)
    bare.delete(CONFIG)

    for config in (
        {"jwt_validation_pubkeys": "junk"},
        {"jwt_validation_pubkeys": STATIC["jwt_validation_pubkeys"] * 2},
        STATIC | {"oidc_client_id": "id"},
        STATIC | {"oidc_client_id": "id", "oidc_client_secret": "secret"},
        {"oidc_discovery_url": issuer.url + DISCOVERY},
        {"oidc_discovery_url": issuer.url, "oidc_discovery_ca_pem": "junk"},
    ):
        assert bare.post(CONFIG, config).status == 400
    for config in (
        {},
        STATIC | {"jwks_url": issuer.url},
        STATIC | {"jwt_supported_algs": "HS256"},
        STATIC | {"provider_config": {"provider": "unknown"}},
        {"oidc_discovery_url": issuer.url + "/"},
        {"oidc_discovery_url": issuer.url + "/absent"},
        {"jwks_url": issuer.url + "/absent"},
        {"jwks_url": "junk"},
    ):
        assert bare.post(CONFIG, config, differs=WORDING).status == 400
    bare.get(CONFIG)


def test_an_issuer_without_keys(bare, issuer):
    bare.prepare("POST", f"{ROLES}/r", ROLE)
    bare.post(CONFIG, {"oidc_discovery_url": issuer.url + "/absent", "skip_jwks_validation": True})
    bare.get(CONFIG, differs=["jwt-wording", "warnings"])
    bare.post(LOGIN, {"role": "r", "jwt": issuer.sign()}, differs=WORDING)
    bare.post(CONFIG, {"jwks_url": issuer.url + "/absent", "skip_jwks_validation": True})
    bare.get(CONFIG, differs=["jwt-key-check", "data.status", "warnings"])
    bare.post(CONFIG, {"jwks_url": issuer.url + DISCOVERY}, differs=["jwt-key-check", "status", "errors"])


def test_oidc_in_a_browser(bare):
    differs = ["jwt-browser", "errors"]
    bare.post("auth/jwt/oidc/auth_url", {"role": "r", "redirect_uri": "x"}, differs=differs)
    bare.get("auth/jwt/oidc/callback", differs=differs)
    bare.post("auth/jwt/oidc/callback", differs=differs)
    bare.post("auth/jwt/oidc/poll", differs=differs)
    bare.post(CONFIG, STATIC | {"provider_config": {"provider": "azure"}}, differs=[*differs, "status"])
    bare.post(CONFIG, STATIC | {"oidc_response_mode": "unknown"}, differs=[*differs, "status"])


def test_roles(bare):
    bare.list(ROLES)
    bare.get(f"{ROLES}/a")
    bare.delete(f"{ROLES}/a")
    older = {"policies": "A,b", "ttl": 5, "max_ttl": "1m", "period": 3, "num_uses": 2, "bound_cidrs": "10.0.0.0/8"}
    claims = {"bound_claims": {"a": ["b*"]}, "bound_claims_type": "glob", "claim_mappings": {"a": "b"}}
    browser = {"allowed_redirect_uris": "u", "callback_mode": "direct", "poll_interval": 4, "max_age": 4}
    for fields in (
        ROLE,
        ROLE | older | claims | {"expiration_leeway": -1, "clock_skew_leeway": "1m", "groups_claim": "g"},
        {"role_type": "jwt", "token_ttl": 7, "token_max_ttl": "10000h", "bound_claims": {}, "bound_subject": "s"},
        browser | {"oidc_scopes": "a", "oauth2_metadata": "id_token", "oidc_disable_confirmation": True},
        {},
    ):
        bare.post(f"{ROLES}/Mixed", fields)
        bare.get(f"{ROLES}/mixed")
    for name in ("b", "a.b", "a/b", "a@b"):
        bare.post(f"{ROLES}/{name}", ROLE)
    bare.list(ROLES)
    bare.get(f"{ROLES}?list=true&after=a.b&limit=1")
    bare.patch(f"{ROLES}/b", {"ttl": 1})
    bare.delete(f"{ROLES}/B")
    bare.list(ROLES)


def test_bad_roles(bare):
    for fields in (
        {},
        {"user_claim": "sub"},
        ROLE | {"bound_audiences": []},
        ROLE | {"claim_mappings": {"a": "role"}},
        ROLE | {"claim_mappings": {"a": "x", "b": "x"}},
        ROLE | {"token_ttl": 100, "token_max_ttl": 10},
        ROLE | {"token_period": "10000h"},
        ROLE | {"token_num_uses": -1},
    ):
        assert bare.post(f"{ROLES}/r", fields).status == 400
    for fields in (
        {"role_type": "x"},
        {"bound_claims_type": "x"},
        {"callback_mode": "x"},
        {"bound_claims_type": "glob", "bound_claims": {"a": [1]}},
    ):
        assert bare.post(f"{ROLES}/r", ROLE | fields, differs=WORDING).status == 400
    broken = {"token_policies_template_claims": True, "token_policies": "{{"}
    assert bare.post(f"{ROLES}/r", ROLE | broken, differs=["jwt-callers-mistake", "status", "errors"]).status == 400
    bare.list(ROLES)


def test_login_and_renewal(bare, login, issuer):
    holder = bare.with_token(login({"token_policies": "b,A", "token_ttl": 100})["auth"]["client_token"])
    holder.get("auth/token/lookup-self")
    bare.prepare("POST", f"{ROLES}/r", {"role_type": "jwt", "token_policies": "c", "token_ttl": 50})
    holder.post("auth/token/renew-self")
    bare.prepare("DELETE", f"{ROLES}/r")
    holder.post("auth/token/renew-self", differs=["jwt-callers-mistake", "status"])

    bare.prepare("POST", f"{ROLES}/browser", {"user_claim": "sub", "allowed_redirect_uris": "u"})
    for body in ({}, {"role": "absent"}, {"role": "browser", "jwt": "x"}):
        bare.post(LOGIN, body)
    bare.get(LOGIN)
    for role in ({"token_type": "batch"}, {"token_num_uses": 2, "token_no_default_policy": True}, {"policies": "root"}):
        login(role)
    bare.prepare("POST", CONFIG, STATIC | {"default_role": "R", "jwt_supported_algs": "PS256"})
    assert login(token=issuer.sign()).status == 400
    assert bare.post(LOGIN, {"jwt": issuer.sign("PS256")}).status == 200


@pytest.mark.parametrize("source", ["jwt_validation_pubkeys", "jwks_url", "oidc_discovery_url"])
def test_signatures(bare, login, issuer, source):
    sources = STATIC | {"jwks_url": issuer.url + KEYS, "oidc_discovery_url": issuer.url}
    bare.prepare("POST", CONFIG, {source: sources[source]})
    good, claims = issuer.sign(), issuer.claims()
    for token in (good, f" {good}\n", issuer.sign("PS512"), signed({"alg": "RS256"}, claims)):
        assert login(token=token).status == 200
    unsigned = f"{encode({'alg': 'none'})}.{encode(claims)}."
    assert login(token=unsigned, differs=[] if source in STATIC else WORDING).status == 400
    padding = [] if source in STATIC else ["jwt-padding", "status", "body"]
    assert login(token=good + "==", differs=padding).status == 200
    login(token=signed({"alg": "RS256", "kid": "unknown"}, claims))
    for token in ("", issuer.sign("RS256", "other"), issuer.sign("ES256")):
        assert login(token=token).status == 400
    for token in (
        "junk",
        "a.b.c",
        signed({"alg": "RS256", "kid": 1}, claims),
        signed({"alg": "RS256", "crit": ["x"], "x": 1}, claims),
        signed({"alg": "RS256"}, [1]),
    ):
        assert login(token=token, differs=WORDING).status == 400


def test_times(login):
    def at(role=None, **offsets):
        times = {name: int(time.time()) + offset for name, offset in offsets.items()}
        return login(role, **({"iat": ..., "exp": ...} | times)).status

    assert [at(exp=-50), at(exp=200), at(nbf=50, exp=900), at(iat=-200), at(nbf=-220, iat=-5)] == [200] * 5
    assert [at(), at(exp=-70), at(exp=250), at(nbf=80), at(iat=80), at(iat=80, nbf=0), at(iat=-220)] == [400] * 7
    assert at({"clock_skew_leeway": -1}, exp=-5) == at({"expiration_leeway": -1}, iat=-70) == 400
    assert at({"clock_skew_leeway": 500}, exp=-400) == at({"not_before_leeway": 500}, exp=500) == 200
    assert login(exp=time.time() + 0.5).status == login(exp=None).status == 200
    assert login(exp=-5).status == 400


def test_registered_claims(login):
    for claims in (
        {"iss": "x"},
        {"iss": ...},
        {"aud": ...},
        {"aud": "coffer/"},
        {"sub": ...},
        {"sub": None},
    ):
        assert login(**claims).status == 400
    for claims in ({"iss": 1}, {"sub": 1}, {"jti": 1}, {"aud": None}, {"aud": ["coffer", 1]}, {"exp": "1"}):
        assert login(differs=WORDING, **claims).status == 400
    assert login(sub="", differs=["jwt-callers-mistake", "status"]).status == 400
    login({"bound_subject": "another"})
    for audience in ("coffer", [], ...):
        login({"bound_audiences": [], "bound_subject": "someone"}, aud=audience)


def test_bound_claims(login):
    matching = [("a", ["b", "a"]), (["a", "b"], "b"), (1, 1), (1, 1.0), ([1], 1), (True, True)]
    failing = [("a", "b"), ("a", ...), ("a", None), ("1", 1), (1, "1"), ("true", True), ([], "a"), ("a*", "ab")]
    for pairs, status in ((matching, 200), (failing, 400)):
        for bound, claim in pairs:
            assert login({"bound_claims": {"x": bound}}, x=claim).status == status
    for bound, claim in (("a*", "ab"), ("*", 1), ("*", ""), ("*b*", [1, "abc"]), ("a*c", "abcd"), ("a?", "ab")):
        login({"bound_claims": {"x": bound}, "bound_claims_type": "glob"}, x=claim)
    for pointer in ("/x/a~1b/1", "/x/a~1b/2", "/x/~0", "/x/", "/x/a/b"):
        login({"bound_claims": {pointer: "q"}}, x={"a/b": [0, "q"], "~": "q", "": "q"})
    login({"bound_claims": {"x": "a"}}, x={"a": 1}, differs=WORDING)
    for bound, claim, status in ((1, 1.5, 400), (1.5, 1.5, 200), (1, [1], 200)):
        assert (
            login({"bound_claims": {"x": bound}}, x=claim, differs=["jwt-numbers", "status", "body"]).status == status
        )


def test_user_groups_and_mappings(login):
    for is_pointer in (False, True):
        login({"user_claim": "/u/0", "user_claim_json_pointer": is_pointer}, u=["name"])
    login({"user_claim": "u"}, u=1)
    for claim in ("text", "", None, ..., 1, ["a"]):
        login({"claim_mappings": {"x": "y", "/o/k": "z"}}, x=claim, o={"k": "v"})
    for claim in ("a", ["a", ""], [], None, {"a": 1}):
        login({"groups_claim": "x"}, x=claim)
    login({"groups_claim": "x"}, x=[1], differs=WORDING)


def test_policy_templates(login):
    def fill(*templates, differs=()):
        role = {"token_policies_template_claims": True, "token_policies": templates}
        return login(role, differs=differs, x="Xy", n=1, t=True, o={"k": ["v"]}, long="abcdefghijklmnop", z=None)

    assert (
        fill(
            "p_{{.x}}/{{ .n }}/{{.t}}",
            '{{if eq "Xy" .x}}a{{else}}b{{end}}',
            '{{if ne nil (index . "absent")}}c{{end}}',
            '{{if and .t (not .n)}}d{{else if or .z (eq .x "q" "Xy")}}e{{end}}',
            'f {{- index .o "k" 0 -}} g{{/* note */}}',
            "{{.x | lowercase | hex}}{{.x | base64}}{{sha256 .x}}",
            '{{.long | truncate 3}}-{{.long | truncate_sha256 10}}-{{.x | replace "y" `z`}}',
            '{{printf "%s_%v%%" .x .n}}',
        ).status
        == 200
    )
    fill("{{.absent}}", differs=["jwt-callers-mistake", "status", "errors"])
    assert fill("{{.z}}", differs=["jwt-templates", "status", "body"]).status == 400

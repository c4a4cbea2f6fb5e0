"""A name that is accepted is the name that works, however it is spelled."""

import itertools
import random
from urllib.parse import quote

import pytest

from rig import seals
from rig.issuer import Issuer, private_key, public_pem
from rig.jwt_mount import JwtMount
from rig.policy import policy, rule
from rig.tokens import create_token
from rig.tools import Cli
from rig.workflow import step, workflow

READS_MOUNTS = policy(rule("sys/mounts", "read"))
EDGES = ["", "", "/", "//", " ", "/ ", " /", "\t", "%2F", "."]
JOINTS = ["", "", "-", "/", "//", " ", " /", "/ /", "%20", "+", "É"]


def spellings(seed, count=40):
    """Names that differ in more than their spelling, each with the way in which a URL holds it."""
    chance = random.Random(seed)
    shapes = [("", "", ""), ("/", "/", ""), ("", "//", ""), ("", "/", "/"), (" ", "", " ")]
    shapes += [(chance.choice(EDGES), chance.choice(JOINTS), chance.choice(EDGES)) for _ in range(count)]
    for number, (start, joint, end) in enumerate(shapes):
        name = f"{start}{chance.choice(['team', 'Team'])}{joint}x{number}{end}"
        yield name, quote(name, safe=chance.choice(["", "/"]))


def is_accepted(client, path, body):
    status = client.status("POST", path, body)
    assert status in (200, 204, 400, 404, 405), (path, status)
    return status < 400


def reads_mounts(client):
    return client.status("GET", "sys/mounts") == 200


def approle_login(ns, role):
    credentials = ns.read(f"auth/approle/role/{role}/role-id") | ns.write(f"auth/approle/role/{role}/secret-id")
    return ns.with_token(ns.with_token("").ok("POST", "auth/approle/login", credentials)["auth"]["client_token"])


@pytest.fixture(scope="module")
def issuer():
    with Issuer() as issuer:
        yield issuer


@pytest.fixture
def mount(ns):
    return JwtMount(ns, jwt_validation_pubkeys=public_pem(private_key()))


def test_a_policy_works_under_the_name_that_it_was_written_with(ns, mount, issuer):
    def logs_in(**claims):
        return reads_mounts(ns.with_token(mount.login(issuer.sign(**claims))["client_token"]))

    ns.write("sys/auth/approle", type="approle")
    entity = mount.login(issuer.sign(sub="member"))["entity_id"]
    accepted = [it for it in spellings(1, 20) if is_accepted(ns, f"sys/policies/acl/{it[1]}", {"policy": READS_MOUNTS})]
    assert len(accepted) > 10
    for name, in_url in accepted:
        holder = create_token(ns, policies=[name])
        assert reads_mounts(holder), name
        ns.write("auth/token/roles/allows", allowed_policies=[name])
        assert reads_mounts(create_token(ns, "create/allows", policies=[name])), name
        ns.write("auth/approle/role/r", token_policies=[name])
        assert reads_mounts(approle_login(ns, "r")), name
        mount.role(policies_claim="policies", allowed_policies_glob=[name])
        assert logs_in(policies=[name]), name
        ns.write(f"identity/entity/id/{entity}", policies=[name])
        assert logs_in(sub="member", policies=[]), name
        assert ns.read(f"sys/policies/acl/{in_url}")["policy"] == READS_MOUNTS
        ns.ok("DELETE", f"sys/policies/acl/{in_url}")
        assert not reads_mounts(holder), name
    assert ns.keys("sys/policies/acl") == ["default"]


def test_the_command_writes_a_policy_that_works_under_its_name(ns, binary, tmp_path):
    coffer = Cli(ns, tmp_path, binary)
    for name in ("/teams/a", "teams/b/", "Teams//c"):
        coffer("policy", "write", name, "-", stdin=READS_MOUNTS)
        assert reads_mounts(ns.with_token(coffer("token", "create", f"-policy={name}", "-field=token")))


def test_no_spelling_gets_a_policy_that_is_withheld(ns):
    names = ["teams/x", "/teams/x", "teams//x", "teams/x/", "/ Teams/x"]
    for withheld, asked in itertools.product(names, names):
        for role in ({"disallowed_policies": [withheld]}, {"disallowed_policies_glob": [withheld.replace("x", "*x")]}):
            ns.ok("DELETE", "auth/token/roles/r")
            ns.write("auth/token/roles/r", **role)
            assert "disallowed" in ns.refused(400, "POST", "auth/token/create/r", {"policies": [asked]})
    ns.write("sys/auth/approle", type="approle")
    for name in ("/root", "root/", "/ root //"):
        assert "root" in ns.refused(400, "POST", "identity/entity", {"policies": [name]})
        assert "root" in ns.refused(400, "POST", "auth/token/create", {"policies": [name]})
        ns.write("auth/approle/role/r", token_policies=[name])
        with pytest.raises(AssertionError, match="cannot create root tokens"):
            approle_login(ns, "r")


@pytest.mark.parametrize(
    "role", [{"allowed_policies_glob": ["/*"]}, {"allowed_policies_glob": ["*/"]}, {"allowed_policies": ["/"]}]
)
def test_dropping_slashes_does_not_make_a_role_allow_more(ns, role):
    ns.write("auth/token/roles/r", disallowed_policies=["other"], **role)
    assert "subset" in ns.refused(400, "POST", "auth/token/create/r", {"policies": ["admin"]})


def test_an_empty_claim_does_not_make_a_computed_name_that_of_another_policy(mount, issuer):
    mount.role(token_policies_template_claims=True, token_policies=["{{.team}}/admin", "/teams/{{.team}}"])
    mount.cel_role("pb.Auth{policies: [claims.team + '/admin']}", bound_audiences=["coffer"])
    assert mount.login(issuer.sign(team="a"))["policies"] == ["a/admin", "default", "teams/a"]
    assert mount.login(issuer.sign(team="a"), "cel/login")["policies"] == ["a/admin", "default"]
    for team, route in itertools.product(("", " ", "/"), ("login", "cel/login")):
        assert mount.login(issuer.sign(team=team), route)["policies"] == ["default"]


def test_slashes_in_the_name_of_a_claim_do_not_excuse_an_empty_one(mount, issuer):
    claim = "https://example.com/team"
    mount.role(token_policies_template_claims=True, token_policies=[f'{{{{index . "{claim}"}}}}/admin'])
    assert mount.login(issuer.sign(**{claim: "a"}))["policies"] == ["a/admin", "default"]
    for team in ("", " "):
        assert mount.login(issuer.sign(**{claim: team}))["policies"] == ["default"]


def use_mount(ns, _name, in_url):
    ns.write(f"{in_url}/a", value="1")


def use_namespace(ns, name, in_url):
    ns.read(f"{in_url}/sys/mounts")
    if name.isascii():
        ns.inside(f"{ns.namespace}/{name}").read("sys/mounts")


def use_jwt_role(ns, name, _in_url):
    assert "could not be found" not in ns.refused(400, "POST", "auth/jwt/login", {"role": name, "jwt": "a.b.c"})


def use_principal(kind):
    def use(ns, name, _in_url):
        assert ns.write(f"identity/lookup/{kind}", name=name)["name"] == name

    return use


JWT_ROLE = {"role_type": "jwt", "user_claim": "sub", "bound_audiences": ["a"]}
NAMED = {
    "sys/mounts": ({"type": "kv"}, use_mount),
    "sys/auth": ({"type": "approle"}, lambda ns, _, in_url: ns.write(f"auth/{in_url}/role/r", token_ttl=1)),
    "sys/namespaces": ({}, use_namespace),
    "sys/workflows/manage": (
        {"workflow": workflow(step("read", "sys/mounts"))},
        lambda ns, _, in_url: ns.write(f"sys/workflows/execute/{in_url}"),
    ),
    "auth/token/roles": ({"orphan": True}, lambda ns, _, in_url: ns.write(f"auth/token/create/{in_url}", policies="a")),
    "auth/approle/role": ({"token_ttl": 60}, lambda ns, _, in_url: approle_login(ns, in_url)),
    "auth/jwt/role": (JWT_ROLE, use_jwt_role),
    "transit/keys": ({}, lambda ns, _, in_url: ns.write(f"transit/hmac/{in_url}", input="")),
    "identity/entity/name": ({}, use_principal("entity")),
    "identity/group/name": ({}, use_principal("group")),
}


@pytest.mark.parametrize("route", NAMED)
def test_what_is_created_can_be_used_read_and_deleted_under_the_same_name(ns, mount, route):
    body, use = NAMED[route]
    ns.write("sys/auth/approle", type="approle")
    ns.write("sys/mounts/transit", type="transit")
    accepted = [it for it in spellings(route) if is_accepted(ns, f"{route}/{it[1]}", body)]
    assert accepted
    for name, in_url in accepted:
        use(ns, name, in_url)
        ns.read(f"{route}/{in_url}")
        if route == "transit/keys":
            ns.write(f"{route}/{in_url}/config", deletion_allowed=True)
        ns.ok("DELETE", f"{route}/{in_url}")
        assert ns.status("GET", f"{route}/{in_url}") in (400, 404), name


@pytest.mark.parametrize("kind", ["entity", "group"])
def test_a_name_from_a_body_works_in_a_path_or_draws_a_warning(ns, kind):
    for name, in_url in spellings(kind):
        created = ns.ok("POST", f"identity/{kind}", {"name": name})
        assert ns.write(f"identity/lookup/{kind}", name=name)["id"] == created["data"]["id"]
        if not created["warnings"]:
            assert ns.read(f"identity/{kind}/name/{in_url}")["id"] == created["data"]["id"], name


@pytest.mark.parametrize("kind", ["entity", "group"])
def test_a_name_in_a_path_never_stands_for_another(ns, kind):
    for name in ("a/b", "/a/b", "a//b"):
        ns.write(f"identity/{kind}", name=name)
    for in_url in ("%2Fa/b", "/a/b", "a%2F%2Fb"):
        path = f"identity/{kind}/name/{in_url}"
        assert "use the id" in ns.refused(400, "DELETE", path)
        item = {"operation": "delete", "path": path.replace("%2F", "/")}
        assert "use the id" in ns.refused(400, "POST", "sys/transaction", {"requests": [item]})
    assert ns.read(f"identity//{kind}/name/a/b")["name"] == "a/b"
    assert len(ns.keys(f"identity/{kind}/name")) == 3


def test_a_rate_limit_holds_for_the_path_as_it_was_written(root, ns):
    ns.write("sys/mounts/kv", type="kv")
    quota = f"sys/quotas/rate-limit/{ns.namespace}"
    for path in ("/{}/kv/a/b", "{}//kv/a/b", "{}/kv//a/b", "{}/kv/a//b/"):
        root.write(quota, path=path.format(ns.namespace), rate=1, interval="1h")
        statuses = [ns.status("GET", "kv/a/b") for _ in range(2)]
        root.ok("DELETE", quota)
        assert statuses == [404, 429], path


def test_an_audit_device_is_found_under_the_name_that_enabled_it(new_server):
    root = new_server(unsafe_allow_api_audit_creation=True).start().initialise()
    device = {"type": "file", "options": {"file_path": "discard"}}
    accepted = 0
    for _, in_url in spellings("audit", 15):
        if is_accepted(root, f"sys/audit/{in_url}", device):
            accepted += 1
            root.write(f"sys/audit-hash/{in_url}", input="a")
            root.ok("DELETE", f"sys/audit/{in_url}")
            assert root.read("sys/audit") == {}
    assert accepted > 5


def test_a_seal_is_found_under_the_name_of_its_block(new_server):
    names = ["/a", "b//c", "D e"]
    server = new_server(seal=[seals.static("auto"), *map(seals.shamir, [*names, "/twin", "twin"])])
    seals.initialise(server)
    root = server.root()

    def initialised():
        return {name for name, seal in root.ok("LIST", "sys/seals")["data"]["key_info"].items() if seal["initialized"]}

    for name in names:
        root.write(f"sys/init/{quote(name, safe='')}", **seals.TWO_OF_TWO)
        assert initialised() == {"auto", name}
        root.ok("DELETE", f"sys/seals/{quote(name, safe='')}")
        assert initialised() == {"auto"}
    assert "only in their slashes" in root.refused(400, "POST", "sys/init/%2Ftwin", seals.TWO_OF_TWO)

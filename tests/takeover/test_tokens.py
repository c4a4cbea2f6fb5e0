"""What OpenBao issued, beyond test_everything.py: `hvs.` tokens, leases, audit HMACs, and what must not come back."""

import base64
import json
from types import SimpleNamespace

import pytest

from rig import chart
from rig.cells import command, introduce
from rig.clock import run_clock_backwards
from rig.database import Database
from rig.takeover import OpenBaoOnPostgres
from stored.sample import lmdb_rows
from takeover.contents import jwt_login
from takeover.contents.tokens import create, works

POLICY = 'path "*" { capabilities = ["create", "read", "update", "sudo"] }'
FORMAT = "SELECT encode(value, 'escape') FROM coffer_kv_store WHERE key = 'f'"
pytestmark = pytest.mark.timeout(600)


def token(client, **fields):
    return client.with_token(create(client, **fields)["client_token"])


def fill_tokens(root, team):
    made = {"root": token(root), "team": token(team, no_parent=True), "leaseless": token(team, ttl="1h")}
    made["child"] = token(made["team"])
    made["grandchild"] = token(made["child"])
    made["elder"] = token(root)
    made["younger"] = token(made["elder"].inside("team"))
    made["bound"] = token(team, path="auth/token/create/elsewhere")
    made["counted"] = token(team, num_uses=2)
    made["batch"] = token(made["team"], type="batch")
    made["child"].write("cubbyhole/a", value="a")
    return made


@pytest.fixture(scope="module")
def filled(binary, postgres, tmp_path_factory):
    """An OpenBao that has been taken over. `tokens` are clients of it, of which `on` makes clients of another."""
    folder = tmp_path_factory.mktemp("tokens")
    config = {"disable_ssct_tokens": "false", "unsafe_allow_api_audit_creation": True}
    with OpenBaoOnPostgres(binary, postgres, folder, audit=[chart.file_audit(folder / "log")], **config) as site:
        root, database = site.bao.root(), Database(postgres)
        team = root.new_namespace("team")
        for client in root, team:
            client.write("sys/policies/acl/tokens", policy=POLICY)
        team.write("auth/token/roles/elsewhere", token_bound_cidrs=["192.0.2.0/24"])
        tokens = fill_tokens(root, team)
        database.mount(team)
        leases = {name: tokens[name].ok("GET", "db/creds/app") for name in ("team", "child", "batch")}
        wrapping = team.using({"X-Vault-Wrap-TTL": "1h"}).ok("POST", "sys/wrapping/wrap", {"a": "b"})["wrap_info"]
        root.write("sys/audit/by-api", type="file", options={"file_path": "discard"}, description="d")
        root.write("sys/config/auditing/request-headers/X-Seen", hmac=True)
        hashes = {name: root.write(f"sys/audit-hash/{name}", input="text") for name in ("stdout", "by-api")}
        devices = root.read("sys/audit")

        lease_row = next(it for it in team.keys("sys/leases/lookup/auth/token/create/") if is_short_lease(team, it))
        site.bao.stop()
        site.sql(f"DELETE FROM openbao_kv_store WHERE key = '{lease_row}' AND path LIKE '%/sys/expire/id/%'")
        assert "Tokens that had ended are left behind" in site.takeover()
        yield SimpleNamespace(
            site=site,
            tokens=tokens,
            database=database,
            leases=leases,
            wrapping=wrapping,
            hashes=hashes,
            devices=devices,
        )


def is_short_lease(client, name):
    return (
        not name.endswith("/")
        and client.write("sys/leases/lookup", lease_id=f"auth/token/create/{name}")["ttl"] <= 3600
    )


def unpack(text):
    """An envelope's bytes, and the token inside."""
    packed = base64.urlsafe_b64decode(text.removeprefix("hvs.") + "===")
    return packed, packed[40 : 40 + packed[39]].decode()


def pack(packed):
    return "hvs." + base64.urlsafe_b64encode(packed).rstrip(b"=").decode()


def on(server, client):
    return server.client().using(client.headers)


@pytest.fixture
def site(filled):
    with filled.site.copy() as copy:
        yield copy


@pytest.fixture(scope="module")
def coffer(filled):
    """For tests that leave what the others need."""
    with filled.site.copy() as copy:
        yield copy.coffer()


def test_a_token_works_in_its_envelope_and_without_it_but_not_in_another(filled, coffer):
    for name in "root", "team":
        holder = on(coffer, filled.tokens[name])
        packed, inner = unpack(holder.token)
        assert holder.read("auth/token/lookup-self")["id"] == holder.token
        assert works(holder.with_token(inner))
        assert not works(holder.with_token(pack(packed[:9] + bytes([packed[9] ^ 1]) + packed[10:])))
    assert on(coffer, filled.tokens["child"]).read("cubbyhole/a") == {"value": "a"}
    assert coffer.root().inside("team").write("sys/wrapping/unwrap", token=filled.wrapping["token"]) == {"a": "b"}


def test_what_openbao_would_refuse_is_refused(filled, coffer):
    assert not works(on(coffer, filled.tokens["leaseless"]))
    assert not works(on(coffer, filled.tokens["bound"]))
    assert [works(on(coffer, filled.tokens["counted"])) for _ in range(3)] == [True, True, False]
    assert not works(on(coffer, filled.tokens["batch"]))  # which OpenBao would not, and the report says so


def test_a_revoked_token_takes_the_descendants_that_openbao_gave_it(filled, coffer):
    elder, younger = (on(coffer, filled.tokens[name]) for name in ("elder", "younger"))
    assert works(younger)
    elder.write("auth/token/revoke-self")
    assert not works(younger)


def test_new_tokens_of_every_type_end_in_the_namespaces_short_id(filled, coffer):
    team, short_id = coffer.root().inside("team"), coffer.root().read("sys/namespaces/team")["id"]
    assert len(short_id) == 6 and unpack(filled.tokens["team"].token)[1].endswith(f".{short_id}")
    for kind in "service", "batch":
        made = token(team, type=kind)
        assert made.token.endswith(f".{short_id}") and works(made)
    coffer.root().write("sys/leases/revoke-prefix/db/creds/app.server")  # a name, and no other namespace's lease


def test_audit_hmacs_stay_the_same(filled, coffer):
    root = coffer.root()
    assert {name: root.write(f"sys/audit-hash/{name}", input="text") for name in filled.hashes} == filled.hashes
    assert root.read("sys/audit") == filled.devices
    assert root.read("sys/config/auditing/request-headers")["headers"] == {"x-seen": {"hmac": True}}
    root.using({"X-Seen": "text"}).read("sys/mounts")
    entries = [json.loads(line) for line in (filled.site.folder / "log").read_text().splitlines()]
    assert entries[-1]["request"]["headers"]["x-seen"] == [filled.hashes["stdout"]["hash"]]
    uses = [it["auth"]["client_token"] for it in entries if it["request"].get("path") == "sys/audit"]
    assert len(uses) >= 4 and len(set(uses)) == 1  # by the root token, of each server


def test_a_tree_takes_its_tokens_to_another_cell_which_only_then_has_format_2(filled, site, new_server, tmp_path):
    one, two = site.server(), new_server(storage={"lmdb": {"path": str(tmp_path / "data")}})
    introduce({1: [one], 2: [two]})
    site.serve(one)
    two.start().initialise().new_namespace("own")
    assert lmdb_rows(tmp_path / "data")[b"f"] == b"1" and site.sql(FORMAT) == "2"
    command(one, "move", "-cell=2", "-orphan-tokens", "team")
    assert lmdb_rows(tmp_path / "data")[b"f"] == b"2"
    accessor = on(one, filled.tokens["child"]).inside("").read("auth/token/lookup-self")["accessor"]
    assert two.root().inside("team").write("auth/token/lookup-accessor", accessor=accessor)["orphan"] is False
    assert on(two, filled.tokens["child"]).read("cubbyhole/a") == {"value": "a"}


def test_leases_are_renewed_and_revoked_here_and_after_handing_back(filled, site):
    coffer, database, leases = site.coffer(), filled.database, filled.leases
    team, users = coffer.root().inside("team"), {name: it["data"]["username"] for name, it in leases.items()}
    assert team.ok("POST", "sys/leases/renew", {"lease_id": leases["team"]["lease_id"], "increment": "5h"})
    team.write("auth/token/revoke-orphan", token=filled.tokens["child"].token)
    database.await_users(users["team"], users["batch"])
    kept = on(coffer, filled.tokens["grandchild"]).ok("GET", "db/creds/app")
    issued_here = token(team)
    issued_here.read("db/creds/app")
    coffer.stop()

    assert "Tokens that Coffer issued end" in site.takeover("-undo")
    team = site.serve(site.bao).inside("team")
    assert not works(on(site.bao, issued_here))
    database.await_users(users["team"], users["batch"], kept["data"]["username"])
    assert team.write("sys/leases/lookup", lease_id=leases["team"]["lease_id"])["ttl"] > 4 * 3600
    assert team.ok("POST", "sys/leases/renew", {"lease_id": kept["lease_id"]})["lease_duration"] == 3600
    team.write("auth/token/revoke", token=filled.tokens["grandchild"].token)
    database.await_users(users["team"], users["batch"])
    site.bao.stop()

    site.takeover()
    site.coffer().root().inside("team").write("auth/token/revoke", token=filled.tokens["team"].token)
    database.await_users()


def test_a_tree_of_tokens_stays_revoked_though_coffer_had_not_removed_it_yet(filled, site):
    coffer = site.coffer()
    team = coffer.root().inside("team")
    team.write("db/config/pg", connection_url=filled.database.url(port=1), verify_connection=False)  # its users stay
    coffer.stop()
    run_clock_backwards(coffer)  # so that no task comes due
    site.serve(coffer).inside("team").write("auth/token/revoke", token=filled.tokens["team"].token)
    coffer.kill()
    site.sql("UPDATE coffer_ha_locks SET valid_until = now()")
    site.takeover("-undo")
    site.serve(site.bao)
    assert [works(on(site.bao, filled.tokens[it])) for it in ("root", "team", "child", "grandchild")] == [
        True,
        False,
        False,
        False,
    ]


def test_additions_stop_handing_back_until_they_are_skipped_and_new_audit_devices_go_along(site):
    coffer = site.coffer()
    root = coffer.root()
    jwt_login.fill(root)
    root.write(f"{jwt_login.MOUNT}/role/claimed", **jwt_login.ROLE, policies_claim="p", allowed_policies_glob=["*"])
    accessor = root.read("sys/auth")["people/"]["accessor"]
    alias = root.write("identity/group-alias", name="team-*", glob=True, mount_accessor=accessor)["id"]
    root.write("sys/audit/strict", type="file", options={"file_path": "discard", "required": "true"})
    root.write("sys/audit/new", type="file", options={"file_path": "discard"}, local=True)
    root.ok("DELETE", "sys/audit/by-api")
    hashed = root.write("sys/audit-hash/new", input="text")
    coffer.stop()

    paths = f"{jwt_login.MOUNT}/role/claimed", f"identity/group-alias/id/{alias}", "sys/audit/strict"
    before, output = site.rows_digest(), site.takeover("-undo", status=1)
    assert all(path in output for path in paths) and site.rows_digest() == before
    site.takeover("-undo", *(f"-skip={path}" for path in paths))
    root = site.serve(site.bao)
    assert set(root.read("sys/audit")) == {"stdout/", "new/"}
    assert root.write("sys/audit-hash/new", input="text") == hashed
    assert "claimed" not in root.keys(f"{jwt_login.MOUNT}/role")
    assert jwt_login.log_in(root, "cel/login", "program").ok


def test_what_cannot_be_carried_is_named_without_its_token(running):
    root = running.bao.root()
    root.write("sys/policies/acl/tokens", policy=POLICY)
    root.write("sys/auth/userpass", type="userpass")
    root.write("auth/userpass/users/alice", password="a", token_policies=["tokens"])
    alice = root.with_token(root.ok("POST", "auth/userpass/login/alice", {"password": "a"})["auth"]["client_token"])
    child = token(alice)
    root.write("sys/auth/oidc", type="oidc")
    root.write("auth/oidc/role/web", user_claim="sub", allowed_redirect_uris=["https://example.com/"])
    output = running.takeover("-check", status=1)
    assert "auth/userpass/login/alice/" in output and "it has descendants" in output and "auth/oidc/role/web" in output
    assert alice.token not in output and child.token not in output
    running.takeover("-skip=auth/userpass", "-skip=auth/oidc/role/web")
    coffer = running.coffer()
    assert not works(on(coffer, alice)) and not works(on(coffer, child))

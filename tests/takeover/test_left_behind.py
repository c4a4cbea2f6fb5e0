"""What a takeover skips or cannot hand back takes nothing else along, and is never dropped silently."""

from rig.takeover import TAKING_THE_LOCK, held_at
from rig.util import wait_for
from takeover.contents.kv import mount_v2


def test_what_is_made_again_under_a_skipped_name_stops_the_way_back(running):
    def write(root, text):
        root.write("kv/again", value=text)
        root.write("kv2/data/again", data={"value": text})
        root.write("sys/policies/acl/again", policy=f"# {text}")
        root.write("auth/token/roles/again", path_suffix=text)
        root.write("auth/approle/role/again", token_policies=[text])
        root.write("auth/jwt/role/again", role_type="jwt", user_claim="sub", bound_subject=text)
        root.write("transit/keys/again")
        root.write("db/roles/again", db_name=text)
        root.write("sys/quotas/rate-limit/again", path="transit/", rate=1000)

    bao = running.bao.root()
    mount_v2(bao, "kv2")
    bao.write("sys/mounts/transit", type="transit")
    bao.write("sys/mounts/db", type="database")
    for method in "approle", "jwt":
        bao.write(f"sys/auth/{method}", type=method)
    write(bao, "older")
    running.bao.stop()
    items = "key = 'again' AND path NOT LIKE '%/archive/' OR path LIKE '%/metadata/'"
    rows = running.sql(f"UPDATE openbao_kv_store SET value = 'x' WHERE {items} RETURNING path || key").split()
    running.takeover(*(f"-skip={row}" for row in rows if row.startswith("/")))
    running.takeover("-undo", "-check")

    coffer = running.coffer()
    write(coffer.root(), "newer")
    coffer.stop()
    report = running.takeover("-undo", status=1)
    folders = "kv kv2/data sys/policies/acl auth/token/roles auth/approle/role auth/jwt/role transit/keys db/roles"
    paths = [f"{folder}/again" for folder in [*folders.split(), "sys/quotas/rate-limit"]]
    for path in paths:
        assert f" {path}: another of this name was skipped" in report, report
    running.takeover("-undo", *(f"-skip={path}" for path in paths))


def test_a_skipped_connection_does_not_silently_replace_the_one_that_coffer_was_given(running):
    bao = running.bao.root()
    bao.write("sys/mounts/db", type="database")
    settings = {"plugin_name": "postgresql-database-plugin", "verify_connection": False}
    settings["connection_url"] = running.postgres.url(running.database)
    bao.write("db/config/main", password_policy="long", **settings)
    running.takeover("-skip=db/config/main")
    running.bao.kill()
    coffer = running.coffer()
    coffer.root().write("db/config/main", **settings)
    coffer.stop()
    assert "db/config/main: another of this name was skipped" in running.takeover("-undo", status=1)


def test_a_mount_in_the_place_of_a_skipped_one_cannot_be_skipped_with_all_else(running):
    bao = running.bao.root()
    bao.write("sys/mounts/certificates", type="pki")
    token = bao.ok("POST", "auth/token/create", {"policies": ["default"]})["auth"]["client_token"]
    running.takeover("-skip=certificates")
    running.bao.kill()
    coffer = running.coffer()
    coffer.root().write("sys/mounts/certificates", type="kv")
    coffer.root().write("auth/token/revoke", token=token)
    coffer.stop()
    assert "move it first" in running.takeover("-undo", status=1)
    assert "sys/mounts cannot be skipped" in running.takeover("-undo", "-skip=sys/mounts", status=1)

    running.serve(coffer).ok("DELETE", "sys/mounts/certificates")
    coffer.stop()
    running.takeover("-undo")
    assert running.serve(running.bao).with_token(token).status("GET", "auth/token/lookup-self") == 403


def test_a_moved_mount_is_whole_though_the_pass_that_met_it_was_cut_short(running):
    bao = running.bao.root()
    names = [f"large{number:02}" for number in range(24)]  # more than a pass holds in memory
    for name in names:
        bao.write(f"kv/{name}", value="x" * 500_000)
    with held_at(running, TAKING_THE_LOCK) as finish:
        move = bao.write("sys/remount", **{"from": "kv", "to": "moved"})["migration_id"]
        wait_for("the move", lambda: bao.read(f"sys/remount/status/{move}")["migration_info"]["status"] == "success")
        bao.new_namespace("late").write("sys/mounts/certificates", type="pki")
        assert "late/certificates/: Coffer has no" in finish(status=1)
    running.takeover("-skip=late/certificates")
    assert running.coffer().root().keys("moved") == ["a", *names]


def test_an_entity_that_is_in_a_group_can_be_skipped(running):
    bao = running.bao.root()
    skipped = bao.write("identity/entity", name="skipped", policies=["response-wrapping"])["id"]
    kept = bao.write("identity/entity", name="kept")["id"]
    bao.write("identity/group", name="both", member_entity_ids=[skipped, kept])
    assert "Skipped:" in running.takeover(f"-skip=identity/entity/id/{skipped}")
    running.bao.kill()
    coffer = running.coffer()
    assert coffer.root().read("identity/group/name/both")["member_entity_ids"] == [kept]
    coffer.stop()
    running.takeover("-undo")
    members = running.serve(running.bao).read("identity/group/name/both")["member_entity_ids"]
    assert sorted(members) == sorted([skipped, kept])


def test_the_report_says_that_a_lockout_ends(running):
    bao = running.bao.root()
    bao.write("sys/auth/approle", type="approle")
    bao.write("auth/approle/role/web", role_id="web")
    assert "locked out" not in running.takeover("-check")
    login = {"role_id": "web", "secret_id": "wrong"}
    wait_for("the lockout", lambda: bao.status("POST", "auth/approle/login", login) == 403)
    assert "Logins that are locked out are let in again" in running.takeover("-check")


def test_what_vault_would_ignore_stops_the_way_back(stopped):
    stopped.sql("UPDATE openbao_kv_store SET key = '1.14.1' WHERE path = '/core/versions/'")
    stopped.takeover()
    coffer = stopped.coffer()
    root = coffer.root()
    root.new_namespace("fresh")
    for method in "approle", "jwt":
        root.write(f"sys/auth/{method}", type=method)
    root.write("auth/approle/role/bound", token_strictly_bind_ip=True)
    root.write("auth/jwt/cel/role/program", cel_program={"expression": "false"})
    coffer.stop()
    report = stopped.takeover("-undo", status=1)
    problems = {
        "fresh": "namespaces",
        "auth/approle/role/bound": "token_strictly_bind_ip",
        "auth/jwt/cel/role/program": "CEL roles",
    }
    for path, feature in problems.items():
        assert f"{path}: Vault 1.14.1 has no {feature}" in report, report

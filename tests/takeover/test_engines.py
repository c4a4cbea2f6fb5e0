"""What the engines need beyond a store: a database that answers, a remote key, and what only one server has."""

import os

from rig.bao_stores import serve_in_place_of, take_over_into
from rig.database import ROOT_PASSWORD, Database
from rig.seals import unnamed
from rig.takeover import OpenBaoOnPostgres
from rig.transit import b64
from rig.util import unique, wait_for
from takeover.contents.database import CONNECTION
from takeover.contents.kv import mount_v2


def hand_back(site: OpenBaoOnPostgres, *arguments: str):
    site.takeover("-undo", *arguments)
    return site.serve(site.bao)


def test_rotated_database_passwords_work_there_and_back(running, postgres):
    database = Database(postgres)
    bao = running.bao.root()
    database.mount(bao)
    bao.write("db/static-roles/s", db_name="pg", username=database.user, rotation_period="24h")
    bao.write("db/rotate-root/pg")
    role, first = bao.read("db/static-roles/s"), bao.read("db/static-creds/s")
    running.bao.stop()
    running.takeover()

    coffer = running.coffer()
    assert coffer.root().read("db/static-roles/s") == role
    assert coffer.root().read("db/static-creds/s")["password"] == first["password"]
    coffer.root().write("db/rotate-role/s")
    coffer.root().write("db/rotate-root/pg")
    role, second = coffer.root().read("db/static-roles/s"), coffer.root().read("db/static-creds/s")
    coffer.stop()

    bao = hand_back(running)
    assert bao.read("db/static-roles/s") == role
    assert bao.read("db/static-creds/s")["password"] == second["password"] != first["password"]
    assert database.accepts(second)
    assert database.accepts(bao.read("db/creds/app"))


def test_a_rotation_that_openbao_did_not_finish_is_finished_with_the_same_password(running, postgres):
    database = Database(postgres)
    bao = running.bao.root()
    database.mount(bao)
    bao.write("db/static-roles/s", db_name="pg", username=database.user, rotation_period="24h")
    first = bao.read("db/static-creds/s")["password"]
    # The statement commits the new password to a table, and fails for as long as another is missing.
    database.sql("CREATE TABLE tried (password text)")
    statements = [
        "INSERT INTO tried VALUES ('{{password}}')",
        "COMMIT",
        "SELECT FROM gate",
        "ALTER ROLE \"{{name}}\" PASSWORD '{{password}}'",
    ]
    bao.write("db/static-roles/s", username=database.user, rotation_statements=statements, rotation_period=5)
    wait_for("OpenBao's attempt", lambda: database.sql("SELECT password FROM tried"), 60, pause=0.2)
    running.bao.stop()
    (pending,) = database.sql("SELECT DISTINCT password FROM tried").split()
    running.takeover()

    root = running.coffer().root()
    root.write("db/static-roles/s", rotation_period="24h")
    database.sql("CREATE TABLE gate ()")
    wait_for("the rotation", lambda: root.read("db/static-creds/s")["password"] != first, 60, pause=0.2)
    assert root.read("db/static-creds/s")["password"] == pending
    assert database.accepts({"username": database.user, "password": pending})


def test_a_root_password_that_only_the_write_ahead_log_has_is_not_lost(files, new_server, postgres):
    database = Database(postgres)
    bao = new_server(files.bao.binary, seal=[unnamed("key")], storage={"file": {"path": str(files.folder)}})
    bao.root_token = files.bao.root_token
    database.mount(bao.start().await_health(200).root())
    bao.stop()
    password = os.urandom(8).hex()
    database.sql(f"ALTER ROLE {database.admin} PASSWORD '{password}'")
    data = {"ConnectionName": "pg", "UserName": database.admin, "NewPassword": password, "OldPassword": ROOT_PASSWORD}
    wal = {"type": "rotateRootWALKey", "data": data, "created_at": 1}
    files.write_json(f"{files.mount_folder_with('config/pg')}/wal/id", wal)

    coffer = new_server(seal=[unnamed("key")])
    take_over_into(coffer, f"-from-files={files.folder}")
    assert database.accepts(serve_in_place_of(coffer, files.bao).root().read("db/creds/app"))


def test_an_external_key_decrypts_there_and_back(running, openbao):
    remote = unique("remote")
    openbao.root().write(f"sys/mounts/{remote}", type="transit")
    openbao.root().write(f"{remote}/keys/k")
    bao, config = running.bao.root(), "sys/external-keys/configs/far"
    options = {"address": openbao.url, "token": openbao.root_token, "tls_ca_cert_bytes": openbao.ca.read_text()}
    bao.write("sys/mounts/transit", type="transit")
    bao.write(config, plugin="transit", mount_path=remote, **options)
    bao.write(f"{config}/keys/k", name="k", version=1)
    bao.write(f"{config}/keys/k/grants/transit")
    bao.write("transit/keys/old", type="external-key", external_key_ref="far:k")
    ciphertext = bao.write("transit/encrypt/old", plaintext=b64("there"))["ciphertext"]
    running.bao.stop()
    running.takeover()

    coffer = running.coffer()
    assert coffer.root().write("transit/decrypt/old", ciphertext=ciphertext)["plaintext"] == b64("there")
    coffer.root().write("transit/keys/new", type="external-key", external_key_ref="far:k")
    ciphertext = coffer.root().write("transit/encrypt/new", plaintext=b64("back"))["ciphertext"]
    coffer.stop()
    assert hand_back(running).write("transit/decrypt/new", ciphertext=ciphertext)["plaintext"] == b64("back")


def test_what_coffer_lacks_is_named_by_path_and_reason(running):
    bao = running.bao.root()
    bao.write("sys/mounts/transit", type="transit")
    bao.write("transit/keys/quantum", type="mldsa-44")
    bao.write("sys/mounts/db", type="database")
    bao.write("db/config/policy", **CONNECTION, password_policy="strong")
    bao.write("db/config/socket", **CONNECTION | {"connection_url": "host=/run/postgresql"})
    bao.write("db/roles/rsa", db_name="policy", credential_type="rsa_private_key")
    bao.write("sys/policies/acl/garbled", policy='path "\ufffd" { capabilities = ["read"] }')
    output = running.takeover("-check", status=1)
    for problem in (
        "transit/keys/quantum: its key is of a type that is not supported",
        "db/config/policy: it has a password policy",
        "db/config/socket: ",
        "db/roles/rsa: its credentials are not passwords",
        "sys/policies/acl/garbled: ",
    ):
        assert problem in output


def test_coffers_additions_stop_the_way_back_unless_they_are_skipped(stopped):
    stopped.takeover()
    coffer = stopped.coffer()
    root = coffer.root()
    mount_v2(root, "kv2")
    root.write("kv2/data/limited", data={"a": "b"}, options={"max_reads": 1})
    root.write("kv2/data/plain", data={"a": "b"})
    root.write("sys/policies/acl/head", policy='path "a" { capabilities = ["exists"] }')
    root.write("sys/mounts/transit", type="transit")
    root.write("transit/keys/staged")
    ciphertext = root.write("transit/encrypt/staged", plaintext=b64("text"))["ciphertext"]
    root.write("transit/keys/staged/rotate", staged=True)
    root.new_namespace("fresh")
    coffer.stop()

    before = stopped.rows_digest()
    problems = {"kv2/data/limited": "max_reads", "sys/policies/acl/head": "exists", "transit/keys/staged": "is staged"}
    lines = stopped.takeover("-undo", status=1).splitlines()
    for path, reason in problems.items():
        assert any(f"{path}: " in line and reason in line for line in lines), lines
    assert stopped.rows_digest() == before

    bao = hand_back(stopped, *(f"-skip={path}" for path in problems))
    assert bao.keys("kv2/metadata") == ["plain"]
    assert "head" not in bao.keys("sys/policies/acl")
    assert bao.write("transit/decrypt/staged", ciphertext=ciphertext)["plaintext"] == b64("text")
    fresh = bao.inside("fresh")
    token = fresh.ok("POST", "auth/token/create", {"policies": ["default"]})["auth"]["client_token"]
    wrapped = fresh.with_token(token).using({"X-Vault-Wrap-TTL": "60"}).ok("GET", "auth/token/lookup-self")
    assert fresh.with_token(wrapped["wrap_info"]["token"]).write("sys/wrapping/unwrap")["policies"] == ["default"]


def test_an_untouched_default_policy_costs_no_record_and_a_changed_one_is_kept(running, server):
    text = 'path "a" { capabilities = ["read"] }'
    running.bao.root().inside("team").write("sys/policies/acl/default", policy=text)
    running.bao.stop()
    running.takeover()
    root = running.coffer().root()
    assert root.read("sys/policies/acl/default") == server.root().read("sys/policies/acl/default")
    assert root.inside("team").read("sys/policies/acl/default")["policy"] == text


def test_the_cluster_keeps_its_name_and_id(running):
    before = running.bao.client().ok("GET", "sys/health")
    running.bao.stop()
    running.takeover()
    after = running.coffer().client().ok("GET", "sys/health")
    assert (after["cluster_name"], after["cluster_id"]) == (before["cluster_name"], before["cluster_id"])

"""The `database` engine and the leases on its users, on a real PostgreSQL."""

import base64
import json
import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig.client import inline_login
from rig.clock import set_clock, start_with_clock
from rig.database import CREATE, ROOT_PASSWORD, Database
from rig.tokens import race
from rig.util import unique

ANYTHING = 'path "*" { capabilities = ["create", "read", "update"] }'


@pytest.fixture
def database(postgres):
    return Database(postgres)


@pytest.fixture
def db(ns, database):
    database.mount(ns)
    ns.write("sys/policies/acl/any", policy=ANYTHING)
    return ns


@pytest.fixture
def clocked(new_server, database):
    """A server whose clock can be set, and what `db` is on it."""
    server = new_server()
    db = start_with_clock(server).new_namespace()
    database.mount(db)
    db.write("sys/policies/acl/any", policy=ANYTHING)
    return server, db


def lease(client, path="db/creds/app"):
    return client.ok("GET", path)


def token(client, **options):
    return client.with_token(
        client.ok("POST", "auth/token/create", {"policies": "any"} | options)["auth"]["client_token"]
    )


def test_hvac_leases_renews_and_revokes_a_user(db, database, hvac_client):
    reply = hvac_client.secrets.database.generate_credentials("app", mount_point="db")
    assert database.accepts(reply["data"]) and not database.accepts(reply["data"] | {"password": "other"})
    assert hvac_client.sys.renew_lease(reply["lease_id"], 7200)["lease_duration"] == 7200
    left = database.sql(
        f"SELECT extract(epoch FROM rolvaliduntil - now()) FROM pg_roles WHERE rolname = '{reply['data']['username']}'"
    )
    assert 7100 < float(left) <= 7205
    hvac_client.sys.revoke_lease(reply["lease_id"])
    assert database.leased_users() == []
    assert "invalid lease" in db.refused(400, "POST", "sys/leases/lookup", {"lease_id": reply["lease_id"]})


def test_the_command_unwraps_a_lease_and_revokes_it_in_the_background(db, database, cli):
    reply = cli.json("unwrap", cli.json("read", "-wrap-ttl=1m", "db/creds/app")["wrap_info"]["token"])
    assert reply["renewable"] and database.leased_users() == [reply["data"]["username"]]
    cli("lease", "revoke", reply["lease_id"])
    database.await_users()


def test_a_lease_expires_unless_it_is_renewed(clocked, database):
    server, db = clocked
    db.write("db/roles/app", default_ttl=300)
    kept = lease(db)
    db.write("sys/leases/renew", lease_id=kept["lease_id"], increment=3600)
    lease(db)
    set_clock(server, 300)
    database.await_users(kept["data"]["username"])


def test_leases_end_with_their_token_in_any_namespace(clocked, database):
    server, db = clocked
    child = db.new_namespace()
    database.mount(child)
    kept, parent = lease(db), token(db)
    lease(parent)
    lease(token(parent).inside(child.namespace))
    lease(token(parent, type="batch"))
    used = token(db, num_uses=2)
    lease(used)
    assert "one use left" in used.refused(400, "GET", "db/creds/app")
    lease(token(db, ttl=300))
    short = lease(token(db, type="batch", ttl=300, no_parent=True))
    assert short["lease_duration"] <= 300
    set_clock(server, 300)
    db.write("auth/token/revoke", token=parent.token)
    database.await_users(kept["data"]["username"])


def test_an_inline_login_takes_no_lease_and_a_disabled_method_ends_its_tokens_leases(db, database, gitlab):
    db.write("sys/auth/jwt", type="jwt")
    db.write("auth/jwt/config", oidc_discovery_url=gitlab.url)
    jwt = gitlab.job_token(1)
    audience = json.loads(base64.urlsafe_b64decode(jwt.split(".")[1] + "=="))["aud"]
    db.write("auth/jwt/role/ci", role_type="jwt", user_claim="sub", bound_audiences=audience, token_policies="any")
    inline = db.with_token("").using(inline_login("auth/jwt/login", "ci", jwt))
    assert "inline" in inline.refused(400, "GET", "db/creds/app")
    assert database.leased_users() == [] and db.status("LIST", "sys/leases/lookup/db") == 404
    lease(db.with_token(db.ok("POST", "auth/jwt/login", {"role": "ci", "jwt": jwt})["auth"]["client_token"]))
    db.ok("DELETE", "sys/auth/jwt")
    database.await_users()


def test_another_namespaces_lease_id_is_refused_on_every_route(db, database, root):
    reply = lease(db)
    for other in (root, db.new_namespace()):
        for verb in ("lookup", "renew", "revoke"):
            other.refused(400, "POST", f"sys/leases/{verb}", {"lease_id": reply["lease_id"]})
        for verb in ("renew", "revoke", "revoke-prefix", "revoke-force"):
            other.refused(400, "POST", f"sys/leases/{verb}/{reply['lease_id']}")
    assert database.accepts(reply["data"])


def test_users_are_dropped_when_their_mount_or_namespace_goes_or_moves(db, database):
    deleted, destination = db.new_namespace(), db.new_namespace("there")
    for client, path in ((deleted, "db"), (deleted, "more"), (db, "moved"), (db, "emigrated")):
        database.mount(client, path)
        lease(client, f"{path}/creds/app")
    lease(db)
    db.ok("DELETE", f"sys/namespaces/{deleted.namespace.split('/')[-1]}")
    db.ok("DELETE", "sys/mounts/db")
    db.ok("POST", "sys/remount", {"from": "moved", "to": "here"})
    db.ok("POST", "sys/remount", {"from": "emigrated", "to": "there/db"})
    database.await_users()
    lease(destination)
    destination.ok("DELETE", "sys/mounts/db")
    database.await_users()


@pytest.mark.parametrize("whole_namespace", [False, True])
def test_a_failed_revocation_is_shown_and_retried_while_others_go_on(db, database, root, whole_namespace):
    stuck, forced = lease(db), lease(db)
    lease(db)
    for number, reply in enumerate((stuck, forced)):
        database.sql(f'CREATE TABLE owned{number} (); ALTER TABLE owned{number} OWNER TO "{reply["data"]["username"]}"')
        assert "cannot be dropped" in db.refused(400, "POST", "sys/leases/revoke", {"lease_id": reply["lease_id"]})
    assert "lease expired" in db.refused(400, "POST", "sys/leases/renew", {"lease_id": stuck["lease_id"]})
    db.write(f"sys/leases/revoke-force/{forced['lease_id']}")
    [shown] = db.read("sys/leases?type=irrevocable")["leases"]
    assert shown["lease_id"] == stuck["lease_id"] and "cannot be dropped" in shown["error"]
    assert db.read("sys/leases/count?type=irrevocable")["counts"] == {shown["mount_id"]: 1}
    root.ok("DELETE", f"sys/namespaces/{db.namespace}" if whole_namespace else f"{db.namespace}/sys/mounts/db")
    database.await_users(stuck["data"]["username"], forced["data"]["username"])
    database.sql("DROP TABLE owned0, owned1")
    database.await_users(forced["data"]["username"])


def test_a_user_that_cannot_be_dropped_loses_its_login_and_its_privileges(db, database):
    reply = lease(db)
    user = reply["data"]["username"]
    database.sql(f'GRANT pg_read_all_data TO "{user}"; SET ROLE "{user}"; SELECT lo_create(0)')
    assert "cannot be dropped" in db.refused(400, "POST", "sys/leases/revoke", {"lease_id": reply["lease_id"]})
    assert not database.accepts(reply["data"])
    assert database.sql(f"SELECT has_table_privilege('{user}', 't', 'SELECT')") == "f"
    database.sql(f'DROP OWNED BY "{user}"')
    database.await_users()


def test_racing_requests_do_no_more_than_their_token_has_uses(db, database):
    ids = [lease(db)["lease_id"] for _ in range(6)]
    statuses = race(
        token(db, num_uses=2), 6, lambda own: own.status("POST", "sys/leases/revoke", {"lease_id": ids.pop()})
    )
    assert statuses == [204] * 2 + [403] * 4 and len(database.leased_users()) == 4


def test_a_token_with_counted_uses_needs_only_create_to_make_a_static_role(db, database):
    db.write("sys/policies/acl/make", policy='path "db/static-roles/*" { capabilities = ["create"] }')
    maker = token(db, policies="make", num_uses=5)
    maker.write("db/static-roles/s", db_name="pg", username=database.user, rotation_period=99)
    assert db.write("auth/token/lookup", token=maker.token)["num_uses"] == 4


def test_a_refused_creation_leaves_no_lease_and_spares_the_user_who_has_the_name(db, database):
    db.write("db/config/pg", username_template=database.user)
    assert "already exists" in db.refused(400, "GET", "db/creds/app")
    db.write("db/roles/app", creation_statements="SELECT 'x' '{{password}}'")
    assert "[password]" in db.refused(400, "GET", "db/creds/app")
    assert db.status("LIST", "sys/leases/lookup/db") == 404


def test_statements_that_never_end_or_flood_are_cut_off(db):
    for statement, cause in [
        ("COPY (SELECT 1) TO STDOUT", "COPY"),
        ("SELECT repeat('x', 1000) FROM generate_series(1, 50000)", "too much"),
    ]:
        db.write("db/roles/app", creation_statements=statement)
        assert cause in db.refused(503, "GET", "db/creds/app")


def test_usernames_follow_their_template(db):
    db.write("db/config/pg", username_template="")
    assert re.fullmatch(r"v-root-app-\w{20}-\d{10}", lease(db)["data"]["username"])
    template = '{{uppercase .RoleName}}_{{timestamp "2006-01"}}_{{unix_time_millis}}_{{uuid}}'
    db.write("db/config/pg", username_template=template)
    role, month, milliseconds, uuid = lease(db)["data"]["username"].split("_")
    assert (role, month, len(uuid)) == ("APP", time.strftime("%Y-%m", time.gmtime(int(milliseconds) / 1000)), 36)
    for wrong in ('{{timestamp "Jan"}}', "{{random 64}}", "{{random 0}}"):
        assert "username_template" in db.refused(400, "POST", "db/config/pg", {"username_template": wrong})


def test_names_stay_names(db, database):
    only_at_use = '{{if eq .RoleName "app"}}"; DROP TABLE t; --{{end}}'
    db.write("db/config/pg", username_template=database.name + only_at_use)
    assert "may hold only" in db.refused(400, "GET", "db/creds/app")
    db.write("db/config/pg", username_template=database.name + "--x")
    db.write("db/roles/app", creation_statements="CREATE ROLE {{name}} NOLOGIN")
    assert "in quotes" in db.refused(400, "GET", "db/creds/app")
    odd = unique("a\"b' {{password}};")
    database.sql('CREATE ROLE "{}" LOGIN'.format(odd.replace('"', '""')))
    db.write("db/static-roles/odd", db_name="pg", username=odd, rotation_period="1h")
    assert database.accepts(db.read("db/static-creds/odd")) and database.sql("SELECT count(*) FROM t") == "0"


def test_statements_in_every_spelling_get_a_hashed_password(db, database):
    db.write("db/config/pg", password_authentication="scram-sha-256")
    listed = json.dumps([CREATE + " -- a comment", "COMMENT ON ROLE \"{{name}}\" IS '{{password}}';"])
    for statements in (listed, base64.b64encode(listed.encode()).decode()):
        db.write("db/roles/app", creation_statements=statements)
        assert database.accepts(lease(db)["data"])
    assert database.sql("SELECT count(*) FROM pg_shdescription WHERE description LIKE 'SCRAM-SHA-256$%'") == "2"


def test_racing_requests_each_get_one_user_and_racing_rotations_agree(db, database, server):
    db.write("db/static-roles/s", db_name="pg", username=database.user, rotation_period="1h")

    def call(request):
        return server.root().inside(db.namespace).ok(*request)

    requests = [("GET", "db/creds/app"), ("POST", "db/rotate-root/pg"), ("POST", "db/rotate-role/s")] * 6
    with ThreadPoolExecutor(9) as pool:
        replies = list(pool.map(call, requests))
    assert sorted(database.leased_users()) == sorted(reply["data"]["username"] for reply in replies[::3])
    assert database.accepts(db.read("db/static-creds/s"))
    assert not database.accepts({"username": database.admin, "password": ROOT_PASSWORD})
    db.write("sys/leases/revoke-prefix/db/creds")
    assert database.leased_users() == []


def test_a_token_with_counted_uses_rotates_once(db, database):
    counting = "ALTER ROLE \"{{name}}\" PASSWORD '{{password}}'; INSERT INTO t DEFAULT VALUES"
    db.write("db/config/pg", root_rotation_statements=counting)
    client = token(db, num_uses=9)
    client.write(
        "db/static-roles/s", db_name="pg", username=database.user, rotation_period=99, rotation_statements=counting
    )
    client.write("db/rotate-role/s")
    client.write("db/rotate-root/pg")
    assert database.sql("SELECT count(*) FROM t") == "3"


def test_a_refused_rotation_changes_nothing(db, database):
    role = {"db_name": "pg", "username": database.user, "rotation_period": "1h"}
    db.refused(400, "POST", "db/static-roles/s", role | {"username": "absent"})
    assert "own user" in db.refused(400, "POST", "db/static-roles/s", role | {"username": database.admin})
    assert db.status("GET", "db/static-roles/s") == 404
    db.write("db/static-roles/s", **role)
    before = db.read("db/static-creds/s")
    db.write("db/static-roles/s", rotation_statements="ALTER ROLE \"{{name}}\" PASSWORD '{{password}}'; SELECT 1/0")
    db.refused(400, "POST", "db/rotate-role/s")
    assert db.read("db/static-creds/s")["password"] == before["password"] and database.accepts(before)


def test_a_database_that_hangs_holds_up_no_other(db, database):
    database.mount(db, "other")
    hung = [lease(db) for _ in range(3)]
    lease(db, "other/creds/app")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        db.write(
            "db/config/pg", connection_url=database.url(silent.getsockname()[1]), timeout=60, verify_connection=False
        )
        assert db.status("POST", "sys/leases/revoke-prefix/db", {"sync": False}) == 202
        with silent.accept()[0]:
            assert db.status("POST", "sys/leases/revoke-prefix/other", {"sync": False}) == 202
            database.await_users(*(reply["data"]["username"] for reply in hung))
            db.write("db/config/pg", connection_url=database.url(), verify_connection=False)
    database.await_users()


def test_a_url_gets_no_file_socket_or_variable_of_the_servers(new_server, database):
    server = new_server()
    passwords = server.folder / ".pgpass"
    passwords.write_text("*:*:*:*:" + ROOT_PASSWORD.replace("\\", "\\\\"))
    passwords.chmod(0o600)
    server.environment |= {"HOME": str(server.folder), "PGPASSFILE": str(passwords), "PGPASSWORD": ROOT_PASSWORD}
    server.environment |= {"PGUSER": database.admin, "PGHOST": "127.0.0.1", "PGSSLMODE": "require"}
    root = server.start().initialise()
    database.mount(root)
    place = f"127.0.0.1:{database.postgres.port}/{database.name}"
    for url, cause in [
        (f"postgres://{database.admin}@{place}", "no password supplied"),
        (f"postgres://{place}", "must name a user"),
        ("user=a", "must name a host"),
        (f"user=a host={server.folder}", "must name a host"),
        ("user=a host=127.0.0.1,", "must name a host"),
        *((f"{database.url()}?{name}={passwords}", name) for name in ("passfile", "sslkey", "sslrootcert", "service")),
    ]:
        assert cause in root.refused(400, "POST", "db/config/pg", {"connection_url": url})
    sneaky = {"password": f"x' passfile='{passwords}' password='"}
    assert "authentication failed" in root.refused(400, "POST", "db/config/pg", sneaky)


def test_no_password_is_shown(db):
    for url in (
        "postgres://a:marker@h/d",
        "postgres://a@h/d?password=marker",
        "host=h password = 'a marker' user=a",
        "postgres://a@h/d?password={{password}}marker",
        "host=h user=a password={{password}}&marker",
        "host=h user=a password='{{password}} marker'",
    ):
        db.write("db/config/pg", connection_url=url, password="marker", verify_connection=False)
        assert "marker" not in json.dumps(db.read("db/config/pg"))
    for url in ("postgres://h/d?password={{password}}&user=a", "host=h password = '{{password}}' user=a"):
        db.write("db/config/pg", connection_url=url, verify_connection=False)
        assert db.read("db/config/pg")["connection_details"]["connection_url"] == url

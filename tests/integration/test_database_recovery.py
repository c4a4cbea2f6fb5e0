"""No leased user is forgotten and no rotated password is lost, whenever the server dies."""

from concurrent.futures import ThreadPoolExecutor

from rig import cells
from rig.clock import set_clock
from rig.cluster import Cluster
from rig.database import CREATE, ROOT_PASSWORD, Database
from rig.keyring import SealedNamespace, fill
from rig.tokens import create_token
from rig.util import wait_for

# The change is committed, and the server then waits for an answer that does not come.
THEN_STALL = "; COMMIT; SELECT pg_advisory_xact_lock_shared(1)"
ROTATE = "ALTER ROLE \"{{name}}\" PASSWORD '{{password}}'"


def test_a_crash_after_the_database_has_changed_loses_nothing(new_server, postgres):
    server, database = new_server().start(), Database(postgres)
    root, other = server.initialise(), Database(postgres)
    database.mount(root, "leasing", timeout=2)
    database.mount(root, "static")
    other.mount(root, "own", root_rotation_statements=ROTATE + THEN_STALL)
    root.write("leasing/roles/app", creation_statements=CREATE + THEN_STALL)
    role = {"db_name": "pg", "username": database.user, "rotation_period": "1h"}
    root.write("static/static-roles/s", **role, rotation_statements=ROTATE + THEN_STALL)
    before = root.read("static/static-creds/s")

    with postgres.session(database.name) as one, postgres.session(other.name) as two, ThreadPoolExecutor() as pool:
        for session in (one, two):
            session("DO 'BEGIN PERFORM pg_advisory_lock(1); END'")
        for request in (("POST", "own/rotate-root/pg"), ("POST", "static/rotate-role/s"), ("GET", "leasing/creds/app")):
            pool.submit(server.root().call, *request)
        waiting = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"
        wait_for("the three changes", lambda: database.sql(waiting) == "3")
        server.kill()
    assert len(database.leased_users()) == 1 and not database.accepts(before)
    assert not other.accepts({"username": other.admin, "password": ROOT_PASSWORD})

    root = server.restart().root()
    assert other.accepts(root.read("own/creds/app"))
    wait_for("the rotation to be finished", lambda: database.accepts(root.read("static/static-creds/s")), pause=0.1)
    database.await_users()


def test_revocation_and_scheduled_rotation_go_on_after_a_failover(new_server, postgres, tmp_path):
    cluster, database = Cluster(new_server, postgres, tmp_path), Database(postgres)
    leader = cluster.leader()
    root = cluster.standby().root()
    deleted, destination = root.new_namespace("doomed"), root.new_namespace("there")
    database.mount(root)
    database.mount(deleted)
    root.write("db/static-roles/s", db_name="pg", username=database.user, rotation_period=5)
    root.ok("POST", "sys/remount", {"from": "db", "to": "there/db"})
    first = destination.read("db/static-creds/s")
    leased = deleted.ok("GET", "db/creds/app")
    audited = leader.log.read_text()
    assert leased["lease_id"] in audited and leased["data"]["password"] not in audited
    rows = "SELECT count(*) FROM coffer_kv_store WHERE position(decode('{}', 'hex') IN key) > 0"
    rows = rows.format(root.read("sys/namespaces/doomed")["id"])

    database.sql(f"ALTER ROLE {database.admin} NOLOGIN")
    root.ok("DELETE", "sys/namespaces/doomed")
    wait_for("a failed attempt", lambda: "cannot revoke the lease" in leader.log.read_text())
    leader.stop()
    assert database.leased_users() and cluster.sql(rows) != "0"
    database.sql(f"ALTER ROLE {database.admin} LOGIN")
    cluster.active()
    database.await_users()
    wait_for("the namespace's rows to go", lambda: cluster.sql(rows) == "0", pause=0.1)
    wait_for("a rotation", lambda: destination.read("db/static-creds/s")["password"] != first["password"], pause=0.1)
    assert not database.accepts(first)


def test_leases_and_revocations_under_way_move_to_another_cell(new_server, postgres):
    one, two, database = new_server(), new_server(), Database(postgres)
    cells.introduce({1: [one], 2: [two]})
    two.start().initialise()
    org = one.start().initialise().new_namespace("org_1")
    database.mount(org)
    live, stuck = org.ok("GET", "db/creds/app"), org.ok("GET", "db/creds/app")
    database.sql(f'ALTER TABLE t OWNER TO "{stuck["data"]["username"]}"')
    org.refused(400, "POST", "sys/leases/revoke", {"lease_id": stuck["lease_id"]})
    cells.command(one, "move", "-cell=2", "org_1")
    cells.await_rest(one, two)
    one.stop()
    database.sql("ALTER TABLE t OWNER TO postgres")
    database.await_users(live["data"]["username"])
    two.root().inside("org_1").write("sys/leases/revoke", lease_id=live["lease_id"])
    assert database.leased_users() == []


def test_a_task_that_must_wait_for_a_sealed_namespace_holds_up_no_other(cluster, postgres):
    """A token above the sealable namespace holds a lease inside it, so the task that releases it is the server's."""
    root, database = cluster.leader().root(), Database(postgres)
    sealable, holder = SealedNamespace(root), create_token(root)
    database.mount(sealable.unseal())
    holder.inside(sealable.name).read("db/creds/app")
    sealable.seal()
    holder.write("auth/token/revoke-self")
    deleted = root.write("sys/namespaces/doomed")["id"]
    fill(root.inside("doomed"), 1).inside("").ok("DELETE", "sys/namespaces/doomed")
    rows = f"SELECT count(*) FROM {cluster.table} WHERE position(decode('{deleted}', 'hex') IN key) > 0"
    wait_for("a later task to sweep", lambda: cluster.sql(rows) == "0", pause=0.1)


def test_a_revoked_tokens_users_go_at_once_outside_a_sealed_namespace_and_later_inside(new_server, postgres):
    server, database = new_server(), Database(postgres)
    set_clock(server, 0)
    root = server.start().initialise()
    root.write("sys/policies/acl/all", policy='path "*" { capabilities = ["create", "update", "read", "sudo"] }')
    sealable, holder = SealedNamespace(root), create_token(root, policies=["all"])
    database.mount(root)
    database.mount(sealable.unseal())
    sealable.client.write("sys/policies/acl/db", policy='path "db/*" { capabilities = ["read"] }')
    child = create_token(holder.inside(sealable.name), policies=["db"])
    inside = [client.read("db/creds/app")["username"] for client in (holder.inside(sealable.name), child)]
    holder.read("db/creds/app")
    sealable.seal()
    holder.write("auth/token/revoke-self")
    database.await_users(*inside)
    sealable.unseal()
    set_clock(server, 61)
    database.await_users()

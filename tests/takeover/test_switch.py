"""The steps of a takeover: the check, the fence, the servers that wait, interruptions, and the way back."""

import re
import threading

from rig import chart
from rig.rails import Project
from rig.server import BAO
from rig.takeover import TAKING_THE_LOCK, OpenBaoOnPostgres, held_at, takeover
from rig.util import unique, wait_for

STORE = ["coffer_ha_locks", "coffer_kv_store", "coffer_kv_store_head", "coffer_kv_store_log"]
FENCE = ["coffer_openbao_kv_store_fence", "coffer_refuses_writes"]


def values(root):
    return [client.read("kv/a")["value"] for client in (root, root.inside("team"))]


def await_log(server, text):
    wait_for(repr(text), lambda: text in server.log.read_text(), 120)


def test_a_check_changes_nothing_and_a_takeover_no_row_of_openbaos(stopped):
    before = stopped.rows_digest()
    report = stopped.takeover("-check")
    assert re.search(r" 1  namespaces\n", report) and "should take about" in report
    assert stopped.additions() == []
    assert "coffer operator takeover" in stopped.server().refusal()

    stopped.takeover()
    assert stopped.rows_digest() == before and stopped.additions() == sorted(STORE + FENCE)
    assert values(stopped.coffer().root()) == ["first", "first"]
    assert "taken over already" in stopped.takeover()


def test_what_cannot_be_carried_stops_it_until_it_is_skipped(running):
    root = running.bao.root()
    root.inside("team").write("sys/mounts/certificates", type="pki")
    root.write("sys/policies/password/long", policy='length = 20\nrule "charset" { charset = "abc" }')
    for arguments in ["-check"], [], ["-skip=team/cert"]:
        report = running.takeover(*arguments, status=1)
        assert 'team/certificates/: Coffer has no secrets engine of the type "pki"' in report
        assert "sys/password_policy/long: " in report and "2 things cannot be carried" in report
    assert running.additions() == []
    root.write("kv/a", value="still serving")

    assert "Skipped:" in running.takeover("-skip=team/certificates", "-skip=sys/password_policy")
    running.bao.kill()
    coffer = running.coffer()
    assert "certificates/" not in coffer.root().inside("team").read("sys/mounts")
    coffer.stop()
    running.takeover("-undo")
    root = running.serve(running.bao)
    assert "certificates/" in root.inside("team").read("sys/mounts") and root.read("sys/policies/password/long")


def test_damaged_rows_are_named(stopped):
    kinds = "path LIKE '/logical/%' AND key = 'a'", "path = '/core/namespaces/'", "path = '/core/auth/'"
    damage = "set_byte(value, 30, get_byte(value, 30) # 1)", "substr(value, 1, 9)", "''"
    rows = [
        stopped.sql(f"UPDATE openbao_kv_store SET value = {value} WHERE {where} RETURNING path || key").split()[0][1:]
        for where, value in zip(kinds, damage, strict=True)
    ]
    report = stopped.takeover(status=1)
    assert all(f'row "{row}" cannot be decrypted' in report for row in rows), report
    assert stopped.additions() == []
    stopped.sql("UPDATE openbao_kv_store SET value = 'x' WHERE key = 'keyring'")
    assert '"core/keyring"' in stopped.takeover("-check", status=1)


def test_a_waiting_server_takes_over_and_openbao_stays_fenced(running):
    bao, coffer = running.bao.root(), running.server()
    with held_at(running, TAKING_THE_LOCK) as finish:
        coffer.launch()
        await_log(coffer, "waiting for the takeover")
        bao.write("sys/rotate")
        bao.write("kv/a", value="last")
        bao.inside("team").ok("DELETE", "kv/a")
        finish()
    root = coffer.await_health(200).root()
    assert root.read("kv/a") == {"value": "last"} and root.inside("team").status("GET", "kv/a") == 404
    assert bao.status("POST", "kv/a", {"value": "lost"}) >= 500

    running.bao.kill()
    running.bao.start()
    bids = "SELECT count(*) FROM pg_stat_activity WHERE query LIKE ' INSERT INTO \"openbao_ha_locks\"%'"
    wait_for("a bid for the lock", lambda: running.sql(bids + " AND state = 'idle'") != "0")
    assert running.sql("SELECT ha_identity, valid_until > now() + '100 years' FROM openbao_ha_locks") == "coffer|t"
    assert running.bao.health() == 429 and bao.status("GET", "kv/a") >= 500


def test_a_write_under_way_at_the_fence_is_waited_out(running):
    running.bao.root().write("kv/b", value="about to go")
    with held_at(running, TAKING_THE_LOCK) as finish:
        with running.postgres.session(running.database) as send:
            send("BEGIN; DELETE FROM openbao_kv_store WHERE key = 'b'")
            finishing = threading.Thread(target=finish)
            finishing.start()
            wait_for("the fence", lambda: running.sql("SELECT count(*) FROM pg_locks WHERE NOT granted") != "0")
            send("COMMIT")
        finishing.join()
    assert running.coffer().root().keys("kv") == ["a"]


def test_a_problem_in_the_last_pass_lets_openbao_serve_again(running):
    with held_at(running, TAKING_THE_LOCK) as finish:
        running.bao.root().write("sys/mounts/late", type="pki")
        report = finish(status=1)
    assert "late/: Coffer has no" in report and "OpenBao may serve again" in report
    wait_for("OpenBao", lambda: running.bao.root().status("POST", "kv/a", {"value": "again"}) == 204, 60)
    assert "late/: Coffer has no" in running.takeover(status=1)
    running.takeover("-skip=late")
    assert values(running.coffer().root()) == ["again", "first"]


def test_a_record_that_reads_back_wrong_stops_it(running):
    with held_at(running, rb"SELECT DISTINCT namespace") as finish:
        running.sql("DELETE FROM coffer_kv_store WHERE key LIKE 'r%' AND substr(key, 18, 6) <> '\\x000000000000'")
        assert re.search(r'verification failed: .* row "logical/[-0-9a-f]+/a"', finish(status=1))
    running.bao.root().write("kv/a", value="still serving")


def test_it_carries_on_after_a_kill_at_each_step(running):
    bao = running.bao.root()
    large = [bao.new_namespace(f"large{number}") for number in range(3)]
    for client in large:
        client.write("sys/mounts/kv", type="kv")
        for number in range(10):
            client.write(f"kv/{number}", value="x" * 1_000_000)
    steps = [
        rb"CREATE TABLE IF NOT EXISTS",
        rb"takeover starting",
        rb"CREATE TRIGGER coffer_logs_changes",
        rb"takeover copying root",
        rb"takeover copying (?!root)\w{6}",
        rb"takeover copied",
        rb"takeover verified",
        rb"WITH gone",
        TAKING_THE_LOCK,
    ]
    for number, step in enumerate(steps):
        with held_at(running, step):
            bao.write(f"kv/step{number}", value=number)
            bao.ok("DELETE", f"kv/step{number - 2}")
            large[number % 3].ok("DELETE", f"kv/{number}")
    for step in rb"CREATE TRIGGER coffer_refuses_writes", rb"SELECT DISTINCT namespace":
        with held_at(running, step):
            assert bao.status("POST", "kv/a", {"value": "refused"}) >= 500

    coffer = running.server(storage=running.postgres.storage(running.database, max_connect_retries=1))
    coffer.launch()
    await_log(coffer, "waiting for the takeover")
    with held_at(running, rb"DROP FUNCTION"):
        root = coffer.await_health(200).root()
    assert "already" in running.takeover() and running.additions() == sorted(STORE + FENCE)
    assert root.keys("kv") == ["a", "step7", "step8"]
    for index, client in enumerate(large):
        kept = [str(number) for number in range(10) if number == 9 or number % 3 != index]
        assert root.inside(client.namespace).keys("kv") == kept
        assert len(root.inside(client.namespace).read("kv/9")["value"]) == 1_000_000


def test_the_charts_pods_that_start_together_take_over_once(binary, postgres, gitlab, tmp_path):
    site = OpenBaoOnPostgres(binary, postgres, tmp_path, **chart.configuration(gitlab, tmp_path))
    site.database = postgres.new_database()  # so that the rig leaves OpenBao to initialise itself
    with site:
        site.serve(site.bao)
        project = Project(site.bao.client(), gitlab, 1)
        wait_for("Rails' login", lambda: project.app.status("GET", "sys/mounts") == 200)
        project.provision()
        wait_for("the mount", lambda: project.app.status("GET", f"{project.kv}/config") == 200)
        project.create_secret("KEY", "from OpenBao")
        before = project.secrets()

        pods = [site.server() for _ in range(3)]
        for pod in pods:
            pod.environment["COFFER_TAKEOVER"] = "true"
            pod.launch()
        for pod in pods:
            client = pod.await_health(200, 429, seconds=120).client()
            wait_for("a fetch", lambda client=client: project.fetch("KEY", client).ok)
        assert sum(pod.log.read_text().count("OpenBao is fenced") for pod in pods) == 1

        project = Project(
            wait_for("a leader", lambda: [pod for pod in pods if pod.health() == 200])[0].client(), gitlab, 1
        )
        assert project.secrets() == before and project.value("KEY") == "from OpenBao"
        project.update_secret("KEY", "from Coffer", 2)
        Project(project.client, gitlab, 2).provision().create_secret("KEY", "new")
        for pod in pods:
            pod.stop()
        assert project.value("KEY", pods[0].start().await_health(200).client()) == "from Coffer"

        pods[0].stop()
        site.bao.kill()
        site.takeover("-undo")
        site.serve(site.bao)
        assert [Project(site.bao.client(), gitlab, number).value("KEY") for number in (1, 2)] == ["from Coffer", "new"]
        Project(site.bao.client(), gitlab, 2).deprovision()


def test_the_setting_does_nothing_where_there_is_no_openbao(cluster):
    node = cluster.node()
    node.environment["COFFER_TAKEOVER"] = "true"
    node.start().await_health(501)


def test_without_ha_openbao_must_be_stopped_and_its_table_may_have_any_name(new_openbao):
    site = new_openbao(storage={"ha_enabled": False, "table": 'My "rows"'})
    bao = site.bao.root()
    bao.write("sys/mounts/kv", type="kv")
    assert "Stop OpenBao for the last pass" in site.takeover(status=1)
    bao.write("kv/a", value="after the copy")
    site.bao.stop()
    assert "carrying on" in site.takeover()

    coffer = site.coffer()
    assert coffer.root().read("kv/a") == {"value": "after the copy"}
    again = site.server(BAO).start()
    assert again.root().status("POST", "kv/a", {"value": "lost"}) >= 500
    again.kill()
    site.sql('DROP TABLE "My ""rows"""')
    assert coffer.restart().root().read("kv/a") == {"value": "after the copy"}


def test_a_role_that_owns_the_tables_needs_no_more(stopped):
    role = unique("role")
    stopped.sql(
        f"CREATE ROLE {role} LOGIN; GRANT CREATE ON SCHEMA public TO {role}; GRANT SELECT ON openbao_kv_store TO {role}"
    )
    url = stopped.postgres.url(stopped.database).replace("postgres@", f"{role}@")
    coffer = stopped.server(storage=stopped.postgres.storage(stopped.database, connection_url=url))
    coffer.write_config()
    config = coffer.folder / "config.json"
    assert "cannot add a trigger to OpenBao's table" in takeover(stopped.binary, config, status=1)

    stopped.sql(f"ALTER TABLE openbao_kv_store OWNER TO {role}; ALTER TABLE openbao_ha_locks OWNER TO {role}")
    takeover(stopped.binary, config)
    assert values(stopped.serve(coffer)) == ["first", "first"]
    coffer.stop()
    takeover(stopped.binary, config, "-undo")


def test_a_store_that_is_in_use_is_not_overwritten(stopped):
    own = stopped.server(storage=stopped.postgres.storage(stopped.database, table="own")).start()
    root = own.initialise()
    assert "holds data already" in takeover(stopped.binary, own.folder / "config.json", status=1)
    root.write("cubbyhole/a", value="undisturbed")


def test_an_unfinished_takeover_can_be_ended(running):
    with held_at(running, rb"CREATE TRIGGER coffer_refuses_writes"):
        pass
    running.takeover("-undo")
    assert running.additions() == STORE
    wait_for("OpenBao", lambda: running.bao.root().status("POST", "kv/a", {"value": "again"}) == 204, 60)
    assert "coffer operator takeover" in running.server().refusal()


def test_handing_back_is_all_or_nothing(stopped):
    assert "no takeover to undo" in stopped.takeover("-undo", status=1)
    stopped.takeover()
    coffer, before = stopped.coffer(), stopped.rows_digest()
    root = coffer.root()
    root.write("kv/a", value="changed")
    root.write("sys/quotas/namespaces/team", max_secrets=5)
    issued = root.ok("POST", "auth/token/create")["auth"]["client_token"]
    assert "still running" in stopped.takeover("-undo", status=1)
    coffer.stop()

    assert "sys/quotas/namespaces/team: OpenBao has no" in stopped.takeover("-undo", status=1)
    skip = "-skip=sys/quotas/namespaces/team"
    stopped.takeover("-undo", "-check", skip)
    with held_at(stopped, rb"COMMIT", "-undo", skip):
        pass
    assert stopped.rows_digest() == before and stopped.additions() == sorted(STORE + FENCE)
    assert values(stopped.serve(coffer)) == ["changed", "first"]
    coffer.stop()

    stopped.takeover("-undo", skip)
    bao = stopped.serve(stopped.bao)
    assert values(bao) == ["changed", "first"] and bao.with_token(issued).status("GET", "kv/a") == 403
    assert "handed back" in stopped.server().refusal()

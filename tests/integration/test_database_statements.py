"""The `database` engine's statements that end their transaction, and the templates of its users' names."""

import pytest

from rig.database import CREATE, Database

# Each has a semicolon that ends no statement, or a quote that starts no quotation.
AWKWARD = [
    "SELECT 'a;''b', 1 AS \"c;\"\"d\"",
    r"SELECT E'\';', e'\\', '\', date'2020-01-01', ';'",
    "SELECT $$;'$$, $a$ $$; $b$ $a$, 1 AS a$b$",
    "SELECT 1 -- it's; no end\n + 1",
    "SELECT /* ; /* it's */ ; */ 1",
    "DO $$ BEGIN PERFORM 1; COMMIT; END $$",
    "CREATE RULE r AS ON INSERT TO t DO (NOTIFY a; NOTIFY b)",
    "CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT CASE WHEN true THEN 1 END; SELECT 2; END",
    "PREPARE p AS SELECT $1::int, $2::int",
    "/* nothing */ ; -- at all\n",
]


@pytest.fixture
def database(postgres):
    return Database(postgres)


@pytest.fixture
def db(ns, database):
    database.mount(ns)
    return ns


def test_after_a_commit_each_statement_is_sent_whole_and_alone(db, database):
    """VACUUM refuses to be sent with another statement."""
    script = "".join(f"{statement}; VACUUM t;" for statement in AWKWARD)
    db.write("db/roles/app", creation_statements=f"{CREATE}; COMMIT; {script}")
    assert database.accepts(db.read("db/creds/app")) and database.sql("SELECT f()") == "2"


@pytest.mark.parametrize("ending", ["commit work", "/* a */ END", "ROLLBACK", "abort"])
def test_any_end_of_the_transaction_counts(db, database, ending):
    db.write("db/roles/app", creation_statements=["SELECT 1", ending, "VACUUM t", CREATE])
    assert database.accepts(db.read("db/creds/app"))


def test_without_a_commit_all_statements_are_one_transaction(db, database):
    script = f"{CREATE}; SELECT '; COMMIT;'; SAVEPOINT a; ROLLBACK TO a; {AWKWARD[7]}; VACUUM t"
    db.write("db/roles/app", creation_statements=script)
    assert "cannot run inside a transaction block" in db.refused(400, "GET", "db/creds/app")
    assert database.leased_users() == [] and db.status("LIST", "sys/leases/lookup/db") == 404


@pytest.mark.parametrize(("last", "cause"), [("SELECT 1 / 0", "division by zero"), ("SELECT pg_sleep(60)", "time")])
def test_what_was_committed_before_a_failure_is_revoked(db, database, last, cause):
    db.write("db/config/pg", timeout=2)
    db.write("db/roles/app", creation_statements=f"{CREATE}; COMMIT; {last}")
    reply = db.call("GET", "db/creds/app")
    assert not reply.ok and cause in reply.text
    database.await_users()
    assert database.sql("SELECT count(*) FROM pg_stat_activity WHERE query = 'SELECT pg_sleep(60)'") == "0"


def test_a_revocation_succeeds_once_the_user_and_its_database_are_gone(db, database):
    revocation = 'COMMIT; DROP DATABASE "{{name}}"; DROP ROLE "{{name}}"'
    db.write("db/roles/app", revocation_statements=revocation, creation_statements=CREATE)
    lease = db.ok("GET", "db/creds/app")
    assert "does not exist" in db.refused(400, "POST", "sys/leases/revoke", {"lease_id": lease["lease_id"]})
    database.sql(f'DROP ROLE "{lease["data"]["username"]}"')
    db.write("sys/leases/revoke", lease_id=lease["lease_id"])


def test_a_template_that_can_never_work_is_refused_when_it_is_written(db):
    for template, cause in [
        ("{{.RoleName}} {{random 8}}", "may give only"),
        ('a"; DROP TABLE t; --{{random 4}}', "may give only"),
        ("v-{{random 8}}\n", "may give only"),
        ("{{random 8 | base64}}", "may give only"),
        ('{{timestamp "15:04"}}', "may give only"),
        ("pg_{{random 8}}", "reserves"),
        ("public", "reserves"),
        ("{{/* nothing */}}", "1 to 63 bytes"),
        ("{{.Other}}", "Other"),
    ]:
        body = {"username_template": template, "verify_connection": False}
        message = db.refused(400, "POST", "db/config/pg", body)
        assert "username_template" in message and cause in message
    assert db.read("db/creds/app")

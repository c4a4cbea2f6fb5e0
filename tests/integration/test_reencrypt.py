"""`coffer reencrypt` on a real PostgreSQL."""

import base64
import json
import re
import subprocess
import threading

import pytest

from rig import active_record as ar
from rig.server import SANITIZER_OPTIONS, SANITIZER_REPORT
from rig.util import wait_for


def literal(value):
    if value is None:
        return "NULL"
    text = "\\x" + value.hex() if isinstance(value, bytes) else str(value)
    return "'" + text.replace("'", "''") + "'"


class App:
    """An application's database, its transit key `app`, and the command."""

    def __init__(self, binary, postgres, ns, cli):
        self.postgres, self.database, self.ns = postgres, postgres.new_database(), ns
        self.environment = cli.environment | SANITIZER_OPTIONS
        self.command = [binary, "reencrypt", "-key=app", "-duty=100", f"-database={postgres.url(self.database)}"]
        ns.write("sys/mounts/transit", type="transit")
        ns.write("transit/keys/app")

    def sql(self, statement):
        return self.postgres.sql(statement, self.database)

    def insert(self, table, rows):
        self.sql(f"INSERT INTO {table} VALUES " + ",".join(f"({','.join(map(literal, row))})" for row in rows))

    def values(self, query):
        return json.loads(self.sql(f"SELECT json_agg(value) FROM ({query}) found(value)"))

    def fill(self, count):
        """Makes the table `t`, in which each row's `v` decrypts to its id."""
        self.sql("CREATE TABLE t (id int PRIMARY KEY, v text)")
        self.insert("t", enumerate(ar.wrap(self.ns, "app", [b"%d" % number for number in range(count)])))

    def rotate(self):
        self.ns.write("transit/keys/app/rotate")

    def trim(self, version):
        self.ns.write("transit/keys/app/config", min_decryption_version=version, min_encryption_version=version)
        self.ns.write("transit/keys/app/trim", min_available_version=version)

    def start(self, *arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return subprocess.Popen([*self.command, *arguments], env=self.environment, text=True, **pipes)

    def run(self, *arguments, status=0):
        with self.start(*arguments) as process:
            output = process.communicate(timeout=100)[0]
        assert process.returncode == status and not SANITIZER_REPORT.search(output), output
        return output


@pytest.fixture
def app(binary, postgres, ns, cli):
    return App(binary, postgres, ns, cli)


def test_a_rotation_with_a_writer_and_a_kill_midway_loses_no_row(app, server, tmp_path):
    count, state = 1500, tmp_path / "state"
    expected = [b"first %d" % number for number in range(count)]
    app.sql("CREATE TABLE t (id int PRIMARY KEY, v text)")
    app.insert("t", enumerate(map(ar.to_json, ar.encrypt(app.ns, "app", expected))))
    app.ns.write("transit/keys/app/rotate", staged=True)
    app.ns.write("transit/keys/app/promote")
    assert "no version can go: version 1 is in use" in app.run("-survey", "t.v")
    assert "in use" in app.ns.refused(400, "POST", "transit/keys/app/config", {"min_decryption_version": 2})

    stop, written = threading.Event(), []

    def write():
        client = server.root().inside(app.ns.namespace)
        while not stop.is_set() or not written:
            ids = range(len(written) % 100, count, 100)
            texts = [b"write %d of %d" % (len(written), number) for number in ids]
            updates = zip(ids, map(ar.to_json, ar.encrypt(client, "app", texts)), strict=True)
            app.sql(";".join(f"UPDATE t SET v = {literal(text)} WHERE id = {number}" for number, text in updates))
            expected[ids.start :: ids.step] = texts
            written.append(ids)
            stop.wait(0.1)

    writer = threading.Thread(target=write)
    writer.start()
    try:
        with app.start(f"-state={state}", "-rate=200", "-batch=50", "t.v") as process:
            try:
                wait_for("a saved position", state.exists)
            finally:
                process.kill()
        assert app.values('SELECT count(*) FROM t WHERE v LIKE \'%"k":"dmF1bHQ6djE6%\'') > [0]
        with app.start(f"-state={state}", "-rate=2000", "-batch=50", "t.v") as process:
            assert "resuming after" in process.communicate()[0]
    finally:
        stop.set()
        writer.join()
    assert not state.exists()

    assert "version 1 can go" in app.run("-survey", "t.v")
    app.trim(2)
    assert ar.decrypt(app.ns, "app", [*map(ar.from_json, app.values("SELECT v FROM t ORDER BY id"))]) == expected


def test_a_row_that_changes_between_the_read_and_the_update_keeps_the_applications_value(app):
    app.fill(3)
    [theirs] = ar.wrap(app.ns, "app", [b"theirs"])
    app.rotate()
    with app.postgres.session(app.database) as session:
        session("BEGIN; LOCK TABLE t IN SHARE MODE")
        with app.start("t.v") as process:
            wait_for("the update to wait", lambda: app.sql("SELECT pid FROM pg_locks WHERE NOT granted"))
            session(f"UPDATE t SET v = {literal(theirs)} WHERE id = 1; DELETE FROM t WHERE id = 2; COMMIT")
            assert "2 rewrapped" in process.communicate()[0]
    app.trim(2)
    assert ar.unwrap(app.ns, "app", app.values("SELECT v FROM t ORDER BY id")) == [b"0", b"theirs"]


def test_a_locked_row_is_reported_and_not_waited_for(app):
    app.fill(3)
    app.rotate()
    with app.postgres.session(app.database) as session:
        session("BEGIN; UPDATE t SET id = id WHERE id = 1")
        assert "2 rewrapped to version 2, 0 under other keys, 0 unreadable, 1 busy" in app.run("t.v", status=1)
    assert "1 rewrapped" in app.run("t.v")


def test_only_the_wrapped_key_changes_in_every_form_and_type(app):
    [message], [bare] = ar.encrypt(app.ns, "app", [b"secret"]), ar.wrap(app.ns, "app", [b"secret"])
    text, packed = ar.to_json(message), ar.to_message_pack(message)
    spaced = json.dumps(json.loads(text), indent=1)
    app.sql("CREATE TABLE t (id int PRIMARY KEY, a text, b bytea, c jsonb, d varchar(400), e json)")
    rows = [
        (1, text, text.encode(), text, spaced, spaced),
        (2, bare, bare.encode(), json.dumps(bare), bare + "\r\n", json.dumps(bare)),
        (3, text.replace("dmF1", "\\u0064mF1"), packed, json.dumps(text), None, None),
        (4, "", b"", "null", None, None),
    ]
    app.insert("t", rows)
    for _ in range(9):  # "v10" is longer than "v1"
        app.rotate()
    app.run(*(f"t.{column}" for column in "abcde"))
    app.trim(10)

    def with_old_key(value):
        [found] = re.findall(r"vault:v10:[\w+/=]{48,80}|dmF1bHQ6djEw[\w+/=]+", value)
        old = bare if found.startswith("vault") else ar.b64(message[1]["k"])
        new = found if found.startswith("vault") else base64.b64decode(found).decode()
        opened = ar.unwrap(app.ns, "app", [new]) if old == bare else None
        assert (opened or ar.decrypt(app.ns, "app", [(message[0], message[1] | {"k": new.encode()})])) == [b"secret"]
        return value.replace(found, old)

    def column(expression, ids):
        return [*map(with_old_key, app.values(f"SELECT {expression} FROM t WHERE id <= {ids} ORDER BY id"))]

    assert column("a", 3) == [text, bare, text]
    assert column("convert_from(b, 'UTF8')", 2) == [text, bare]
    assert [*map(json.loads, column("c::text", 3))] == [json.loads(text), bare, text]
    assert column("d", 2) == [spaced, bare + "\r\n"]
    assert column("e::text", 2) == [spaced, json.dumps(bare)]
    repacked = bytes.fromhex(app.sql("SELECT encode(b, 'hex') FROM t WHERE id = 3"))
    renewed = (message[0], message[1] | {"k": re.findall(rb"vault:v10:[\w+/=]+", repacked)[0]})
    assert repacked == ar.to_message_pack(renewed) and ar.decrypt(app.ns, "app", [renewed]) == [b"secret"]
    assert app.sql("SELECT a, b, c, d IS NULL FROM t WHERE id = 4") == "|\\x|null|t"


def test_odd_names_and_composite_keys_of_any_type_page_through_partitions(app):
    table = '"My.Schema"."a""; DROP TABLE t; --"'
    app.sql(f"""CREATE SCHEMA "My.Schema";
        CREATE TABLE {table} ("Key" text COLLATE "C", at timestamptz, id uuid, raw bytea, code char(3), "Value" text,
            PRIMARY KEY (code, "Key", at, id, raw)) PARTITION BY HASH ("Key");
        CREATE TABLE p0 PARTITION OF {table} FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE p1 PARTITION OF {table} FOR VALUES WITH (MODULUS 2, REMAINDER 1)""")
    [value] = ar.wrap(app.ns, "app", [b"x"])
    names = ["", "NULL", 'a,"b"', "{é}\\", "it's", " A\n"]
    uuid = "00000000-0000-4000-8000-000000000000"
    app.insert(table, [(n, f"2020-01-01 00:00:00.00000{u}", uuid, b"\0", "ab", value) for n in names for u in (1, 2)])
    app.rotate()
    assert "12 rows, 12 rewrapped" in app.run("-batch=1", f"{table}.Value")
    assert app.sql(f"SELECT count(*) FROM {table} WHERE \"Value\" LIKE 'vault:v2:%'") == "12"


def test_what_cannot_be_read_is_reported_without_its_value_and_left_alone(app):
    app.fill(1)
    app.ns.write("transit/keys/other")
    [foreign], [own] = ar.encrypt(app.ns, "other", [b"x"]), ar.encrypt(app.ns, "app", [b"x"])
    damaged = ["marker", "vault:v1:marker", "vault:v9:marker", "vault:vmarker", '{"p":"","h":{"k":"marker!"}}']
    others = [ar.to_json(foreign), '{"p":"AA==","h":{"iv":"AA=="}}']
    app.insert("t", enumerate(damaged + others, 1))
    app.sql("CREATE TABLE cut (id int PRIMARY KEY, v bytea)")
    packed = ar.to_message_pack(own)
    app.insert("cut", [(length, packed[:length]) for length in range(1, len(packed))])
    app.rotate()
    output = app.run("t.v", "cut.v", status=1)
    assert "1 rewrapped to version 2, 2 under other keys, 5 unreadable" in output and "marker" not in output
    assert f"0 rewrapped to version 2, 0 under other keys, {len(packed) - 1} unreadable" in output
    assert re.findall(r'public.t.v: cannot read the value of row "(\d)"', output) == list("12345")
    assert app.values("SELECT v FROM t WHERE id > 0 ORDER BY id") == damaged + others


def test_a_survey_changes_nothing_and_heeds_the_surveys_of_other_columns(app):
    app.fill(1)
    app.rotate()
    app.rotate()
    app.sql("CREATE TABLE u (id int PRIMARY KEY, v text)")
    app.insert("u", enumerate([*ar.wrap(app.ns, "app", [b"x"] * 3), None]))
    assert re.search(r"version 1 +1 +100.0%", app.run("-survey", "-source=main", "t.v"))
    output = app.run("-survey", "-source=main", "u.v")
    assert re.search(r"version 3 +3 +75.0%\n +empty +1 +25.0%", output) and "no version can go" in output
    surveys = app.ns.read("transit/keys/app/usage")["surveys"]
    assert {name: survey["rows"] for name, survey in surveys.items()} == {
        "main/public.t.v": {"1": 1},
        "main/public.u.v": {"3": 3},
    }
    assert app.sql("SELECT left(v, 9) FROM t") == "vault:v1:"
    app.run("t.v")
    assert "versions 1 to 2 can go" in app.run("-survey", "-source=main", "t.v")


def test_a_repeating_run_follows_rotations_and_outlives_its_connection(app):
    app.fill(3)
    with app.start("-repeat=50ms", "t.v") as process:
        try:
            for version in (2, 3):
                app.rotate()
                done = f"SELECT bool_and(v LIKE 'vault:v{version}:%') FROM t"
                wait_for("the round", lambda done=done: app.sql(done) == "t")
                its_own = "datname = current_database() AND application_name = 'coffer'"
                app.sql(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE {its_own}")
        finally:
            process.kill()


def test_a_position_kept_for_an_older_version_is_not_resumed(app, tmp_path):
    app.fill(3)
    app.rotate()
    state = tmp_path / "state"
    kept = {"sources": {"main/public.t.v": {"after": "{1}", "rows": 2}}}
    for version, rewrapped in ((2, 1), (1, 2)):
        state.write_text(json.dumps(kept | {"reencrypt": f"transit/keys/app v{version}"}))
        assert f"3 rows, {rewrapped} rewrapped" in app.run(f"-state={state}", "-source=main", "t.v")
    state.write_text("precious")
    assert "not a state file" in app.run(f"-state={state}", "t.v", status=1)
    assert state.read_text() == "precious"


def test_a_derived_key_takes_a_context(app):
    app.ns.write("transit/keys/derived", derived=True)
    app.sql("CREATE TABLE t (id int PRIMARY KEY, v text)")
    app.insert("t", [(1, app.ns.write("transit/encrypt/derived", plaintext="eA==", context="Yw==")["ciphertext"])])
    app.ns.write("transit/keys/derived/rotate")
    assert "needs -context" in app.run("-key=derived", "t.v", status=1)
    assert "1 rewrapped" in app.run("-key=derived", "-context=Yw==", "t.v")


def test_refusals_name_the_cause_and_change_nothing(app):
    app.fill(1)
    app.rotate()
    app.sql("""CREATE TABLE heap (v text); CREATE TABLE k (v text PRIMARY KEY, n int); CREATE VIEW w AS TABLE t;
        CREATE TABLE parent (id int PRIMARY KEY, v text); CREATE TABLE child () INHERITS (parent);
        CREATE TABLE hidden (id int PRIMARY KEY, v text); ALTER TABLE hidden ENABLE ROW LEVEL SECURITY""")
    app.sql(f"CREATE ROLE {app.database} LOGIN")
    for arguments, cause in [
        (["t.v", "heap.v"], "no primary key"),
        (["t.v", "T.v"], "no such table"),
        (["w.v"], "no such table"),
        (["t.V"], "no such column"),
        (["k.v"], "part of the primary key"),
        (["k.n"], "its type is integer"),
        (["parent.v"], "inherit"),
        ([f"-database={app.postgres.url(app.database)}&user={app.database}", "hidden.v"], "row-level security"),
        (["t"], "table.column"),
        (['"t.v'], "not closed"),
        (["t.v", "-surve"], "flag provided but not defined: -surve"),
        (["-duty=0", "t.v"], "-duty must be"),
        (["-key=none", "t.v"], 'no key "none"'),
    ]:
        assert cause in app.run(*arguments, status=1)
    assert app.sql("SELECT left(v, 9) FROM t") == "vault:v1:"


def test_the_server_is_reached_as_bao_reaches_it(app, cli, server, tmp_path):
    app.fill(1)
    token = app.environment.pop("BAO_TOKEN")
    denied = f"Namespace: {app.ns.namespace}/\nURL: GET {server.url}/v1/transit/keys/app\nCode: 403. Errors:\n\n* perm"
    assert denied in app.run("t.v", status=1)
    (cli.home / ".vault-token").write_text(token + "\r\n")
    app.environment["VAULT_ADDR"] = app.environment.pop("BAO_ADDR")
    (tmp_path / "ca.pem").write_text(server.ca.read_text())
    del app.environment["BAO_CACERT"]
    app.run(f"-ca-path={tmp_path}", "t.v")
    app.run("-tls-skip-verify", "t.v")
    assert "certificate" in app.run("t.v", status=1)
    assert "certificate" in app.run(f"-ca-cert={server.ca}", "-tls-server-name=other", "t.v", status=1)


AWKWARD_KEYS = {
    "time": ("timestamptz", "'2026-01-01Z'::timestamptz + n * interval '10 minutes'"),
    "citext": ("apart.citext", "CASE WHEN n = 1 THEN 'Zoe' ELSE 'user' || n END"),
    "enum": ("apart.letter", "chr(96 + n)::apart.letter"),
    "float": ("float8", "n / 7.0"),
}


@pytest.mark.parametrize("kind", AWKWARD_KEYS)
def test_no_setting_of_the_database_makes_a_scan_miss_rows(app, kind):
    key_type, key = AWKWARD_KEYS[kind]
    app.fill(21)
    app.sql(
        "CREATE SCHEMA apart; CREATE EXTENSION citext SCHEMA apart;"
        f"CREATE TYPE apart.letter AS ENUM {tuple('utsrqponmlkjihgfedcba')};"
        f"CREATE TABLE keyed (k {key_type} PRIMARY KEY, v text);"
        f"INSERT INTO keyed SELECT {key}, v FROM (SELECT id + 1 AS n, v FROM t) numbered"
    )
    for setting in "datestyle = 'SQL, DMY'", "timezone = 'Asia/Kolkata'", "extra_float_digits = 0":
        app.sql(f"ALTER DATABASE {app.database} SET {setting}")
    app.rotate()
    if kind == "float":
        assert "does not read back" in app.run("-batch=4", "keyed.v", status=1)
        return
    app.run("-batch=4", "keyed.v")
    assert [text[:9] for text in app.values("SELECT v FROM keyed")] == ["vault:v2:"] * 21


def test_a_keys_name_has_no_slash(app):
    app.fill(1)
    assert "without a slash" in app.run("-key=/app", "-survey", "t.v", status=1)

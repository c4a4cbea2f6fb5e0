"""One connection string, with its variables and files, gives the database the same session from OpenBao, from Coffer
and from Coffer with a newer libpq. Each case also says what that session must be like, or that there is none."""

import contextlib
import re
import shutil
from urllib.parse import quote

import pytest

from rig.database import CREATE
from rig.libpq import has_newer_libpq, newer_libpq
from rig.server import BAO, Server
from rig.util import free_port, unique, wait_for
from rig.witness import KEY_PASSWORD, PASSWORD, Witness

REFUSED = None
TLS, NO_TLS = {"tls": True}, {"tls": False}
APP, SIDE, HOLDER = {"user": "app"}, {"search_path": "side"}, {"certificate": "/CN=holder"}
PLACE = "127.0.0.1:<port>/seen"
URL = f"postgres://plain:plain@{PLACE}"
BY_NAME = URL.replace("127.0.0.1", "localhost")
PAIRS = "host=127.0.0.1 port=<port> dbname=seen user=plain password=plain"
AS_HOLDER = f"postgres://holder@{PLACE}?sslcert=<files>/holder.crt"
# The folder keeps the distribution's authorities out, which are slow to load.
TRUSTED = {"SSL_CERT_FILE": "<files>/root.crt", "SSL_CERT_DIR": "<files>/empty"}

# These name no file, so they are a tenant's to use too. The system trusts the database's authority.
STRINGS = [
    (URL, TLS),
    (f"{URL}?&sslmode=disable&", NO_TLS),
    (f"{URL}?sslmode=allow", NO_TLS),
    (f"{URL}?sslmode=verify-full", TLS),
    (f"{BY_NAME}?sslmode=verify-full", REFUSED),
    (f"{BY_NAME}?sslmode=verify-ca", TLS),
    (f"{URL}?sslrootcert=system&sslmode=disable", TLS),
    (f"{BY_NAME}?sslrootcert=system&sslmode=require", REFUSED),
    (f"{URL}?sslmode=strict", REFUSED),
    (f"{URL}?sslmode=disable&sslmode=require", NO_TLS),
    (f"{URL}?sslmode=&sslrootcert=&sslcert=&sslkey=&channel_binding=&sslsni=&require_auth=&options=", TLS),
    (f"{URL}?sslnegotiation=postgres&sslsni=0&channel_binding=require&sslpassword=a&krbsrvname=a&krbspn=a", TLS),
    (f"{URL}?sslmode=disable&sslnegotiation=direct&min_protocol_version=3.0&max_protocol_version=3.0", NO_TLS),
    (f"{URL}?options=-csearch_path=side", SIDE),
    (f"{URL}?options=-c+search_path%3Dpublic+-c%20my.note=a&search_path=side", SIDE | {"note": "a"}),
    (f"{URL}?my.note=a+b%5C%27%09c=%26", {"note": "a b\\'\tc=&"}),
    (f"{URL}?timezone=Europe/Paris&application_name=own+name", {"zone": "Europe/Paris", "application": "own name"}),
    (f"{URL}?client_encoding=LATIN1&connect_timeout=5&tcp_user_timeout=9000", {"encoding": "LATIN1"}),
    (f"{URL}?client_encoding=UTF8&statement_cache_capacity=9&default_query_exec_mode=exec", {"encoding": "UTF8"}),
    (f"{URL}?my.note=100%&search_path=side;a&sslmode=disable", NO_TLS | {"note": None}),
    (f"{URL}?sslmode=disable#&sslmode=require", NO_TLS),
    (f"{URL}?no_such_setting=1", REFUSED),
    (f"{URL}?target_session_attrs=standby", REFUSED),
    (f"postgresql://app:{quote(PASSWORD, safe='+:@')}@127.0.0.1:<port>//s%65en", APP),
    (f"postgres://a:b@127.0.0.1:<closed>/c?port=<port>&database=seen&us%65r=app&password={quote(PASSWORD)}", APP),
    ("postgres://plain:plain@127.0.0.1:<closed>,,127.0.0.1:<port>/seen?target_session_attrs=read-write", TLS),
    ("postgres://plain:plain@127.0.0.1,localhost:<port>/seen?sslmode=verify-full", TLS),
    (f"postgres://plain:wrong@{PLACE}", REFUSED),
    ("host=127.0.0.1 port=<port> database='seen' user = app\n\tpassword='se cr+et\\'\\\\:@/' ", APP),
    (f"{PAIRS} search_path=side my.note='a \\b' sslmode=require sslmode=disable", SIDE | NO_TLS | {"note": "a \\b"}),
    (f"{PAIRS} options='-c search_path=side'application_name=own user=''", SIDE | {"application": "own"}),
    (f"{PAIRS} host=127.0.0.1,127.0.0.1,127.0.0.1 port=<closed>,<port> sslmode=verify-full", TLS),
    (f"{PAIRS} my.note='a", REFUSED),
]

VARIABLES = {"PGPORT": "<port>", "PGDATABASE": "seen", "PGUSER": "app", "PGPASSWORD": PASSWORD}
SERVICES = {"PGSERVICEFILE": "<files>/services", "PGSERVICE": "main"}

# With the operator's variables and files.
SETTINGS = [
    (f"{URL}?sslmode=verify-full", {}, REFUSED),
    (f"{URL}?sslmode=verify-full", {"SSL_CERT_DIR": "<files>/absent:<files>/trusted"}, TLS),
    (f"{URL}?sslmode=verify-full&sslrootcert=<files>/root.crt", {}, TLS),
    (f"{URL}?sslmode=verify-full&sslrootcert=<files>/middle.crt", {}, TLS),
    (f"{URL}?sslmode=verify-ca&sslrootcert=<files>/other.crt", TRUSTED, REFUSED),
    (f"{BY_NAME}?sslmode=require&sslrootcert=<files>/root.crt", {}, TLS),
    (f"{URL}?sslmode=require&sslrootcert=<files>/other.crt", {}, REFUSED),
    (f"{URL}?sslmode=require&sslrootcert=<files>/absent", {}, REFUSED),
    (f"{URL}?sslmode=prefer&sslrootcert=<files>/other.crt", {}, TLS),
    (f"{AS_HOLDER}&sslkey=<files>/holder.key", {}, HOLDER),
    (f"{AS_HOLDER}&sslkey=<files>/encrypted.key", {"PGSSLPASSWORD": KEY_PASSWORD}, HOLDER),
    (f"{AS_HOLDER}&sslkey=<files>/encrypted.key", {}, REFUSED),
    (f"{URL}?sslkey=<files>/holder.key", {}, REFUSED),
    (f"{URL}?sslkey=<files>/holder.key&sslcert=<files>/absent", {}, REFUSED),
    (f"postgres://app@{PLACE}?passfile=<files>/passwords", {}, APP),
    (f"postgres://app:@{PLACE}", {"PGPASSFILE": "<files>/passwords", "PGPASSWORD": "wrong"}, APP),
    (
        "postgres://app@/seen?host=<sockets>&port=<port>&sslmode=verify-full&sslrootcert=<files>/absent",
        {"PGPASSFILE": "<files>/passwords"},
        APP | {"local": True},
    ),
    ("service=main servicefile=<files>/services", {"PGUSER": "plain"}, APP | SIDE),
    ("user=plain password=plain", SERVICES, SIDE | {"user": "plain"}),
    (f"{URL}?service=absent", SERVICES, REFUSED),
    (
        "",
        VARIABLES | {"PGAPPNAME": "own", "PGTZ": "UTC", "PGOPTIONS": "-c search_path=side", "PGSSLMODE": "disable"},
        APP | SIDE | NO_TLS | {"application": "own", "zone": "UTC"},
    ),
    ("postgres://?my.note=a", VARIABLES | {"PGOPTIONS": "-csearch_path=side"}, SIDE | {"note": "a"}),
    (
        "postgres://holder@127.0.0.1:<port>/seen",
        {"PGSSLCERT": "<files>/holder.crt", "PGSSLKEY": "<files>/holder.key", "PGSSLROOTCERT": "system"} | TRUSTED,
        HOLDER,
    ),
    (URL, dict.fromkeys(["PGSSLMODE", "PGCONNECT_TIMEOUT", "PGSERVICE", "PGREQUIREAUTH", "PGSSLCERT"], ""), TLS),
    (URL, {"PGTARGETSESSIONATTRS": "read-only"}, REFUSED),
    (f"{URL}?sslmode=disable", {"PGCHANNELBINDING": "require"}, REFUSED),
    (URL, {"PGREQUIREAUTH": "md5"}, REFUSED),
]


@pytest.fixture(scope="module")
def witness(tmp_path_factory):
    files = tmp_path_factory.mktemp("files")
    with Witness(files) as witness:
        (files / "empty").mkdir()
        (files / "trusted").mkdir()
        shutil.copy(files / "root.crt", files / "trusted" / "any name")
        escaped = PASSWORD.replace("\\", "\\\\").replace(":", "\\:")
        (files / "passwords").write_text(
            f"# a comment\r\n*:*:other:*:wrong\r\n  127.0.0.1:{witness.port}:seen:app:{escaped} \r\n"
            f"localhost:*:*:app:{escaped}\r\n*:*:*:*:wrong"
        )
        (files / "services").write_text(
            f"[other]\nuser=nobody\n\n# a comment\n[main]\r\n port = {witness.port}\r\ndatabase=seen\nuser=app\n"
            f"password={PASSWORD}\nsearch_path=side\n"
        )
        yield witness


@pytest.fixture(scope="module")
def fill(witness):
    places = {"<port>": witness.port, "<closed>": free_port(), "<files>": witness.files, "<sockets>": witness.folder}

    def fill(text):
        for name, value in places.items():
            text = text.replace(name, str(value))
        return text

    return fill


@pytest.fixture(scope="module")
def programs(binary, tmp_path_factory):
    """Each with its environment. A string that is misread must lead to no other database than the test's."""
    nowhere = {"PGHOST": "127.0.0.1", "PGPORT": str(free_port())}
    return [(BAO, nowhere), (binary, nowhere), (binary, nowhere | newer_libpq(tmp_path_factory.mktemp("libpq")))]


@pytest.fixture(scope="module")
def servers(programs, fill, tmp_path_factory):
    with contextlib.ExitStack() as stack:
        started = []
        for program, environment in programs:
            server = Server(program, tmp_path_factory.mktemp("server"))
            server.environment |= environment | {name: fill(value) for name, value in TRUSTED.items()}
            stack.enter_context(server).initialise().write("sys/mounts/db", type="database")
            started.append(server)
        assert [has_newer_libpq(server) for server in started[1:]] == [False, True]
        yield started


def check(sessions, expected):
    theirs = sessions[0]
    assert theirs is None if expected is REFUSED else theirs and theirs | expected == theirs
    assert sessions == [theirs] * len(sessions)


def session_of_storage(server, witness):
    def has_settled():
        return server.process.poll() is not None or server.client().call("GET", "sys/health").status_code

    server.launch()
    wait_for("the server to start or to end", has_settled)
    status = server.process.poll()
    server.kill()
    session = witness.last_session()
    assert status == (None if session else 1), server.log.read_text()
    return session


@pytest.fixture
def sessions_of_storage(new_server, witness, fill):
    def start_each(programs, text, variables):
        for program, environment in programs:
            options = {"connection_url": fill(text), "table": unique("store"), "ha_table": unique("locks")}
            server = new_server(program, storage={"postgresql": options})
            server.environment |= environment | {name: fill(value) for name, value in variables.items()}
            yield session_of_storage(server, witness)

    return lambda *arguments: list(start_each(*arguments))


@pytest.mark.parametrize(("text", "expected"), STRINGS)
def test_storage(sessions_of_storage, programs, text, expected):
    """The engine's test gives these to the newer libpq, at less cost."""
    check(sessions_of_storage(programs[:2], text, TRUSTED), expected)


@pytest.mark.parametrize(("text", "variables", "expected"), SETTINGS)
def test_storage_with_variables_and_files(sessions_of_storage, programs, text, variables, expected):
    check(sessions_of_storage(programs, text, variables), expected)


def connection(url, **more):
    return {"plugin_name": "postgresql-database-plugin", "connection_url": url, "allowed_roles": "*"} | more


def session_of_engine(server, witness, config):
    """Makes a user and revokes it."""
    root, name = server.root(), unique("name")
    if root.status("POST", f"db/config/{name}", config) == 400:
        return None
    root.write(f"db/roles/{name}", db_name=name, creation_statements=[CREATE, "SELECT public.note()"])
    lease = root.ok("GET", f"db/creds/{name}")
    root.write("sys/leases/revoke", lease_id=lease["lease_id"], sync=True)
    root.ok("DELETE", f"db/config/{name}")
    assert witness.sql(f"SELECT count(*) FROM pg_roles WHERE rolname = '{lease['data']['username']}'") == "0"
    return witness.last_session()


# OpenBao's engine adds its time zone to the URL's end, where a fragment swallows it.
@pytest.mark.parametrize(("text", "expected"), [case for case in STRINGS if "#" not in case[0]])
def test_database_engine(servers, witness, fill, text, expected):
    check([session_of_engine(server, witness, connection(fill(text))) for server in servers], expected)


@pytest.mark.parametrize(
    ("text", "more", "expected"),
    [
        (f"postgres://{{{{username}}}}:{{{{password}}}}@{PLACE}", {}, APP | {"zone": "UTC"}),
        (f"postgres://app:{{{{password}}}}@{PLACE}?search_path={{{{username}}}}", {"username": "side"}, SIDE),
        (
            f"postgres://{PLACE}?user={{{{username}}}}&password={{{{password}}}}",
            {"password": quote(PASSWORD), "disable_escaping": True},
            APP,
        ),
        (
            "host=127.0.0.1 port=<port> database='seen' user='{{username}}' password='{{password}}'",
            {"username": "plain", "password": "plain"},
            {"user": "plain", "zone": "Asia/Tokyo"},
        ),
    ],
)
def test_placeholders(servers, witness, fill, text, more, expected):
    config = connection(fill(text), username="app", password=PASSWORD) | more
    check([session_of_engine(server, witness, config) for server in servers], expected)


def test_require_auth_is_enforced_or_else_refused(servers, witness, fill):
    theirs, old, new = servers
    for methods, expected in [("scram-sha-256,md5", TLS), ("!scram-sha-256", REFUSED)]:
        config = connection(fill(f"{URL}?require_auth={methods}"))
        check([session_of_engine(server, witness, config) for server in (theirs, new)], expected)
    # The system's libpq may be one that does not know it.
    assert re.search("requirement|needs libpq 16", old.root().refused(400, "POST", "db/config/a", config))


def test_statements_after_a_commit_run_outside_a_transaction(servers, witness, fill):
    creation = [f'{CREATE}; COMMIT; CREATE DATABASE "{{{{name}}}}" OWNER "{{{{name}}}}"', "VACUUM sessions"]
    revocation = ["commit", 'DROP DATABASE IF EXISTS "{{name}}"; DROP ROLE "{{name}}";']
    for server in servers[:2]:
        root = server.root()
        root.write("db/config/own", **connection(fill(URL)))
        root.write("db/roles/own", db_name="own", creation_statements=creation, revocation_statements=revocation)
        lease = root.ok("GET", "db/creds/own")
        name = lease["data"]["username"]
        made = f"SELECT count(*) FROM pg_roles r LEFT JOIN pg_database ON datdba = r.oid WHERE rolname = '{name}'"
        assert witness.sql(f"{made} AND datname = rolname") == "1"
        root.write("sys/leases/revoke", lease_id=lease["lease_id"], sync=True)
        assert witness.sql(made) == "0"

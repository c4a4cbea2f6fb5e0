"""The files and variables behind a connection string, where a comparison with OpenBao cannot show them."""

import json
import os
import pwd
import shutil
from pathlib import Path
from urllib.parse import quote

import pytest

from rig.database import CREATE
from rig.libpq import has_newer_libpq, newer_libpq
from rig.util import free_port, unique, wait_for
from rig.witness import PASSWORD, Witness

# libpq refuses a wrong value in any of these.
CHECKED_VARIABLES = """
    SSLMODE SSLNEGOTIATION SSLCERTMODE REQUIREAUTH CHANNELBINDING TARGETSESSIONATTRS LOADBALANCEHOSTS GSSENCMODE
    MINPROTOCOLVERSION MAXPROTOCOLVERSION SSLMINPROTOCOLVERSION SSLMAXPROTOCOLVERSION CONNECT_TIMEOUT CLIENTENCODING
"""


@pytest.fixture(scope="module")
def witness(tmp_path_factory):
    with Witness(tmp_path_factory.mktemp("files")) as witness:
        yield witness


@pytest.fixture(params=["system libpq", "newer libpq"])
def libpq(request, tmp_path_factory):
    return newer_libpq(tmp_path_factory.mktemp("libpq")) if request.param == "newer libpq" else {}


def place(witness):
    return f"127.0.0.1:{witness.port}/seen"


def storage(url):
    return {"postgresql": {"connection_url": url, "table": unique("store"), "ha_table": unique("locks")}}


def test_the_home_folder_gives_the_authority_and_the_clients_certificate(new_server, witness, tmp_path):
    if (Path(pwd.getpwuid(os.geteuid()).pw_dir) / ".postgresql").exists():
        pytest.skip("the account's own ~/.postgresql would be used")
    folder = tmp_path / ".postgresql"
    folder.mkdir()
    for name, source in {"postgresql.crt": "holder.crt", "postgresql.key": "holder.key"}.items():
        shutil.copy(witness.files / source, folder / name)
    server = new_server(storage=storage(f"postgres://holder@{place(witness)}?sslmode=require"))
    server.environment["HOME"] = str(tmp_path)
    shutil.copy(witness.files / "other.crt", folder / "root.crt")
    assert "certificate verify failed" in server.refusal()
    shutil.copy(witness.files / "root.crt", folder / "root.crt")
    server.start()
    assert witness.last_session()["certificate"] == "/CN=holder"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_are_read_as_windows_saves_them(new_server, witness, tmp_path, encoding):
    texts = {name: (witness.files / name).read_text() for name in ("root.crt", "holder.crt", "holder.key")}
    texts["passwords"] = "*:*:*:plain:plain\n"
    texts["services"] = f"[a]\nhost=127.0.0.1\nport={witness.port}\ndbname=seen\nuser=plain\nsslmode=verify-full\n"
    for name, text in texts.items():
        (tmp_path / name).write_text(text, encoding=encoding, newline="\r\n")
    names = dict(zip(["sslrootcert", "sslcert", "sslkey", "passfile", "servicefile"], texts, strict=True))
    new_server(storage=storage("service=a " + " ".join(f"{key}={tmp_path / names[key]}" for key in names))).start()
    assert witness.last_session()["certificate"] == "/CN=holder"


def test_a_file_that_cannot_be_used_is_named(new_server, witness):
    files = witness.files
    for query, cause in [
        (f"sslmode=require&sslrootcert={files}/absent", "sslrootcert: "),
        (f"sslmode=verify-ca&sslrootcert={files}/holder.key", f"{files}/holder.key holds no certificate"),
        (f"sslcert={files}/holder.key&sslkey={files}/holder.key", f"sslcert: {files}/holder.key holds no certificate"),
        (f"sslcert={files}/holder.crt&sslkey={files}/encrypted.key", "is encrypted: set sslpassword"),
        (f"service=a&servicefile={files}/root.crt", f'the service "a" is not in {files}/root.crt'),
    ]:
        output = new_server(storage=storage(f"postgres://plain:MARKER@{place(witness)}?{query}")).refusal()
        assert cause in output and "MARKER" not in output


def test_storage_reads_its_files_again_for_each_connection(new_server, witness, tmp_path, libpq):
    user, passwords = unique("user"), tmp_path / "passwords"
    witness.sql(f"CREATE ROLE {user} SUPERUSER LOGIN PASSWORD 'first'")
    passwords.write_text("*:*:*:*:first")
    url = f"postgres://{user}@{place(witness)}?passfile={passwords}&sslrootcert={witness.files}/root.crt"
    server = new_server(storage=storage(f"{url}&sslmode=verify-full"))
    server.environment |= libpq
    root = server.start().initialise()
    assert has_newer_libpq(server) == bool(libpq) and witness.last_session()["user"] == user
    root.write("cubbyhole/a", value="1")

    witness.sql(f"ALTER ROLE {user} PASSWORD 'second'")
    passwords.write_text("*:*:*:*:second")
    witness.sql(f"SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE usename = '{user}'")
    wait_for("a write", lambda: root.status("POST", "cubbyhole/b", {"value": "2"}) == 204, pause=0.2)
    assert root.read("cubbyhole/a") == {"value": "1"}


def test_a_tenants_url_gets_nothing_of_the_servers(new_server, witness, tmp_path, libpq):
    files = witness.files
    (tmp_path / "services").write_text("[a]\nkeepalives=wrong\n")
    server = new_server()
    server.config["storage"] = server.embedded_storage()
    server.environment |= libpq | {
        "PGSERVICE": "a",
        "PGSERVICEFILE": str(tmp_path / "services"),
        "PGSSLCERT": str(files / "holder.crt"),
        "PGSSLKEY": str(files / "holder.key"),
        "PGSSLROOTCERT": str(files / "root.crt"),
        "PGPASSWORD": "plain",
        "PGOPTIONS": "-c my.note=leaked",
        "PGAPPNAME": "own",
        "PGHOSTADDR": "no address",
        "PGPORT": str(free_port()),
    }
    server.environment |= {f"PG{name}": "wrong" for name in CHECKED_VARIABLES.split()}
    root = server.start().initialise()
    root.write("sys/mounts/db", type="database")
    config = {"plugin_name": "postgresql-database-plugin", "allowed_roles": "*"}
    url = f"postgres://app:{quote(PASSWORD, safe='')}@{place(witness)}"
    root.write("db/config/pg", connection_url=url, **config)
    root.write("db/roles/app", db_name="pg", creation_statements=[CREATE, "SELECT note()"])
    root.write("sys/leases/revoke", lease_id=root.ok("GET", "db/creds/app")["lease_id"])
    session = witness.last_session()
    assert session["tls"] and [session[name] for name in ("certificate", "note", "application")] == [None] * 3

    files_and_more = ["passfile", "sslcert", "sslkey", "sslrootcert", "sslcrl", "sslcrldir", "service", "servicefile"]
    for wrong, cause in [
        (f"postgres://holder@{place(witness)}?sslmode=require", "requires a valid client certificate"),
        (f"postgres://plain@{place(witness)}", "no password supplied"),
        (f"{url}?sslmode=verify-ca", "certificate verify failed"),
        (f"{url}?host={witness.folder}", "not a local socket"),
        (f"postgres://app@{quote(str(witness.folder), safe='')}:{witness.port}/seen", "not a local socket"),
        (f"{url}?ssl%6Bey={tmp_path}/made", "may not set sslkey"),
        (f"{url}?sslkeylogfile={tmp_path}/made", "sslkeylogfile"),
        (f"{url}?oauth_client_id=a", "oauth_client_id"),
        *((f"{url}?{name}={tmp_path}/made", f"may not set {name}") for name in files_and_more),
    ]:
        assert cause in root.refused(400, "POST", "db/config/pg", {"connection_url": wrong})
    assert not (tmp_path / "made").exists()


def test_a_password_under_an_encoded_name_is_not_shown(ns):
    ns.write("sys/mounts/db", type="database")
    url = f"postgres://a@127.0.0.1:{free_port()}/a?pass%77ord=marker&sslmode=disable"
    ns.write("db/config/pg", plugin_name="postgresql-database-plugin", connection_url=url, verify_connection=False)
    assert "marker" not in json.dumps(ns.read("db/config/pg"))

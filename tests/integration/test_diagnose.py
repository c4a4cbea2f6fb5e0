"""`coffer operator diagnose`."""

import datetime
import json
import os
import socket
import subprocess
from dataclasses import dataclass

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from rig import chart, seals
from rig.stand_in import StandIn
from rig.util import free_port, require_no_cloud, unique, write_certificate

HIDDEN = "hidden-3f9a"
# Root is held to a file's mode too, once it lacks these.
UNPRIVILEGED = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] if os.geteuid() == 0 else []


@dataclass
class Diagnosis:
    status: int
    findings: list[dict]

    def of(self, status):
        """Each such finding as one line. The machine's limits are not the tests' to choose."""
        own = [f for f in self.findings if f["status"] == status and f["section"] != "Check Operating System"]
        return [f"{f['name']}: {f['message']} -> {f['Advice']}" for f in own]

    def has(self, status, *words):
        return any(all(word in line for word in words) for line in self.of(status))


def run(server, *arguments, before=()):
    require_no_cloud(server.environment)
    command = [*UNPRIVILEGED, *before, server.binary, "operator", "diagnose", *arguments]
    done = subprocess.run(command, env=server.environment, capture_output=True, text=True, timeout=120, check=False)
    assert HIDDEN not in done.stdout + done.stderr
    assert "Sanitizer" not in done.stderr, done.stderr
    return done


def diagnose(server, *arguments, before=()):
    server.write_config()
    done = run(server, *server.arguments, "-format=json", *arguments, before=before)
    sections = json.loads(done.stdout)["children"]
    findings = [child | {"section": section["name"]} for section in sections for child in section["children"]]
    assert all(finding["Advice"] for finding in findings if finding["status"] in ("warn", "fail"))
    return Diagnosis(done.returncode, findings)


def fails_with(server, *words):
    found = diagnose(server)
    assert found.status == 1 and found.has("fail", *words), found.of("fail")
    return found


def files_of(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*") if path.name != "lock.mdb"}


@pytest.fixture
def sound(new_server):
    """A server, not started, about which there is nothing to say."""
    server = new_server(seal=[seals.static("main")])
    server.config["storage"] = server.embedded_storage()
    server.config["audit"] = [chart.file_audit(server.folder / "log" / "audit.log")]
    server.ca.write_bytes(reissued(server, -1, 90))
    (server.folder / "tls.key").chmod(0o600)
    server.write_config()
    return server


def reissued(server, first_day, last_day, names=None):
    key = serialization.load_pem_private_key((server.folder / "tls.key").read_bytes(), None)
    old = x509.load_pem_x509_certificate(server.ca.read_bytes())
    days = (datetime.datetime.now(datetime.UTC) + datetime.timedelta(days=day) for day in (first_day, last_day))
    builder = x509.CertificateBuilder(old.subject, old.subject, key.public_key(), 1, *days)
    for extension in old.extensions:
        is_replaced = names and isinstance(extension.value, x509.SubjectAlternativeName)
        value = x509.SubjectAlternativeName(map(x509.DNSName, names)) if is_replaced else extension.value
        builder = builder.add_extension(value, extension.critical)
    return builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)


def test_before_the_first_start_nothing_is_created(sound):
    before = files_of(sound.folder)
    found = diagnose(sound)
    assert found.of("warn") + found.of("fail") == []
    assert found.status == (2 if any(finding["status"] == "warn" for finding in found.findings) else 0)
    assert found.has("ok", "holds no data yet") and found.has("ok", "the address is free")
    assert files_of(sound.folder) == before


def test_a_running_server_is_not_disturbed(sound):
    seals.initialise(sound)
    sound.stop()
    before = files_of(sound.folder)
    (sound.folder / "data" / "lock.mdb").unlink()
    assert diagnose(sound).has("ok", "main: it opens the stored root key")
    assert files_of(sound.folder) == before and not (sound.folder / "data" / "lock.mdb").exists()

    assert seals.holds_its_data(sound.start())
    audited = (sound.folder / "log" / "audit.log").read_bytes()
    found = diagnose(sound)
    assert found.of("warn") + found.of("fail") == []
    assert found.has("ok", "opens the stored root key") and found.has("ok", "a server is running")
    assert (sound.folder / "log" / "audit.log").read_bytes() == audited
    sound.root().write("cubbyhole/after", value="1")


def test_the_table_gives_advice_under_each_fault_and_no_escape_sequence(sound):
    sound.config |= {"disable_\x1b[2Jmlock": True, "audit": [], "seal": [seals.static("main", colour="red")]}
    sound.write_config()
    done = run(sound, *sound.arguments, "-skip=storage,listener")
    lines = done.stdout.splitlines()
    assert (done.returncode, lines[0], done.stderr) == (2, "[ warning ] Coffer Diagnose", "")
    assert "\x1b" not in done.stdout and "disable_\\x1b[2Jmlock" in done.stdout
    assert done.stdout.count('ignores the option "colour"') == 1
    assert "  [ skipped ] Check Storage" in lines and "  [ skipped ] Check Listeners" in lines
    assert lines[-2].startswith("    [ warning ] Devices: none") and "Add an audit block" in lines[-1]


def test_exit_statuses_for_the_command_line_and_for_syntax(sound):
    for wrong in ([], [*sound.arguments, "-format=yaml"], [*sound.arguments, "-skip=all"], ["-nonsense"]):
        assert run(sound, *wrong).returncode == 3, wrong
    broken = sound.folder / "broken.hcl"
    broken.write_text(f'\nseal "static" {{ current_key = "{HIDDEN} }}\n')
    done = run(sound, f"-config={broken}")
    assert done.returncode == 4 and "broken.hcl:2" in done.stdout and "Correct the file" in done.stdout
    assert "correct the path" in run(sound, "-config=/nonexistent/config.hcl").stdout


def test_low_limits_are_named(sound):
    found = diagnose(sound, before=["prlimit", "--nofile=512", "--memlock=65536"])
    assert [finding["name"] for finding in found.findings if finding["status"] == "warn"] == [
        "Open files",
        "Locked memory",
    ]


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"storage": {"raft": {"path": "x"}}}, ["unknown storage type", "Correct the storage block"]),
        ({"storage": {"lmdb": {"path": "/dev/null/data"}}}, ["Not a directory", "correct the path"]),
        ({"pid_file": "/nonexistent/pid"}, ["pid_file", "Create it"]),
        ({"service_registration": {"kubernetes": {}}}, ["service_registration", "BAO_K8S_NAMESPACE"]),
        ({"seal": [seals.static("a", current_key=HIDDEN)]}, ["must be 32 bytes", "openssl rand"]),
        ({"seal": [seals.static("a", current_key="env://UNSET")]}, ["UNSET", "Set that variable"]),
        ({"seal": [seals.unnamed("a"), seals.unnamed("b")]}, ["needs a name", "name of its own"]),
        (
            {"seal": [], "initialize": [{"a": {"request": [{"b": {"operation": "read", "path": "sys/mounts"}}]}}]},
            ["self-initialisation", "Add an automatic seal"],
        ),
        ({"audit": [{"kafka": {"a": {}}}]}, ["unknown backend type", "The types are"]),
        ({"audit": [{"file": {"a": {"options": {"file_path": "a", "mode": "rw"}}}}]}, ["octal"]),
        ({"audit": [{"file": {"a": {"options": {"file_path": "a", "prefix": "p"}}}}]}, ["allow_audit_log_prefixing"]),
        ({"audit": [chart.file_audit("/")]}, ["Is a directory", "Name a file"]),
    ],
)
def test_what_stops_a_start_is_a_failure(sound, config, words):
    sound.config |= config
    fails_with(sound, *words)
    sound.refusal()


# Storage


def test_damaged_or_forbidden_lmdb(sound):
    seals.initialise(sound)
    sound.stop()
    data = sound.folder / "data" / "data.mdb"
    data.chmod(0o400)
    fails_with(sound, "data.mdb: Permission denied", "Give the server's user access")
    data.chmod(0o600)
    os.truncate(data, 8192)
    fails_with(sound, "cut short", "restore a backup")
    data.write_bytes(b"x" * 16384)
    fails_with(sound, "not an LMDB file", "restore a backup")


def test_postgresql_is_only_read(cluster):
    node = cluster.node()
    assert diagnose(node).has("ok", "the first start will create the tables")
    assert cluster.sql("SELECT count(*) FROM pg_tables WHERE schemaname = 'public'") == "0"

    node.start().initialise()
    lock = "SELECT holder, epoch FROM coffer_ha_locks"
    held = cluster.sql(lock)
    found = diagnose(node)
    assert found.of("fail") == [] and found.has("ok", "opens the stored root key")
    assert found.has("ok", "other nodes will call this one at", node.config["cluster_addr"])
    assert cluster.sql(lock) == held and node.health() == 200

    reader = unique("reader")
    cluster.sql(f"CREATE ROLE {reader} LOGIN; GRANT SELECT ON ALL TABLES IN SCHEMA public TO {reader}")
    other = cluster.node()
    options = other.config["storage"]["postgresql"]
    options["connection_url"] = options["connection_url"].replace("postgres@", f"{reader}:{HIDDEN}@")
    assert fails_with(other, "may not write", "GRANT").has("ok", "opens the stored root key")
    cluster.sql(f"ALTER ROLE {reader} SET default_transaction_read_only = on")
    cluster.sql(f"ALTER ROLE {reader} SET synchronous_commit = off")
    options["table"] = "another"
    found = fails_with(other, "may not create them", "CREATE on the schema")
    assert found.has("fail", "takes no writes") and found.has("warn", "a crash can lose writes")


def test_postgresql_faults(sound, postgres):
    database = postgres.new_database()
    url = postgres.url(database).replace("postgres@", f"postgres:{HIDDEN}@")
    for changed, words in [
        ({"connection_url": url.replace(f":{postgres.port}/", f":{free_port()}/")}, "PostgreSQL runs"),
        ({"connection_url": url.replace(database, "absent")}, "Create the database"),
        ({"connection_url": url.replace("//postgres:", "//absent:")}, "Create the role"),
        ({"connection_url": url.replace("disable", "require")}, "sslmode"),
        ({"connection_url": url.replace(HIDDEN, f"a/{HIDDEN}")}, "percent-encoded"),
        ({"skip_create_table": True}, "Start once without"),
    ]:
        sound.config["storage"] = postgres.storage(database, **changed)
        fails_with(sound, words)
    postgres.sql("CREATE TABLE openbao_kv_store AS SELECT 'a' AS parent_path", database)
    sound.config["storage"] = postgres.storage(database)
    fails_with(sound, "OpenBao's data", "empty database")


# Seals


def test_each_seal_is_tried_on_the_stored_root_key(sound):
    sound.config["seal"] = [seals.static("a"), seals.static("b"), seals.static("c")]
    seals.initialise(sound)
    seals.await_wrapped(sound)
    sound.stop()

    sound.config["seal"] = [seals.broken("a"), seals.static("b"), seals.static("c", current_key_id="new")]
    sound.config["seal"].append(seals.static("d"))
    found = fails_with(sound, "a: ", "message authentication failed", "Put that one back")
    assert found.has("ok", "b: it opens") and found.has("fail", "c: ", "previous_key")
    assert found.has("warn", "d: ", "does not hold the root key") and not found.has("fail", "would stay sealed")

    sound.config["seal"] = [seals.broken("a")]
    fails_with(sound, "would stay sealed")
    sound.config["seal"] = []
    fails_with(sound, "which is not configured", "Put back the seal block")


def test_shares_and_a_pending_migration(sound):
    del sound.config["seal"]
    sound.start().initialise()
    assert diagnose(sound).has("ok", "takes 3 of its 5 shares")
    sound.stop()
    sound.config["seal"] = [seals.static("new")]
    found = diagnose(sound)
    assert found.status == 2 and found.has("warn", "migration", "unseal -migrate")


def test_seals_elsewhere_are_called(sound, hsm):
    sound.environment |= hsm.environment
    away = {"address": f"http://127.0.0.1:{free_port()}", "token": HIDDEN, "key_name": "k", "mount_path": "transit"}
    token = hsm.options | {"key_label": "aes", "name": "hsm"}
    sound.config["seal"] = [{"transit": away | {"name": "away"}}, {"pkcs11": token}]
    assert fails_with(sound, "away: ", "the service runs").has("ok", "hsm: it encrypts and decrypts")
    sound.config["seal"] = [{"pkcs11": token | {"pin": HIDDEN}}]
    fails_with(sound, "Correct the PIN")


# Listeners


def test_certificates_and_keys(sound, tmp_path):
    good, key = sound.ca.read_bytes(), sound.folder / "tls.key"
    for pem, status, words in [
        (reissued(sound, -9, -1), "fail", ["the certificate has expired", "Renew"]),
        (reissued(sound, 1, 90), "fail", ["not valid yet", "clock"]),
        (reissued(sound, -1, 10), "warn", ["expires in less than 1", "Renew"]),
        (good + reissued(sound, -9, -1), "fail", ["an intermediate certificate has expired"]),
        (reissued(sound, -1, 90, ["other.example"]), "warn", ["not for 127.0.0.1", "alternative names"]),
        (write_certificate(tmp_path)[0].read_bytes(), "fail", ["does not match", "issued for"]),
        (HIDDEN.encode(), "fail", ["cannot read a certificate", "PEM files"]),
    ]:
        sound.ca.write_bytes(pem)
        assert diagnose(sound).has(status, *words), words
    sound.ca.write_bytes(good)
    key.chmod(0o644)
    assert diagnose(sound).has("warn", "every user may read", "chmod")
    key.chmod(0)
    fails_with(sound, "tls.key: Permission denied", "Give the server's user access")


def test_addresses(sound):
    with StandIn() as stranger:
        sound.add_listener(address=stranger.host)
        sound.add_listener(address=sound.listener["address"])
        found = fails_with(sound, stranger.host, "already in use", "ss -ltnp")
    assert found.has("fail", "two listeners have this address")


# Audit


def test_receivers_are_reached_and_sent_no_entry(sound, tmp_path):
    def device(kind, name, **options):
        return {kind: {name: {"options": options}}}

    nowhere = f"127.0.0.1:{free_port()}"
    headers = json.dumps({"Token": [HIDDEN]})
    with StandIn() as web, socket.create_server(("127.0.0.1", 0)) as collector:
        sound.config["audit"] = [
            device("http", "up", uri=web.url, headers=headers, spool_path=str(tmp_path / "spool")),
            device("http", "down", uri=f"http://user:{HIDDEN}@{nowhere}/"),
            device("http", "untested", uri=f"http://{nowhere}/", skip_test="true"),
            device("socket", "open", address=f"127.0.0.1:{collector.getsockname()[1]}", log_raw="true"),
            device("syslog", "absent", address=str(tmp_path / "log")),
        ]
        found = fails_with(sound, "down: the receiver cannot be reached", "the receiver runs")
        with collector.accept()[0] as connection:
            assert connection.recv(1) == b""
    assert web.calls == [] and list(tmp_path.iterdir()) == []
    assert found.has("ok", "up: the receiver can be reached") and found.has("ok", "open: the receiver can be reached")
    assert found.has("warn", "untested: ") and found.has("warn", "open: ", "in clear")
    assert found.has("fail", "absent: ", "Start the program")

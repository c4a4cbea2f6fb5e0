"""Audit devices: what they record, and that no answer leaves unrecorded."""

import base64
import json
import os
import signal
import socket
import stat
import threading

import pytest

from rig import chart
from rig.client import inline_login
from rig.gitlab import AUDIENCE, GitLab
from rig.server import Server, static_seal
from rig.tools import Cli, hvac_for
from rig.util import wait_for

MARKER = "plainly-visible-marker"


def device(kind, path, **options):
    return {kind: {path: {"options": {name: str(value) for name, value in options.items()}}}}


def entries(file):
    return [json.loads(line) for line in file.read_text().splitlines()]


def entries_of(file, reply):
    return [entry for entry in entries(file) if entry["request"]["id"] == reply["request_id"]]


def started(server):
    root = server.start().initialise()
    root.write("sys/mounts/kv", type="kv")
    root.write("kv/a", value=MARKER)
    return root


@pytest.fixture(scope="module")
def audited(binary, tmp_path_factory):
    folder = tmp_path_factory.mktemp("audited")
    devices = [
        device("file", "hashed", file_path=folder / "hashed.log", mode="0755"),
        device("file", "raw", file_path=folder / "raw.log", log_raw="true", elide_list_responses="true"),
    ]
    with Server(binary, folder, audit=devices) as server:
        server.initialise()
        server.hashed, server.raw = folder / "hashed.log", folder / "raw.log"
        yield server


@pytest.fixture
def tenant(audited):
    tenant = audited.root().new_namespace()
    tenant.write("sys/mounts/kv", type="kv")
    return tenant


def hashed(server, text):
    return server.root().write("sys/audit-hash/hashed", input=text)["hash"]


def test_nested_values_are_hashed_and_log_raw_affects_one_device_alone(audited, tenant):
    tenant.write("kv/a", top=MARKER, nested=[{"deep": [MARKER]}], number=7)
    reply = tenant.ok("GET", "kv/a")
    request, response = entries_of(audited.hashed, reply)
    secret = hashed(audited, MARKER)
    assert (request["type"], response["type"]) == ("request", "response")
    assert response["response"]["data"] == {"top": secret, "nested": [{"deep": [secret]}], "number": 7}
    assert (response["request"]["path"], response["request"]["namespace"]["path"]) == ("kv/a", f"{tenant.namespace}/")
    assert entries_of(audited.raw, reply)[1]["response"]["data"]["top"] == MARKER
    assert MARKER not in audited.hashed.read_text()
    assert secret != audited.root().write("sys/audit-hash/raw", input=MARKER)["hash"]


def test_bytes_and_raw_bodies_are_hashed(audited, tenant):
    tenant.write("sys/mounts/transit", type="transit")
    plaintext = base64.b64encode(MARKER.encode()).decode()
    ciphertext = tenant.write("transit/encrypt/a", plaintext=plaintext)["ciphertext"]
    entry = entries_of(audited.hashed, tenant.ok("POST", "transit/decrypt/a", {"ciphertext": ciphertext}))[1]
    assert entry["response"]["data"] == {"plaintext": hashed(audited, plaintext)}

    body = audited.root().call("GET", "sys/metrics?format=prometheus").text
    entry = entries(audited.hashed)[-1]
    assert entry["response"]["data"] == {"http_raw_body": hashed(audited, body)}


def test_tokens_and_accessors_are_hashed_wherever_they_stand(audited, tenant):
    audited.root().write("sys/config/auditing/request-headers/X-Vault-Token", hmac=False)
    auth = tenant.ok("POST", "auth/token/create", {"policies": ["default"]})["auth"]
    holder = tenant.with_token(auth["client_token"])
    entry = entries_of(audited.hashed, holder.ok("GET", "auth/token/lookup-self"))[1]
    wrapped = holder.using({"X-Vault-Wrap-TTL": "60"}).ok("GET", "auth/token/lookup-self")["wrap_info"]
    tenant.with_token(wrapped["token"]).ok("POST", "sys/wrapping/unwrap")

    token = hashed(audited, auth["client_token"])
    assert entry["auth"]["client_token"] == entry["response"]["data"]["id"] == token
    assert entry["request"]["headers"]["x-vault-token"] == [token]
    assert entry["auth"]["accessor"] == hashed(audited, auth["accessor"])
    log = audited.hashed.read_text()
    for secret in (auth["client_token"], auth["accessor"], wrapped["token"], wrapped["accessor"], audited.root_token):
        assert secret not in log


def test_an_inline_login_is_recorded_without_its_credential_headers(audited, tenant, gitlab):
    tenant.write("sys/auth/jwt", type="jwt")
    tenant.write("auth/jwt/config", jwt_validation_pubkeys=gitlab.public_pem())
    tenant.write("auth/jwt/role/ci", role_type="jwt", user_claim="job_id", bound_audiences=AUDIENCE, policies="ci")
    tenant.write("sys/policies/acl/ci", policy='path "kv/*" { capabilities = ["read"] }')
    tenant.write("kv/a", value=MARKER)
    for header in ("X-Vault-Inline-Auth-Parameter-Token", "X-Job"):
        audited.root().write(f"sys/config/auditing/request-headers/{header}")
    headers = inline_login("auth/jwt/login", "ci", gitlab.job_token(3)) | {"X-Job": 'a"b'}
    reply = tenant.with_token("").using(headers).ok("GET", "kv/a")

    login_request, login_response, request, response = entries(audited.hashed)[-4:]
    assert login_request["request"]["path"] == "auth/jwt/login" and response["request"]["id"] == reply["request_id"]
    assert login_response["response"]["auth"]["policies"] == request["auth"]["policies"] == ["ci", "default"]
    assert request["auth"]["policy_results"]["granting_policies"][0]["name"] == "ci"
    assert request["request"]["headers"] == {"x-job": ['a"b']}
    assert headers["X-Vault-Inline-Auth-Parameter-token"] not in audited.hashed.read_text() + audited.raw.read_text()


def test_a_wrongly_typed_secret_is_in_no_entry(audited, tenant):
    for body in ({"ttl": MARKER}, {"num_uses": MARKER}, {"policies": [{"a": MARKER}]}, f'{{"a": {MARKER}'.encode()):
        assert MARKER not in tenant.refused(400, "POST", "auth/token/create", body)
        assert entries(audited.hashed)[-1]["error"]
    assert MARKER not in audited.hashed.read_text() + audited.log.read_text()


def test_a_mount_chooses_keys_to_leave_plain_and_a_device_elides_lists(audited, tenant):
    tenant.write("sys/mounts/kv/tune", audit_non_hmac_response_keys="note")
    tenant.write("kv/a", note="harmless", value=MARKER)
    data = entries_of(audited.hashed, tenant.ok("GET", "kv/a"))[1]["response"]["data"]
    assert data == {"note": "harmless", "value": hashed(audited, MARKER)}
    assert entries_of(audited.raw, tenant.ok("LIST", "kv"))[1]["response"]["data"] == {"keys": 1}


def test_the_api_makes_no_device_by_default_and_a_log_is_never_executable(audited, tmp_path):
    body = {"type": "file", "options": {"file_path": str(tmp_path / "new.log")}}
    assert "cannot enable audit device via API" in audited.root().refused(400, "POST", "sys/audit/new", body)
    assert not (tmp_path / "new.log").exists()
    assert stat.S_IMODE(audited.hashed.stat().st_mode) == 0o644


def test_devices_made_through_the_api_survive_a_restart(new_server, tmp_path):
    server = new_server(unsafe_allow_api_audit_creation=True)
    root, log = started(server), tmp_path / "api.log"
    prefixed = {"type": "file", "options": {"file_path": str(log), "prefix": "x"}}
    assert root.refused(400, "POST", "sys/audit/api", prefixed) == "audit log prefixing is not allowed"
    client = hvac_for(root)
    client.sys.enable_audit_device("file", path="api", options={"file_path": str(log)})
    before = client.sys.calculate_hash("api", MARKER)["data"]["hash"]
    assert entries_of(log, server.restart().root().ok("GET", "kv/a"))[1]["response"]["data"]["value"] == before

    cli = Cli(server.root(), tmp_path)
    assert list(cli.json("audit", "list")) == ["api/"]
    cli("audit", "disable", "api")
    assert not entries_of(log, server.root().ok("GET", "kv/a"))


def test_a_required_device_that_cannot_be_opened_lets_no_answer_leave(new_server, tmp_path):
    server = new_server(unsafe_allow_api_audit_creation=True, audit=[device("file", "other", file_path="discard")])
    log = tmp_path / "api.log"
    started(server).write("sys/audit/api", type="file", options={"file_path": str(log), "required": "true"})
    log.unlink()
    log.mkdir()
    root = server.restart().root()
    assert MARKER not in root.refused(500, "GET", "kv/a")
    log.rmdir()
    server.send(signal.SIGHUP)
    wait_for("the device", lambda: root.status("GET", "kv/a") == 200)


def test_sighup_rotates_the_log_and_follows_the_configuration(new_server, tmp_path):
    log, added = tmp_path / "audit.log", tmp_path / "added.log"
    server = new_server(audit=[device("file", "kept", file_path=log), device("file", "dropped", file_path="discard")])
    root = started(server)
    log.rename(tmp_path / "old.log")
    server.config["audit"][1] = device("file", "added", file_path=added)
    server.write_config()
    server.send(signal.SIGHUP)
    wait_for("the reload", lambda: sorted(root.read("sys/audit")) == ["added/", "kept/"])
    reply = root.ok("GET", "kv/a")
    assert len(entries_of(log, reply)) == len(entries_of(added, reply)) == 2


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        (device("pigeon", "a"), 'unknown backend type: "pigeon"'),
        (device("file", "a"), "file_path is required"),
        (device("file", "a", file_path="discard", log_raw="maybe"), "log_raw must be true or false"),
        (device("http", "a", uri="http://127.0.0.1:1", headers=f'["{MARKER}"]'), "headers must be a JSON object"),
        (device("socket", "a", address="no-port"), "address must be host:port"),
    ],
)
def test_a_wrong_device_stops_the_start(new_server, block, cause):
    output = new_server(audit=[block]).refusal()
    assert cause in output and "config.json:" in output and MARKER not in output


def test_socket_and_syslog_devices(new_server, tmp_path_factory):
    path = str(tmp_path_factory.mktemp("s") / "log")
    with socket.create_server(("127.0.0.1", 0)) as listener, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as syslog:
        syslog.bind(path)
        datagrams = []
        reader = threading.Thread(target=lambda: datagrams.extend(iter(lambda: syslog.recv(65536), b"")))
        reader.start()
        try:
            devices = [
                device("socket", "tcp", address=f"127.0.0.1:{listener.getsockname()[1]}"),
                device("syslog", "syslog", address=path, facility="local1", tag="coffer"),
            ]
            root = started(new_server(audit=devices))
            listener.accept()[0].close()
            reply = root.ok("GET", "kv/a")
            with listener.accept()[0] as again, again.makefile() as lines:
                assert json.loads(lines.readline())["request"]["id"] == reply["request_id"]
            wait_for("syslog", lambda: sum(reply["request_id"].encode() in line for line in datagrams) == 2)
        finally:
            syslog.shutdown(socket.SHUT_RDWR)
            reader.join()
    header, entry = datagrams[-1].decode().split(": ", 1)
    assert header.startswith("<142>") and " coffer[" in header and json.loads(entry)["type"] == "response"


@pytest.fixture
def rails():
    with GitLab() as gitlab:
        yield gitlab


def http_device(rails, folder, **options):
    block = chart.http_audit(rails, folder)
    block["http"]["gitlab_stream"]["options"] |= {name: str(value) for name, value in options.items()}
    return block


def test_nothing_is_read_written_or_generated_while_no_device_records(new_server, rails, tmp_path):
    root = started(new_server(audit=[http_device(rails, tmp_path)]))
    rails.audit_is_up = False
    assert root.refused(500, "GET", "kv/a") == "internal error"
    root.refused(500, "POST", "kv/b", {"value": "unrecorded"})
    root.refused(500, "POST", "sys/generate-root-token/attempt", {})
    rails.audit_is_up = True
    assert root.keys("kv") == ["a"] and not root.read("sys/generate-root-token/attempt")["started"]


@pytest.mark.parametrize(("required", "status"), [("false", 200), ("true", 500)])
def test_one_device_suffices_unless_another_is_required(new_server, rails, tmp_path, required, status):
    devices = [device("file", "file", file_path="discard"), http_device(rails, tmp_path, required="env://REQUIRED")]
    server = new_server(audit=devices)
    server.environment["REQUIRED"] = required
    root = started(server)
    rails.audit_is_up = False
    assert root.status("GET", "kv/a") == status
    rails.audit_is_up = True
    assert "audit_gitlab_stream_log_response_failure 1\n" in root.call("GET", "sys/metrics?format=prometheus").text


def device_that_is_tested(rails, folder):
    return http_device(rails, folder, skip_test="false")


def test_a_server_starts_while_its_receiver_is_down_and_answers_once_it_is_back(new_server, rails, tmp_path):
    server = new_server(audit=[device_that_is_tested(rails, tmp_path)])
    started(server)
    rails.audit_is_up = False
    root = server.restart().root()
    assert "device gitlab_stream/ is enabled, but cannot record yet" in server.log.read_text()
    assert MARKER not in root.refused(500, "GET", "kv/a")
    rails.audit_is_up = True
    assert root.ok("GET", "kv/a")["request_id"] in delivered(rails)


def test_only_a_self_initialisation_needs_the_receiver_at_the_start(new_server, rails, tmp_path):
    server = new_server(
        audit=[device_that_is_tested(rails, tmp_path)],
        seal=static_seal(tmp_path),
        initialize=[{"first": {"request": [{"mounts": {"operation": "read", "path": "sys/mounts"}}]}}],
    )
    rails.audit_is_up = False
    assert "audit backend failed test message" in server.refusal()
    rails.audit_is_up = True
    server.start().await_health(200).stop()
    rails.audit_is_up = False
    assert server.start().await_health(200).health() == 200


def test_a_hung_device_stalls_no_other(new_server, tmp_path):
    pipe, log = tmp_path / "pipe", tmp_path / "audit.log"
    os.mkfifo(pipe)
    never_read = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    devices = [device("file", "hung", file_path=pipe, write_timeout="200ms"), device("file", "well", file_path=log)]
    server = new_server(audit=devices)
    root = started(server)
    replies = [root.ok("GET", "kv/a") for _ in range(100)]
    assert all(len(entries_of(log, reply)) == 2 for reply in replies[-3:])
    assert "device hung/ is failing: timed out" in server.log.read_text()
    os.close(never_read)


def delivered(rails):
    return {event["request"]["id"] for event in list(rails.audit_events) if event["type"] == "response"}


def test_the_spool_delivers_everything_across_an_outage_and_a_crash(new_server, rails, tmp_path):
    spool = tmp_path / "spool"
    server = new_server(
        audit=[http_device(rails, tmp_path, spool_path=spool, spool_max_bytes=1 << 20)], seal=static_seal(tmp_path)
    )
    root = started(server)
    rails.audit_is_up = False
    ids = {root.ok("GET", "kv/a")["request_id"] for _ in range(80)}
    server.kill()
    with max(spool.glob("*.spool")).open("a") as torn:
        torn.write('{"time":"cut short by the cra')
    ids.add(server.start().await_health(200).root().ok("GET", "kv/a")["request_id"])
    assert not ids & delivered(rails)

    rails.audit_is_up = True
    wait_for("every entry", lambda: ids <= delivered(rails))
    wait_for("delivered segments to go", lambda: len(list(spool.glob("*.spool"))) == 1)
    server.stop()
    count = len(rails.audit_events)
    last = server.start().await_health(200).root().ok("GET", "kv/a")["request_id"]
    wait_for("the last entry", lambda: last in delivered(rails))
    assert {event["request"]["id"] for event in rails.audit_events[count:]} == {last}


def test_a_damaged_cursor_loses_no_entry(new_server, rails, tmp_path):
    server = new_server(audit=[http_device(rails, tmp_path, spool_path=tmp_path / "spool")])
    root = started(server)
    rails.audit_is_up = False
    waiting = root.ok("GET", "kv/a")["request_id"]
    server.stop()
    (tmp_path / "spool" / "cursor").write_text("0000000009000000000")
    rails.audit_is_up = True
    server.restart()
    wait_for("the entry", lambda: waiting in delivered(rails))


def test_a_full_spool_refuses_requests_until_it_drains(new_server, rails, tmp_path):
    root = started(
        new_server(audit=[http_device(rails, tmp_path, spool_path=tmp_path / "spool", spool_max_bytes=65536)])
    )
    rails.audit_is_up = False
    replies = [root.call("GET", "kv/a") for _ in range(60)]
    answered = {reply.json()["request_id"] for reply in replies if reply.ok}
    assert answered and replies[-1].status_code == 500
    assert sum(file.stat().st_size for file in (tmp_path / "spool").iterdir()) < 65536 * 1.25
    rails.audit_is_up = True
    wait_for("every answered request", lambda: answered <= delivered(rails))
    wait_for("room", lambda: root.status("GET", "kv/a") == 200)


@pytest.mark.parametrize("has_spool", [False, True])
def test_padding_does_not_keep_a_request_from_the_receiver(new_server, rails, tmp_path, has_spool):
    spool = {"spool_path": tmp_path / "spool", "spool_max_bytes": 6 << 20} if has_spool else {}
    root = started(new_server(audit=[http_device(rails, tmp_path, **spool)]))
    deep = json.loads("[" * 120 + "]" * 120)
    padding = {f"{number}{'k' * 8000}": 1 for number in range(900)}
    holder = root.ok("POST", "auth/token/create", {"meta": {"project_id": "7", "padding": "\x01" * 200_000}})
    wait_for("room", lambda: holder["request_id"] in delivered(rails))
    padded = root.with_token(holder["auth"]["client_token"])
    padded.write("kv/large", custom_metadata={"update_completed_at": "now"}, deep=deep, **padding)

    def responses():
        return [e for e in rails.audit_events if e["type"] == "response" and e["request"]["path"] == "kv/large"]

    (entry,) = wait_for("the entry", responses)
    assert entry["abridged"] is True
    assert entry["auth"]["metadata"] == {"project_id": "7"} and entry["auth"]["policy_results"]["allowed"] is True
    assert entry["request"]["operation"] == "create" and entry["request"]["remote_address"] == "127.0.0.1"
    assert list(entry["request"]["data"]["custom_metadata"]) == ["update_completed_at"]
    assert not any("abridged" in e for e in rails.audit_events if e["request"]["path"] == "kv/a")


def test_all_entries_of_a_transaction_reach_a_slow_receiver(new_server, rails, tmp_path):
    root = started(new_server(audit=[http_device(rails, tmp_path, request_timeout="2s")]))
    rails.audit_delay = 0.04
    replies = root.write("sys/transaction", requests=[{"operation": "read", "path": "kv/a"}] * 30)["responses"]
    assert {reply["request_id"] for reply in replies} <= delivered(rails)


def test_any_device_can_bound_its_entries(new_server, tmp_path):
    root = started(new_server(audit=[device("file", "a", file_path=tmp_path / "log", max_entry_bytes=20_000)]))
    for size in range(18_000, 20_000, 97):
        root.write("kv/large", **{"k" * size: 1})
    assert 19_900 < max(map(len, (tmp_path / "log").read_bytes().splitlines())) <= 20_000
    last = entries(tmp_path / "log")[-1]
    assert (last["abridged"], last["request"]["path"], last["request"]["data"]) == (True, "kv/large", {})


def test_an_entry_that_the_receiver_will_never_take_is_set_aside(new_server, rails, tmp_path):
    root = started(new_server(audit=[http_device(rails, tmp_path, spool_path=tmp_path / "spool", spool_senders=1)]))
    rails.audit_limit = 4096
    root.write("kv/large", **{"k" * rails.audit_limit: 1})
    later = root.ok("GET", "kv/a")["request_id"]
    wait_for("the entry behind it", lambda: later in delivered(rails))
    assert [entry["request"]["path"] for entry in entries(tmp_path / "spool" / "rejected")] == ["kv/large"] * 2

"""`coffer server`: flags, signals and dev mode."""

import json
import re
import resource
import signal
import subprocess
from pathlib import Path

import pytest

from rig.client import Client
from rig.tools import Cli, hvac_for
from rig.util import clean_environment, wait_for


def run(binary, *arguments):
    command = [binary, *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=clean_environment(), timeout=60, check=False)


def await_output(server, text, count=1):
    wait_for(text, lambda: server.log.read_text().count(text) >= count or server.process.poll() is not None)
    assert server.process.poll() is None, server.log.read_text()
    return server.log.read_text()


def start_dev(new_server, *arguments, **environment):
    server = new_server()
    server.url = server.url if "-dev-tls" in arguments else server.url.replace("https", "http")
    server.arguments = [f"-dev-listen-address=127.0.0.1:{server.port}", *arguments]
    server.environment |= {"HOME": str(server.folder), "TMPDIR": str(server.folder)} | environment
    server.launch()
    await_output(server, "Root Token: ")
    return server


def printed(server, label):
    return re.search(f"{label}'?([^'\n]+)", server.log.read_text())[1]


@pytest.mark.parametrize(
    ("arguments", "status", "text"),
    [
        (["version"], 0, "Coffer v"),
        (["--version"], 0, "OpenBao v2."),
        (["-h"], 0, "server      Start a server"),
        (["server", "--help"], 0, "-dev-root-token-id=<token>"),
        ([], 127, "Usage: coffer"),
        (["serve"], 127, "Usage: coffer"),
        (["server"], 1, "Must specify at least one config path using -config"),
        (["server", "-recovery"], 1, "flag provided but not defined: -recovery"),
        (["server", "-config"], 1, "flag needs an argument: -config"),
        (["server", "-dev=maybe"], 1, "-dev must be true or false"),
        (["server", "config.hcl"], 1, "too many arguments"),
        (["server", "-config", "absent.hcl"], 1, "cannot read absent.hcl: No such file"),
    ],
)
def test_the_command_line_answers_or_names_its_fault(binary, arguments, status, text):
    done = run(binary, *arguments)
    assert done.returncode == status
    assert text in (done.stderr if status else done.stdout)


def test_files_and_folders_merge_and_what_means_nothing_draws_a_warning(new_server, tmp_path):
    server = new_server(disable_mlock=True, pid_file=str(tmp_path / "pid"), cluster_name="first")
    (tmp_path / "a.hcl").write_text('cluster_name = "second"\nmax_lease_ttl = "2h"')
    (tmp_path / "b.json").write_text('{"cluster_name": "third"}')
    server.arguments += ["--config", str(tmp_path)]
    root = server.start().initialise()
    assert root.ok("GET", "sys/health")["cluster_name"] == "third"
    assert root.read("sys/auth/token/tune")["max_lease_ttl"] == 7200

    log = await_output(server, "==> OpenBao server started!")
    assert re.search(r'WARN.*config.json:\d+: unknown or unsupported field "disable_mlock"', log)
    assert (tmp_path / "pid").read_text() == str(server.process.pid)
    server.send(signal.SIGINT)
    assert server.process.wait(60) == 0
    assert not (tmp_path / "pid").exists()


def test_a_wrong_configuration_names_file_line_and_cause_but_no_secret(new_server, tmp_path):
    server = new_server()
    (tmp_path / "seal.hcl").write_text('seal "static" {\n  current_key_id = "a"\n  current_key = "marker-secret\n}\n')
    server.arguments.append(f"-config={tmp_path}/seal.hcl")
    assert server.refusal() == f"Error: {tmp_path}/seal.hcl:3: literal not terminated\n"


@pytest.mark.parametrize("block", ["storage", "seal"])
def test_an_unknown_type_is_refused_with_its_place(new_server, block):
    log = new_server(**{block: {"floppy": {"password": "marker-secret"}}}).refusal()
    assert re.search(r"config.json:\d+: .*floppy", log) and "marker-secret" not in log


@pytest.mark.parametrize(
    ("arguments", "environment", "warns"),
    [
        ([], {}, False),
        ([], {"VAULT_LOG_LEVEL": "WARN"}, True),
        ([], {"VAULT_LOG_LEVEL": "warn", "BAO_LOG_LEVEL": "error"}, False),
        (["-log-level=warn"], {"BAO_LOG_LEVEL": "error"}, True),
    ],
)
def test_a_flag_beats_the_environment_which_beats_the_file(new_server, arguments, environment, warns):
    server = new_server(log_level="error", disable_mlock=True)
    server.arguments += [*arguments, "-log-format", "json"]
    server.environment |= environment
    entries = [json.loads(line) for line in server.start().log.read_text().splitlines() if line.startswith("{")]
    assert any("disable_mlock" in entry["@message"] for entry in entries) == warns


def test_sighup_applies_the_files_log_level_and_survives_a_broken_file(new_server):
    server = new_server(log_level="error").start()
    (server.folder / "config.json").write_text("{")
    server.send(signal.SIGHUP)
    assert "could not reload the configuration" in await_output(server, "reload triggered")

    server.config["log_level"] = "info"
    server.write_config()
    server.send(signal.SIGHUP)
    await_output(server, "reload triggered", 2)
    server.initialise()
    assert "vault is unsealed" in server.log.read_text()


def test_completed_requests_are_logged_without_their_query_until_sighup_turns_that_off(new_server):
    server = new_server(log_requests_level="info").start()
    server.client().ok("GET", "sys/seal-status?a=marker-secret")
    assert "status_code=200 request_method=GET request_path=/v1/sys/seal-status\n" in server.log.read_text()

    del server.config["log_requests_level"]
    server.write_config()
    server.send(signal.SIGHUP)
    await_output(server, "reload triggered")
    server.client().ok("GET", "sys/init")
    assert "/v1/sys/init" not in server.log.read_text()


def test_the_server_raises_its_open_file_limit_and_ignores_sigpipe(new_server):
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    server = new_server()
    server.launch("prlimit", f"--nofile=512:{hard}")
    server.await_health(501)
    assert resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE) == (hard, hard)
    server.send(signal.SIGPIPE)
    assert server.health() == 501


def test_dev_mode_serves_the_bao_command_with_no_token_given_as_gitlabs_specs_do(new_server):
    server = start_dev(new_server, "-dev", "-dev-root-token-id=root")
    assert server.health() == 200
    assert (server.folder / ".vault-token").stat().st_mode & 0o777 == 0o600
    cli = Cli(server.client(), server.folder)
    cli("auth", "enable", "-path=gitlab_rails_jwt", "jwt")
    cli("kv", "put", "secret/a", "value=1")
    root = server.client().with_token("root")
    assert hvac_for(root).secrets.kv.v2.read_secret_version("a", raise_on_deleted_version=True)["data"]["data"] == {
        "value": "1"
    }

    root.ok("PUT", "sys/seal")
    assert root.ok("PUT", "sys/unseal", {"key": printed(server, "Unseal Key: ")})["sealed"] is False


def test_dev_mode_can_mount_version_1_and_keep_its_token_to_itself(new_server):
    server = start_dev(new_server, "-dev", "-dev-kv-v1", "-dev-no-store-token", BAO_DEV_ROOT_TOKEN_ID="chosen")
    assert server.client().with_token("chosen").read("sys/mounts")["secret/"]["options"] == {"version": "1"}
    assert not (server.folder / ".vault-token").exists()


@pytest.mark.parametrize("folder_is_given", [False, True])
def test_dev_tls_is_trusted_through_the_printed_authority(new_server, tmp_path, folder_is_given):
    server = start_dev(new_server, "-dev-tls", *[f"-dev-tls-cert-dir={tmp_path}"] * folder_is_given)
    ca = Path(printed(server, "BAO_CACERT="))
    assert (ca == tmp_path / "vault-ca.pem") == folder_is_given
    assert ca.with_name("vault-key.pem").stat().st_mode & 0o077 == 0
    root = Client(printed(server, "BAO_ADDR="), ca).with_token(printed(server, "Root Token: "))
    assert root.url == server.url
    assert root.read("auth/token/lookup-self")["policies"] == ["root"]
    assert Cli(root, tmp_path).json("status")["sealed"] is False
    server.stop()
    assert not ca.with_name("vault-key.pem").exists()
    assert ca.parent.exists() == folder_is_given

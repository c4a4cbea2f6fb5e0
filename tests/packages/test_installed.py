"""Coffer at work where it has been installed, and not as root."""

import contextlib
import json
import os
import re
import signal
import socket
import struct
import subprocess
from pathlib import Path

import pytest

from rig import chart
from rig.client import Client
from rig.gitlab import AUDIENCE
from rig.manual import examples, section
from rig.rails import Project
from rig.server import Server, static_seal
from rig.unprivileged import AS_USER, UID, environment, give_away, run
from rig.util import free_port

pytestmark = pytest.mark.timeout(func_only=True, timeout=300)


def status_of(pid):
    return dict(re.findall(r"^(\w+):\s+(\S+)", Path(f"/proc/{pid}/status").read_text(), re.MULTILINE))


def assert_unprivileged(pid):
    status = status_of(pid)
    assert int(status["Uid"]) == UID != 0 and int(status["CapEff"], 16) == 0
    assert int(status["VmLck"]) > 0


def await_ready(manager):
    """Returns the sender's process id."""
    while True:
        message, [(_, _, credentials)], _, _ = manager.recvmsg(200, socket.CMSG_SPACE(12))
        if message == b"READY=1":
            return struct.unpack("3i", credentials)[0]


@contextlib.contextmanager
def service(installed):
    """Does systemd's part: starts the unit's command, reloads it and stops it. Notes its system calls in `calls`."""
    name = installed.root / "notify"
    trace = ["strace", "-f", "-c", "-U", "name", "-o", installed.root / "calls"]
    command = [*AS_USER, *trace, *installed.rooted(*installed.settings("ExecStart")).split()]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
        manager.settimeout(60)
        manager.bind(str(name))
        name.chmod(0o666)
        tracer = subprocess.Popen(command, cwd="/", env=environment(NOTIFY_SOCKET=name), start_new_session=True)
        try:
            pid = await_ready(manager)
            yield pid
            run("sh", "-c", *installed.settings("ExecReload"), MAINPID=pid)
            assert await_ready(manager) == pid
            os.kill(pid, signal.SIGTERM)
            assert tracer.wait(60) == 0
        finally:
            if tracer.poll() is None:
                os.killpg(tracer.pid, signal.SIGKILL)
                tracer.wait()


def system_calls(*names):
    """The calls that systemd's groups stand for."""
    calls = set()
    for name in names:
        members = re.findall(r"^ +([@\w-]+)$", run("systemd-analyze", "syscall-filter", name), re.MULTILINE)
        calls |= {member for member in members if member[0] != "@"}
        calls |= system_calls(*(member for member in members if member[0] == "@"))
    return calls


def fetch_with_a_job_token(coffer, gitlab):
    coffer("secrets", "enable", "kv-v2")
    coffer("kv", "put", "kv-v2/deploy", "value=swordfish")
    coffer("policy", "write", "job", "-", stdin='path "kv-v2/data/*" { capabilities = ["read"] }')
    coffer("auth", "enable", "jwt")
    coffer("write", "auth/jwt/config", f"oidc_discovery_url={gitlab.url}")
    role = "role_type=jwt", "user_claim=project_id", f"bound_audiences={AUDIENCE}", "token_policies=job"
    coffer("write", "auth/jwt/role/job", *role)
    coffer("login", "-method=jwt", "role=job", "jwt=-", stdin=gitlab.job_token(1))
    assert json.loads(coffer("token", "lookup", "-format=json"))["data"]["policies"] == ["default", "job"]
    return coffer("kv", "get", "-field=value", "kv-v2/deploy").strip()


def test_the_example_configuration_serves_a_job_within_the_units_limits(installed, gitlab):
    folder, address = installed.root / "etc/coffer", f"127.0.0.1:{free_port()}"
    example = folder / "coffer.hcl"
    example.write_text(installed.rooted(example.read_text()).replace("127.0.0.1:8200", address))
    run(installed.share / "coffer/make-certificate", folder)

    def coffer(*arguments, stdin=""):
        settings = {"HOME": installed.root, "BAO_ADDR": f"https://{address}", "BAO_CACERT": folder / "tls.crt"}
        return run(installed.program, *arguments, stdin=stdin, **settings)

    with service(installed) as pid:
        keys = json.loads(coffer("operator", "init", "-format=json"))
        for share in keys["unseal_keys_b64"][:3]:
            coffer("operator", "unseal", share)
        coffer("login", "-", stdin=keys["root_token"])
        coffer("operator", "rotate")
        coffer("operator", "keys", "-watch", "-remove=1")
        assert fetch_with_a_job_token(coffer, gitlab) == "swordfish"
        assert "[ success ] Coffer Diagnose" in coffer("operator", "diagnose", f"-config={folder}")
        client = Client(f"https://{address}", folder / "tls.crt")
        with client.http:
            assert "<title>" in client.http.get(f"{client.url}/ui/", verify=client.ca).text
        assert_unprivileged(pid)

    audited = (installed.root / "var/log/coffer/audit.log").read_text()
    assert "kv-v2/data/deploy" in audited and "swordfish" not in audited
    allowed, denied = installed.settings("SystemCallFilter")
    made = set(re.findall(r"^\w+$", (installed.root / "calls").read_text(), re.MULTILINE)) - {"syscall", "total"}
    assert {"mlock", "fdatasync"} <= made
    assert made - (system_calls(allowed, "@default") - system_calls(*denied.removeprefix("~").split())) == set()


def test_the_images_entry_point_runs_the_charts_configuration(scratch, clone, unpacked, gitlab, postgres):
    server = Server(str(unpacked.program), scratch / "pod", storage=postgres.storage(postgres.new_database()))
    server.config |= chart.configuration(gitlab, server.folder) | {"seal": static_seal(server.folder)}
    server.write_config()
    entry_point = clone / "packaging/docker/entrypoint"
    pod = {"OPENBAO_CONFIG_DIRECTORY": give_away(server.folder), "PATH": f"{unpacked.program.parent}:/usr/bin:/bin"}
    with server.log.open("wb") as log:
        server.process = subprocess.Popen([*AS_USER, entry_point], cwd="/", env=environment(**pod), stdout=log)
    try:
        project = Project(server.await_health(200).client(), gitlab, 1).provision()
        project.create_secret("KEY", "value")
        assert project.value("KEY") == "value"
        assert_unprivileged(server.process.pid)
        assert status_of(server.process.pid)["Name"] == "coffer"
    finally:
        server.stop()
    assert run(entry_point, "version", **pod) == run(entry_point, "coffer", "version", **pod) != ""
    assert "coffer server" in run(entry_point, "-help", **pod)


def test_the_quick_start_builds_and_runs_in_a_clone(built_clone):
    steps = [*examples(section("quick-start.md", "Start a demo server"))]
    steps.append(examples(section("quick-start.md", "Fetch a secret as a CI job"))[0])
    try:
        output = run("bash", "-ec", "\n".join(steps), cwd=built_clone, QUICKSTART_PORT=free_port())
    finally:
        run("scripts/quickstart", "--stop", cwd=built_clone)
    assert output.strip().endswith("Hello from Coffer")


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as sudo does")
def test_under_sudo_the_quick_start_leaves_its_files_to_the_caller(built_clone, scratch):
    state = scratch / "under-sudo"
    script = [built_clone / "scripts/quickstart", "--state", state]
    sudo = environment(SUDO_UID=UID, SUDO_GID=UID, QUICKSTART_PORT=free_port())
    try:
        subprocess.run(script, env=sudo, check=True, cwd="/")
        assert_unprivileged(int((state / "server.pid").read_text()))
        assert {path.lstat().st_uid for path in state.rglob("*")} == {UID}
    finally:
        subprocess.run([*script, "--stop"], env=sudo, check=True, cwd="/")

"""scripts/quickstart, the commands that it prints, and those of its page in the manual."""

import contextlib
import re
import subprocess

import pytest

from rig.client import Client
from rig.manual import TOP, Demo, examples
from rig.util import clean_environment, free_port

SCRIPT = TOP / "scripts" / "quickstart"
SECRET = "group_1/project_1/secrets/kv/data/explicit/GREETING"


def run(*command):
    return subprocess.run(command, capture_output=True, text=True, env=clean_environment(), timeout=120, check=False)


def paste(output):
    """Runs the indented lines, and returns the secret that they print."""
    done = run("bash", "-euo", "pipefail", "-c", "\n".join(x for x in output.splitlines() if x.startswith("    ")))
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


@pytest.fixture
def state(tmp_path):
    folder = tmp_path / "a demo's state"
    yield folder
    assert run(SCRIPT, "--state", folder, "--stop").returncode == 0


def test_the_page_works_as_written(binary, tmp_path):
    page = (TOP / "docs" / "quick-start.md").read_text()
    with contextlib.closing(Demo(binary, tmp_path / "a checkout")) as demo:
        output = demo.paste(*examples(page))
        assert "shutdown triggered" in (demo.folder / ".quickstart" / "server.log").read_text()
    assert [shown.strip() in output for shown in examples(page, "text")] == [True]
    assert re.search(r"^Sealed +false$", output, re.MULTILINE)
    assert re.search(r"^pipelines/global ", output, re.MULTILINE)
    assert re.search(r"^1 +removed ", output, re.MULTILINE)
    assert not (demo.folder / "home").exists()


def test_the_readme_starts_with_the_pages_commands():
    page = examples((TOP / "docs" / "quick-start.md").read_text())
    assert examples((TOP / "README.md").read_text())[:2] == page[:2]


def test_the_printed_commands_fetch_a_secret_and_a_second_run_finds_its_data(binary, state):
    port = free_port()
    first = run(SCRIPT, "--binary", binary, "--state", state, f"--port={port}")
    assert first.returncode == 0, first.stderr
    assert "a new demo project" in first.stdout and "This is a demo" in first.stdout
    assert paste(first.stdout) == "Hello from Coffer"

    token = (state / "root.token").read_text().strip()
    assert token not in first.stdout
    root = Client(f"https://127.0.0.1:{port}", state / "tls.crt").with_token(token)
    root.write(SECRET, data={"value": "kept"})
    root.http.close()

    second = run(SCRIPT, "--binary", binary, "--state", state)
    assert f"127.0.0.1:{port}, unsealed, with the data of its last run" in second.stdout, second.stderr
    assert paste(second.stdout) == "kept"
    own = [path for path in [state, *state.rglob("*")] if not path.is_symlink()]
    assert [path.name for path in own if path.stat().st_mode & 0o077] == ["server.pid"]

    assert run(SCRIPT, "--state", state, "--stop").returncode == 0
    log = (state / "server.log").read_text()
    assert "shutdown triggered" in log and "Sanitizer" not in log


def test_a_server_that_cannot_start_is_reported(binary, state, server):
    done = run(SCRIPT, "--binary", binary, "--state", state, "--port", str(server.port))
    assert done.returncode == 1
    assert "already in use" in done.stderr


def test_a_folder_with_other_files_is_left_alone(binary, state):
    state.mkdir()
    (state / "notes").write_text("mine")
    done = run(SCRIPT, "--binary", binary, "--state", state, "--port", str(free_port()))
    assert "holds other files" in done.stderr
    assert [path.name for path in state.iterdir()] == ["notes"]


def test_a_stale_pid_file_stops_no_other_process(state, server):
    state.mkdir()
    (state / "server.pid").write_text(str(server.process.pid))
    assert run(SCRIPT, "--state", state, "--stop").returncode == 0
    assert server.health() == 200

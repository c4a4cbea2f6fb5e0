"""A disk that fills loses nothing that was acknowledged, and the server goes on by itself once there is room."""

import contextlib
import itertools
import json
import resource

import pytest

from faults.preloading import preload
from rig import chart
from rig.gitlab import GitLab
from rig.server import static_seal
from rig.util import wait_for

VALUE = "v" * 9000
MOST_THAT_FIT = 500


@pytest.fixture(params=["no space", "file size limit"])
def disk(request, built, new_server, tmp_path):
    """Makes a server, and a way to fill the disk under a folder: by full_disk.c, or by the kernel's own limit."""

    class Disk:
        def server(self, **config):
            self.subject = new_server(seal=static_seal(tmp_path), **config)
            if request.param == "no space":
                preload(self.subject, built("full-disk.so"))
            root = self.subject.start().initialise()
            root.write("sys/mounts/kv", type="kv")
            root.write("kv/old", value=VALUE)
            return self.subject

        def limit_files_to(self, size):
            resource.prlimit(self.subject.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

        @contextlib.contextmanager
        def full(self, folder):
            if request.param == "no space":
                (folder / "full").touch()
            else:
                self.limit_files_to(max(file.stat().st_size for file in folder.iterdir()) + 100)
            yield
            (folder / "full").unlink(missing_ok=True)
            if self.subject.process:
                self.limit_files_to(resource.RLIM_INFINITY)

    return Disk()


def until_refused(request):
    """The answers that came before the third refusal, by the request's number."""
    answered, refusals = {}, 0
    for number in itertools.count():
        assert number < MOST_THAT_FIT
        reply = request(number)
        if reply.ok:
            answered[number] = reply
        else:
            assert reply.status_code == 500, reply.text
            refusals += 1
        if refusals == 3:
            return answered


@pytest.mark.parametrize("crashes", [False, True], ids=["running", "crashed"])
def test_under_lmdb(disk, tmp_path, crashes):
    server = disk.server(storage={"lmdb": {"path": str(tmp_path / "data")}})
    root = server.root()
    with disk.full(tmp_path / "data"):
        stored = until_refused(lambda number: root.call("POST", f"kv/{number}", {"value": VALUE}))
        assert root.read("kv/old") == {"value": VALUE}
        assert server.health() == 200
        if crashes:
            server.kill()
            assert server.start().await_health(200).root().read("kv/old") == {"value": VALUE}
    root = server.root()
    root.write("kv/new", value=VALUE)
    names = {"old", "new", *map(str, stored)}
    assert set(root.keys("kv")) == names
    root = server.restart().root()
    assert set(root.keys("kv")) == names
    assert all(root.read(f"kv/{name}") == {"value": VALUE} for name in names)


@pytest.mark.parametrize("crashes", [False, True], ids=["running", "crashed"])
def test_under_the_audit_spool(disk, tmp_path, crashes):
    def delivered():
        return {event["request"]["id"] for event in list(rails.audit_events) if event["type"] == "response"}

    with GitLab() as rails:
        device = chart.http_audit(rails, tmp_path)
        device["http"]["gitlab_stream"]["options"]["spool_path"] = str(tmp_path / "spool")
        server = disk.server(audit=[device])
        root = server.root()
        rails.audit_is_up = False
        answers = [root.call("GET", "kv/old") for _ in range(5)]
        with disk.full(tmp_path / "spool"):
            answers += until_refused(lambda _: root.call("GET", "kv/old")).values()
            root.refused(500, "POST", "kv/unrecorded", {"k" * 5000: 1})
            if crashes:
                server.kill()
                server.start().await_health(200)
        root = server.root()
        answers.append(root.call("GET", "kv/old"))
        assert root.keys("kv") == ["old"]
        rails.audit_is_up = True
        wait_for("every entry", lambda: {answer.json()["request_id"] for answer in answers} <= delivered())
        assert not (tmp_path / "spool" / "rejected").exists()
        server.stop()


def test_under_an_audit_file(disk, tmp_path):
    log = tmp_path / "audit" / "log"
    root = disk.server(audit=[chart.file_audit(log)]).root()
    with disk.full(log.parent):
        answers = list(until_refused(lambda _: root.call("GET", "kv/old")).values())
    answers.append(root.call("GET", "kv/old"))

    entries, torn = [], 0
    for line in log.read_text().splitlines():
        try:
            entries.append(json.loads(line))
        except ValueError:
            torn += 1
    assert torn <= 1
    for answer in answers:
        kinds = [entry["type"] for entry in entries if entry["request"]["id"] == answer.json()["request_id"]]
        assert kinds == ["request", "response"]

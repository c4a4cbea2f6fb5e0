"""`coffer namespace export` and `import`, over `sys/cells/exports` and `sys/cells/imports`."""

import base64
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig.cells import await_rest, command
from rig.util import unique, wait_for

HEADER_SIZE = 50


@pytest.fixture
def key(tmp_path):
    (tmp_path / "key").write_bytes(os.urandom(32))
    return f"-key-file={tmp_path / 'key'}"


@pytest.fixture
def tree(cells):
    ns = cells.one.root().new_namespace()
    for client in (ns, ns.new_namespace("child")):
        client.write("sys/mounts/kv", type="kv")
        client.write("kv/a", value="a-secret-value")
    return ns


def test_a_deleted_tree_is_restored_with_its_tokens(cells, tree, key, tmp_path):
    token = tree.ok("POST", "child/auth/token/create", {"policies": ["default"]})["auth"]["client_token"]
    file = tmp_path / "backup"
    assert "2 namespaces" in command(cells.one, "export", key, tree.namespace, file)
    assert b"a-secret-value" not in file.read_bytes() and file.stat().st_mode & 0o777 == 0o600
    assert "exists already" in command(cells.one, "import", key, file, status=1)
    assert "same id exists" in command(cells.one, "import", key, file, "elsewhere", status=1)

    tree.ok("DELETE", "sys/namespaces/child")
    cells.one.root().ok("DELETE", f"sys/namespaces/{tree.namespace}")
    command(cells.one, "import", key, file)
    assert tree.read("kv/a") == tree.read("child/kv/a") == {"value": "a-secret-value"}
    assert cells.one.client().with_token(token).status("GET", "auth/token/lookup-self") == 200


def test_a_passphrase_and_another_path_in_another_cluster(cells, tree, key, tmp_path):
    passphrase, file = tmp_path / "passphrase", tmp_path / "backup"
    option = f"-passphrase-file={passphrase}"
    passphrase.write_bytes(b"\xef\xbb\xbfcorrect horse\r\n")
    command(cells.one, "export", option, tree.namespace, file)
    parent = cells.two.root().new_namespace()
    assert "under a passphrase" in command(cells.two, "import", key, file, status=1)
    passphrase.write_text("wrong horse")
    assert "the key is wrong" in command(cells.two, "import", option, file, status=1)
    passphrase.write_text("correct horse")
    command(cells.two, "import", option, file, f"{parent.namespace}/copy")
    assert parent.read("copy/child/kv/a") == {"value": "a-secret-value"}


def test_a_file_cut_short_or_altered_is_refused_and_nothing_is_imported(cells, tree, key, tmp_path):
    file = tmp_path / "backup"
    command(cells.one, "export", key, tree.namespace, file)
    whole = file.read_bytes()
    header, rest, frames = whole[:HEADER_SIZE], whole[HEADER_SIZE:], []
    while rest:
        size = 4 + int.from_bytes(rest[:4])
        frames, rest = [*frames, rest[:size]], rest[size:]
    assert len(frames) >= 4
    flipped = [
        whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :] for at in (0, 8, 9, 12, 40, 51, 500, len(whole) - 1)
    ]
    reordered = (frames[:-1], frames[:1] + frames[2:], [frames[0], frames[2], frames[1], *frames[3:]])
    requests_before = cells.two.log.read_text().count("sys/cells/imports")
    for damaged in (b"", whole[:-1], whole + b"\0", *flipped, *(header + b"".join(it) for it in reordered)):
        file.write_bytes(damaged)
        assert "the file is refused" in command(cells.two, "import", key, file, status=1)
    assert cells.two.log.read_text().count("sys/cells/imports") == requests_before


def test_an_export_shows_one_moment(cells, tree, key, tmp_path):
    """The child's number is written after the parent's, and is copied after it too."""
    stopped = threading.Event()

    def count():
        client = cells.one.root().inside(tree.namespace)
        for number in range(10**9):
            client.write("kv/n", value=number)
            client.write("child/kv/n", value=number)
            if stopped.is_set():
                return

    for number in range(3):
        tree.write(f"kv/large/{number}", value="v" * 550_000)
    with ThreadPoolExecutor() as pool:
        counting = pool.submit(count)
        try:
            wait_for("a write", lambda: tree.status("GET", "child/kv/n") == 200)
            command(cells.one, "export", key, tree.namespace, tmp_path / "backup")
        finally:
            stopped.set()
        counting.result()
    command(cells.two, "import", key, tmp_path / "backup")
    copy = cells.two.root().inside(tree.namespace)
    assert copy.read("kv/n")["value"] - copy.read("child/kv/n")["value"] in (0, 1)


def test_writes_that_outrun_an_export_are_paused_and_go_on_if_its_command_is_gone(cells, tree):
    root = cells.one.root()
    export = root.write("sys/cells/exports", path=tree.namespace)["id"]

    def state():
        return root.read(f"sys/cells/transfers/{export}")["state"]

    for sequence in range(1, 30):
        for name in "abc":
            tree.write(f"kv/{name}", value="v" * 550_000)
        assert "tree" not in root.write(f"sys/cells/exports/{export}", sequence=sequence)
        if f"{export}/paused" in cells.one.log.read_text() or state() == "paused":
            break
    else:
        pytest.fail("writes were never paused")
    tree.write("kv/a", value="late")
    assert state() == "copying"
    root.ok("DELETE", f"sys/cells/transfers/{export}")


def test_an_import_is_unseen_until_it_ends_and_leaves_nothing_if_it_fails(cells, tree):
    source, root, name = cells.one.root(), cells.two.root(), unique("ns")
    export = source.write("sys/cells/exports", path=tree.namespace)
    chunk = source.write(f"sys/cells/exports/{export['id']}", sequence=1)["parcel"]
    source.ok("DELETE", f"sys/cells/transfers/{export['id']}")
    unreachable = {"path": f"{name}\u200b", "tree": export["tree"]}
    assert "cannot be printed" in root.refused(400, "POST", "sys/cells/imports", unreachable)
    for _ in range(2):
        route = "sys/cells/imports/" + root.write("sys/cells/imports", path=name, tree=export["tree"])["id"]
        assert "out of order" in root.refused(400, "POST", route, {"sequence": 2, "parcel": chunk})
        of_the_root = b"N" + (16).to_bytes(4) + bytes(16) + bytes(4)
        for bad in (base64.b64decode(chunk)[:-1], b"P" + bytes(8), of_the_root):
            root.refused(400, "POST", route, {"sequence": 1, "parcel": base64.b64encode(bad).decode()})
        root.write(route, sequence=1, parcel=chunk)
        assert "being imported" in root.refused(400, "GET", f"{name}/kv/a")
        command(cells.two, "move", "-abort", name)
        await_rest(cells.one, cells.two)
        assert root.status("GET", f"sys/namespaces/{name}") == 404


def test_an_export_does_not_replace_a_pipe(cells, tree, key, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "not a regular file" in command(cells.one, "export", key, tree.namespace, str(tmp_path / "pipe"), status=1)
    assert (tmp_path / "pipe").is_fifo()

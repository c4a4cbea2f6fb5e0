"""Once an import, export, move, abort or delete has reported success, the next step can follow at once."""

import os

import pytest

from rig.cells import await_rest, command
from rig.keyring import SealedNamespace
from rig.util import unique

MORE_THAN_ONE_STEP = 101


@pytest.fixture
def key(tmp_path):
    (tmp_path / "key").write_bytes(os.urandom(32))
    return f"-key-file={tmp_path / 'key'}"


def exported(root, path):
    """The first chunk, the rows and the last chunk of a tree that fits one chunk."""
    export = root.write("sys/cells/exports", path=path)
    last = root.write(f"sys/cells/exports/{export['id']}", sequence=1)
    return export["tree"], last["parcel"], last["tree"]


def start_import(root, chunks):
    transfer = root.write("sys/cells/imports", tree=chunks[0])["id"]
    root.write(f"sys/cells/imports/{transfer}", sequence=1, parcel=chunks[1])
    return transfer


def large_tree(root):
    tree = root.new_namespace()
    items = [{"operation": "update", "path": f"sys/namespaces/n{it}"} for it in range(MORE_THAN_ONE_STEP)]
    tree.write("sys/transaction", requests=items)
    return tree


def is_at_rest(root, path):
    running = root.call("LIST", "sys/cells/transfers").json().get("data", {}).get("key_info", {})
    return all(it["path"] != f"{path}/" for it in running.values())


def test_a_namespace_can_be_deleted_straight_after_its_import_or_export(cells):
    name = cells.one.root().new_namespace().namespace
    chunks, root = exported(cells.one.root(), name), cells.two.root()
    cells.one.root().ok("DELETE", f"sys/namespaces/{name}")
    transfer = start_import(root, chunks)
    assert root.write(f"sys/cells/imports/{transfer}", sequence=2, tree=chunks[2])["state"] == "done"
    root.ok("DELETE", f"sys/namespaces/{name}")


def test_a_trees_rate_limit_holds_straight_after_its_import(cells):
    source, root = cells.one.root(), cells.two.root()
    name = source.new_namespace().namespace
    quota = f"sys/quotas/rate-limit/{name}"
    source.write(quota, path=name, rate=1, interval="1h")
    chunks = exported(source, name)
    source.ok("DELETE", quota)
    root.write(f"sys/cells/imports/{start_import(root, chunks)}", sequence=2, tree=chunks[2])
    assert [root.status("GET", f"{name}/sys/mounts") for _ in range(2)] == [200, 429]
    root.ok("DELETE", quota)


def test_the_path_of_an_import_is_taken_until_its_abort_and_free_straight_after(cells):
    name = cells.one.root().new_namespace().namespace
    chunks, root = exported(cells.one.root(), name), cells.two.root()
    for _ in range(3):
        transfer = start_import(root, chunks)
        assert "being imported" in root.refused(400, "POST", f"sys/namespaces/{name}")
        root.ok("DELETE", f"sys/cells/transfers/{transfer}")
    root.new_namespace(name).write("sys/mounts/kv", type="kv")


def test_the_commands_follow_one_another(cells, key, tmp_path):
    root, file = cells.one.root(), tmp_path / "backup"
    name = root.new_namespace().namespace
    for _ in range(3):
        command(cells.one, "export", key, name, file)
        root.ok("DELETE", f"sys/namespaces/{name}")
        command(cells.one, "import", key, file)
        root.ok("DELETE", f"sys/namespaces/{name}")
        command(cells.one, "import", key, file)
    command(cells.one, "move", "-cell=2", name)
    command(cells.two, "move", "-cell=1", name)
    root.ok("DELETE", f"sys/namespaces/{name}")


def test_the_commands_wait_for_a_tree_that_takes_several_steps(cells, key, tmp_path):
    one, two, file = cells.one.root(), cells.two.root(), tmp_path / "backup"
    imported, moved = large_tree(one).namespace, large_tree(one).namespace
    command(cells.one, "export", key, imported, file)
    command(cells.two, "import", key, file)
    assert is_at_rest(two, imported)
    command(cells.one, "move", "-cell=2", moved)
    assert is_at_rest(two, moved) and is_at_rest(one, moved)


def test_a_move_that_its_destination_has_taken_over_ends_though_that_falls_silent(cells):
    name, answered = cells.one.root().new_namespace().namespace, []

    def drop_after_the_first_finish(step, is_delivered):
        if step == "finish" and is_delivered:
            answered.append(step)
        return bool(answered) and not is_delivered

    cells.gate.watch = drop_after_the_first_finish
    command(cells.one, "move", "-cell=2", name)
    assert answered and is_at_rest(cells.one.root(), name)
    await_rest(cells.two)


def test_a_sealed_namespace_serves_straight_after_its_unseal_and_its_name_is_free_after_its_delete(ns):
    sealable = SealedNamespace(ns)
    for _ in range(3):
        sealable.unseal().write(f"sys/mounts/{unique('kv')}", type="kv")
        sealable.seal()
    ns.ok("DELETE", f"{sealable.path}/delete-sealed")
    assert ns.new_namespace(sealable.name).read("sys/mounts").keys() == {"cubbyhole/", "identity/", "sys/"}

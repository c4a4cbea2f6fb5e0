"""What an import's rows may not do to the namespaces that are there already."""

import base64
import re

import pytest

from rig.util import unique, wait_for


def id_of(client, path):
    parent, _, name = path.rpartition("/")
    return client.inside(parent).read(f"sys/namespaces/{name}")["id"].encode()


def imported(cells, path, forge):
    """A client inside the copy of a namespace that fits one chunk, which `forge` changes."""
    source, root, name = cells.one.root(), cells.two.root(), unique("ns")
    export = source.write("sys/cells/exports", path=path)
    last = source.write(f"sys/cells/exports/{export['id']}", sequence=1)
    chunk = base64.b64decode(last["parcel"])
    forged = forge(chunk)
    assert forged != chunk
    transfer = "sys/cells/imports/" + root.write("sys/cells/imports", path=name, tree=export["tree"])["id"]
    root.write(transfer, sequence=1, parcel=base64.b64encode(forged).decode())
    root.write(transfer, sequence=2, tree=last["tree"])
    return root.inside(name)


@pytest.mark.parametrize("whose", ["its parent", "another tenant", "the root"])
def test_a_child_cannot_take_the_id_of(cells, whose):
    source, root = cells.one.root(), cells.two.root()
    tree, other = source.new_namespace(), root.new_namespace()
    child = tree.new_namespace("child").namespace
    taken = {
        "its parent": id_of(source, tree.namespace),
        "another tenant": id_of(root, other.namespace),
        "the root": b"0" * 32,
    }[whose]
    export = source.write("sys/cells/exports", path=tree.namespace)
    chunk = base64.b64decode(source.write(f"sys/cells/exports/{export['id']}", sequence=1)["parcel"])
    source.ok("DELETE", f"sys/cells/transfers/{export['id']}")
    forged = chunk.replace(id_of(source, child), taken)
    assert forged != chunk

    transfer = root.write("sys/cells/imports", path=unique("ns"), tree=export["tree"])["id"]
    body = {"sequence": 1, "parcel": base64.b64encode(forged).decode()}
    assert "same id" in root.refused(400, "POST", f"sys/cells/imports/{transfer}", body)
    root.ok("DELETE", f"sys/cells/transfers/{transfer}")


def test_a_mount_cannot_have_the_area_of_its_namespaces_own_records(cells):
    tree = cells.one.root().new_namespace()
    tree.write("sys/mounts/kv", type="kv")

    def forge(chunk):
        return re.sub(rb'"area":\d+', lambda found: b'"area":1'.ljust(len(found[0])), chunk)

    copy = imported(cells, tree.namespace, forge)
    assert "a stored mount is malformed" in copy.refused(500, "POST", "kv/child", {"id": "0" * 32})


def test_a_task_cannot_sweep_another_namespace(cells):
    tree, other = cells.one.root().new_namespace(), cells.two.root().new_namespace()
    other.write("sys/policies/acl/kept", policy="# kept")
    # In area 0, and due long ago.
    key = bytes.fromhex(id_of(cells.one.root(), tree.namespace).decode()) + bytes(8) + bytes(8) + bytes(16)
    task = b"sweep-namespace " + id_of(cells.two.root(), other.namespace)
    row = b"P" + b"".join(len(part).to_bytes(4) + part for part in (key, task))

    imported(cells, tree.namespace, lambda chunk: chunk + row)
    wait_for("the task to be refused", lambda: "a sweep is not the root namespace's" in cells.two.log.read_text())
    assert other.read("sys/policies/acl/kept")["policy"] == "# kept"

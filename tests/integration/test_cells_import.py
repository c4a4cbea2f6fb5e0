"""What an import's rows may not do to the namespaces that are there already."""

import base64

import pytest

from rig.util import unique


@pytest.mark.parametrize("whose", ["its parent", "another tenant", "the root"])
def test_a_child_cannot_take_the_id_of(cells, whose):
    source, root = cells.one.root(), cells.two.root()
    tree, other = source.new_namespace(), root.new_namespace()
    child = tree.new_namespace("child").namespace

    def id_of(client, path):
        parent, _, name = path.rpartition("/")
        return client.inside(parent).read(f"sys/namespaces/{name}")["id"].encode()

    taken = {
        "its parent": id_of(source, tree.namespace),
        "another tenant": id_of(root, other.namespace),
        "the root": b"0" * 32,
    }[whose]
    export = source.write("sys/cells/exports", path=tree.namespace)
    parcel = base64.b64decode(source.write(f"sys/cells/exports/{export['id']}", sequence=1)["parcel"])
    source.ok("DELETE", f"sys/cells/transfers/{export['id']}")
    forged = parcel.replace(id_of(source, child), taken)
    assert forged != parcel

    transfer = root.write("sys/cells/imports", path=unique("ns"), tree=export["tree"])["id"]
    body = {"sequence": 1, "parcel": base64.b64encode(forged).decode()}
    assert "same id" in root.refused(400, "POST", f"sys/cells/imports/{transfer}", body)
    root.ok("DELETE", f"sys/cells/transfers/{transfer}")

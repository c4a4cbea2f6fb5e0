"""What a sample holds only because its server is killed midway: transfers, share collections and tasks."""

import base64
import threading
from typing import Any

from rig.cells import Gate, await_rest
from rig.client import Client
from rig.keyring import await_job
from rig.server import Server
from rig.tokens import TOKEN_POLICY, create_token
from rig.util import wait_for

from .contents import READER, expect_small_tree, small_tree
from .sample import b64
from .script import Script

POLICY_INDEX = (16).to_bytes(8)


def export_chunks(root: Client, path: str) -> tuple[str, list[str]]:
    export, chunks, reply = root.write("sys/cells/exports", path=path), [], {}
    while "tree" not in reply:
        reply = root.write(f"sys/cells/exports/{export['id']}", sequence=len(chunks) + 1)
        chunks.append(reply["parcel"])
    return reply["tree"], chunks


def without_policy_index(chunk: str) -> str:
    rest, kept = base64.b64decode(chunk), b""
    while rest:
        value_at = 5 + int.from_bytes(rest[1:5])
        end = value_at + 4 + int.from_bytes(rest[value_at : value_at + 4])
        kept += b"" if rest[:1] == b"P" and rest[5:value_at][16:24] == POLICY_INDEX else rest[:end]
        rest = rest[end:]
    return b64(kept)


def unindexed_namespace(root: Client, other: Client) -> Client:
    """As a version from before the index of policies left it."""
    other.new_namespace("unindexed").write("sys/policies/acl/ci/old", policy=READER)
    tree, chunks = export_chunks(other, "unindexed")
    route = "sys/cells/imports/" + root.write("sys/cells/imports", tree=tree)["id"]
    for sequence, chunk in enumerate(chunks, 1):
        root.write(route, sequence=sequence, parcel=without_policy_index(chunk))
    root.write(route, sequence=len(chunks) + 1, tree=tree)
    return root.inside("unindexed")


def transfers(server: Server, other: Server, gate: Gate, script: Script) -> None:
    """A move that has ended, and a move, an export and an import that have not."""
    root = server.root()
    small_tree(root, "gone")
    ended = root.write("sys/cells/moves", path="gone", cell=2)["id"]
    await_rest(server, other)
    script.record(root, f"sys/cells/transfers/{ended}", "sys/cells/pointers/gone")

    moving, chunks, is_held = small_tree(root, "moving"), [], threading.Event()

    def watch(step: str, is_delivered: bool) -> bool:
        if not is_delivered and not is_held.is_set():
            chunks.append(step)
            server.root().inside("moving").write(f"kv/{len(chunks)}", value="changed")
            if chunks.count("parcel") == 2:
                is_held.set()
        return is_held.is_set()

    gate.watch = watch
    move = root.write("sys/cells/moves", path=moving.namespace, cell=2)["id"]
    assert is_held.wait(60)
    script.facts["move"] = move
    expect_small_tree(root, "moving", script)

    small_tree(root, "leaving")
    route = "sys/cells/exports/" + root.write("sys/cells/exports", path="leaving")["id"]
    root.write(route, sequence=1)
    script.expect(root, "POST", route, {"sequence": 2}, data={"namespaces_copied": 2})

    small_tree(other.root(), "arriving")
    tree, (first, second) = export_chunks(other.root(), "arriving")
    route = "sys/cells/imports/" + root.write("sys/cells/imports", tree=tree)["id"]
    root.write(route, sequence=1, parcel=first)
    script.expect(root, "POST", route, {"sequence": 2, "parcel": second})
    script.expect(root, "POST", route, {"sequence": 3, "tree": tree})
    expect_small_tree(root, "arriving", script)


def reencryption(root: Client, script: Script) -> None:
    """Leaves records under two terms, a third removed, and a pass paused between them."""
    root.write("sys/keyring/config", records_per_second=0)
    root.write("sys/rotate")
    await_job(root)
    root.ok("DELETE", "sys/keyring/1")
    root.write("sys/keyring/config", records_per_second=50)
    root.write("sys/rotate")
    wait_for("the pass to begin", lambda: root.read("sys/keyring")["reencryption"]["records_done"])
    root.write("sys/keyring/config", paused=True)
    script.record(root, "sys/keyring/config")
    terms = [{name: it[name] for name in ("term", "fingerprint")} for it in await_job(root, "paused")["terms"]]
    script.expect(root, "GET", "sys/keyring", data={"terms": terms, "reencryption": {"state": "paused"}})


def share_collections(root: Client, script: Script) -> None:
    """They do not outlast a restart, but their records do."""
    counts = {"secret_shares": 2, "secret_threshold": 2}
    for path, body in (
        ("sys/generate-root-token/attempt", {}),
        ("sys/rotate/root/init", counts),
        ("sys/rotate/recovery/init", counts),
    ):
        root.write(path, **body)
        script.expect(root, "GET", path, data={"started": False})


def lose_children(root: Client) -> None:
    """More of the root token's than one step of tidying forgets."""
    ns = root.new_namespace("lost")
    for _ in range(110):
        create_token(ns, policies=["default"])
    root.ok("DELETE", "sys/namespaces/lost")


def last_requests(root: Client, unindexed: Client, lease_holder: Client, script: Script) -> list[dict[str, Any]]:
    """The items of one transaction, each of which leaves a task that is due at once."""
    ns = root.new_namespace("last")
    ns.write("sys/policies/acl/maker", policy=TOKEN_POLICY)
    parent = create_token(ns, policies=["maker"])
    child = create_token(parent)
    ns.write("sys/auth/approle", type="approle")
    for role in ("r", "kept"):
        ns.write(f"auth/approle/role/{role}", policies="default")
        ns.write(f"auth/approle/role/{role}/secret-id")
    for client in (ns, ns.new_namespace("doomed")):
        client.write("sys/mounts/kv", type="kv")
        client.write("kv/a", value="to be swept")
    script.expect(child, "GET", "auth/token/lookup-self", status=403)
    found = {"policies": [{"name": "ci/old"}]}
    script.expect(unindexed, "GET", "sys/policies/lookup/acl/ci?path=kv/data/a", topic="years later", data=found)
    deleted = ("last/sys/mounts/kv", "last/sys/namespaces/doomed", "last/auth/approle/role/r")
    written = {
        "last/auth/token/revoke": {"token": parent.token},
        f"{lease_holder.namespace}/auth/token/revoke": {"token": lease_holder.token},
        "unindexed/sys/policies/acl/new": {"policy": "# none"},
        "last/auth/token/tidy": {},
        "last/auth/approle/tidy/secret-id": {},
    }
    return [{"operation": "delete", "path": path} for path in deleted] + [
        {"operation": "update", "path": path, "data": data} for path, data in written.items()
    ]

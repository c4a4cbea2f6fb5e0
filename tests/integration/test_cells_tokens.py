"""A request that names a token, accessor, lease or prefix that is elsewhere acts on it, or says where it is."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from rig.cells import await_rest, command
from rig.database import Database
from rig.keyring import SealedNamespace
from rig.tokens import create_token, works
from rig.tools import Cli
from rig.util import wait_for


class Holder:
    """An orphan token in a namespace, and all that names it."""

    def __init__(self, ns):
        self.namespace = ns.namespace
        self.client = create_token(ns, "create-orphan", policies=["default"], ttl="1h")
        self.accessor = self.client.read("auth/token/lookup-self")["accessor"]
        (name,) = ns.keys("sys/leases/lookup/auth/token/create-orphan")
        self.lease = f"auth/token/create-orphan/{name}"

    def by_token(self):
        token = {"token": self.client.token}
        yield from ((f"auth/token/{verb}", token) for verb in ("revoke", "revoke-orphan", "renew", "lookup"))
        yield from ((f"sys/{route}", token | {"path": "a"}) for route in ("capabilities", "policies/explain"))

    def by_prefix(self):
        for verb in ("revoke-prefix", "revoke-force"):
            yield from ((f"sys/leases/{verb}/{self.namespace}{rest}", {}) for rest in ("", "/auth/token"))

    def by_accessor_or_lease(self):
        accessor = {"accessor": self.accessor}
        yield from ((f"auth/token/{verb}-accessor", accessor) for verb in ("revoke", "renew", "lookup"))
        yield from (
            (f"sys/{route}", accessor | {"path": "a"}) for route in ("capabilities-accessor", "policies/explain")
        )
        yield from ((f"sys/leases/{verb}", {"lease_id": self.lease}) for verb in ("revoke", "renew", "lookup"))
        for verb in ("revoke", "renew", "revoke-prefix", "revoke-force"):
            yield f"sys/leases/{verb}/{self.lease}", {}

    def requests(self):
        return [*self.by_token(), *self.by_prefix(), *self.by_accessor_or_lease()]


def test_whatever_names_a_moved_token_is_told_its_cell(cells, tmp_path):
    root = cells.one.root()
    tree = root.new_namespace()
    holders = Holder(tree), Holder(tree.new_namespace("child"))
    command(cells.one, "move", "-cell=2", tree.namespace)
    for holder in holders:
        for path, body in holder.requests():
            assert "ask cell 2" in root.refused(400, "POST", path, body), path
        item = {"operation": "update", "path": "auth/token/revoke", "data": {"token": holder.client.token}}
        assert "ask cell 2" in root.refused(400, "POST", "sys/transaction", {"requests": [item]})
        assert "ask cell 2" in Cli(root, tmp_path, cells.one.binary).refusal(2, "token", "revoke", holder.client.token)
        beside = root.new_namespace().refused(400, "POST", "auth/token/revoke", {"token": holder.client.token})
        assert "not served here" in beside and tree.namespace not in beside
        assert works(holder.client)
        for _ in range(2):
            cells.two.root().write("auth/token/revoke", token=holder.client.token)
        assert not works(holder.client)


def test_a_token_that_was_never_here_is_told_the_cell_that_issued_it(cells):
    here, there = cells.one.root(), cells.two.root()
    for holder in (create_token(there), create_token(there.new_namespace(), policies=["default"])):
        assert "ask cell 2" in here.refused(400, "POST", "auth/token/revoke", {"token": holder.token})
        assert works(holder)
    own = create_token(here).token
    for token in (own, own, "s.nonsense"):
        here.write("auth/token/revoke", token=token)


def test_a_moved_wrapping_token_is_not_taken_for_a_spent_one(cells):
    root = cells.one.root()
    tree = root.new_namespace()
    token = tree.using({"X-Vault-Wrap-TTL": "1h"}).ok("POST", "sys/wrapping/wrap", {"a": "b"})["wrap_info"]["token"]
    command(cells.one, "move", "-cell=2", tree.namespace)
    item = {"operation": "update", "path": "sys/wrapping/unwrap", "data": {"token": token}}
    assert "ask cell 2" in root.refused(400, "POST", "sys/transaction", {"requests": [item]})
    assert "ask cell 2" in root.refused(400, "POST", "auth/token/revoke", {"token": token})
    assert root.with_token(token).write("sys/wrapping/unwrap") == {"a": "b"}


@pytest.mark.parametrize("state", ["copying", "paused", "handed-over"])
def test_a_revocation_during_a_move_holds_or_fails(cells, state):
    root = cells.one.root()
    holder = Holder(root.new_namespace())
    reached, released = Event(), Event()

    def hold(_step, is_delivered):
        running = cells.one.root().call("LIST", "sys/cells/transfers").json()["data"]["key_info"].values()
        if not is_delivered and any(it["state"] == state for it in running):
            reached.set()
            released.wait(60)

    cells.gate.watch = hold
    root.write("sys/cells/moves", path=holder.namespace, cell=2)
    with ThreadPoolExecutor() as pool:
        try:
            wait_for(state, reached.is_set)
            revoking = pool.submit(cells.one.root().call, "POST", "auth/token/revoke", {"token": holder.client.token})
            if state != "paused":
                assert revoking.result().status_code == (204 if state == "copying" else 400)
        finally:
            released.set()
    await_rest(cells.one, cells.two)
    reply = revoking.result()
    assert reply.status_code == 204 or "ask cell 2" in reply.text
    assert works(holder.client) == (reply.status_code != 204)


def test_a_token_that_an_import_is_bringing_is_not_reported_revoked(cells):
    source, root = cells.one.root(), cells.two.root()
    holder = Holder(source.new_namespace())
    export = source.write("sys/cells/exports", path=holder.namespace)
    source.ok("DELETE", f"sys/cells/transfers/{export['id']}")
    transfer = root.write("sys/cells/imports", tree=export["tree"])["id"]
    for path, body in holder.requests():
        assert "being imported" in root.refused(400, "POST", path, body), path
    root.ok("DELETE", f"sys/cells/transfers/{transfer}")


def test_nothing_in_a_sealed_namespace_is_reported_revoked(ns):
    sealable = SealedNamespace(ns)
    holders = Holder(sealable.unseal()), Holder(sealable.client.new_namespace("child"))
    sealable.seal()
    for holder in holders:
        holder.namespace = holder.namespace.removeprefix(f"{ns.namespace}/")
        for path, body in (*holder.by_token(), *holder.by_prefix()):
            assert "sealed" in ns.refused(503, "POST", path, body), path
        for path, body in holder.by_accessor_or_lease():
            ns.refused(400, "POST", path, body)
    sealable.unseal()
    assert all(works(holder.client) for holder in holders)


def test_a_prefix_that_starts_with_a_namespace_is_not_reported_revoked(root):
    holder = Holder(root.new_namespace())
    for path, body in holder.by_prefix():
        assert "send the request there" in root.refused(400, "POST", path, body)
    root.inside(holder.namespace).write("sys/leases/revoke-prefix/auth/token")
    assert not works(holder.client)


def test_a_batch_token_does_not_outlive_a_parent_that_stayed_behind(cells):
    parent = create_token(cells.one.root())
    tree = cells.one.root().new_namespace()
    child = create_token(parent.inside(tree.namespace), type="batch", policies=["default"], ttl="1h")
    assert works(child)
    command(cells.one, "move", "-cell=2", tree.namespace)
    parent.write("auth/token/revoke-self")
    assert not works(child)


def test_revoking_a_token_warns_of_its_leases_that_have_moved(cells, postgres):
    root, database = cells.one.root(), Database(postgres)
    tree = root.new_namespace()
    database.mount(tree)
    holders = {verb: create_token(root) for verb in ("revoke", "revoke-orphan", "revoke-accessor", "revoke-self")}
    for holder in holders.values():
        holder.read(f"{tree.namespace}/db/creds/app")
    command(cells.one, "move", "-cell=2", tree.namespace)
    for verb, holder in holders.items():
        names = {"token": holder.token, "accessor": holder.read("auth/token/lookup-self")["accessor"]}
        assert "revoke them in cell 2" in holder.ok("POST", f"auth/token/{verb}", names)["warnings"][0]
        assert not works(holder)
    cells.two.root().inside(tree.namespace).write("sys/leases/revoke-prefix/db")
    database.await_users()

"""Tokens and their leases."""

import time

import pytest

from rig.clock import set_clock, start_with_clock
from rig.tokens import SUDO_TOKEN_POLICY, TOKEN_POLICY, create_token, race, works
from rig.util import unique, wait_for

SELF = "auth/token/lookup-self"


@pytest.fixture
def maker(ns):
    """A token that may create others, without sudo."""
    ns.write("sys/policies/acl/maker", policy=TOKEN_POLICY)
    return create_token(ns, policies=["maker"])


def leases(client, folder="auth/token/create"):
    return [f"{folder}/{name}" for name in client.keys(f"sys/leases/lookup/{folder}")]


def has_no_lease_rows(client):
    """A folder is listed for as long as any row lies in it."""
    return client.status("LIST", "sys/leases/lookup") == 404


def test_revoking_a_deep_and_wide_tree_ends_every_descendant_at_once_and_then_removes_the_rows(ns, maker):
    line = [maker]
    for _ in range(40):
        line.append(create_token(line[-1]))
    siblings = [create_token(maker) for _ in range(110)]
    batch = create_token(line[-1], type="batch")
    assert works(batch)
    ns.write("auth/token/revoke", token=maker.token)
    assert not any(works(holder) for holder in [batch, line[-1], siblings[0], siblings[-1], line[20], maker])
    assert ns.status("LIST", "auth/token/accessors") == 404
    wait_for("the rows to go", lambda: has_no_lease_rows(ns))


def test_an_orphan_outlives_its_creator(maker):
    orphan = create_token(maker, "create-orphan")
    maker.write("auth/token/revoke-self")
    assert works(orphan)


def test_revoking_a_token_revokes_its_children_and_their_leases_in_other_namespaces(ns):
    ns.write("sys/policies/acl/all", policy='path "*" { capabilities = ["update", "sudo"] }')
    inner = ns.new_namespace()
    parent = create_token(ns, policies=["all"])
    child = create_token(parent.inside(inner.namespace))
    assert works(child)
    parent.write("auth/token/revoke-self")
    assert not works(child)
    wait_for("the rows to go", lambda: has_no_lease_rows(inner))


def test_revoke_orphan_frees_children_in_any_namespace_and_keeps_their_own_trees(ns):
    ns.write("sys/policies/acl/all", policy='path "*" { capabilities = ["update", "sudo"] }')
    inner, gone = ns.new_namespace(), ns.new_namespace("gone")
    parent = create_token(ns, policies=["all"])
    child, far = create_token(parent), create_token(parent.inside(inner.namespace))
    create_token(parent.inside(gone.namespace))
    ns.ok("DELETE", "sys/namespaces/gone")
    grandchild = create_token(child)
    ns.write("auth/token/revoke-orphan", token=parent.token)
    assert not works(parent)
    assert [holder.read(SELF)["orphan"] for holder in (child, far, grandchild)] == [True, True, False]
    child.write("auth/token/revoke-self")
    assert not works(grandchild)


def test_a_custom_id_used_again_inherits_neither_children_nor_cubbyhole(root):
    name = unique("id")
    first = create_token(root, id=name)
    first.write("cubbyhole/note", value="1")
    child = create_token(first)
    first.write("auth/token/revoke-self")
    second = create_token(root, id=name)
    assert second.status("GET", "cubbyhole/note") == 404
    assert not works(child)
    assert works(create_token(second))


def test_racing_requests_get_exactly_as_many_uses_as_the_token_has(ns):
    holder = create_token(ns, num_uses=3)
    assert race(holder, 8, lambda client: client.status("GET", SELF)) == [200] * 3 + [403] * 5
    assert has_no_lease_rows(ns)


def test_a_refused_request_spends_a_use(ns):
    holder = create_token(ns, num_uses=1)
    holder.refused(403, "GET", "sys/mounts")
    assert not works(holder)


def test_tokens_that_lapsed_during_downtime_are_refused_and_the_others_survive(new_server):
    server = new_server().start()
    ns = server.initialise().new_namespace()
    ns.write("sys/policies/acl/maker", policy=TOKEN_POLICY)
    lasting = [create_token(ns), create_token(ns, type="batch")]
    parent = create_token(ns, policies=["maker"], ttl="10m")
    lapsing = [create_token(parent, ttl="1h"), parent, create_token(ns, type="batch", ttl="10m")]
    ns.inside("").write("sys/rotate")
    server.stop()
    set_clock(server, 600)
    server.restart()
    assert [works(holder) for holder in lapsing + lasting] == [False] * 3 + [True] * 2


def test_renewing_in_the_last_second_never_gives_a_lifetime_of_zero(ns):
    holder = create_token(ns, ttl="1s", explicit_max_ttl="1s")
    deadline = time.monotonic() + 1
    while True:
        sent = time.monotonic()
        reply = holder.call("POST", "auth/token/renew-self", {"increment": "1h"})
        if reply.status_code == 403:
            break
        assert sent < deadline
        assert reply.status_code == 400 or reply.json()["auth"]["lease_duration"] == 1
        time.sleep(0.05)
    wait_for("the rows to go", lambda: has_no_lease_rows(ns))


def test_a_renewal_moves_the_expiry_both_ways(new_server):
    server = new_server()
    root = start_with_clock(server)
    longer, shorter = create_token(root, ttl="10m"), create_token(root, ttl="1h")
    longer.write("auth/token/renew-self", increment="1h")
    shorter.write("auth/token/renew-self", increment="15m")
    set_clock(server, 900)
    wait_for("the expiry's task", lambda: len(leases(root)) == 1)
    assert not works(shorter)
    assert works(longer)


def test_a_child_inherits_its_parents_address_binding_with_or_without_a_role(ns):
    ns.write("sys/policies/acl/maker", policy=TOKEN_POLICY)
    ns.write("auth/token/roles/near", token_bound_cidrs="127.0.0.0/8")
    ns.write("auth/token/roles/far", token_bound_cidrs="192.0.2.0/24")
    ns.write("auth/token/roles/any")
    parent = create_token(ns, "create/near", policies=["maker"])
    for path in ("create", "create/any"):
        assert create_token(parent, path).read(SELF).get("bound_cidrs") == ["127.0.0.0/8"]
    assert not works(create_token(ns, "create/far"))


@pytest.mark.parametrize("policy", ["default", "other", "root", " ROOT "])
def test_without_sudo_a_child_gains_no_policy_that_its_parent_lacks(ns, policy):
    ns.write("sys/policies/acl/maker", policy=TOKEN_POLICY)
    parent = create_token(ns, policies=["maker"], no_default_policy=True)
    assert "subset of parent" in parent.refused(400, "POST", "auth/token/create", {"policies": ["maker", policy]})
    assert parent.ok("POST", "auth/token/create", {"policies": ["maker"]})["auth"]["policies"] == ["maker"]


def test_sudo_does_not_make_a_root_token(ns):
    ns.write("sys/policies/acl/sudo", policy=SUDO_TOKEN_POLICY)
    holder = create_token(ns, policies=["sudo"])
    assert "without parent token being root" in holder.refused(400, "POST", "auth/token/create", {"policies": ["Root"]})


def test_a_policy_name_with_dot_segments_is_refused(ns):
    ns.refused(400, "POST", "auth/token/create", {"policies": ["../admin"]})
    ns.refused(400, "POST", "auth/token/roles/r", {"allowed_policies": ["../admin"]})


@pytest.mark.parametrize("action", ["lookup", "renew", "revoke"])
def test_an_accessor_of_another_namespace_is_refused(ns, action):
    inner = ns.new_namespace()
    for home, elsewhere in ((ns, inner), (inner, ns), (inner, ns.inside(""))):
        holder = create_token(home)
        accessor = holder.read(SELF)["accessor"]
        elsewhere.refused(400, "POST", f"auth/token/{action}-accessor", {"accessor": accessor})
        assert works(holder)


def test_a_lease_id_of_another_namespace_is_refused_on_every_route(ns):
    other = ns.new_namespace()
    holder = create_token(ns)
    (lease,) = leases(ns)
    for action in ("lookup", "renew", "revoke"):
        other.refused(400, "POST", f"sys/leases/{action}", {"lease_id": lease})
    for action in ("renew", "revoke", "revoke-prefix", "revoke-force"):
        other.refused(400, "POST", f"sys/leases/{action}/{lease}")
    other.write("sys/leases/revoke-prefix/auth")
    for legacy in ("sys/revoke", "sys/renew"):
        ns.refused(404, "POST", legacy, {"lease_id": lease})
    assert works(holder)


def test_the_lease_id_in_the_path_counts_before_the_bodys(ns):
    holder = create_token(ns)
    (lease,) = leases(ns)
    ns.write(f"sys/leases/revoke/{lease.replace('create', 'other')}", lease_id=lease)
    assert works(holder)


def test_revoking_by_prefix_takes_whole_segments(ns):
    holders = {}
    for role in ("app", "apple"):
        ns.write(f"auth/token/roles/{role}")
        holders[role] = create_token(ns, f"create/{role}")
    ns.write("sys/leases/revoke-prefix/auth/token/create/app")
    assert {role: works(holder) for role, holder in holders.items()} == {"app": False, "apple": True}


@pytest.mark.parametrize("kind", ["service", "batch"])
def test_a_token_is_good_only_with_exactly_its_text_and_namespace(ns, kind):
    other = ns.new_namespace()
    token, foreign = create_token(ns, type=kind).token, create_token(other, type=kind).token
    body, home = token.rsplit(".", 1)
    changed = [
        body[:at] + ("A" if body[at] != "A" else "B") + body[at + 1 :] for at in (2, 8, len(body) // 2, len(body) - 1)
    ]
    wrong = [f"{text}.{home}" for text in [*changed, body[:-4], body[:10], "b.", body + "A"]]
    wrong += [body, f"{body}.{foreign.rsplit('.', 1)[1]}", f"{body}.{'0' * 32}", f"{body}.{'f' * 32}"]
    assert [text for text in wrong if works(ns.with_token(text))] == []
    assert works(ns.with_token(token))


def test_an_accessor_is_no_token(ns):
    accessor = create_token(ns).read(SELF)["accessor"]
    assert not works(ns.with_token(accessor))
    assert not works(ns.with_token(f"s.{accessor}"))


def test_a_token_ends_with_its_namespace_even_if_the_name_comes_back(ns):
    holders = [create_token(ns.new_namespace("team"))]
    holders.append(create_token(ns.inside(holders[0].namespace), type="batch"))
    ns.ok("DELETE", "sys/namespaces/team")
    ns.new_namespace("team")
    assert not any(works(holder) for holder in holders)


@pytest.mark.parametrize("field", ["ttl", "period", "explicit_max_ttl", "type", "num_uses", "entity_alias", "meta"])
def test_a_wrong_value_is_not_echoed(ns, field):
    assert "marker" not in ns.refused(400, "POST", "auth/token/create", {field: "marker"})

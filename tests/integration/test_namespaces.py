from concurrent.futures import ThreadPoolExecutor

import pytest

from rig.client import Client
from rig.tokens import create_token

LOCK, UNLOCK = "sys/namespaces/api-lock/lock", "sys/namespaces/api-lock/unlock"


def at_once(client, calls):
    """The replies to (method, path, body), each sent on a connection of its own."""

    def send(call):
        own = Client(client.url, client.ca, client.headers)
        with own.http:
            return own.call(*call)

    with ThreadPoolExecutor(8) as pool:
        return list(pool.map(send, calls))


def holder_of(client, policy):
    client.write("sys/policies/acl/p", policy=policy)
    return client.with_token(client.ok("POST", "auth/token/create", {"policies": "p"})["auth"]["client_token"])


def test_siblings_that_race_to_create_their_parent_all_get_the_same_one(ns):
    replies = at_once(ns, [("POST", "sys/namespaces/org_1", {"custom_metadata": None})] * 16)
    assert {reply.status_code for reply in replies} == {200}
    assert len({reply.json()["data"]["id"] for reply in replies}) == 1


def test_deleting_answers_as_rails_expects(ns):
    ns.new_namespace("org").new_namespace("project")
    assert "containing child namespaces" in ns.refused(400, "DELETE", "sys/namespaces/org")
    assert ns.ok("DELETE", "org/sys/namespaces/project")["data"] == {"status": "in-progress"}
    assert ns.ok("DELETE", "org/sys/namespaces/project")["warnings"] == ["requested namespace does not exist"]
    ns.ok("DELETE", "sys/namespaces/org")
    assert "route entry not found" in ns.refused(404, "DELETE", "org/sys/namespaces/project")


def test_a_namespace_made_again_has_nothing_of_the_deleted_one(ns):
    child = ns.new_namespace("child")
    child.write("sys/mounts/kv", type="kv")
    child.write("identity/entity", name="bob")
    old = holder_of(child, 'path "*" { capabilities = ["read"] }')
    ns.ok("DELETE", "sys/namespaces/child")
    ns.new_namespace("child")
    assert "kv/" not in child.read("sys/mounts")
    assert child.status("GET", "identity/entity/name/bob") == child.status("GET", "sys/policies/acl/p") == 404
    assert old.status("GET", "auth/token/lookup-self") == 403


def test_the_child_name_root_never_means_the_containing_namespace(ns):
    patching = ns.using({"Content-Type": "application/merge-patch+json"})
    for client, method in ((ns, "POST"), (patching, "PATCH"), (ns, "DELETE")):
        assert "reserved" in client.refused(400, method, "sys/namespaces/root", {"custom_metadata": {"a": "b"}})
    ns.refused(400, "POST", f"{LOCK}/root")
    own = ns.inside("").read(f"sys/namespaces/{ns.namespace}")
    assert (own["custom_metadata"], own["locked"]) == ({}, False)


def test_a_deny_on_a_namespace_holds_with_a_slash_after_its_name(ns):
    ns.new_namespace("kept")
    rules = (
        'path "sys/namespaces/*" { capabilities = ["delete"] } path "sys/namespaces/kept" { capabilities = ["deny"] }'
    )
    assert holder_of(ns, rules).status("DELETE", "sys/namespaces/kept/") == 403


def test_children_with_their_policies_and_identities_survive_a_restart_and_page_once_each(new_server):
    server = new_server().start()
    root = server.initialise()
    names = [f"n{number:03}/" for number in range(120)]
    assert all(reply.ok for reply in at_once(root, [("POST", f"sys/namespaces/{name[:-1]}", {}) for name in names]))
    deep = root.inside("n007").new_namespace("deep")
    deep.write("sys/policies/acl/p", policy="# kept")
    entity = deep.write("identity/entity", name="bob")["id"]
    deep.write("identity/group", name="team", member_entity_ids=[entity])

    root = server.restart().root()
    paged = []
    while (page := root.call("LIST", f"sys/namespaces?limit=50&after={paged[-1] if paged else ''}")).ok:
        paged += page.json()["data"]["keys"]
    assert paged == names
    assert root.read("n007/deep/sys/policies/acl/p")["policy"] == "# kept"
    assert root.read("n007/deep/identity/group/name/team")["member_entity_ids"] == [entity]


def test_a_listing_shows_only_the_namespaces_that_the_token_can_reach(ns):
    ns.new_namespace("mine")
    ns.new_namespace("mine2")
    caller = holder_of(ns, 'path "mine/kv/*" { capabilities = ["read"] }')
    assert caller.read("sys/internal/ui/namespaces") == {"keys": ["mine/"]}


def test_a_mount_may_share_the_name_of_its_own_namespace(ns):
    ns.new_namespace("same").write("sys/mounts/same", type="kv")
    ns.write("same/same/a", value="1")
    assert ns.read("same/same/a") == {"value": "1"}


def test_racing_changes_to_namespaces_and_mounts_all_end_and_leave_no_orphan(ns):
    for _ in range(5):
        ns.new_namespace("parent").write("sys/mounts/kv", type="kv")
        calls = [
            ("POST", "parent/sys/namespaces/child", {}),
            ("DELETE", "sys/namespaces/parent", None),
            ("DELETE", "parent/sys/mounts/kv", None),
            ("POST", "sys/namespaces/rival", {}),
            ("POST", "sys/mounts/rival/kv", {"type": "kv"}),
        ]
        created, deleted, unmounted, as_namespace, as_mount = at_once(ns, calls)
        assert created.ok != deleted.ok
        assert as_namespace.ok != as_mount.ok
        assert unmounted.status_code in (204, 404)
        for path in ("parent/sys/namespaces/child", "sys/namespaces/parent", "sys/namespaces/rival"):
            assert ns.status("DELETE", path) in (200, 404)
        ns.ok("DELETE", "sys/mounts/rival/kv")


def test_nesting_stops_at_the_limit(ns):
    for _ in range(31):
        ns = ns.new_namespace("n")
    assert "32 deep" in ns.refused(400, "POST", "sys/namespaces/n")


@pytest.mark.parametrize(
    ("name", "body", "cause"),
    [
        ("n" * 256, {}, "255 bytes"),
        ("n", {"seal": 'seal "shamir" {}'}, "shares must be at least one"),
        ("n", {"custom_metadata": {"a": 1}}, "must be strings"),
    ],
)
def test_a_refused_namespace_is_not_created(ns, name, body, cause):
    assert cause in ns.refused(400, "POST", f"sys/namespaces/{name}", body)
    assert ns.status("LIST", "sys/namespaces") == 404


def test_a_lock_stops_every_way_into_the_namespace_until_its_key_is_given(ns):
    child = ns.new_namespace("child")
    child.new_namespace("below")
    child.write("sys/mounts/kv", type="kv")
    admin = holder_of(child, 'path "*" { capabilities = ["read", "update"] }')
    key = ns.write(f"{LOCK}/child")["unlock_key"]

    for client, path in ((ns, "child/kv/a"), (child, "below/sys/mounts"), (admin, "auth/token/lookup-self")):
        assert "has been locked" in client.refused(503, "GET", path)
    assert "has been locked" in admin.inside("").refused(503, "GET", "auth/token/lookup-self")
    assert "has been locked" in ns.refused(503, "POST", "sys/remount", {"from": "child/kv", "to": "taken"})
    assert key not in ns.call("GET", "sys/namespaces/child").text

    admin.refused(400, "POST", UNLOCK)
    admin.refused(400, "POST", UNLOCK, {"unlock_key": key[:-1]})
    admin.write(UNLOCK, unlock_key=key)
    assert "kv/" in admin.read("sys/mounts")


def test_another_tenants_token_is_told_no_more_of_the_mounts_than_anybody(root, ns):
    ns.write("sys/mounts/kv", type="kv-v2")
    ns.write("sys/mounts/shown", type="kv", config={"listing_visibility": "unauth"})
    insider, stranger = create_token(ns), create_token(root.new_namespace()).inside(ns.namespace)
    assert insider.status("GET", "kv/?help=1") == stranger.status("GET", "sys/mounts?help=1") == 200
    assert stranger.status("GET", "kv/?help=1") == stranger.status("GET", "absent/?help=1") == 403
    assert stranger.read("sys/internal/ui/mounts") == ns.with_token("").read("sys/internal/ui/mounts")


def test_sudo_lifts_no_lock_that_was_set_from_above_its_namespace(root):
    org = root.new_namespace()
    project = org.new_namespace("project")
    admins = [holder_of(ns, 'path "*" { capabilities = ["update", "sudo"] }') for ns in (project, org)]
    callers = [admin.inside(project.namespace) for admin in (*admins, root)]
    for height, setter in enumerate(callers):
        for unlocker in callers[height:]:
            setter.write(LOCK)
            for lower in callers[:height]:
                assert "only its key" in lower.refused(403, "POST", UNLOCK)
            unlocker.write(UNLOCK)
    callers[0].write(UNLOCK, unlock_key=callers[2].write(LOCK)["unlock_key"])

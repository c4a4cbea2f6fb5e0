"""Quotas on the size of requests, the number of secrets and stored bytes."""

import random

import pytest

from rig.policy import EVERYTHING, holder, policy, rule
from rig.rails import item
from rig.tokens import race
from rig.util import unique
from rig.workflow import step, workflow

QUOTAS = "sys/quotas/namespaces/group"


def with_kv(client):
    client.write("sys/mounts/kv", type="kv-v2")
    return client


@pytest.fixture
def group(ns):
    return with_kv(ns.new_namespace("group"))


@pytest.fixture
def project(group):
    return with_kv(group.new_namespace("project"))


def put(client, name, size=1):
    return client.status("POST", f"kv/data/{name}", {"data": {"v": "x" * size}})


def usage(ns):
    shown = ns.read(QUOTAS)
    return shown["secrets"], shown["stored_bytes"]


def test_a_quota_counts_what_is_there_and_all_that_lies_below(ns, group, project):
    assert [put(group, "a"), put(project, "folder/b"), put(project, "folder/b")] == [200] * 3
    ns.write(QUOTAS, max_secrets=3)
    assert usage(ns) == (2, len("a") + len("folder/b") + 3 * len('{"v":"x"}'))
    project.write("sys/mounts/old", type="kv")
    project.write("old/c", v="x")
    assert "max_secrets of 3" in project.refused(400, "POST", "kv/data/d", {"data": {}})
    group.refused(400, "POST", "kv/metadata/d", {"max_versions": 1})
    group.refused(404, "GET", "kv/metadata/d")
    assert put(group, "a") == 200
    project.ok("DELETE", "old/c")
    assert put(group, "d") == 200


def test_over_its_bytes_a_namespace_can_still_read_shrink_and_delete(ns, group):
    group.write("kv/config", max_versions=2)
    assert [put(group, "a", 100), put(group, "a", 200)] == [200, 200]
    group.write("kv/data/once", data={"v": "x"}, options={"max_reads": 2})
    ns.write(QUOTAS, max_stored_bytes=50)
    assert [put(group, "a", 101), put(group, "a", 100)] == [400, 200]
    assert [group.status("GET", "kv/data/once") for _ in range(3)] == [200, 200, 404]
    group.write("kv/destroy/a", versions=[2, 3])
    assert usage(ns) == (2, len("a") + len("once"))
    assert [put(group, "a", 38), put(group, "a", 37)] == [400, 200]


def test_racing_writers_fill_a_quota_exactly(ns, project):
    ns.write(QUOTAS, max_secrets=5)
    assert race(project, 16, lambda it: put(it, unique("s"))) == [200] * 5 + [400] * 11
    assert usage(ns)[0] == len(project.keys("kv/metadata")) == 5


def test_a_quota_that_is_set_during_writes_misses_none(ns, project):
    jobs = [None] * 6 + [{"max_secrets": 99}] + [None] * 6

    def work(client):
        limits = jobs.pop()
        return client.status("POST", QUOTAS, limits) if limits else put(client.inside(project.namespace), unique("s"))

    assert race(ns, 13, work) == [200] * 12 + [204]
    assert usage(ns)[0] == 12


def test_the_running_count_equals_a_fresh_one_after_any_changes(ns, group, project):
    chance = random.Random(9)
    ns.write(QUOTAS, max_stored_bytes=10**9)
    group.write("sys/quotas/namespaces/project", max_secrets=99)
    for _ in range(150):
        client, name, version = chance.choice([group, project]), chance.choice(["a", "b/c"]), chance.randint(1, 6)
        data = {"data": {"v": "é\n" * chance.randrange(9)}, "options": {"max_reads": chance.randrange(2)}}
        method, route, body = chance.choice(
            [
                *[("POST", "data", data)] * 5,
                ("POST", "data", {"data": None}),
                ("GET", "data", None),
                ("POST", "destroy", {"versions": [version]}),
                ("POST", "rollback", {"version": version}),
                ("POST", "metadata", {"max_versions": version, "custom_metadata": {"k": "v" * version}}),
                ("DELETE", chance.choice(["data", "data", "metadata"]), None),
            ]
        )
        assert client.status(method, f"kv/{route}/{name}", body) < 500
    running = usage(ns)
    group.ok("DELETE", "sys/quotas/namespaces/project")
    ns.ok("DELETE", QUOTAS)
    ns.refused(404, "GET", QUOTAS)
    ns.write(QUOTAS, max_secrets=99)
    assert usage(ns) == running != (0, 0)


def test_mounts_and_children_take_their_share_along(ns, group, project):
    ns.write(QUOTAS, max_secrets=2)
    assert [put(group, "a"), put(project, "a"), put(with_kv(ns), "a")] == [200] * 3
    assert "quota exceeded" in ns.refused(400, "POST", "sys/remount", {"from": "kv", "to": "group/more"})
    ns.write("sys/remount", **{"from": "group/kv", "to": "group/project/more"})
    assert usage(ns) == (2, 20)
    project.ok("DELETE", "sys/mounts/kv")
    assert usage(ns) == (1, 10)
    ns.write("sys/remount", **{"from": "kv", "to": "group/kv"})
    group.ok("DELETE", "sys/namespaces/project")
    assert usage(ns) == (1, 10)
    ns.write("sys/remount", **{"from": "group/kv", "to": "kv"})
    assert usage(ns) == (0, 0)


def test_a_tenant_cannot_raise_its_own_quota(ns, group, project):
    ns.write(QUOTAS, max_secrets=0)
    ns.write("sys/namespaces/group", custom_metadata={"a": "b"})
    tenant = holder(group, policy(rule("*", EVERYTHING + " sudo")))
    tenant.inside(ns.namespace).refused(403, "POST", QUOTAS, {"max_secrets": 9})
    for name in ("group", "root"):
        assert "not found" in tenant.refused(400, "POST", f"sys/quotas/namespaces/{name}", {"max_secrets": 9})
    tenant.write("sys/quotas/namespaces/project", max_secrets=9)
    assert put(project, "a") == 400


def test_the_lowest_limit_on_requests_applies(ns, group, project):
    ns.write(QUOTAS, max_request_bytes=100)
    group.write("sys/quotas/namespaces/project", max_request_bytes=1000)
    body = b'{"data": {}}'
    assert project.status("POST", "kv/data/a", body.ljust(100)) == 200
    assert "at most 100 bytes" in ns.refused(413, "POST", "group/project/kv/data/a", body.ljust(101))
    assert put(with_kv(ns), "a", 200) == 200


def test_a_write_keeps_the_limits_that_it_leaves_out_and_null_lifts_one(ns, group):
    ns.write(QUOTAS, max_secrets=0, max_request_bytes=500)
    assert "cannot be negative" in ns.refused(400, "POST", QUOTAS, {"max_stored_bytes": -1})
    ns.write(QUOTAS, max_secrets=None)
    assert ns.read(QUOTAS) == {"max_request_bytes": 500, "max_secrets": None, "max_stored_bytes": None}
    assert put(group, "a") == 200


def test_a_transaction_from_above_is_held_to_a_childs_quotas(ns, group):
    ns.write(QUOTAS, max_secrets=1, max_request_bytes=100)

    def writes(names, size):
        data = {"data": {"v": "x" * size}}
        return {"requests": [{"operation": "create", "path": f"group/kv/data/{it}", "data": data} for it in names]}

    assert "at most 100 bytes" in ns.refused(413, "POST", "sys/transaction", writes("a", 100))
    assert "requests[1]: quota exceeded" in ns.refused(400, "POST", "sys/transaction", writes("ab", 1))
    assert usage(ns) == (0, 0)


def test_an_items_login_is_held_to_the_limit_on_requests(ns, group):
    group.write("sys/auth/approle", type="approle")
    group.write("auth/approle/role/a", role_id="a", bind_secret_id=False, token_bound_cidrs="127.0.0.1")
    ns.write(QUOTAS, max_request_bytes=100)
    for padding, status in (0, 200), (100, 413):
        login = {"path": "group/auth/approle/login", "data": {"role_id": "a", "padding": "x" * padding}}
        read = item("read", "group/sys/internal/ui/resultant-acl") | {"login": login}
        assert ns.status("POST", login["path"], login["data"]) == status
        assert ns.status("POST", "sys/transaction", {"requests": [read]}) == status


@pytest.mark.parametrize(
    ("operation", "method", "path", "data", "status"),
    [
        ("read", "GET", "kv/data/a", None, 200),
        ("read", "GET", "kv/data/a", {"version": 1}, 200),
        ("list", "LIST", "kv/metadata", {"limit": 1}, 200),
        ("delete", "DELETE", "kv/data/none", None, 200),
        ("update", "POST", "sys/tools/random", None, 200),
        ("update", "POST", "sys/tools/random", {"bytes": 1}, 413),
    ],
)
def test_at_a_limit_of_0_only_what_has_a_body_is_refused(ns, group, operation, method, path, data, status):
    put(group, "a")
    ns.write(QUOTAS, max_request_bytes=0)
    ns.write("sys/workflows/manage/w", workflow=workflow(step(operation, f"group/{path}", data)))
    alone = group.status(method, path, data if method == "POST" else None)
    as_item = ns.status("POST", "sys/transaction", {"requests": [item(operation, f"group/{path}", data)]})
    as_step = ns.status("POST", "sys/workflows/execute/w")
    assert [200 if alone == 204 else alone, as_item, as_step] == [status] * 3


def test_a_write_that_is_refused_half_way_keeps_the_version_that_it_had_dropped(ns, group):
    group.write("kv/config", max_versions=2)
    assert [put(group, "a", 1), put(group, "a", 2)] == [200, 200]
    ns.write(QUOTAS, max_stored_bytes=50)
    assert put(group, "a", 100) == 400
    assert [group.read(f"kv/data/a?version={number}")["data"]["v"] for number in (1, 2)] == ["x", "xx"]

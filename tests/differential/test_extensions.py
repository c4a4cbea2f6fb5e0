"""Filtered lists, which OpenBao has too, and what it makes of the routes and fields that only Coffer has."""

import pytest

from rig.policy import holder, policy, rule
from rig.util import wait_for

FILTER = "list_scan_response_keys_filter_path"
SAME_PATH = {FILTER: "{{ .path }}{{ .key }}"}
OWN_ROUTE = ["own-routes", "status", "body"]


@pytest.fixture
def kv(twin):
    twin.prepare("POST", "sys/mounts/kv", {"type": "kv"})
    for name in ("a", "b", "c", "d/e", "f/g"):
        twin.prepare("POST", f"kv/{name}", {"value": "1"})
    return twin


def test_filtered_lists(kv):
    rules = [rule("kv/*", "list scan", **SAME_PATH), rule("kv/b", "read"), rule("kv/d/e", "read")]
    user = holder(kv, policy(*rules, rule("kv/f/*", "deny")))
    assert user.list("kv")["data"]["keys"] == ["b", "d/"]
    for path in ("kv/d", "kv/absent", "kv/f"):
        user.list(path)
    user.scan("kv")
    user.scan("kv/absent")
    for needs in ({"required_parameters": ["x"]}, {"min_wrapping_ttl": 1}, {"pagination_limit": 1}):
        holder(kv, policy(rule("kv/", "list", **SAME_PATH), rule("kv/*", "read list", **needs))).list("kv")


def test_filters_of_rules_that_add_up(kv):
    grants = 'path "x/a" { policy = "read" }\npath "y/b" { policy = "read" }\n'
    one, other, none = (
        f'path "kv/*" {{ capabilities = ["list"], {FILTER} = "{text}" }}\n' for text in ("x/{{.key}}", "y/{{.key}}", "")
    )
    for text in (one + other, other + one, none + one, none):
        holder(kv, grants + text).list("kv")


def test_filters_that_are_refused(twin):
    for capabilities, text in (("list", "x"), ("list", "{{.path}}"), ("scan", "{{.key}}"), ("deny", "{{.key}}")):
        twin.post("sys/policies/acl/a", {"policy": policy(rule("a", capabilities, **{FILTER: text}))})
    for text in ("{{", "{{.key | absent}}", "{{.key | truncate 0}}"):
        body = {"policy": policy(rule("a", "list", **{FILTER: text}))}
        twin.post("sys/policies/acl/a", body, differs=["policy-error-text", "errors"])


def test_filters_leak_nothing_through_pages_or_empty_answers(kv):
    kv.prepare("POST", "sys/mounts/transit", {"type": "transit"})
    for name in ("a", "b"):
        kv.prepare("POST", f"transit/keys/{name}")
    lists = [rule(path, "list scan", **SAME_PATH) for path in ("kv/*", "transit/keys/")]
    user = holder(kv, policy(*lists, rule("transit/keys/b", "read")))
    user.list("transit/keys?limit=1", differs=["filter-before-paging", "status", "body"])
    user.scan("kv/d", differs=["filter-before-paging", "data.keys"])


def test_head(kv):
    holder(kv, policy(rule("kv/*", "read"))).call("HEAD", "kv/a")
    kv.call("HEAD", "sys/mounts")
    kv.call("HEAD", "kv/a", differs=["head-exists", "status"])


def test_questions_about_policies(twin):
    twin.get("sys/policies/lookup/acl?path=a", differs=OWN_ROUTE)
    twin.get("sys/policies/lookup/acl/users?path=a", differs=OWN_ROUTE)
    twin.post("sys/policies/explain", {"path": "a", "token": twin.client.token}, differs=OWN_ROUTE)
    twin.post("sys/policies/explain-self", {"path": "a"}, differs=OWN_ROUTE)


def test_namespace_quotas(twin):
    twin.new_namespace("child")
    twin.post("sys/quotas/namespaces/child", {"max_secrets": 1}, differs=OWN_ROUTE)
    twin.get("sys/quotas/namespaces/child", differs=OWN_ROUTE)
    twin.delete("sys/quotas/namespaces/child", differs=OWN_ROUTE)


def test_rollback(twin):
    twin.prepare("POST", "sys/mounts/kv", {"type": "kv-v2"})
    theirs = twin.servers[1].root().inside(twin.namespace)
    wait_for("OpenBao to upgrade the mount", lambda: theirs.status("GET", "kv/config") == 200)
    twin.prepare("POST", "kv/data/a", {"data": {"value": "1"}})
    twin.post("kv/rollback/a", {"version": 1}, differs=OWN_ROUTE)

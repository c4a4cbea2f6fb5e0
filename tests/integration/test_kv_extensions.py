"""Existence checks, filtered lists, expiry, read limits and rollback."""

import datetime
import json

import pytest

from rig import manual
from rig.clock import set_clock, start_with_clock
from rig.policy import holder, policy, rule
from rig.tokens import race
from rig.util import wait_for

PAST, FUTURE = "2001-01-01T00:00:00Z", "2200-01-01T00:00:00Z"
READABLE = {"list_scan_response_keys_filter_path": "kv/data/{{ .key }}"}


@pytest.fixture
def kv(ns):
    ns.write("sys/mounts/kv", type="kv-v2")
    return ns


def put(client, name, value="1", **options):
    return client.write(f"kv/data/{name}", data={"value": value}, options=options)


def value_of(client, path):
    return client.read(f"kv/data/{path}")["data"]["value"]


def patching(client):
    return client.using({"Content-Type": "application/merge-patch+json"})


def test_head_tells_of_one_secret_and_nothing_else(kv):
    put(kv, "a")
    user = holder(kv, policy(rule("kv/*", "exists"), rule("kv/data/private", "deny")))
    paths = {"data/a": 200, "metadata/a": 200, "data/b": 404, "metadata/b": 404, "data/a?version=2": 404}
    assert {path: user.status("HEAD", f"kv/{path}") for path in paths} == paths
    assert user.status("HEAD", "kv/data/private") == user.status("GET", "kv/data/a") == 403
    assert (user.status("LIST", "kv/metadata"), user.status("HEAD", "kv/metadata/?list=true")) == (403, 404)
    assert holder(kv, policy(rule("kv/*", "read list"))).status("HEAD", "kv/data/a") == 403
    kv.ok("DELETE", "kv/data/a")
    assert (user.status("HEAD", "kv/data/a"), user.status("HEAD", "kv/metadata/a")) == (404, 200)


def test_pages_of_a_filtered_list_are_full_and_skip_nothing(kv, hvac_client):
    for name in "abcdefgh":
        put(kv, name)
    user = holder(kv, policy(rule("kv/+/", "list scan", **READABLE), *(rule(f"kv/data/{it}", "read") for it in "cdg")))
    for method in ("LIST", "SCAN"):
        for route in ("metadata", "detailed-metadata"):
            assert user.ok(method, f"kv/{route}?limit=2")["data"]["keys"] == ["c", "d"]
            assert user.ok(method, f"kv/{route}?limit=2&after=d")["data"]["keys"] == ["g"]
    assert list(user.ok("LIST", "kv/detailed-metadata")["data"]["key_info"]) == ["c", "d", "g"]
    hvac_client.token = user.token
    assert hvac_client.secrets.kv.v2.list_secrets("", mount_point="kv")["data"]["keys"] == ["c", "d", "g"]


def test_the_manuals_filter_judges_a_key_in_a_subfolder_by_its_whole_path(ns):
    ns.write("sys/mounts/secrets/kv", type="kv-v2")
    folders = ["", "prod/", "secrets/kv/detailed-metadata/", "secrets/kv/metadata/"]
    for folder in folders:
        ns.write(f"secrets/kv/data/explicit/{folder}DB", data={})
    [example] = manual.examples(manual.section("extensions.md", "Filtered lists"), "hcl")
    for readable in folders:
        user = holder(ns, example, policy(rule(f"secrets/kv/metadata/explicit/{readable}DB", "read")))
        replies = {it: user.call("LIST", f"secrets/kv/detailed-metadata/explicit/{it}") for it in folders}
        shown = {folder: list(reply.json()["data"]["key_info"]) for folder, reply in replies.items() if reply.ok}
        assert shown == {readable: ["DB"]}


def test_a_filtered_list_with_no_entries_gives_the_normal_empty_answer(kv):
    user = holder(kv, policy(rule("kv/metadata/*", "list scan", **READABLE)))

    def answers():
        return user.refused(404, "LIST", "kv/metadata"), user.ok("SCAN", "kv/metadata")["data"]

    assert answers() == ("", {})
    put(kv, "hidden")
    assert answers() == ("", {})


def test_an_expired_secret_cannot_be_read_in_any_way_until_its_date_is_moved(kv):
    put(kv, "a", "1")
    put(kv, "a", "2")
    kv.write("kv/metadata/a", expires_at=PAST)
    kv.write("kv/undelete/a", versions=[1, 2])
    for path in ("data/a", "data/a?version=1", "subkeys/a"):
        reply = kv.call("GET", f"kv/{path}")
        assert (reply.status_code, reply.json()["data"]["metadata"]["expires_at"]) == (404, PAST)
        assert "value" not in reply.text
    assert kv.status("HEAD", "kv/data/a") == patching(kv).status("PATCH", "kv/data/a", {"data": {"b": 1}}) == 404
    assert "expired" in kv.refused(400, "POST", "kv/rollback/a", {"version": 1})
    assert "has expired" in kv.ok("POST", "kv/data/a", {"data": {"value": "3"}})["warnings"][0]

    kv.write("kv/metadata/a", expires_at=FUTURE)
    kv.write("kv/metadata/a", custom_metadata={"a": "b"})
    assert (value_of(kv, "a"), kv.read("kv/metadata/a")["expires_at"]) == ("3", FUTURE)
    kv.write("kv/metadata/a", expires_at="")
    assert "expires_at" not in kv.read("kv/metadata/a")


def test_a_version_expires_on_time_with_its_copies(new_server):
    server = new_server()
    kv = start_with_clock(server)
    kv.write("sys/mounts/kv", type="kv-v2")
    soon = datetime.datetime.now(datetime.UTC) + datetime.timedelta(minutes=10)
    put(kv, "a", expires_at=soon.isoformat())
    patching(kv).ok("PATCH", "kv/data/a", {"data": {"b": 1}, "options": {"expires_at": FUTURE}})
    kv.write("kv/rollback/a", version=1)
    put(kv, "a", "fresh")
    assert value_of(kv, "a?version=1") == "1"
    set_clock(server, 599)
    wait_for("the expiry", lambda: kv.status("GET", "kv/data/a?version=1") == 404, pause=0.1)
    assert datetime.datetime.now(datetime.UTC) + datetime.timedelta(seconds=599) >= soon
    assert [kv.status("GET", f"kv/data/a?version={number}") for number in (2, 3, 4)] == [404, 404, 200]


@pytest.mark.parametrize("reads", [1, 5])
def test_of_many_racing_readers_exactly_as_many_as_the_limit_get_the_secret(kv, reads):
    put(kv, "a", max_reads=reads)
    assert race(kv, 16, lambda it: it.status("GET", "kv/data/a")) == [200] * reads + [404] * (16 - reads)
    version = kv.read("kv/metadata/a")["versions"]["1"]
    assert (version["destroyed"], version["reads"]) == (True, reads)


def test_only_a_read_of_the_value_counts_and_nothing_renews_it(kv, cli):
    kv.write("kv/metadata/a", max_reads=1)
    put(kv, "a", "once", max_reads=9)
    put(kv, "a", "again")
    kv.read("kv/subkeys/a")
    assert kv.status("HEAD", "kv/data/a") == 200
    holder(kv, "# none").refused(403, "GET", "kv/data/a")
    assert "read limit" in patching(kv).refused(400, "PATCH", "kv/data/a", {"data": {}})
    assert "read limit" in kv.refused(400, "POST", "kv/rollback/a", {"version": 1})
    assert cli.json("kv", "get", "kv/a")["data"]["data"] == {"value": "again"}
    assert value_of(kv, "a?version=1") == "once"
    kv.write("kv/metadata/a", max_reads=0)
    kv.write("kv/undelete/a", versions=[1, 2])
    assert kv.status("GET", "kv/data/a") == kv.status("GET", "kv/data/a?version=1") == 404


def test_a_transaction_gets_a_one_time_secret_once_and_only_if_it_commits(kv):
    put(kv, "a", "marker", max_reads=1)
    read, head = ({"operation": operation, "path": "kv/data/a"} for operation in ("read", "exists"))
    failed = kv.call("POST", "sys/transaction", {"requests": [read, {"operation": "update", "path": "nowhere/a"}]})
    assert (failed.status_code, "marker" in failed.text) == (404, False)
    responses = kv.write("sys/transaction", requests=[head, read, read, head])["responses"]
    assert [it["status"] for it in responses] == [200, 200, 404, 404]


def test_bad_limits_are_refused_and_store_nothing(kv):
    for limits in ({"expires_at": "marker"}, {"expires_at": 5}, {"max_reads": -1}, {"max_reads": "marker"}):
        for path, body in (("data/a", {"data": {}, "options": limits}), ("metadata/a", limits)):
            refusal = kv.refused(400, "POST", f"kv/{path}", body)
            assert next(iter(limits)) in refusal
            assert "marker" not in refusal
    assert "has passed" in kv.refused(400, "POST", "kv/data/a", {"data": {}, "options": {"expires_at": PAST}})
    kv.refused(404, "GET", "kv/metadata/a")


def test_a_rollback_needs_and_gives_no_read(kv):
    kv.write("kv/config", max_versions=2)
    put(kv, "a", "first")
    put(kv, "a", "second")
    answer = holder(kv, policy(rule("kv/rollback/a", "update"))).ok("POST", "kv/rollback/a", {"version": 1})
    assert (answer["data"]["version"], value_of(kv, "a")) == (3, "first")
    assert "first" not in json.dumps(answer)
    holder(kv, policy(rule("kv/data/a", "read update"))).refused(403, "POST", "kv/rollback/a", {"version": 2})


def test_a_rollback_is_refused_without_a_readable_version_or_the_right_cas(kv):
    for value in "123":
        put(kv, "a", value)
    kv.write("kv/delete/a", versions=[1])
    kv.write("kv/destroy/a", versions=[2])
    for number in (1, 2, 9):
        assert "cannot roll back" in kv.refused(400, "POST", "kv/rollback/a", {"version": number})
    assert "no version number" in kv.refused(400, "POST", "kv/rollback/a", {})
    kv.refused(404, "POST", "kv/rollback/absent", {"version": 1})
    body = {"version": 3, "options": {"cas": 3}}
    assert race(kv, 8, lambda it: it.status("POST", "kv/rollback/a", body)) == [200] + [400] * 7


def test_limits_survive_a_restart_and_each_extension_is_audited(new_server, tmp_path):
    log = tmp_path / "audit.log"
    server = new_server(audit=[{"file": {"log": {"options": {"file_path": str(log)}}}}]).start()
    root = server.initialise()
    root.write("sys/mounts/kv", type="kv-v2")
    put(root, "a")
    root.write("kv/rollback/a", version=1, options={"max_reads": 2})
    assert (root.status("HEAD", "kv/data/a"), value_of(root, "a")) == (200, "1")
    root.write("sys/policies/explain", path="a", token=root.token)
    root = server.restart().root()
    assert [root.status("GET", "kv/data/a") for _ in range(2)] == [200, 404]
    requests = [json.loads(line)["request"] for line in log.read_text().splitlines()]
    seen = {(it["operation"], it.get("path")) for it in requests}
    assert seen >= {("exists", "kv/data/a"), ("update", "kv/rollback/a"), ("update", "sys/policies/explain")}
    assert root.token not in log.read_text()

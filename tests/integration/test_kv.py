"""KV in both versions, and the cubbyhole."""

import json
import random
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig.policy import holder, policy, rule
from rig.util import wait_for


@pytest.fixture
def kv(ns):
    ns.write("sys/mounts/kv", type="kv-v2")
    return ns


def patch(client, path, body):
    return client.using({"Content-Type": "application/merge-patch+json"}).call("PATCH", path, body)


def test_a_secret_comes_back_with_the_values_written(kv):
    kv.write("sys/mounts/old", type="kv")
    text = r'{"tenth":0.1,"big":123456789012345678901234567890,"exact":1.10,"huge":1e400,"nul":"a\u0000b","é":"😀"}'
    kv.ok("POST", "kv/data/a", f'{{"data":{text}}}'.encode())
    kv.ok("POST", "old/a", text.encode())
    kv.ok("POST", "cubbyhole/a", text.encode())
    assert patch(kv, "kv/data/a", {"data": {}}).status_code == 200

    def exactly(document):
        return json.loads(document, parse_float=str, parse_int=str)

    for path in ("kv/data/a", "kv/data/a?version=1"):
        assert exactly(kv.call("GET", path).text)["data"]["data"] == exactly(text)
    for path in ("old/a", "cubbyhole/a"):
        assert exactly(kv.call("GET", path).text)["data"] == exactly(text)


def test_generated_histories_agree_with_a_model(kv):
    chance = random.Random(3)
    kv.write("kv/config", max_versions=3)
    model = {}  # by path, then by version: [value, "live" | "deleted" | "destroyed"]
    for step in range(250):
        path = chance.choice(["a", "a/1", "a/2", "b/c/d"])
        versions = model.get(path, {})
        current = max(versions, default=0)
        action = chance.choice(["write"] * 6 + ["delete", "undelete", "destroy"] * 2 + ["forget"])
        if action == "write":
            kv.write(f"kv/data/{path}", data={"step": step}, options={"cas": current})
            model[path] = {n: it for n, it in versions.items() if n > current - 2} | {current + 1: [step, "live"]}
        elif action == "forget":
            kv.ok("DELETE", f"kv/metadata/{path}")
            model.pop(path, None)
        else:
            number = current - chance.randint(0, 3)
            kv.write(f"kv/{action}/{path}", versions=[number])
            if number in versions and versions[number][1] != "destroyed":
                versions[number][1] = {"delete": "deleted", "undelete": "live", "destroy": "destroyed"}[action]

        number = max(1, current + 1 - chance.randint(0, 3))
        value, state = model.get(path, {}).get(number, (None, "absent"))
        reply = kv.call("GET", f"kv/data/{path}?version={number}")
        assert reply.status_code == (200 if state == "live" else 404)
        data = reply.json().get("data")
        assert (data is None) == (state == "absent")
        if data:
            assert data["data"] == ({"step": value} if state == "live" else None)
            assert data["metadata"]["destroyed"] == (state == "destroyed")
        if step % 10 == 0:
            details = kv.ok("SCAN", "kv/detailed-metadata")["data"].get("key_info", {})
            kept = {name: set(map(int, it["versions"])) for name, it in details.items()}
            assert kept == {name: set(it) for name, it in model.items()}


@pytest.mark.parametrize("guard", ["cas", "capability"])
def test_of_racing_creators_one_wins(kv, server, guard):
    token = holder(kv, policy(rule("kv/data/*", "create"))).token if guard == "capability" else kv.token

    def create(number):
        client = server.client().inside(kv.namespace).with_token(token)
        with client.http:
            options = {"cas": 0} if guard == "cas" else None
            return client.status("POST", "kv/data/a", {"data": {"by": number}, "options": options})

    with ThreadPoolExecutor(8) as pool:
        statuses = list(pool.map(create, range(8)))
    assert sorted(statuses) == [200] + [400 if guard == "cas" else 403] * 7
    assert kv.read("kv/data/a")["data"] == {"by": statuses.index(200)}


def test_a_refused_write_changes_nothing(kv):
    kv.write("kv/data/a", data={"value": 1})
    before = kv.read("kv/metadata/a")
    kv.refused(400, "POST", "kv/data/a", {"data": {"value": 2}, "options": {"cas": 0}})
    kv.refused(400, "POST", "kv/metadata/a", {"max_versions": 1, "custom_metadata": {"a": ""}})
    kv.refused(400, "POST", "kv/metadata/a", {"max_versions": 2**32 + 1, "custom_metadata": {"a": "b"}})
    assert kv.read("kv/metadata/a") == before


def test_data_writes_leave_the_metadata_version_alone(kv):
    kv.write("kv/data/a", data={"value": "1"}, options={"cas": 0})
    kv.write("kv/metadata/a", custom_metadata={"secret_rotation_info_id": 7}, metadata_cas=0)
    kv.write("kv/data/a", data={"value": "2"}, options=None)
    metadata = kv.read("kv/metadata/a")
    assert metadata["custom_metadata"] == {"secret_rotation_info_id": "7"}
    assert (metadata["current_metadata_version"], metadata["current_version"]) == (1, 2)


def test_a_version_is_deleted_when_its_time_comes(kv):
    kv.write("kv/metadata/a", delete_version_after="1s")
    kv.write("kv/data/a", data={"value": 1})
    wait_for("the expiry", lambda: kv.status("GET", "kv/data/a") == 404)
    kv.write("kv/metadata/a", delete_version_after=0)
    kv.write("kv/undelete/a", versions=[1])
    assert kv.read("kv/data/a")["data"] == {"value": 1}


def test_times_have_fractional_seconds_and_after_a_dot_lists_all(kv):
    times = [kv.write(f"kv/data/{name}", data={})["created_time"] for name in "ab"]
    assert all(re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d+Z", time) for time in times)
    assert kv.keys("kv/metadata?after=.") == ["a", "b"]


def test_pages_give_each_name_once(kv):
    names = ["a", "b-c", "b/a", "b/c/d", "c"]
    for name in names:
        kv.write(f"kv/data/{name}", data={})
    for method, expected in (("SCAN", names), ("LIST", ["a", "b-c", "b/", "c"])):
        seen = [""]
        while page := kv.call(method, f"kv/metadata?limit=2&after={seen[-1]}").json().get("data", {}).get("keys"):
            assert len(page) <= 2
            seen += page
        assert seen[1:] == expected


def test_a_prefix_is_no_pattern_and_names_keep_their_dots(kv):
    for name in ("abc/x", "a_c/a..b", "config"):
        kv.write(f"kv/data/{name}", data={"name": name})
    assert kv.keys("kv/metadata/a_c") == ["a..b"]
    assert kv.status("LIST", "kv/metadata/a%25") == 404
    assert kv.read("kv/data/config")["data"] == {"name": "config"}


def test_a_final_slash_does_not_get_past_a_deny(kv):
    kv.write("kv/data/a", data={"value": 1})
    user = holder(kv, policy(rule("kv/*", "read delete"), rule("kv/data/a", "deny")))
    for path in ("kv/data/a/", "kv/data//a", "kv/data/a%2F"):
        user.refused(403, "GET", path)
        user.refused(403, "DELETE", path)


def test_a_value_of_the_wrong_type_is_not_echoed(kv):
    for route, body in (
        ("data", {"data": "marker"}),
        ("data", {"data": {}, "options": {"cas": "marker"}}),
        ("metadata", {"custom_metadata": {"a": ["marker"]}}),
        ("metadata", {"custom_metadata": {"a": "marker\n"}}),
        ("destroy", {"versions": ["marker"]}),
    ):
        assert "marker" not in kv.refused(400, "POST", f"kv/{route}/a", body)


def test_each_token_has_a_cubbyhole_of_its_own(ns):
    one, other = (holder(ns, "# nothing", default=True) for _ in range(2))
    one.write("cubbyhole/d/a", value=1)
    assert one.keys("cubbyhole") == ["d/"]
    for client in (other, ns):
        assert client.status("GET", "cubbyhole/d/a") == client.status("LIST", "cubbyhole") == 404


def test_an_upgraded_secret_and_its_history_survive_a_restart(new_server):
    server = new_server().start()
    root = server.initialise()
    root.write("sys/mounts/kv", type="kv")
    root.write("kv/config", value="first")
    root.write("sys/mounts/kv/tune", options={"version": "2"})
    root.write("kv/config", max_versions=5)
    root.write("kv/data/config", data={"value": "second"})
    root.write("kv/metadata/config", custom_metadata={"a": "b"}, cas_required=True, delete_version_after="1h")
    paths = ["kv/config", "kv/metadata/config", "kv/data/config", "kv/data/config?version=1"]
    before = [root.read(path) for path in paths]
    assert before[-1]["data"] == {"value": "first"}
    root = server.restart().root()
    assert [root.read(path) for path in paths] == before

"""KV in both versions, and the cubbyhole."""

import random

import pytest

from rig.policy import holder, policy, rule
from rig.twin import await_version_2


@pytest.fixture
def kv2(twin):
    twin.prepare("POST", "sys/mounts/kv", {"type": "kv-v2"})
    await_version_2(twin)
    return twin


@pytest.fixture
def kv1(twin):
    twin.prepare("POST", "sys/mounts/kv", {"type": "kv"})
    return twin


def test_an_absent_secret(kv2):
    for route in ("data", "metadata", "subkeys"):
        kv2.get(f"kv/{route}/a")
        kv2.get(f"kv/{route}/")
    kv2.patch("kv/data/a", {"data": {}})
    kv2.patch("kv/data/a", {})
    kv2.patch("kv/metadata/a", {"max_versions": 1})
    kv2.patch("kv/metadata/a", {})
    kv2.delete("kv/data/a")
    kv2.delete("kv/metadata/a")
    kv2.delete("kv/metadata/")
    for route in ("delete", "undelete", "destroy"):
        kv2.post(f"kv/{route}/a", {"versions": [1]})
    for route in ("metadata", "detailed-metadata"):
        kv2.list(f"kv/{route}/a")
        kv2.scan(f"kv/{route}")


def test_writing_and_reading_versions(kv2):
    kv2.post("kv/data/a", {})
    kv2.post("kv/data/a", {"data": "text"}, differs=["kv-wording", "errors"])
    for cas in (1, "x", "0", 0, None, 1, -1):
        kv2.post("kv/data/a", {"data": {"cas": cas}, "options": {"cas": cas}})
    kv2.post("kv/data/a", {"data": None})
    kv2.get("kv/data/a")
    kv2.post("kv/data/a", {"data": {"b": {"c": 1.5, "d": {}, "e": {"f": [1]}}, "n": None}, "options": None, "odd": 1})
    for query in ("", "?version", "?version=1", "?version=9", "?version=-1"):
        kv2.get(f"kv/data/a{query}")
    kv2.get("kv/data/a?version=x")
    kv2.get("kv/data/a/", differs=["kv-final-slash", "status", "body"])
    for query in ("", "?depth=1", "?depth=2", "?version=1", "?version=9"):
        kv2.get(f"kv/subkeys/a{query}")
    kv2.patch("kv/data/a", {"data": {"b": {"c": None}, "z": {"q": None}}})
    kv2.patch("kv/data/a", {"data": {}, "options": {"cas": 1}})
    kv2.get("kv/data/a")
    kv2.get("kv/metadata/a")


def test_deleting_versions(kv2):
    for value in range(3):
        kv2.post("kv/data/a", {"data": {"value": value}})
    kv2.delete("kv/data/a")
    kv2.get("kv/data/a")
    kv2.get("kv/subkeys/a")
    kv2.patch("kv/data/a", {"data": {"value": 1}})
    for route in ("delete", "undelete", "destroy", "undelete"):
        kv2.post(f"kv/{route}/a", {})
        kv2.post(f"kv/{route}/a", {"versions": ["x"]}, differs=["kv-wording", "errors"])
        kv2.post(f"kv/{route}/a", {"versions": "1,3,99"})
        kv2.get("kv/data/a?version=1")
        kv2.get("kv/metadata/a")
    kv2.delete("kv/metadata/a")
    kv2.get("kv/data/a?version=2")


def test_metadata(kv2):
    for body in (
        {},
        {"metadata_cas": 1},
        {"max_versions": 1, "metadata_cas": 1},
        {"max_versions": 1, "metadata_cas": 0},
        {"max_versions": 2, "metadata_cas": 0},
        {"custom_metadata": {"a": 1, "b": True, "c": 1.5, "é": "ü ✓"}},
        {"custom_metadata": {"a": ""}},
        {"custom_metadata": {"a": None}},
        {"custom_metadata": {"a": "x\n"}},
        {"custom_metadata": {"a": "x" * 513}},
        {"custom_metadata": {str(number): "x" for number in range(65)}},
        {"max_versions": -1},
    ):
        kv2.post("kv/metadata/m", body)
        kv2.get("kv/metadata/m")
    for custom in ({"": "x"}, {"a" * 129: "x"}, {"a\n": "x"}, {"a": {}}):
        kv2.post("kv/metadata/m", {"custom_metadata": custom}, differs=["kv-wording", "errors"])
    kv2.get("kv/data/m")
    kv2.patch("kv/data/m", {"data": {"a": 1}})
    for body in (
        {"custom_metadata": {"a": None, "z": "5"}},
        {"metadata_cas": 1, "max_versions": 3},
        {"max_versions": None},
        {"custom_metadata": None},
        {"delete_version_after": "1h", "metadata_cas_required": True, "cas_required": True},
        {"max_versions": 4},
    ):
        kv2.patch("kv/metadata/m", body)
        kv2.get("kv/metadata/m")
    kv2.post("kv/data/m", {"data": {}})
    kv2.post("kv/data/m", {"data": {}, "options": {"cas": 0}})
    kv2.post("kv/metadata/n", {"max_versions": 1})
    kv2.patch("kv/metadata/n", {"custom_metadata": {"z": 5}}, differs=["kv-patch-number", "status", "errors"])
    kv2.post("kv/metadata/n", {"max_versions": -2}, differs=["kv-max-versions-range", "status", "errors"])


def test_config(kv2):
    kv2.get("kv/config")
    for body in (
        {},
        {"max_versions": 2, "cas_required": True, "delete_version_after": "1h", "metadata_cas_required": True},
        {"delete_version_after": -5},
        {"delete_version_after": 0},
    ):
        kv2.post("kv/config", body)
        kv2.get("kv/config")
    kv2.post("kv/config", {"max_versions": "many"})
    kv2.post("kv/data/a", {"data": {}})
    kv2.post("kv/metadata/a", {"max_versions": 1})
    kv2.post("kv/metadata/a", {"cas_required": False, "metadata_cas_required": False, "metadata_cas": 0})
    kv2.patch("kv/metadata/a", {"cas_required": False, "metadata_cas": 1})


def test_the_settings_of_mount_and_secret_combine(kv2):
    for name, (mount, secret) in enumerate([(2, 0), (2, 3), (3, 2), (1, 1), (-1, 2)]):
        kv2.post("kv/config", {"max_versions": abs(mount), "delete_version_after": mount * 3600})
        kv2.post(f"kv/metadata/{name}", {"max_versions": secret, "delete_version_after": secret * 3600})
        for _ in range(4):
            kv2.post(f"kv/data/{name}", {"data": {}})
        kv2.delete(f"kv/data/{name}")
        kv2.post(f"kv/undelete/{name}", {"versions": [4]})
        kv2.get(f"kv/metadata/{name}")


def test_lists(kv2):
    for path in ("a", "d/e", "d/f", "m"):
        kv2.post(f"kv/data/{path}", {"data": {}})
    for route in ("metadata", "detailed-metadata"):
        for rest in ("", "/", "/d", "/d/", "/a", "?after=a&limit=1", "?after=.", "?limit=-1", "?after=z"):
            kv2.list(f"kv/{route}{rest}")
        kv2.list(f"kv/{route}?limit=x")
        kv2.scan(f"kv/{route}/d")
        kv2.scan(f"kv/{route}", differs=["sorted-and-paged-lists", "data.keys"])
    kv2.scan("kv/metadata/d?limit=1", differs=["sorted-and-paged-lists", "data.keys"])
    kv2.post("kv/data/d", {"data": {}})
    kv2.list("kv/detailed-metadata", differs=["kv-folder-details", "data.key_info.d/"])


def test_paths_and_operations_that_version_2_lacks(kv2):
    for method in ("GET", "POST", "DELETE", "LIST", "SCAN"):
        kv2.call(method, "kv/other")
    kv2.patch("kv/other", {})
    for path in ("", "data", "metadata", "subkeys", "delete", "undelete", "destroy", "detailed-metadata/a", "delete/a"):
        kv2.get(f"kv/{path}")
    kv2.list("kv/data")
    kv2.delete("kv/config")
    kv2.post("kv/subkeys/a", {})


def test_what_counts_as_create(kv2):
    kv2.post("kv/metadata/bare", {"max_versions": 1})
    for capability in ("create", "update"):
        user = holder(kv2, policy(rule("kv/*", capability)))
        user.post("kv/config", {})
        user.post("kv/data/bare", {"data": {}})
        user.post(f"kv/data/new-{capability}", {"data": {}})
        user.post(f"kv/metadata/other-{capability}", {"max_versions": 1})
        user.post("kv/destroy/absent", {"versions": [1]})


def test_generated_histories(kv2):
    chance = random.Random(7)
    for step in range(120):
        name, versions = chance.choice("ab"), {"versions": [chance.randint(1, 12) for _ in range(3)]}
        method, route, body = chance.choice(
            [("POST", "data", {"data": {"step": step}})] * 3
            + [("POST", route, versions) for route in ("delete", "undelete", "destroy")]
            + [("DELETE", "data", None), ("POST", "metadata", {"max_versions": chance.randint(0, 4)})]
        )
        kv2.call(method, f"kv/{route}/{name}", body)
        kv2.get(chance.choice([f"kv/metadata/{name}", f"kv/data/{name}?version={chance.randint(0, 12)}"]))


@pytest.mark.parametrize("mount", ["kv", "cubbyhole"])
def test_unversioned_secrets(kv1, mount):
    user = holder(kv1, policy(rule("kv/*", "create read update delete list scan patch")), default=True)
    user.scan(mount)
    for body in ({"ttl": "1h"}, {"lease": "30"}, {"ttl": "x", "lease": "1m"}, {"ttl": 0}, {"ttl": 5.5}, {"limit": []}):
        user.post(f"{mount}/a", body)
        user.get(f"{mount}/a")
    user.post(f"{mount}/d/e", {"path": {"nested": None}})
    user.get(f"{mount}/d/e")
    for rest in ("", "/", "/d", "/absent"):
        user.list(mount + rest)
    user.list(f"{mount}?limit=1", differs=["sorted-and-paged-lists", "data.keys", "warnings"])
    user.get(f"{mount}/a/", differs=["kv-final-slash", "status", "body"])
    user.scan(mount)
    user.patch(f"{mount}/a", {"a": 1})
    for _ in range(2):
        user.delete(f"{mount}/d/e")
    user.get(f"{mount}/d/e")
    user.list(mount)
    mistake = ["missing-input-is-400", "status"] if mount == "cubbyhole" else []
    user.post(f"{mount}/a", {}, differs=mistake)
    user.get(f"{mount}/", differs=mistake)


def test_an_upgrade_keeps_the_secrets(kv1):
    kv1.post("kv/d/a", {"value": 1})
    kv1.prepare("POST", "sys/mounts/kv/tune", {"options": {"version": "2"}})
    await_version_2(kv1)
    kv1.get("kv/data/d/a")
    kv1.get("kv/metadata/d/a")
    kv1.post("kv/data/d/a", {"data": {"value": 2}, "options": {"cas": 1}})
    kv1.get("kv/data/d/a?version=1")
    kv1.scan("kv/metadata")

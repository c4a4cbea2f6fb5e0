import pytest

LOCK, UNLOCK = "sys/namespaces/api-lock/lock", "sys/namespaces/api-lock/unlock"
ANYTHING = 'path "*" { capabilities = ["create", "read", "update", "list"] }'


def test_create_read_and_patch(twin):
    twin.post("sys/namespaces/a", {"custom_metadata": None})
    twin.post("sys/namespaces/a", {"custom_metadata": {"x": "y"}})
    twin.get("sys/namespaces/a")
    twin.get("sys/namespaces/a/")
    twin.get("sys/namespaces/A")
    twin.post("sys/namespaces/a", {"custom_metadata": {"x": 1}})
    for metadata in ({"z": "1"}, {"x": None}, None):
        twin.patch("sys/namespaces/a", {"custom_metadata": metadata})
        twin.patch("sys/namespaces/a", {})
    twin.patch("sys/namespaces/a", {"custom_metadata": {"x": 3}}, differs=["namespace-wording", "errors"])
    twin.patch("sys/namespaces/absent", {})


@pytest.mark.parametrize("name", ["a/b", "root", "sys", "auth", "identity", "cubbyhole", "audit", "a b", "a+", "a*"])
def test_refused_names(root_twin, name):
    root_twin.post(f"sys/namespaces/{name}", {})


def test_the_name_root_on_every_operation(twin):
    twin.get("sys/namespaces/root")
    twin.patch("sys/namespaces/root", {})
    twin.delete("sys/namespaces/root")
    twin.post(f"{LOCK}/root")


def test_a_mount_is_in_the_way(twin):
    twin.prepare("POST", "sys/mounts/m/n", {"type": "kv"})
    twin.post("sys/namespaces/m", {})


def test_list_scan_and_delete(twin):
    twin.list("sys/namespaces")
    twin.scan("sys/namespaces")
    twin.get("sys/internal/ui/namespaces")
    twin.post("sys/namespaces/a", {})
    twin.post("a/sys/namespaces/b", {})
    twin.list("sys/namespaces")
    twin.scan("sys/namespaces")
    twin.get("sys/internal/ui/namespaces")
    twin.with_token("").get("sys/internal/ui/namespaces", differs=["namespace-caller-mistakes", "status", "errors"])
    twin.list("sys/namespaces?after=a/", differs=["namespace-paging", "status", "body"])
    twin.list("sys/namespaces/a")
    twin.delete("sys/namespaces/a")
    twin.delete("sys/namespaces/absent")
    twin.delete("absent/sys/namespaces/b")
    twin.delete("a/sys/namespaces/b")


def test_locking(root_twin, twin):
    twin.prepare("POST", "sys/namespaces/a")
    twin.prepare("POST", "a/sys/namespaces/b")
    twin.prepare("POST", "sys/policies/acl/anything", {"policy": ANYTHING})
    plain = twin.with_token(twin.prepare("POST", "auth/token/create", {"policies": "anything"})["auth"]["client_token"])
    root_twin.post(LOCK)
    root_twin.post(UNLOCK)
    twin.post(f"{LOCK}/absent")
    twin.post(f"{UNLOCK}/a", {"unlock_key": "x"})

    key = twin.post(f"{LOCK}/a", varies=["data.unlock_key"])["data"]["unlock_key"]
    twin.post(f"{LOCK}/a")
    twin.post(f"{LOCK}/a/b")
    twin.get("sys/namespaces/a")
    twin.get("a/sys/mounts")
    twin.get("a/b/nowhere")
    twin.post(f"{UNLOCK}/a/b", {"unlock_key": key})
    plain.post(f"{UNLOCK}/a", {"unlock_key": "x"})
    plain.post(f"{UNLOCK}/a", {}, differs=["namespace-caller-mistakes", "status"])
    plain.post(f"a/{UNLOCK}", {"unlock_key": key})

    twin.post(f"a/b/{LOCK}", varies=["data.unlock_key"])
    twin.post(f"{UNLOCK}/a/b")
    twin.post(f"a/{LOCK}", {"path": "b"}, differs=["lock-path-field", "status", "body"])

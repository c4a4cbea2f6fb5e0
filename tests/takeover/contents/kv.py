"""KV mounts of both versions, with every state that a secret and its versions can be in."""

from rig.client import Client
from rig.util import wait_for

DATA = {"text": 'naïve "quoted" <tag> \u2028 \0', "big": 2**50, "small": 0.1, "nested": {"list": [1, None, True]}}
ODD_NAME = "odd/ünï côde|1/x.temp"


def put(client: Client, path: str, /, **data) -> None:
    client.write(f"kv2/data/{path}", data=data)


def mount_v2(client: Client, path: str) -> None:
    client.write(f"sys/mounts/{path}", type="kv", options={"version": "2"})
    await_upgrade(client, path)


def await_upgrade(client: Client, path: str) -> None:
    wait_for("the upgrade", lambda: client.status("GET", f"{path}/config") == 200)


def fill(bao: Client) -> dict:
    for mount in "kv1", "kv-upgraded", "kv-upgraded-later":
        bao.write(f"sys/mounts/{mount}", type="kv")
        for path in "plain", "plain/below", "leaving", ODD_NAME:
            bao.write(f"{mount}/{path}", **DATA, path=path)
    bao.write("sys/mounts/kv-upgraded/tune", options={"version": "2"})
    await_upgrade(bao, "kv-upgraded")
    for mount in "kv2", "kv-unused", "kv-timed":
        mount_v2(bao, mount)

    for path in "plain", "plain/below", "leaving", ODD_NAME:
        put(bao, path, **DATA)
    for number in range(13):
        put(bao, "history", number=number)
    bao.write("kv2/delete/history", versions=[5, 6])
    bao.write("kv2/undelete/history", versions=[6])
    bao.write("kv2/destroy/history", versions=[7])
    for path in "deleted", "destroyed":
        put(bao, path, value="older")
        put(bao, path, value="newer")
    bao.ok("DELETE", "kv2/data/deleted")
    bao.write("kv2/destroy/destroyed", versions=[2])
    settings = {"max_versions": 3, "cas_required": True, "delete_version_after": "2400h", "metadata_cas_required": True}
    bao.write("kv2/metadata/only-metadata", custom_metadata={"owner": "a", "team": "ü"}, metadata_cas=0, **settings)
    bao.write("kv-timed/config", **settings)
    bao.write("kv-timed/data/a", data={"a": "b"}, options={"cas": 0})
    return {"mounts": {"kv1": 1, "kv-upgraded-later": 1, "kv-upgraded": 2, "kv2": 2, "kv-unused": 2, "kv-timed": 2}}


def names(client: Client, folder: str) -> list[str]:
    """Folder by folder, since a scan's order differs."""
    reply = client.call("LIST", folder)
    found = []
    for name in reply.json()["data"]["keys"] if reply.status_code == 200 else []:
        found += [name + below for below in names(client, folder + name)] if name.endswith("/") else [name]
    return found


def answer(client: Client, path: str) -> tuple:
    reply = client.call("GET", path)
    return reply.status_code, reply.json().get("data")


def read(client: Client, state: dict) -> dict:
    found = {}
    for mount, version in ((f"{path}/", version) for path, version in state["mounts"].items()):
        if version == 1:
            found |= {mount + name: answer(client, mount + name) for name in names(client, mount)}
            continue
        found[f"{mount}config"] = client.read(f"{mount}config")
        for name in names(client, f"{mount}metadata/"):
            metadata = found[f"{mount}metadata/{name}"] = client.read(f"{mount}metadata/{name}")
            for path in (f"{mount}data/{name}?version={number}" for number in metadata["versions"]):
                found[path] = answer(client, path)
    assert found[f"kv2/data/{ODD_NAME}?version=1"][1]["data"] == DATA
    return found


def use(client: Client, _state: dict) -> None:
    client.write("kv2/undelete/deleted", versions=[2])
    assert client.read("kv2/data/deleted")["data"] == {"value": "newer"}
    assert client.write("kv2/data/history", data={"a": 1}, options={"cas": 13})["version"] == 14
    assert sorted(map(int, client.read("kv2/metadata/history")["versions"])) == list(range(5, 15))
    assert "check-and-set" in client.refused(400, "POST", "kv-timed/data/a", {"data": {}})


def churn(bao: Client, _state: dict, n: int) -> None:
    put(bao, "churn/updated", round=n)
    put(bao, f"churn/{n}", round=n)
    bao.ok("DELETE", f"kv2/metadata/churn/{n - 2}")
    bao.write("kv2/destroy/churn/updated", versions=[max(n - 3, 1)])
    bao.write(f"kv1/churn/{n}", round=n)
    bao.ok("DELETE", f"kv1/churn/{n - 2}")


def change(coffer: Client, state: dict) -> None:
    put(coffer, "plain", changed=True)
    put(coffer, "new/deep/ünï côde", **DATA)
    put(coffer, "history", number="dropping one")
    coffer.write("kv2/destroy/history", versions=[9])
    coffer.write("kv2/delete/history", versions=[10])
    coffer.write("kv2/metadata/plain/below", custom_metadata={"added": "later"}, max_versions=4)
    coffer.ok("DELETE", "kv2/metadata/leaving")
    coffer.write("kv2/config", max_versions=7, delete_version_after="-1s")
    coffer.write("kv-unused/data/first", data={"a": "b"})
    coffer.write("kv1/plain", changed=True)
    coffer.write("kv1/new/one", **DATA)
    coffer.ok("DELETE", "kv1/leaving")
    coffer.write("sys/mounts/kv-upgraded-later/tune", options={"version": "2"})
    coffer.write("kv-upgraded-later/data/plain", data={"after": "the upgrade"})
    coffer.ok("DELETE", "kv-upgraded-later/metadata/leaving")
    mount_v2(coffer, "kv-new")
    coffer.write("kv-new/data/a/b", data=DATA)
    state["mounts"] |= {"kv-upgraded-later": 2, "kv-new": 2}

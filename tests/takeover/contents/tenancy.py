"""Namespaces and mounts, with all that can be set on them."""

from rig.client import Client
from rig.util import wait_for

TUNING = {
    "default_lease_ttl": "90m",
    "max_lease_ttl": "9h",
    "description": "tuned",
    "listing_visibility": "unauth",
    "audit_non_hmac_request_keys": ["a"],
    "audit_non_hmac_response_keys": ["b"],
    "passthrough_request_headers": ["X-One"],
    "allowed_response_headers": ["X-Two"],
}
LOCKOUT = {"lockout_threshold": "7", "lockout_duration": "20m", "lockout_counter_reset_duration": "5m"}


def below(client: Client, path: str) -> Client:
    return client.inside(f"{client.namespace}/{path}".lstrip("/"))


def delete_namespace(client: Client, name: str) -> None:
    client.call("DELETE", f"sys/namespaces/{name}")
    wait_for("the deletion", lambda: client.status("GET", f"sys/namespaces/{name}") == 404)


def add_namespace(client: Client, name: str) -> Client:
    child = client.new_namespace(name)
    child.write("sys/mounts/plain", type="kv")
    child.write("plain/a", value=child.namespace)
    return child


def fill(bao: Client) -> dict:
    top = bao.new_namespace("tenancy")
    top.write("sys/namespaces/described", custom_metadata={"owner": "ü"})
    for name in "leaving", "replaced", "locked", "unlocked-later":
        add_namespace(top, name)
    add_namespace(add_namespace(top, "parent"), "child")
    keys = {
        name: top.write(f"sys/namespaces/api-lock/lock/{name}")["unlock_key"] for name in ("locked", "unlocked-later")
    }

    for path in "deep/er/path", "leaving-mount", "moving", "wandering-0":
        top.write(f"sys/mounts/{path}", type="kv")
        top.write(f"{path}/a", value=path)
    top.write("sys/mounts/flagged", type="kv", local=True, seal_wrap=True, config={"force_no_cache": True})
    top.write("sys/mounts/flagged/tune", **TUNING)
    top.write("sys/auth/tuned", type="approle", local=True)
    top.write("sys/auth/tuned/tune", **TUNING, token_type="batch", user_lockout_config=LOCKOUT)
    top.write("sys/auth/token/tune", default_lease_ttl="2h")
    return {"unlock keys": keys}


def describe(client: Client) -> dict:
    if client.status("GET", "sys/mounts") == 503:
        return {"is locked": True}
    found = {"mounts": client.read("sys/mounts"), "auth": client.read("sys/auth")}
    for path, mount in found["mounts"].items():
        if mount["type"] == "kv":
            found[path] = client.call("GET", f"{path}a").json().get("data")
    for name in client.call("LIST", "sys/namespaces").json().get("data", {}).get("keys", []):
        found[name] = client.read(f"sys/namespaces/{name.rstrip('/')}"), describe(below(client, name.rstrip("/")))
    return found


def read(client: Client, _state: dict) -> dict:
    return describe(below(client, "tenancy"))


def use(client: Client, state: dict) -> None:
    top = below(client, "tenancy")
    top.refused(400, "POST", "sys/namespaces/api-lock/unlock/locked", {"unlock_key": "another"})
    top.write("sys/namespaces/api-lock/unlock/locked", unlock_key=state["unlock keys"]["locked"])
    assert below(top, "locked").read("plain/a") == {"value": below(top, "locked").namespace}


def churn(bao: Client, _state: dict, n: int) -> None:
    top = below(bao, "tenancy")
    delete_namespace(top, "replaced")
    add_namespace(top, "replaced").write("plain/a", value=n)
    top.write("sys/namespaces/described", custom_metadata={"round": str(n)})
    top.ok("DELETE", "sys/mounts/again")
    top.write("sys/mounts/again", type="kv", description=str(n))
    top.write("again/a", value=n)
    top.write("sys/mounts/moving/tune", max_lease_ttl=f"{n + 1}h")
    move = top.write("sys/remount", **{"from": f"wandering-{n}", "to": f"wandering-{n + 1}"})
    status = f"sys/remount/status/{move['migration_id']}"
    wait_for("the move", lambda: top.read(status)["migration_info"]["status"] == "success")


def change(coffer: Client, state: dict) -> None:
    top = below(coffer, "tenancy")
    delete_namespace(top, "leaving")
    delete_namespace(top, "replaced")
    add_namespace(add_namespace(top, "replaced"), "new")
    top.write("sys/namespaces/described", custom_metadata={"owner": "another"})
    top.write("sys/namespaces/api-lock/unlock/unlocked-later", unlock_key=state["unlock keys"]["unlocked-later"])
    top.write("sys/namespaces/api-lock/lock/parent")
    top.ok("DELETE", "sys/mounts/leaving-mount")
    top.write("sys/remount", **{"from": "moving", "to": "moved"})
    top.write("sys/mounts/flagged/tune", description="tuned again", default_lease_ttl="system")
    top.write("sys/auth/added", type="approle", config={"token_type": "default-batch"})

"""Connections and roles of the `database` engine. What needs a database that answers is in test_engines.py."""

from rig.client import Client
from rig.database import CREATE

CONNECTION = {
    "plugin_name": "postgresql-database-plugin",
    "connection_url": "postgresql://{{username}}:{{password}}@127.0.0.1:1/app",
    "username": "admin",
    "password": "secret",
    "verify_connection": False,
}


def fill(bao: Client) -> dict:
    bao.write("sys/mounts/unreached-db", type="database")
    more = {"allowed_roles": "a,b*", "root_rotation_statements": ["SELECT 1"], "max_open_connections": 3}
    statements = {f"{verb}_statements": [f"SELECT '{verb}'"] for verb in ("revocation", "renew", "rollback")}
    for name in "kept", "leaving":
        bao.write(f"unreached-db/config/{name}", **CONNECTION, **more, password_authentication="scram-sha-256")
        role = {"db_name": name, "creation_statements": [CREATE, "SELECT 2"], "default_ttl": "1h", "max_ttl": "2h"}
        bao.write(f"unreached-db/roles/{name}", **role, **statements)
    return {}


def read(client: Client, _state: dict) -> dict:
    folders = "unreached-db/config", "unreached-db/roles"
    return {f"{folder}/{name}": client.read(f"{folder}/{name}") for folder in folders for name in client.keys(folder)}


def churn(bao: Client, _state: dict, n: int) -> None:
    bao.write(f"unreached-db/roles/churn-{n}", db_name="kept", default_ttl=n + 1)
    bao.ok("DELETE", f"unreached-db/roles/churn-{n - 2}")


def change(coffer: Client, _state: dict) -> None:
    coffer.write("unreached-db/config/new", **CONNECTION)
    coffer.write("unreached-db/config/kept", allowed_roles="*", verify_connection=False)
    coffer.write("unreached-db/roles/new", db_name="new", creation_statements=CREATE)
    coffer.write("unreached-db/roles/kept", max_ttl="3h")
    for folder in "config", "roles":
        coffer.ok("DELETE", f"unreached-db/{folder}/leaving")

"""The `database` engine and the leases on its users. Both servers manage the same PostgreSQL database."""

import pytest

from rig.database import CREATE, Database

WORDING = ["database-wording", "errors"]
MISTAKE = ["database-callers-mistake", "status"]
UNSUPPORTED = ["database-unsupported", "status", "errors"]
ACCOUNT = ["data.username", "data.password"]


@pytest.fixture
def database(postgres):
    return Database(postgres)


@pytest.fixture
def db(twin, database):
    twin.prepare("POST", "sys/mounts/db", {"type": "database"})
    twin.post("db/config/pg", database.config(allowed_roles="app*,s"))
    return twin


def test_connections(db, database):
    db.get("db/config/pg")
    db.get("db/config/none")
    db.post("db/config/new")
    db.post("db/config/new", {"plugin_name": "postgresql-database-plugin"})
    for wrong in (
        {"plugin_name": "other"},
        {"plugin_version": "v1.0.0"},
        {"password": "wrong"},
        {"username_template": "{{"},
        {"username_template": "{{.Other}}"},
        {"password_authentication": "other"},
        {"max_open_connections": "many"},
    ):
        db.post("db/config/new", database.config(**wrong), differs=WORDING)
    db.post("db/config/refused", database.config(password_policy="a"), differs=UNSUPPORTED)
    db.delete("db/config/refused")
    options = {"verify_connection": False, "max_open_connections": 2, "password_authentication": "scram-sha-256"}
    db.post("db/config/new", database.config(password="wrong", **options))
    db.post("db/config/new", {"verify_connection": False, "root_rotation_statements": "SELECT 1, 2"})
    db.get("db/config/new")
    spelled = {"connection_url": f"postgres://postgres:secret@127.0.0.1:{database.postgres.port}/{database.name}"}
    db.post("db/config/url", spelled | {"plugin_name": "postgresql-database-plugin"}, differs=[WORDING[0], "warnings"])
    db.get("db/config/url")
    db.post("db/rotate-root/url", differs=MISTAKE)
    db.list("db/config")
    db.post("db/reset/pg")
    db.post("db/reset/none", differs=MISTAKE)
    db.post("db/rotate-root/none", differs=MISTAKE)
    # The user `postgres` is let in without a password, so neither server locks the other out.
    db.post("db/config/root", database.config(username="postgres"))
    db.post("db/rotate-root/root")
    db.get("db/config/root")
    db.delete("db/config/pg")
    db.delete("db/config/pg")


def test_roles(db):
    db.list("db/roles")
    db.post("db/roles/app")
    db.post("db/roles/app", {"db_name": "pg"})
    db.get("db/roles/app")
    db.get("db/creds/app", differs=MISTAKE)
    db.post("db/roles/app", {"db_name": ""})
    db.post("db/roles/app", {"credential_type": "other"}, differs=WORDING)
    db.post("db/roles/app", {"creation_statements": "wrong", "renew_statements": ["a", "b"], "max_ttl": "1h"})
    db.get("db/roles/app")
    db.get("db/creds/app", differs=[*MISTAKE, *WORDING])
    db.post("db/roles/barred", {"db_name": "pg"})
    db.get("db/creds/barred", differs=MISTAKE)
    db.post("db/roles/lost", {"db_name": "none"})
    db.get("db/creds/lost", differs=MISTAKE)
    db.get("db/creds/none")
    db.list("db/roles")
    db.list("db/roles?after=app&limit=1")
    db.post("db/roles/key", {"db_name": "pg", "credential_type": "rsa_private_key"}, differs=UNSUPPORTED)
    db.delete("db/roles/app")
    db.get("db/roles/app")


def test_leases(db, database):
    db.prepare(
        "POST", "db/roles/app", {"db_name": "pg", "creation_statements": CREATE, "default_ttl": 100, "max_ttl": 200}
    )
    lease = {"lease_id": db.get("db/creds/app", varies=ACCOUNT)["lease_id"]}
    db.post("sys/leases/lookup", lease)
    db.post("sys/leases/renew", lease)
    db.post("sys/leases/renew", lease | {"increment": 500}, varies=["warnings"])
    db.post("sys/leases/lookup", lease)
    db.list("sys/leases/lookup/db/creds")
    db.post("sys/leases/revoke", lease)
    db.post("sys/leases/renew", lease)
    assert database.leased_users() == []

    db.prepare("POST", "sys/policies/acl/any", {"policy": 'path "*" { capabilities = ["read"] }'})
    for options in ({"type": "batch", "ttl": 50}, {"num_uses": 1}):
        token = db.prepare("POST", "auth/token/create", options | {"policies": ["any"]})["auth"]["client_token"]
        db.with_token(token).get("db/creds/app", varies=ACCOUNT)
    db.post("sys/leases/revoke-prefix/db/creds")

    db.prepare("POST", "db/roles/app", {"default_ttl": 300, "revocation_statements": "wrong"})
    lease = {"lease_id": db.get("db/creds/app", varies=ACCOUNT)["lease_id"]}
    db.prepare("DELETE", "db/roles/app")
    db.post("sys/leases/renew", lease, differs=WORDING)
    db.post("sys/leases/revoke", lease, differs=WORDING)
    db.post("sys/leases/revoke-force/db")
    db.post("sys/leases/lookup", lease)


def test_static_roles(db, database):
    role = {"db_name": "pg", "username": database.user, "rotation_period": 60}
    for wrong in ({}, {"db_name": "pg"}, {"db_name": "pg", "username": "a"}, role | {"rotation_period": 1}):
        db.post("db/static-roles/s", wrong)
    db.post("db/static-roles/s", role | {"db_name": "none"}, differs=MISTAKE)
    db.post("db/static-roles/barred", role, differs=MISTAKE)
    db.post("db/static-roles/s", role | {"username": "absent"}, differs=[*MISTAKE, *WORDING])
    db.list("db/static-roles")
    db.post("db/static-roles/s", role)
    db.post("db/roles/s", {"db_name": "pg"})
    db.post("db/static-roles/s", {"username": "other"})
    db.post("db/static-roles/s", role | {"rotation_statements": "ALTER ROLE \"{{name}}\" PASSWORD '{{password}}'"})
    db.get("db/static-roles/s")
    db.get("db/static-creds/s", varies=["data.password"])
    db.post("db/rotate-role/s")
    db.list("db/static-roles")
    db.delete("db/static-roles/s")
    db.delete("db/static-roles/s")
    db.get("db/static-roles/s")
    db.get("db/static-creds/s")
    db.post("db/rotate-role/s")

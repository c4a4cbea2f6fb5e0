"""The statuses and texts by which widely used clients decide what to do. No difference is allowed here."""

import pytest

from rig.client import wrapped
from rig.database import CREATE, Database
from rig.twin import await_version_2


def outcome(answer):
    return answer.status, *answer.get("errors", [])


def token_of(twin, **fields):
    return twin.prepare("POST", "auth/token/create", fields)["auth"]


@pytest.mark.parametrize("method", ["GET", "POST", "DELETE", "LIST", "SCAN"])
def test_gitlab_compares_a_denial_whole(twin, method):
    twin.prepare("POST", "sys/mounts/kv", {"type": "kv-v2"})
    weak = twin.with_token(token_of(twin, policies=["none"])["client_token"])
    for path in ("kv/metadata/a", "absent/a", "sys/policies/acl/a", "sys/auth/a"):
        assert outcome(weak.call(method, path)) == (403, wrapped("permission denied"))
        for token in ("", "unknown"):
            assert outcome(twin.with_token(token).call(method, path)) == (403, "permission denied")


def test_only_a_route_that_needs_a_token_wraps_its_errors(twin):
    twin.prepare("POST", "sys/mounts/t", {"type": "transit"})
    twin.prepare("POST", "sys/auth/jwt", {"type": "jwt"})
    assert outcome(twin.get("t/absent")) == (404, wrapped("unsupported path"))
    assert outcome(twin.delete("t/random")) == (405, wrapped("unsupported operation"))
    assert outcome(twin.delete("auth/jwt/login")) == (405, "unsupported operation")
    assert outcome(twin.post("t/keys/absent/rotate")) == (400, "key not found")
    assert twin.get("absent/a")["errors"][0].startswith("no handler for route")


def test_terraform_finds_that_a_secret_id_or_its_role_is_gone(twin):
    twin.prepare("POST", "sys/auth/approle", {"type": "approle"})
    role = "auth/approle/role/app"
    twin.prepare("POST", role, {"token_ttl": 60})
    accessor = {"secret_id_accessor": twin.post(f"{role}/secret-id")["data"]["secret_id_accessor"]}
    twin.post(f"{role}/secret-id-accessor/destroy", accessor)
    assert (
        twin.post(f"{role}/secret-id-accessor/lookup", accessor, differs=["token-wording", "data.error"]).status == 404
    )
    twin.delete(role)
    gone = twin.post(f"{role}/secret-id-accessor/lookup", accessor)
    assert outcome(gone) == (500, wrapped('role "app" does not exist'))
    assert twin.get(role).status == 404
    twin.delete("sys/auth/approle")
    assert twin.post(f"{role}/secret-id-accessor/lookup", accessor).status == 404
    assert twin.delete(role).status == 404


def test_terraform_finds_that_a_token_is_gone(twin):
    accessor = {"accessor": token_of(twin)["accessor"]}
    twin.post("auth/token/revoke-accessor", accessor)
    assert outcome(twin.post("auth/token/lookup-accessor", accessor)) == (400, wrapped("invalid accessor"))


def test_terraform_finds_that_a_mount_or_an_audited_header_is_gone(twin, root_twin):
    assert outcome(twin.get("sys/mounts/gone")) == (400, "No secret engine mount at gone/")
    assert outcome(twin.get("sys/auth/gone")) == (400, "No auth engine at gone/")
    header = root_twin.get("sys/config/auditing/request-headers/gone")
    assert outcome(header) == (400, "Could not find header in config")


def test_terraform_retries_the_deletion_of_a_parent_on_400(twin):
    twin.new_namespace("parent").new_namespace("child")
    assert twin.delete("sys/namespaces/parent").status == 400
    assert twin.get("sys/namespaces/gone").status == 404


def test_the_secrets_operator_finds_that_a_lease_is_gone(twin, root_twin, postgres):
    twin.prepare("POST", "sys/mounts/db", {"type": "database"})
    twin.prepare("POST", "db/config/pg", Database(postgres).config(allowed_roles="app"))
    twin.prepare("POST", "db/roles/app", {"db_name": "pg", "creation_statements": CREATE})
    lease = {"lease_id": twin.prepare("GET", "db/creds/app")["lease_id"]}
    twin.put("sys/leases/revoke", lease)
    assert outcome(twin.put("sys/leases/renew", lease)) == (400, "lease not found")
    for client in (twin, root_twin):
        for never_issued in ("db/creds/app/" + "x" * 24, "db/creds/app/" + "x" * 24 + ".AbC123"):
            assert outcome(client.put("sys/leases/renew", {"lease_id": never_issued})) == (400, "lease not found")


def test_the_agent_and_the_operators_log_in_again_on_403(twin):
    own = twin.with_token(token_of(twin, ttl=60)["client_token"])
    own.post("auth/token/revoke-self")
    assert outcome(own.get("auth/token/lookup-self")) == (403, "permission denied")
    assert outcome(own.put("auth/token/renew-self")) == (403, "permission denied")
    assert own.get("sys/internal/ui/mounts/kv").status == 403


def test_external_secrets_and_hvac_tell_a_deleted_version_from_an_absent_secret(twin):
    twin.prepare("POST", "sys/mounts/kv", {"type": "kv-v2"})
    await_version_2(twin)
    assert outcome(twin.get("kv/data/a")) == outcome(twin.list("kv/metadata")) == (404,)
    assert twin.patch("kv/data/a", {"data": {"a": "b"}}).status == 404
    twin.post("kv/data/a", {"data": {"a": "b"}})
    twin.delete("kv/data/a")
    deleted = twin.get("kv/data/a")
    assert deleted.status == 404
    assert deleted["data"]["metadata"]["deletion_time"]

"""Namespaces, mounts, quotas and identities through the `bao` command and hvac."""

import hvac
import pytest


def test_the_command_manages_and_locks_namespaces(ns, cli):
    cli("namespace", "create", "-custom-metadata=a=b", "team")
    cli("namespace", "patch", "-custom-metadata=c=d", "-remove-custom-metadata=a", "team")
    assert cli.json("namespace", "lookup", "team")["custom_metadata"] == {"c": "d"}
    assert cli.json("namespace", "list") == ["team/"]
    key = cli.json("namespace", "lock", "team")["unlock_key"]
    assert ns.status("GET", "team/sys/mounts") == 503
    cli("namespace", "unlock", f"-unlock-key={key}", "team")
    assert ns.status("GET", "team/sys/mounts") == 200
    cli("namespace", "delete", "team")
    assert ns.status("GET", "sys/namespaces/team") == 404


@pytest.mark.parametrize(("command", "kind", "prefix"), [("secrets", "kv", ""), ("auth", "jwt", "auth/")])
def test_the_command_manages_mounts(cli, command, kind, prefix):
    cli(command, "enable", "-path=a/b", "-description=d", "-max-lease-ttl=2h", kind)
    cli(command, "tune", "-default-lease-ttl=1h", "-listing-visibility=unauth", "a/b/")
    assert "Success! Finished moving" in cli(command, "move", f"{prefix}a/b", f"{prefix}c")
    listed = cli.json(command, "list")["c/"]
    assert (listed["description"], listed["config"]["default_lease_ttl"]) == ("d", 3600)
    cli(command, "disable", "c")
    assert "c/" not in cli(command, "list", "-detailed")


def test_the_command_writes_identities(cli):
    entity = cli.json("write", "identity/entity", "name=bob", "metadata=a=b", "metadata=c=d", "policies=p")["data"][
        "id"
    ]
    cli("write", "identity/group", "name=team", f"member_entity_ids={entity}")
    assert cli.json("read", "identity/entity/name/bob")["data"]["metadata"] == {"a": "b", "c": "d"}
    assert cli.json("read", "identity/group/name/team")["data"]["member_entity_ids"] == [entity]


def test_hvac_manages_namespaces_and_mounts(hvac_client):
    system = hvac_client.sys
    system.create_namespace("team")
    assert system.list_namespaces()["data"]["keys"] == ["team/"]
    system.delete_namespace("team")

    system.enable_secrets_engine("kv", path="a", options={"version": 2})
    system.tune_mount_configuration("a", default_lease_ttl=60, audit_non_hmac_request_keys=["k"])
    system.move_backend("a", "b")
    assert system.read_mount_configuration("b")["data"]["default_lease_ttl"] == 60
    system.disable_secrets_engine("b")
    assert "b/" not in system.list_mounted_secrets_engines()["data"]

    system.enable_auth_method("jwt")
    system.tune_auth_method("jwt", max_lease_ttl="1h")
    assert system.read_auth_method_tuning("jwt")["data"]["max_lease_ttl"] == 3600
    system.disable_auth_method("jwt")
    assert list(system.list_auth_methods()["data"]) == ["token/"]


def test_hvac_manages_identities(hvac_client):
    identity = hvac_client.secrets.identity
    accessor = hvac_client.sys.list_auth_methods()["data"]["token/"]["accessor"]
    bob, eve = (identity.create_or_update_entity_by_name(name)["data"]["id"] for name in ("bob", "eve"))
    identity.create_or_update_entity_alias("e", canonical_id=eve, mount_accessor=accessor)
    identity.create_or_update_group("team", member_entity_ids=[eve])
    identity.merge_entities([eve], bob)
    assert identity.lookup_entity(alias_name="e", alias_mount_accessor=accessor)["data"]["id"] == bob
    assert identity.read_group_by_name("team")["data"]["member_entity_ids"] == [bob]

    outside = identity.create_or_update_group("outside", group_type="external")["data"]["id"]
    alias = identity.create_or_update_group_alias("o", mount_accessor=accessor, canonical_id=outside)["data"]["id"]
    assert identity.lookup_group(alias_id=alias)["data"]["name"] == "outside"
    identity.delete_group(outside)
    assert identity.list_groups_by_name()["data"]["keys"] == ["team"]


def test_hvac_meets_a_quota(root, ns, hvac_client):
    root.write("sys/quotas/rate-limit/hvac", path=ns.namespace, rate=1, interval="1h")
    hvac_client.sys.list_auth_methods()
    with pytest.raises(hvac.exceptions.RateLimitExceeded):
        hvac_client.sys.list_auth_methods()
    root.ok("DELETE", "sys/quotas/rate-limit/hvac")

"""Tokens, leases, wrapping and AppRole through hvac and the `bao` command."""

import hvac
import pytest

from rig.tokens import works
from rig.tools import Cli, hvac_for


def test_hvac_manages_tokens_roles_and_leases(ns, hvac_client):
    tokens = hvac_client.auth.token
    tokens.create_or_update_role("ci", allowed_policies=["ci"], orphan=True)
    assert tokens.list_roles()["data"]["keys"] == ["ci"]
    auth = tokens.create(role_name="ci", ttl="1h", meta={"job": "7"})["auth"]
    assert tokens.lookup_accessor(auth["accessor"])["data"]["meta"] == {"job": "7"}
    assert tokens.renew(auth["client_token"], increment="2h")["auth"]["lease_duration"] == 7200
    assert tokens.list_accessors()["data"]["keys"] == [auth["accessor"]]

    (name,) = hvac_client.sys.list_leases("auth/token/create/ci")["data"]["keys"]
    assert hvac_client.sys.read_lease(f"auth/token/create/ci/{name}")["data"]["ttl"] > 7000
    hvac_client.sys.revoke_prefix("auth/token/create/ci")
    assert not works(ns.with_token(auth["client_token"]))


def test_hvac_logs_in_with_a_wrapped_secret_id(ns, hvac_client):
    hvac_client.sys.enable_auth_method("approle")
    approle = hvac_client.auth.approle
    approle.create_or_update_approle("app", token_policies=["app"], secret_id_num_uses=1)
    role_id = approle.read_role_id("app")["data"]["role_id"]
    wrapped = approle.generate_secret_id("app", metadata={"host": "a"}, wrap_ttl="1m")["wrap_info"]

    machine = hvac_for(ns.with_token(wrapped["token"]))
    with machine.session:
        secret = machine.sys.unwrap()["data"]
        assert secret["secret_id_accessor"] == wrapped["wrapped_accessor"]
        machine.auth.approle.login(role_id, secret["secret_id"])
        assert machine.auth.token.lookup_self()["data"]["meta"] == {"host": "a", "role_name": "app"}
        machine.logout(revoke_token=True)
        with pytest.raises(hvac.exceptions.InvalidRequest, match="invalid role or secret ID"):
            machine.auth.approle.login(role_id, secret["secret_id"])


def test_the_command_creates_wraps_renews_and_revokes_a_token(ns, cli):
    wrapped = cli.json("token", "create", "-policy=default", "-ttl=1h", "-wrap-ttl=1m")["wrap_info"]["token"]
    token = cli.json("unwrap", wrapped)["auth"]["client_token"]
    assert "wrapping token is not valid" in cli.run("unwrap", wrapped).stderr
    holder = Cli(ns.with_token(token), cli.home)
    assert holder.json("token", "renew", "-increment=2h")["auth"]["lease_duration"] == 7200
    assert cli.json("token", "lookup", token)["data"]["policies"] == ["default"]
    holder("token", "revoke", "-self")
    assert not works(ns.with_token(token))


def test_the_command_logs_in_by_approle_and_revokes_by_prefix(ns, cli):
    ns.write("sys/auth/approle", type="approle")
    cli("write", "auth/approle/role/app", "role_id=app", "token_ttl=20m")
    secret = cli("write", "-f", "-field=secret_id", "auth/approle/role/app/secret-id")
    token = cli("write", "-field=token", "auth/approle/login", "role_id=app", f"secret_id={secret}")
    assert works(ns.with_token(token))
    cli("lease", "revoke", "-prefix", "auth/approle")
    assert not works(ns.with_token(token))

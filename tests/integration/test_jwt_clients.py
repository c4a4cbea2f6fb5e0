"""The JWT login method, driven by hvac and by the `bao` command."""

import json

import hvac
import pytest

from rig.gitlab import AUDIENCE


def test_hvac_manages_roles_and_logs_in(hvac_client, gitlab):
    hvac_client.sys.enable_auth_method("jwt")
    method = hvac_client.auth.jwt
    method.configure(oidc_discovery_url=gitlab.url, bound_issuer=gitlab.url)
    assert method.read_config()["data"]["bound_issuer"] == gitlab.url
    method.create_role(
        "ci", "project_id", [], bound_audiences=[AUDIENCE], bound_claims={"ref": "main"}, token_policies=["deploy"]
    )
    assert method.read_role("ci")["data"]["bound_claims"] == {"ref": "main"}
    assert method.list_roles()["data"]["keys"] == ["ci"]

    auth = method.jwt_login("ci", gitlab.job_token(3), use_token=False)["auth"]
    assert auth["policies"] == ["default", "deploy"]
    with pytest.raises(hvac.exceptions.InvalidRequest, match="does not match"):
        method.jwt_login("ci", gitlab.job_token(3, ref="other"))
    method.delete_role("ci")
    with pytest.raises(hvac.exceptions.InvalidPath):
        method.read_role("ci")


def test_the_command_logs_in_against_both_kinds_of_role(cli, gitlab, tmp_path):
    (tmp_path / "key.pem").write_text(gitlab.public_pem())
    (tmp_path / "token").write_text(gitlab.job_token(3) + "\n")
    token = f"jwt=@{tmp_path / 'token'}"
    cli("auth", "enable", "oidc")
    cli("write", "auth/oidc/config", f"jwt_validation_pubkeys=@{tmp_path / 'key.pem'}", "default_role=ci")
    role = ["role_type=jwt", "user_claim=sub", f"bound_audiences={AUDIENCE}", "claim_mappings=ref=branch", "ttl=1h"]
    cli("write", "auth/oidc/role/ci", *role)
    auth = cli.json("write", "auth/oidc/login", token)["auth"]
    assert (auth["metadata"], auth["lease_duration"]) == ({"role": "ci", "branch": "main"}, 3600)

    program = {"cel_program": {"expression": "pb.Auth{policies: ['project-' + claims.project_id]}"}}
    cli("write", "auth/oidc/cel/role/ci", "-", stdin=json.dumps(program))
    cli("patch", "auth/oidc/cel/role/ci", f"bound_audiences={AUDIENCE}")
    assert cli.json("list", "auth/oidc/cel/role") == ["ci"]
    assert cli.json("write", "auth/oidc/cel/login", token)["auth"]["policies"] == ["default", "project-3"]

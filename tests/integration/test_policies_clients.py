"""ACL policies, through the `bao` command and hvac."""

from rig.policy import holder

TEXT = 'path "kv/*" {\n  capabilities = ["read", "list"]\n}'


def test_the_command_manages_policies(ns, cli):
    cli("policy", "write", "Team/Reader", "-", stdin=TEXT)
    assert cli("policy", "read", "team/reader").strip() == TEXT
    assert cli.json("policy", "list") == ["default", "team/reader"]
    assert cli("token", "capabilities", holder(ns, TEXT).token, "kv/a").strip() == "list, read"
    assert cli("token", "capabilities", "kv/a").strip() == "root"
    assert "invalid capability" in cli.run("policy", "write", "a", "-", stdin=TEXT.replace("list", "lost")).stderr
    cli("policy", "delete", "team/reader")
    assert ns.status("GET", "sys/policies/acl/team/reader") == 404


def test_hvac_manages_policies(ns, hvac_client):
    system = hvac_client.sys
    system.create_or_update_acl_policy("new", TEXT)
    system.create_or_update_policy("old", {"path": {"kv/*": {"capabilities": ["update"]}}})
    assert system.read_policy("new")["data"]["rules"] == system.read_acl_policy("new")["data"]["policy"] == TEXT
    assert system.list_policies()["data"]["policies"] == ["default", "new", "old"]
    made = ns.ok("POST", "auth/token/create", {"policies": ["new", "old"]})["auth"]
    for who in ({"token": made["client_token"]}, {"accessor": made["accessor"]}):
        assert system.get_capabilities(["kv/a"], **who)["data"]["kv/a"] == ["list", "read", "update"]
    system.delete_policy("new")
    system.delete_acl_policy("old")
    assert system.list_acl_policies()["data"]["keys"] == ["default"]

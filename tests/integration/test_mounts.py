import pytest


def approle_login(client, mount):
    """Makes a role, and returns the body that logs in with it."""
    client.write(f"auth/{mount}/role/r")
    return client.read(f"auth/{mount}/role/r/role-id") | {
        "secret_id": client.write(f"auth/{mount}/role/r/secret-id")["secret_id"]
    }


def test_the_mount_is_found_among_others_that_share_its_first_segments(ns):
    for path in ("a/b/c", "a/b/d", "a/e", "ab"):
        ns.write(f"sys/mounts/{path}", type="kv")
        ns.write(f"{path}/x/y", at=path)
    ns.ok("DELETE", "sys/mounts/a/b/c")
    assert [ns.read(f"{path}/x/y")["at"] for path in ("a/b/d", "a/e", "ab")] == ["a/b/d", "a/e", "ab"]
    assert "route entry not found" in ns.refused(404, "GET", "a/b/c/x/y")
    assert "path is already in use at a/b/d/" in ns.refused(400, "POST", "sys/mounts/a/b", {"type": "kv"})
    ns.ok("DELETE", "sys/mounts/a/b/d")
    ns.write("sys/mounts/a/b", type="kv")


def test_a_mount_made_again_is_empty(ns):
    ns.write("sys/mounts/kv", type="kv")
    ns.write("kv/a", value="1")
    ns.ok("DELETE", "sys/mounts/kv")
    ns.write("sys/mounts/kv", type="kv")
    assert ns.status("GET", "kv/a") == ns.status("LIST", "kv") == 404


@pytest.mark.parametrize("path", ["kv/tune", "kv/tune/", "/kv/tune", "kv//tune", "kv/a/tune"])
def test_no_spelling_of_a_mount_gets_past_a_deny_on_tuning_it(ns, path):
    ns.write("sys/mounts/kv", type="kv")
    rules = 'path "sys/mounts/*" { capabilities = ["update"] } path "sys/mounts/kv/tune" { capabilities = ["deny"] }'
    ns.write("sys/policies/acl/p", policy=rules)
    caller = ns.with_token(ns.ok("POST", "auth/token/create", {"policies": "p"})["auth"]["client_token"])
    assert caller.status("POST", f"sys/mounts/{path}", {"description": "changed"}) in (400, 403)
    assert ns.read("sys/mounts/kv")["description"] == ""


def test_tuned_lifetimes_and_token_type_govern_logins(ns):
    ns.write("sys/auth/m", type="approle", config={"default_lease_ttl": "10m"})
    body = approle_login(ns, "m")
    assert ns.ok("POST", "auth/m/login", body)["auth"]["lease_duration"] == 600
    ns.write("sys/auth/m/tune", default_lease_ttl="system", max_lease_ttl="5m", token_type="batch")
    auth = ns.ok("POST", "auth/m/login", body)["auth"]
    assert (auth["lease_duration"], auth["token_type"]) == (300, "batch")


def test_tuning_a_built_in_mount_keeps_its_accessor(ns):
    before = ns.read("sys/auth")["token/"]
    ns.write("sys/auth/token/tune", default_lease_ttl="1m")
    assert ns.read("sys/auth")["token/"]["accessor"] == before["accessor"]
    assert ns.ok("POST", "auth/token/create", {"policies": "default"})["auth"]["lease_duration"] == 60


def test_upgrading_kv_keeps_its_secrets(ns):
    ns.write("sys/mounts/kv", type="kv")
    ns.write("kv/a/b", value="1")
    ns.write("sys/mounts/kv/tune", options={"version": "2"})
    assert ns.read("kv/data/a/b")["data"] == {"value": "1"}
    ns.write("sys/mounts/kv/tune", options={"version": ""})
    assert ns.read("sys/mounts/kv")["options"] == {"version": "2"}


@pytest.mark.parametrize("target", ["other/path", "child/kv"])
def test_a_moved_engine_keeps_every_version(ns, target):
    ns.new_namespace("child")
    ns.write("sys/mounts/kv", type="kv-v2")
    for value in "12":
        ns.write("kv/data/a/b", data={"value": value})
    moved = ns.write("sys/remount", **{"from": "kv", "to": target})
    assert ns.read(f"sys/remount/status/{moved['migration_id']}")["migration_info"]["status"] == "success"
    assert "route entry not found" in ns.refused(404, "GET", "kv/data/a/b")
    ns.write(f"{target}/data/a/c", data={"value": "3"})

    ns.write("sys/remount", **{"from": target, "to": "back"})
    ns.ok("DELETE", "sys/namespaces/child")
    assert ns.keys("back/metadata/a") == ["b", "c"]
    assert [ns.read(f"back/data/a/b?version={version}")["data"]["value"] for version in "12"] == ["1", "2"]


@pytest.mark.parametrize("target", ["auth/n", "child/auth/n"])
def test_a_moved_login_method_keeps_its_roles_and_ends_its_tokens(ns, target):
    ns.new_namespace("child")
    ns.write("sys/auth/m", type="approle")
    body = approle_login(ns, "m")
    old = ns.with_token(ns.ok("POST", "auth/m/login", body)["auth"]["client_token"])
    ns.write("sys/remount", **{"from": "auth/m", "to": target})
    assert old.status("GET", "auth/token/lookup-self") == 403
    new = ns.with_token(ns.ok("POST", f"{target}/login", body)["auth"]["client_token"])
    assert new.ok("POST", "auth/token/renew-self")["auth"]["renewable"]


def test_disabling_a_login_method_ends_its_tokens(ns):
    ns.write("sys/auth/m", type="approle")
    holder = ns.with_token(ns.ok("POST", "auth/m/login", approle_login(ns, "m"))["auth"]["client_token"])
    ns.ok("DELETE", "sys/auth/m")
    ns.write("sys/auth/m", type="approle")
    assert holder.status("GET", "auth/token/lookup-self") == 403


@pytest.mark.parametrize("target", ["a//b", "../b", "a\nb", "a\u200bb", "a/" * 255, "a" * 1100, "child", "/"])
def test_a_mount_cannot_be_moved_where_no_request_could_find_it(ns, target):
    ns.new_namespace("child")
    ns.write("sys/mounts/kv", type="kv")
    ns.refused(400, "POST", "sys/remount", {"from": "kv", "to": target})
    assert "kv/" in ns.read("sys/mounts")


def test_a_mount_with_too_many_options_is_refused(ns):
    options = {f"o{number}": "1" for number in range(65)}
    assert "64 options" in ns.refused(400, "POST", "sys/mounts/kv", {"type": "kv", "options": options})
    ns.write("sys/mounts/kv", type="kv")
    assert "64 options" in ns.refused(400, "POST", "sys/mounts/kv/tune", {"options": options})

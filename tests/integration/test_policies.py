"""ACL policies, from their routes to the requests that they decide."""

import pytest

from rig.policy import EVERYTHING, holder, policy, rule
from rig.util import unique, wait_for

ACL = "sys/policies/acl"
PAST, FUTURE = "2020-01-01T00:00:00Z", "2100-01-01T00:00:00Z"


@pytest.fixture
def kv(ns):
    ns.write("sys/mounts/kv", type="kv-v2")
    for name in ("a", "b", "c", "private/a"):
        ns.write(f"kv/data/{name}", data={"value": name})
    return ns


def can(admin, user, path):
    return " ".join(admin.write("sys/capabilities", token=user.token, path=path)["capabilities"])


def patch(client, name, **fields):
    client.using({"Content-Type": "application/merge-patch+json"}).ok("PATCH", f"{ACL}/{name}", fields)


def test_the_text_comes_back_as_written(ns):
    for text in ('\ufeff# é\r\npath "a" {\r\n\tcapabilities = ["read",]\r\n}\r\n', ' {"path" :{"a":{"comment":7}}}\n'):
        ns.write(f"{ACL}/a", policy=text)
        assert ns.read(f"{ACL}/a")["policy"] == text


def test_a_path_in_another_encoding_is_refused_but_a_comment_is_not(ns):
    body = '{"policy": "path \\"café\\" { policy = \\"deny\\" }"}'.encode("cp1252")
    assert "UTF-8" in ns.refused(400, "POST", f"{ACL}/a", body)
    ns.ok("POST", f"{ACL}/a", '{"policy": "# café"}'.encode("cp1252"))


def test_a_long_name_with_slashes_and_a_thousand_rules(ns):
    name = f"pipelines/combined/env/{'ab' * 300}/branch/{'cd' * 300}"
    ns.write(f"{ACL}/{name}", policy=policy(*(rule(f"kv/data/{number}", "read") for number in range(1000))))
    made = ns.ok("POST", "auth/token/create", {"policies": [name, "absent", "absent/"]})
    user = ns.with_token(made["auth"]["client_token"])
    assert [can(ns, user, f"kv/data/{number}") for number in (0, 999, 1000)] == ["read", "read", "deny"]
    assert ns.keys(f"{ACL}/pipelines") == [name]


def test_lists_give_whole_names_and_can_be_paged(root, ns):
    names = ["users/direct/user_7", "users/roles/50"]
    for name in (*names, "users", "usersx"):
        ns.write(f"{ACL}/{name}", policy=f"# {name}")
    details = ns.ok("LIST", "sys/policies/detailed/acl/users")["data"]["key_info"]
    assert {name: it["policy"] for name, it in details.items()} == {name: f"# {name}" for name in names}
    assert ns.keys(f"{ACL}?after=users&limit=2") == names
    assert root.status("LIST", "sys/policies/detailed/acl/absent") == 404


def test_a_deny_on_a_name_also_stops_its_other_spellings(ns):
    user = holder(ns, policy(rule("sys/*", EVERYTHING), rule(f"{ACL}/admin", "deny"), rule("sys/policy/admin", "deny")))
    for base in (ACL, "sys/policy"):
        for name in ("admin", "ADMIN", "%20admin%20", "/admin", "%20/admin%20/%20"):
            user.refused(403, "POST", f"{base}/{name}", {"policy": "# mine"})
        user.refused(403, "DELETE", f"{base}/Admin/")
        user.write(f"{base}/other", policy="# mine")


def test_a_name_cannot_become_a_dot_segment(ns):
    ns.refused(400, "POST", f"{ACL}/%20..", {"policy": "# nothing"})
    assert ns.keys(ACL) == ["default"]


def test_a_denied_folder_cannot_be_listed_with_or_without_its_slash(kv):
    user = holder(kv, policy(rule("kv/metadata/*", "list scan"), rule("kv/metadata/private/*", "deny")))
    for method in ("LIST", "SCAN"):
        assert user.status(method, "kv/metadata") == 200
        user.refused(403, method, "kv/metadata/private")
        user.refused(403, method, "kv/metadata/private/")


def test_a_missing_or_zero_limit_is_cut_to_the_cap_and_a_negative_one_denied(kv):
    user = holder(kv, *(policy(rule("kv/metadata/*", "list scan", pagination_limit=cap)) for cap in (3, 2, 0)))
    for method in ("LIST", "SCAN"):
        for query in ("", "?limit=0", "?limit=", "?limit=max", "?limit=2"):
            assert user.ok(method, f"kv/metadata{query}")["data"]["keys"] == ["a", "b"]
        for limit in ("-1", "3", "x"):
            user.refused(403, method, f"kv/metadata?limit={limit}")
    assert user.keys("kv/metadata?limit=1") == ["a"]
    strict = holder(kv, policy(rule("kv/metadata/*", "list", pagination_limit=2, required_parameters=["limit"])))
    strict.refused(403, "LIST", "kv/metadata")
    assert len(holder(kv, policy(rule("kv/metadata/*", "list"))).keys("kv/metadata?limit=max")) == 4


def test_every_field_survives_a_restart_put_clears_and_patch_keeps(new_server):
    server = new_server().start()
    flags = ["cas_required", "allow_slashes_in_identity_templates", "allow_wildcards_in_identity_templates"]
    fields = dict.fromkeys(flags, True) | {"policy": "# first", "expiration": FUTURE}
    server.initialise().write(f"{ACL}/a", cas=-1, **fields)
    root = server.restart().root()
    assert root.read(f"{ACL}/a").items() >= fields.items()
    patch(root, "a", policy="# second", cas=1)
    assert root.read(f"{ACL}/a").items() >= (fields | {"policy": "# second"}).items()
    root.write(f"{ACL}/a", policy="# third", cas=2)
    cleared = root.read(f"{ACL}/a")
    assert "expiration" not in cleared
    assert not any(cleared[flag] for flag in flags)


def test_a_name_resolves_only_in_its_own_namespace(ns):
    one, other = ns.new_namespace("one"), ns.new_namespace("other")
    for admin in (ns, one):
        admin.write(f"{ACL}/all", policy=policy(rule("*", "read")))
    for admin, expected in ((one, "read"), (other, "deny")):
        token = admin.ok("POST", "auth/token/create", {"policies": ["all"]})["auth"]["client_token"]
        user = admin.with_token(token)
        assert (can(admin, user, "a"), can(ns, user, "a")) == (expected, "deny")
    other.refused(400, "POST", "auth/token/create", {"policies": ["../one/all"]})


def test_the_narrow_policy_of_rails_has_its_priorities(root):
    denied = [rule(f"{top}/*", "deny") for top in ("sys", "auth")]
    user = holder(root, policy(rule("sys/namespaces/+", "update"), rule("+/+/+/sys/policies/acl/*", "read"), *denied))
    assert can(root, user, "sys/namespaces/org") == "update"
    assert can(root, user, "org/group/project/sys/policies/acl/users/roles/50") == "read"
    assert can(root, user, "auth/b/c/sys/policies/acl/a") == "deny"


def test_a_pattern_matches_the_whole_path_into_child_namespaces(ns):
    child = ns.new_namespace("child")
    child.write(f"{ACL}/a", policy="# nothing")
    user = holder(ns, policy(rule(f"+/{ACL}/*", "read"), rule(f"{ACL}/*", "delete")))
    assert user.status("GET", f"child/{ACL}/a") == user.inside(child.namespace).status("GET", f"{ACL}/a") == 200
    user.inside(child.namespace).refused(403, "DELETE", f"{ACL}/a")


def test_an_empty_rule_hides_broader_ones_and_an_expired_one_does_not(kv):
    text = policy(
        rule("kv/data/*", "read", expiration=FUTURE),
        {"kv/data/a": {"comment": 7}},
        rule("kv/data/b", "deny", expiration=PAST),
        rule("kv/metadata/*", "read", expiration=PAST),
    )
    user = holder(kv, text)
    assert [user.status("GET", f"kv/{path}") for path in ("data/a", "data/b", "metadata/b")] == [403, 200, 403]


def test_changes_and_expiry_take_effect_on_tokens_at_once(kv):
    user = kv.with_token(kv.ok("POST", "auth/token/create", {"policies": ["p", "kept"]})["auth"]["client_token"])
    reader = policy(rule("kv/data/a", "read"))
    user.refused(403, "GET", "kv/data/a")
    kv.write(f"{ACL}/p", policy=reader)
    assert user.status("GET", "kv/data/a") == 200
    kv.ok("DELETE", f"{ACL}/p")
    user.refused(403, "GET", "kv/data/a")

    kv.write(f"{ACL}/kept", policy="# nothing", ttl=1)
    kv.write(f"{ACL}/kept", policy="# nothing")
    kv.write(f"{ACL}/default", policy="# nothing", ttl=1)
    kv.write(f"{ACL}/p", policy=reader, ttl=1)
    wait_for("the expiry", lambda: user.status("GET", "kv/data/a") == 403)
    assert kv.status("GET", f"{ACL}/p") == 404
    wait_for("the record to go", lambda: kv.keys(ACL) == ["default", "kept"])
    user.refused(403, "GET", "auth/token/lookup-self")


def test_some_routes_need_sudo(ns):
    body = {"type": "jwt"}
    holder(ns, policy(rule("sys/auth/*", "update"))).refused(403, "POST", "sys/auth/a", body)
    holder(ns, policy(rule("sys/auth/*", "sudo"))).refused(403, "POST", "sys/auth/a", body)
    holder(ns, policy(rule("sys/auth/*", "update")), policy(rule("sys/auth/*", "sudo"))).ok("POST", "sys/auth/a", body)


def log_in(admin, policy_name):
    """A client with an entity, through a new role of the mount `approle`, and that entity's id."""
    role = f"auth/approle/role/{unique('role')}"
    admin.write(role, token_policies=[policy_name])
    ids = admin.read(f"{role}/role-id") | {"secret_id": admin.write(f"{role}/secret-id")["secret_id"]}
    auth = admin.with_token("").ok("POST", "auth/approle/login", ids)["auth"]
    return admin.with_token(auth["client_token"]), auth["entity_id"]


def test_templates_name_the_entity_its_alias_and_its_groups(ns):
    ns.write("sys/auth/approle", type="approle")
    accessor = ns.read("sys/auth")["approle/"]["accessor"]
    user, entity = log_in(ns, "own")
    ns.write(f"identity/entity/id/{entity}", name="ann", metadata={"team": "red"})
    group = ns.write("identity/group", name="staff", metadata={"floor": "3"}, member_entity_ids=[entity])["id"]
    alias = user.read("identity/entity/name/ann")["aliases"][0]
    values = {
        "entity.id": entity,
        "entity.name": "ann",
        "entity.metadata.team": "red",
        f"entity.aliases.{accessor}.id": alias["id"],
        f"entity.aliases.{accessor}.name": alias["name"],
        f"entity.aliases.{accessor}.metadata.role_name": alias["metadata"]["role_name"],
        f"groups.ids.{group}.name": "staff",
        "groups.names.staff.id": group,
        "groups.names.staff.metadata.floor": "3",
    }
    rules = [rule(f"t/{{{{ identity.{name} }}}}/*", "read") for name in [*values, "entity.metadata.absent"]]
    ns.write(f"{ACL}/own", policy=policy(*rules))
    assert {can(ns, user, f"t/{value}/a") for value in values.values()} == {"read"}
    assert can(ns, user, "t//a") == can(ns, user, "t/bob/a") == "deny"


@pytest.mark.parametrize(("value", "flag"), [("private/a", "slashes"), ("priv*", "wildcards"), ("+", "wildcards")])
def test_a_value_with_a_slash_or_wildcard_fails_the_request_unless_the_policy_opts_in(kv, value, flag):
    kv.write("sys/auth/approle", type="approle")
    user, entity = log_in(kv, "own")
    kv.write(f"identity/entity/id/{entity}", metadata={"barred": value})
    text = policy(rule("kv/*", "read"), rule("kv/data/{{identity.entity.metadata.barred}}", "deny"))
    other = "slashes" if flag == "wildcards" else "wildcards"
    kv.write(f"{ACL}/own", policy=text, **{f"allow_{other}_in_identity_templates": True})
    user.refused(403, "GET", "kv/metadata/a")
    patch(kv, "own", **{f"allow_{flag}_in_identity_templates": True})
    assert user.status("GET", "kv/metadata/a") == 200
    user.refused(403, "GET", "kv/data/a" if value == "+" else "kv/data/private/a")

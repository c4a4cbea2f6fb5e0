import json
import re

import pytest

from rig.client import inline_login
from rig.gitlab import AUDIENCE
from rig.policy import holder as holder_of
from rig.policy import policy, rule
from rig.tokens import create_token


class Logins:
    """A JWT mount whose users and groups come from the claims `user` and `groups`."""

    def __init__(self, ns, gitlab, mount):
        self.anyone, self.gitlab, self.path, self.ns = ns.with_token(""), gitlab, f"auth/{mount}/login", ns
        ns.write(f"sys/auth/{mount}", type="jwt")
        ns.write(f"auth/{mount}/config", jwt_validation_pubkeys=gitlab.public_pem())
        claims = {"user_claim": "user", "groups_claim": "groups", "claim_mappings": {"team": "team"}}
        ns.write(f"auth/{mount}/role/r", role_type="jwt", bound_audiences=AUDIENCE, token_policies="own", **claims)
        self.accessor = ns.read(f"sys/auth/{mount}")["accessor"]

    def stored(self, user, groups=(), **claims):
        jwt = self.gitlab.sign(user=user, groups=list(groups), **claims)
        auth = self.anyone.ok("POST", self.path, {"role": "r", "jwt": jwt})["auth"]
        return auth["entity_id"], self.anyone.with_token(auth["client_token"])

    def inline(self, user, groups=(), **claims):
        jwt = self.gitlab.sign(user=user, groups=list(groups), **claims)
        return self.anyone.using(inline_login(self.path, "r", jwt))

    def external_group(self, name, **fields):
        group = self.ns.write("identity/group", name=name, type="external", **fields)["id"]
        alias = self.ns.write("identity/group-alias", name=name, mount_accessor=self.accessor, canonical_id=group)
        return group, alias["id"]


@pytest.fixture
def logins(ns, gitlab):
    ns.write("sys/mounts/kv", type="kv")
    ns.write("kv/shared", value="1")
    ns.write("sys/policies/acl/reader", policy='path "kv/shared" { capabilities = ["read"] }')
    ns.write("sys/policies/acl/own", policy='path "kv/{{identity.entity.id}}" { capabilities = ["read"] }')
    return Logins(ns, gitlab, "jwt")


def reads(client, name="shared"):
    status = client.status("GET", f"kv/{name}")
    assert status in (200, 403, 404)
    return status != 403


def test_an_inline_login_has_its_groups_for_that_request_and_stores_nothing(ns, logins):
    inner, _ = logins.external_group("dev")
    ns.write("identity/group", name="outer", policies="reader", member_group_ids=[inner])
    assert reads(logins.inline("bob", ["DEV"]))
    assert not reads(logins.inline("bob"))
    assert ns.status("LIST", "identity/entity/id") == 404


def test_an_inline_login_neither_uses_nor_changes_the_stored_groups_of_its_mount(ns, logins):
    logins.external_group("dev", policies="reader")
    entity, holder = logins.stored("bob", ["dev"])
    assert not reads(logins.inline("bob"))
    assert reads(holder)
    ns.write("identity/group", policies="reader", member_entity_ids=[entity])
    assert reads(logins.inline("bob"))


def test_a_stored_login_gets_the_entity_id_that_inline_logins_had(ns, logins):
    before = logins.inline("bob").read("sys/internal/ui/resultant-acl")["exact_paths"]
    assert f"{ns.namespace}/kv/{logins.stored('bob')[0]}" in before


@pytest.mark.parametrize("change", ["delete entity", "delete alias", "rename alias"])
def test_whoever_has_a_name_next_does_not_get_the_old_entity_id(ns, logins, change):
    entity, holder = logins.stored("bob")
    assert reads(logins.inline("bob"), entity)
    alias = ns.read(f"identity/entity/id/{entity}")["aliases"][0]["id"]
    if change == "rename alias":
        ns.write(f"identity/entity-alias/id/{alias}", name="former-bob")
    else:
        ns.ok("DELETE", f"identity/entity/id/{entity}" if "entity" in change else f"identity/entity-alias/id/{alias}")
    assert not reads(logins.inline("bob"), entity)
    assert logins.stored("bob")[0] != entity
    assert reads(holder, entity) == (change != "delete entity")


def test_a_login_that_changes_nothing_leaves_its_entity_unwritten(ns, logins):
    logins.external_group("dev")
    entity, _ = logins.stored("bob", ["dev"], team="a")
    before = ns.read(f"identity/entity/id/{entity}")
    logins.stored("bob", ["dev", "unknown"], team="a")
    assert ns.read(f"identity/entity/id/{entity}") == before
    logins.stored("bob", ["dev"], team="b")
    assert ns.read(f"identity/entity/id/{entity}")["aliases"][0]["metadata"]["team"] == "b"


@pytest.mark.parametrize("kind", ["entity", "group"])
@pytest.mark.parametrize("policy", ["root", "ROOT", " Root\t", "a/../root"])
def test_root_cannot_be_attached_in_any_case_or_padding(ns, kind, policy):
    ns.refused(400, "POST", f"identity/{kind}", {"name": "a", "policies": ["b", policy]})
    assert ns.status("GET", f"identity/{kind}/name/a") == 404


@pytest.mark.parametrize("kind", ["entity", "group"])
def test_a_deny_on_a_name_holds_for_every_way_to_reach_it_by_name(ns, kind):
    admin = ns.write(f"identity/{kind}/name/Admin")
    assert admin["name"] == "Admin"
    allow = f'path "identity/{kind}/name/*" {{ capabilities = ["read", "update"] }}'
    ns.write("sys/policies/acl/p", policy=f'{allow} path "identity/{kind}/name/admin" {{ capabilities = ["deny"] }}')
    caller = ns.with_token(ns.ok("POST", "auth/token/create", {"policies": "p"})["auth"]["client_token"])
    assert caller.status("GET", f"identity/{kind}/name/ADMIN") == 403
    assert caller.status("POST", f"identity/{kind}/name/other", {"id": admin["id"]}) == 400


def test_aliases_of_one_name_on_two_mounts_keep_their_own_metadata_and_groups(ns, gitlab, logins):
    others = Logins(ns, gitlab, "other")
    logins.external_group("dev", policies="reader")
    entity, holder = logins.stored("bob", ["dev"], team="a")
    ns.write("identity/entity-alias", name="bob", mount_accessor=others.accessor, canonical_id=entity)
    assert others.stored("bob", team="b")[0] == entity
    aliases = ns.read(f"identity/entity/id/{entity}")["aliases"]
    teams = {it["mount_path"]: (it["metadata"] or {}).get("team") for it in aliases}
    assert teams == {"auth/jwt/": "a", "auth/other/": "b"}
    assert reads(holder)
    assert not reads(others.inline("eve", ["dev"]))


def test_editing_an_alias_never_joins_another_users_entity(ns, logins):
    (bob, _), (eve, holder) = logins.stored("bob"), logins.stored("eve")
    ns.write(f"identity/entity/id/{bob}", policies="reader")
    alias = ns.read(f"identity/entity/id/{eve}")["aliases"][0]
    for body in ({"name": "BOB"}, {"canonical_id": bob}):
        ns.refused(400, "POST", f"identity/entity-alias/id/{alias['id']}", body)
    assert ns.read(f"identity/entity/id/{eve}")["aliases"] == [alias]
    assert not reads(holder)


@pytest.mark.parametrize("loss", ["next login", "alias renamed", "alias deleted", "group deleted", "unnested"])
def test_losing_a_group_takes_its_policies_from_a_token_at_once(ns, logins, loss):
    inner, alias = logins.external_group("dev")
    ns.write("identity/group/name/outer", policies="reader", member_group_ids=[inner])
    _, holder = logins.stored("bob", ["dev"])
    assert reads(holder)
    path = f"identity/group-alias/id/{alias}"
    {
        "next login": lambda: logins.stored("bob"),
        "alias renamed": lambda: ns.write(path, name="ops", mount_accessor=logins.accessor),
        "alias deleted": lambda: ns.ok("DELETE", path),
        "group deleted": lambda: ns.ok("DELETE", f"identity/group/id/{inner}"),
        "unnested": lambda: ns.write("identity/group/name/outer", member_group_ids=[]),
    }[loss]()
    assert not reads(holder)


def test_a_disabled_entity_is_refused_until_it_is_enabled(ns, logins):
    entity, holder = logins.stored("bob")
    ns.write(f"identity/entity/id/{entity}", policies="reader", disabled=True)
    assert not reads(holder)
    assert not reads(logins.inline("bob"))
    ns.write(f"identity/entity/id/{entity}", disabled=False)
    assert reads(holder)


def test_a_merge_keeps_one_alias_a_mount_and_carries_tokens_over(ns, logins):
    (bob, _), (eve, holder), (zed, _) = (logins.stored(user) for user in ("bob", "eve", "zed"))
    ns.write(f"identity/entity/id/{bob}", policies="reader")
    aliases = {it["name"]: alias for alias, it in ns.ok("LIST", "identity/entity-alias/id")["data"]["key_info"].items()}
    merge = {"to_entity_id": bob, "from_entity_ids": [eve, zed]}
    for keep in ([], list(aliases.values())):
        ns.refused(400, "POST", "identity/entity/merge", merge | {"conflicting_alias_ids_to_keep": keep})
    too_many = merge | {"from_entity_ids": ",".join(map(str, range(1001)))}
    assert "more than 1000" in ns.refused(400, "POST", "identity/entity/merge", too_many)
    assert len(ns.keys("identity/entity/id")) == 3

    ns.write(
        "identity/entity/merge", to_entity_id=zed, from_entity_ids=eve, conflicting_alias_ids_to_keep=aliases["eve"]
    )
    ns.write(
        "identity/entity/merge", to_entity_id=bob, from_entity_ids=zed, conflicting_alias_ids_to_keep=aliases["eve"]
    )
    assert ns.keys("identity/entity-alias/id") == [aliases["eve"]]
    assert logins.stored("eve")[0] == bob
    assert reads(holder)


def test_nothing_of_another_namespace_can_be_a_member_or_an_alias(ns, logins):
    entity, group, child = logins.stored("bob")[0], ns.write("identity/group")["id"], ns.new_namespace()
    child.refused(400, "POST", "identity/group", {"member_entity_ids": [entity]})
    child.refused(400, "POST", "identity/group", {"member_group_ids": [group]})
    child.refused(400, "POST", "identity/entity-alias", {"name": "a", "mount_accessor": logins.accessor})
    ns.refused(400, "POST", f"identity/group/id/{group}", {"member_entity_ids": [child.write("identity/entity")["id"]]})
    assert child.status("GET", f"identity/entity/id/{entity}") == child.status("LIST", "identity/group/id") == 404


def test_a_cycle_through_several_groups_is_refused(ns):
    first = last = ns.write("identity/group")["id"]
    for _ in range(4):
        last = ns.write("identity/group", member_group_ids=[last])["id"]
    assert "cyclic" in ns.refused(400, "POST", f"identity/group/id/{first}", {"member_group_ids": [last]})
    assert "same as" in ns.refused(400, "POST", f"identity/group/id/{first}", {"member_group_ids": [first]})


def test_changing_the_members_rewrites_only_those_who_join_or_leave(ns):
    stays, leaves, joins = (ns.write("identity/entity")["id"] for _ in range(3))
    group = ns.write("identity/group", member_entity_ids=[stays, leaves])["id"]
    before = ns.read(f"identity/entity/id/{stays}")
    ns.write(f"identity/group/id/{group}", member_entity_ids=[stays, joins, joins])
    assert ns.read(f"identity/entity/id/{stays}") == before
    assert ns.read(f"identity/entity/id/{leaves}")["group_ids"] == []
    ns.ok("DELETE", f"identity/entity/id/{joins}")
    assert ns.read(f"identity/group/id/{group}")["member_entity_ids"] == [stays]


@pytest.mark.parametrize("kind", ["entity", "group"])
def test_a_rule_may_spell_a_name_with_its_capitals(ns, kind):
    folder = f"identity/{kind}/name"
    ns.write(f"{folder}/Admins")
    denied = holder_of(ns, policy(rule(f"{folder}/*", "read"), rule(f"{folder}/Admins", "deny")))
    allowed = holder_of(ns, policy(rule(f"{folder}/Adm*", "read")), default=True)
    for path in (f"{folder}/Admins", f"{folder}/admins"):
        assert (denied.status("GET", path), allowed.status("GET", path)) == (403, 200)
        assert allowed.write("sys/capabilities-self", paths=[path])[path] == ["read"]


def test_the_default_policy_lets_an_entity_read_itself_by_a_name_with_capitals(ns, logins):
    entity, caller = logins.stored("bob")
    ns.write(f"identity/entity/id/{entity}", name="Bob")
    assert caller.read("identity/entity/name/Bob")["id"] == entity


def test_an_entity_takes_no_second_alias_on_a_mount(ns, logins):
    bob, _ = logins.stored("bob")
    body = {"name": "robert", "mount_accessor": logins.accessor, "canonical_id": bob}
    assert "already exists" in ns.refused(400, "POST", "identity/entity-alias", body)
    assert [alias["name"] for alias in ns.read(f"identity/entity/id/{bob}")["aliases"]] == ["bob"]


def test_an_entitys_times_have_fractional_seconds(ns):
    ns.write("identity/entity", name="bob")
    entity = ns.read("identity/entity/name/bob")
    for member in ("creation_time", "last_update_time"):
        assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d+Z", entity[member])


@pytest.mark.parametrize("kind", ["entity", "group"])
def test_a_filtered_list_hides_a_denied_name_in_any_case(ns, kind):
    folder = f"identity/{kind}/name"
    for name in "Admin", "Bob":
        ns.write(f"{folder}/{name}")
    rules = {
        f"{folder}/": {"capabilities": ["list"], "list_scan_response_keys_filter_path": folder + "/{{ .key }}"},
        f"{folder}/*": {"capabilities": ["read"]},
        f"{folder}/Admin": {"capabilities": ["deny"]},
    }
    ns.write("sys/policies/acl/filtered", policy=json.dumps({"path": rules}))
    assert create_token(ns, policies=["filtered"]).keys(folder) == ["Bob"]


def test_an_external_group_that_is_written_with_null_members_keeps_its_own(ns, logins):
    group, _ = logins.external_group("team", policies=["reader"])
    entity, member = logins.stored("bob", ["team"])
    ns.write(f"identity/group/id/{group}", type="external", member_entity_ids=None, member_group_ids=None)
    assert ns.read(f"identity/group/id/{group}")["member_entity_ids"] == [entity] and reads(member)

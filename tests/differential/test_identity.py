import pytest

NAME = {"varies": ["data.name"]}
WORDING = ["identity-wording", "errors"]
EMPTY = "identity-empty-metadata"
MISTAKE = ["identity-caller-mistakes", "status", "errors"]


@pytest.fixture
def accessors(twin):
    for path in "xy":
        twin.prepare("POST", f"sys/auth/{path}", {"type": "jwt"})
    return [twin.prepare("GET", f"sys/auth/{path}")["data"]["accessor"] for path in "xy"]


def create(twin, kind, **body):
    return twin.post(f"identity/{kind}", body)["data"]["id"]


def test_entities(twin):
    twin.list("identity/entity/id")
    bob = create(twin, "entity", name="Bob", policies=["B", "a", "a"], metadata={"k": "v"})
    twin.get("identity/entity/name/bOB")
    twin.post("identity/entity", {"name": "bob", "disabled": True})
    twin.get(f"identity/entity/id/{bob}")
    twin.list("identity/entity/name")
    other = twin.post("identity/entity", {}, **NAME)["data"]["id"]
    twin.post(f"identity/entity/id/{other}", {"name": "zed"})
    twin.post("identity/entity/name/New/x", {})
    twin.list("identity/entity/id")
    for body in ({"id": other, "name": "BOB"}, {"id": "no"}, {"policies": ["root"]}):
        twin.post("identity/entity", body)
    for metadata in ({"a b": "c"}, {"vault-a": "c"}, {"a": "c" * 513}, {"a" * 129: "c"}):
        twin.post("identity/entity", {"metadata": metadata}, differs=MISTAKE)
    twin.post("identity/entity/name/free", {"id": other}, differs=["identity-name-in-path", "status", "errors"])
    twin.post("identity/entity/batch-delete", {})
    twin.post("identity/entity/batch-delete", {"entity_ids": [other, "no"]})
    for path in (f"id/{bob}", "name/new/X", "id/no", "name/no"):
        twin.delete(f"identity/entity/{path}")
        twin.get(f"identity/entity/{path}")


@pytest.mark.parametrize("base", ["identity/entity-alias", "identity/alias"])
def test_entity_aliases(twin, accessors, base):
    x, y = accessors
    bob, zed = create(twin, "entity", name="bob"), create(twin, "entity", name="zed")
    for body in ({}, {"name": "a"}, {"id": "no"}, {"name": "a", "mount_accessor": x, "canonical_id": "no"}):
        twin.post(base, body)
    twin.post(base, {"name": "a", "mount_accessor": "no"}, differs=WORDING)
    first = twin.post(base, {"name": "Al", "mount_accessor": x, "entity_id": bob})["data"]["id"]
    for name in ("al", "al", "second"):
        twin.post(base, {"name": name, "mount_accessor": x, "canonical_id": bob})
    second = twin.post(base, {"name": "b", "mount_accessor": x, "canonical_id": zed})["data"]["id"]
    changes = [{}, {"name": "AL"}, {"name": "c"}, {"canonical_id": bob}, {"canonical_id": "no"}, {"mount_accessor": y}]
    for body in [*changes, {"canonical_id": bob}]:
        twin.post(f"{base}/id/{second}", body)
    twin.get(f"{base}/id/{second}", differs=[EMPTY, "data.custom_metadata"])
    twin.list(f"{base}/id", differs=[EMPTY, "data.key_info.*.custom_metadata"])
    twin.list("identity/entity/id")
    for _ in range(2):
        twin.delete(f"{base}/id/{first}")
    twin.get(f"{base}/id/{first}")
    twin.get(f"identity/entity/id/{bob}", differs=[EMPTY, "data.aliases.*.custom_metadata"])


def test_custom_metadata_and_the_persona_paths(twin, accessors):
    body = {"name": "a", "mount_accessor": accessors[0], "canonical_id": create(twin, "entity", name="bob")}
    alias = create(twin, "entity-alias", **body, custom_metadata={"c": "d"})
    twin.post(f"identity/entity-alias/id/{alias}", {"name": "b"})
    twin.post(f"identity/persona/id/{alias}", {"name": "b"}, differs=["identity-persona", "status", "body"])
    twin.get(f"identity/persona/id/{alias}")
    twin.list("identity/persona/id")
    twin.delete(f"identity/persona/id/{alias}")
    twin.post("identity/persona", body, differs=["identity-persona", "data", "warnings"])


@pytest.mark.parametrize("members", ["member_entity_ids", "member_group_ids"])
def test_an_external_group_takes_null_for_its_members(twin, members):
    group = create(twin, "group", name="outside", type="external")
    body = {"type": "external", members: None}
    differs = ["identity-null-members", "status", "body"]
    assert twin.post(f"identity/group/id/{group}", body, differs=differs).status == 204


def test_groups(twin):
    bob = create(twin, "entity", name="bob")
    inner = create(twin, "group", name="Inner", member_entity_ids=[bob], policies=["B", "a"], metadata={"a": "b"})
    twin.list("identity/group/name")
    outer = twin.post("identity/group/name/outer", {"member_group_ids": [inner]})["data"]["id"]
    for path in ("group/name/INNER", f"group/id/{outer}", f"entity/id/{bob}", "group/id/no"):
        twin.get(f"identity/{path}")
    twin.list("identity/group/id")
    bodies = [
        {"id": "no"},
        {"id": outer, "name": "inner"},
        {"id": outer, "type": "external"},
        {"id": inner, "member_group_ids": [outer]},
        {"policies": ["root"]},
        {"type": "external", "member_entity_ids": []},
        {"type": "external", "member_group_ids": [inner]},
    ]
    for body in bodies:
        twin.post("identity/group", body)
    twin.post("identity/group", {"type": "x"}, differs=WORDING)
    for member in ("member_entity_ids", "member_group_ids"):
        twin.post("identity/group", {member: ["no"]}, differs=MISTAKE)
    twin.post(f"identity/group/id/{outer}", {"policies": "c"})
    twin.delete("identity/group/name/inner")
    twin.get(f"identity/entity/id/{bob}")
    twin.delete(f"identity/group/id/{outer}")
    twin.list("identity/group/id")


def test_group_aliases(twin, accessors):
    base, on_x = "identity/group-alias", {"mount_accessor": accessors[0]}
    first, second = (create(twin, "group", name=name, type="external") for name in ("first", "second"))
    internal = create(twin, "group", name="internal")
    for body in ({}, {"name": "a"}, {"id": "no"}):
        twin.post(base, body)
    for group in ("no", internal):
        twin.post(base, on_x | {"name": "a", "canonical_id": group})
    replaced = create(twin, "group-alias", **on_x, name="Old", canonical_id=first)
    twin.post(base, on_x | {"name": "old", "canonical_id": second})
    alias = create(twin, "group-alias", **on_x, name="new", canonical_id=first)
    twin.get(f"{base}/id/{replaced}")
    twin.get(f"identity/group/id/{first}")
    for body in ({}, {"canonical_id": second}, {"canonical_id": second}):
        twin.post(f"{base}/id/{alias}", on_x | {"name": "renamed"} | body)
    twin.get(f"{base}/id/{alias}")
    twin.list("identity/group/id")
    twin.post(base, on_x | {"name": "with a new group"})
    twin.list(f"{base}/id")
    twin.delete(f"{base}/id/{alias}")
    twin.get(f"{base}/id/{alias}")


@pytest.mark.parametrize(("kind", "more"), [("entity", {}), ("group", {"type": "external"})])
def test_lookup(twin, accessors, kind, more):
    owner = create(twin, kind, name="bob", **more)
    alias = create(twin, f"{kind}-alias", name="al", mount_accessor=accessors[0], canonical_id=owner)
    bodies = [{"id": owner}, {"name": "BOB"}, {"alias_id": alias}, {"id": "no"}, {}, {"id": "a", "name": "b"}]
    bodies += [{"alias_name": "al"}, *({"alias_name": "al", "alias_mount_accessor": it} for it in accessors)]
    for body in bodies:
        twin.post(f"identity/lookup/{kind}", body)


def test_merge(twin, accessors):
    bob, zed, twin_of_bob = (create(twin, "entity", name=name, policies=name) for name in ("bob", "zed", "bob2"))
    kept = create(twin, "entity-alias", name="b", mount_accessor=accessors[0], canonical_id=bob)
    create(twin, "entity-alias", name="b2", mount_accessor=accessors[0], canonical_id=twin_of_bob)
    create(twin, "entity-alias", name="z", mount_accessor=accessors[1], canonical_id=zed)
    create(twin, "group", name="g", member_entity_ids=[zed])
    for target, sources in (("", []), (bob, []), ("no", [zed]), (bob, ["no"]), (bob, [bob]), (bob, [zed])):
        twin.post("identity/entity/merge", {"to_entity_id": target, "from_entity_ids": sources})
    twin.get(f"identity/entity/id/{bob}", differs=[EMPTY, "data.aliases.*.custom_metadata"])
    clash = {"to_entity_id": bob, "from_entity_ids": [twin_of_bob]}
    twin.post("identity/entity/merge", clash, differs=[*WORDING, "data"])
    twin.post("identity/entity/merge", clash | {"conflicting_alias_ids_to_keep": [kept]})
    twin.get(f"identity/entity/id/{bob}", differs=["identity-merge", "data.aliases"])
    twin.get(f"identity/entity/id/{zed}")


def test_a_name_that_starts_with_a_slash(twin):
    group = twin.post("identity/group", {"name": "/admins"}, differs=["identity-name-slashes", "warnings"])
    twin.get(f"identity/group/id/{group['data']['id']}")
    twin.get("identity/group/name/%2Fadmins", differs=["identity-name-slashes", "status", "body"])

"""Entities and groups, with their aliases and memberships."""

from takeover.contents.tokens import unordered


def write(client, state, kind, name, **fields):
    made = client.write(f"identity/{kind}", name=name, **fields)
    state[name] = made["id"] if made else state[name]
    return state[name]


def fill(bao):
    state = {}
    for mount, local in (("shared", False), ("near", True)):
        bao.write(f"sys/auth/{mount}", type="approle", local=local)
        state[mount] = bao.read("sys/auth")[f"{mount}/"]["accessor"]
    alice = write(bao, state, "entity", "Alice", metadata={"team": "a"}, policies=["of-alice"])
    bob = write(bao, state, "entity", "bob", disabled=True)
    for name in ("merged", "leaver"):
        write(bao, state, "entity", name)
    write(
        bao,
        state,
        "entity-alias",
        "alice-shared",
        canonical_id=alice,
        mount_accessor=state["shared"],
        custom_metadata={"a": "b"},
    )
    write(bao, state, "entity-alias", "alice-near", canonical_id=alice, mount_accessor=state["near"])
    write(bao, state, "entity-alias", "wanderer", canonical_id=state["merged"], mount_accessor=state["shared"])
    bao.write("identity/entity/merge", to_entity_id=bob, from_entity_ids=[state["merged"]])
    inner = write(bao, state, "group", "inner", member_entity_ids=[alice, state["leaver"]], policies=["of-inner"])
    write(bao, state, "group", "outer", member_group_ids=[inner], policies=["of-outer"], metadata={"a": "b"})
    external = write(bao, state, "group", "external", type="external")
    write(bao, state, "group-alias", "admins", canonical_id=external, mount_accessor=state["shared"])
    return state | {"modify_index": bao.read("identity/group/name/outer")["modify_index"]}


def comparable(value, name=""):
    """OpenBao gives lists of ids and of aliases in no fixed order, and adds 1 to `modify_index` whenever it starts."""
    if isinstance(value, dict):
        return {key: comparable(item, key) for key, item in value.items() if key != "modify_index"}
    if isinstance(value, list) and (name == "aliases" or name.endswith("_ids")):
        return sorted((comparable(item) for item in value), key=lambda it: it["id"] if name == "aliases" else it)
    return value


def read(client, _state):
    client = unordered(client)
    return {
        f"{kind} {it}": comparable(client.read(f"identity/{kind}/id/{it}"))
        for kind in ("entity", "entity-alias", "group", "group-alias")
        for it in client.keys(f"identity/{kind}/id")
    }


def use(client, state):
    assert client.read("identity/group/name/outer")["modify_index"] == state["modify_index"]
    client.write("auth/shared/role/r", role_id="alice-shared", bind_secret_id=False, token_bound_cidrs=["127.0.0.1"])
    auth = client.with_token("").ok("POST", "auth/shared/login", {"role_id": "alice-shared"})["auth"]
    assert auth["entity_id"] == state["Alice"] and auth["identity_policies"] == ["of-alice", "of-inner", "of-outer"]
    client.write("auth/shared/role/r/role-id", role_id="wanderer")
    client.with_token("").refused(403, "POST", "auth/shared/login", {"role_id": "wanderer"})
    assert client.read("identity/entity/name/alice")["id"] == state["Alice"]
    found = client.write("identity/lookup/group", alias_name="admins", alias_mount_accessor=state["shared"])
    assert found["id"] == state["external"]


def churn(bao, state, n):
    entity = write(bao, state, "entity", f"churn-{n}")
    if "mover" in state:
        bao.write(f"identity/entity-alias/id/{state['mover']}", canonical_id=entity)
    else:
        write(bao, state, "entity-alias", "mover", canonical_id=entity, mount_accessor=state["shared"])
    write(bao, state, "entity-alias", f"near-{n}", canonical_id=entity, mount_accessor=state["near"])
    write(bao, state, "group", f"churn-group-{n % 3}", member_entity_ids=[entity, state["bob"]][: 1 + n % 2])
    bao.ok("DELETE", f"identity/entity/name/churn-{n - 2}")
    bao.ok("DELETE", f"identity/group/name/churn-group-{(n + 1) % 3}")


def change(coffer, state):
    coffer.ok("DELETE", f"identity/entity/id/{state['leaver']}")
    coffer.write(f"identity/entity/id/{state['Alice']}", policies=["changed"])
    new = write(coffer, state, "entity", "new", metadata={"made": "here"})
    coffer.write(f"identity/entity-alias/id/{state['wanderer']}", canonical_id=new)
    group = write(coffer, state, "group", "new group", member_entity_ids=[new, state["bob"]])
    coffer.write(f"identity/group/id/{state['outer']}", member_group_ids=[group])
    coffer.write(f"identity/group-alias/id/{state['admins']}", name="owners", mount_accessor=state["shared"])

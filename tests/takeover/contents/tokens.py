"""Tokens of every sort, token roles, cubbyholes and wrapped responses."""

from rig.client import Client
from rig.util import unique

POLICY = """
path "auth/token/create*" { capabilities = ["update", "sudo"] }
path "+/auth/token/create" { capabilities = ["update", "sudo"] }
path "+/cubbyhole/*" { capabilities = ["create", "read", "update", "delete", "list"] }
"""
ROLES = {
    "plain": {},
    "full": {
        "allowed_policies": ["tokens"],
        "disallowed_policies_glob": ["admin-*"],
        "allowed_entity_aliases": ["someone"],
        "path_suffix": "v-1",
        "orphan": True,
        "token_bound_cidrs": ["127.0.0.1", "10.0.0.0/8"],
        "token_explicit_max_ttl": "30h",
        "token_period": "3h",
        "token_type": "service",
    },
    "older": {"period": "2h", "explicit_max_ttl": "9h", "bound_cidrs": ["127.0.0.0/8"]},
}


def create(client, path="auth/token/create", **fields):
    return client.ok("POST", path, {"policies": ["tokens"], "ttl": "10h"} | fields)["auth"]


def holder(client, state, name):
    return client.with_token(state["tokens"][name]["client_token"])


def fill(bao):
    bao.write("sys/policies/acl/tokens", policy=POLICY)
    for name, fields in ROLES.items():
        bao.write(f"auth/token/roles/{name}", **fields)
    tokens = {}
    state = {"tokens": tokens, "below": bao.new_namespace(unique("below")).namespace}
    for name in ("parent", "doomed", "orphaned", "renewed", "revoked"):
        tokens[name] = create(bao, meta={"for": name}, display_name=name)
        tokens[f"child of {name}"] = create(holder(bao, state, name))
    tokens["orphan"] = create(bao, "auth/token/create-orphan", explicit_max_ttl="20h", renewable=False)
    tokens["periodic"] = create(bao, period="5h")
    tokens["counted"] = create(bao, num_uses=4)
    tokens["used up"] = create(bao, num_uses=1)
    tokens["by role"] = create(bao, "auth/token/create/full", entity_alias="someone")
    if not bao.namespace:
        tokens["custom"] = create(bao, id=unique("custom-token"))
        tokens["lasting root"] = create(bao, policies=["root"], ttl="")
    state["child below"] = create(holder(bao, state, "parent").inside(state["below"]), policies=["default"])

    holder(bao, state, "counted").read("auth/token/lookup-self")
    holder(bao, state, "renewed").write("auth/token/renew-self", increment="12h")
    holder(bao, state, "revoked").write("auth/token/revoke-self")
    for name in {"parent", "doomed", "custom"} & set(tokens):
        holder(bao, state, name).write("cubbyhole/a", value=name)
        holder(bao, state, name).write("cubbyhole/deep/b", list=[1, 2.5])
    holder(bao, state, "parent").inside(state["below"]).write("cubbyhole/a", value="below")

    wrapping = bao.using({"X-Vault-Wrap-TTL": "10h"})
    state["wrapped"] = {name: wrapping.ok("POST", "sys/wrapping/wrap", {"is": name})["wrap_info"] for name in "abc"}
    if not bao.namespace:  # OpenBao cannot rewrap in any other
        first = {"token": state["wrapped"]["c"]["token"]}
        state["wrapped"]["c"] = bao.ok("POST", "sys/wrapping/rewrap", first)["wrap_info"]
    return state


def unordered(client):
    """A client whose answers only `read` compares: for those with lists that OpenBao gives in an order of its own."""
    return Client(client.url, client.ca, client.headers)


def answer(client, method, path, body=None):
    """The status, and the data without what counts down. OpenBao takes the two times of creation from two readings of
    its clock, so the one in seconds is left out too."""
    reply = client.call(method, path, body)
    data = reply.json().get("data") if reply.status_code == 200 else None
    return data and {name: value for name, value in data.items() if name not in ("ttl", "creation_time")}


def describe(client, token):
    by_token = answer(client, "POST", "auth/token/lookup", {"token": token["client_token"]})
    by_accessor = answer(client, "POST", "auth/token/lookup-accessor", {"accessor": token["accessor"]})
    return by_token, by_accessor


def read(client, state):
    below = client.inside(state["below"])
    found = {name: describe(client, token) for name, token in state["tokens"].items()}
    found["child below"] = describe(below, state["child below"])
    listed = unordered(client).keys("auth/token/accessors")
    found["listed"] = sorted(name for name, token in state["tokens"].items() if token["accessor"] in listed)
    found["leases"] = answer(client, "LIST", "sys/leases/lookup/auth/token/create/full/v-1/")
    found["roles"] = {name: client.read(f"auth/token/roles/{name}") for name in client.keys("auth/token/roles")}
    for name in {"parent", "doomed", "custom"} & set(state["tokens"]):
        for path in ("cubbyhole/a", "cubbyhole/deep/b", "cubbyhole/new"):
            found[f"{path} of {name}"] = answer(holder(client, state, name), "GET", path)
    found["cubbyhole below"] = answer(holder(below, state, "parent"), "GET", "cubbyhole/a")
    for name, wrapped in state["wrapped"].items():
        found[f"wrapped {name}"] = answer(client, "POST", "sys/wrapping/lookup", {"token": wrapped["token"]})
    return found


def works(client):
    return client.status("GET", "auth/token/lookup-self") == 200


def use(client, state):
    tokens, below = state["tokens"], client.inside(state["below"])
    assert not works(holder(client, state, "revoked")) and not works(holder(client, state, "child of revoked"))
    assert [works(holder(client, state, "counted")) for _ in range(4)] == [True, True, True, False]

    renew = "auth/token/renew-self"
    assert holder(client, state, "renewed").ok("POST", renew)["auth"]["lease_duration"] == 12 * 3600
    assert holder(client, state, "periodic").ok("POST", renew)["auth"]["lease_duration"] == 5 * 3600
    assert holder(client, state, "by role").ok("POST", renew)["auth"]["lease_duration"] == 3 * 3600
    assert "not renewable" in holder(client, state, "orphan").refused(400, "POST", renew)

    child_below = below.with_token(state["child below"]["client_token"])
    new_child = client.with_token(create(holder(client, state, "parent"))["client_token"])
    assert works(child_below) and works(new_child)
    client.write("auth/token/revoke-accessor", accessor=tokens["parent"]["accessor"])
    assert not any(map(works, (holder(client, state, "child of parent"), child_below, new_child)))
    client.write("auth/token/revoke-orphan", token=tokens["orphaned"]["client_token"])
    assert works(holder(client, state, "child of orphaned"))
    (lease,) = client.keys("sys/leases/lookup/auth/token/create/full/v-1/")
    client.write("sys/leases/revoke", lease_id=f"auth/token/create/full/v-1/{lease}")
    assert not works(holder(client, state, "by role"))

    for name, wrapped in state["wrapped"].items():
        assert client.write("sys/wrapping/unwrap", token=wrapped["token"]) == {"is": name}
        client.refused(400, "POST", "sys/wrapping/unwrap", {"token": wrapped["token"]})


def churn(bao, state, n):
    tokens = state["tokens"]
    tokens[f"churn {n}"] = create(bao)
    holder(bao, state, f"churn {n}").write("cubbyhole/a", value=n)
    tokens[f"child of churn {n}"] = create(holder(bao, state, f"churn {n}"))
    if earlier := tokens.get(f"churn {n - 1}"):
        bao.write(f"auth/token/{('revoke', 'revoke-orphan', 'renew')[n % 3]}", token=earlier["client_token"])
    holder(bao, state, "doomed").write("cubbyhole/a", value=n)
    bao.write(f"auth/token/roles/churn-{n}", token_num_uses=n + 1)
    bao.ok("DELETE", f"auth/token/roles/churn-{n - 1}")


def change(coffer, state):
    tokens = state["tokens"]
    coffer.write("auth/token/revoke", token=tokens["doomed"]["client_token"])
    coffer.write("auth/token/revoke-orphan", token=tokens["orphaned"]["client_token"])
    holder(coffer, state, "renewed").write("auth/token/renew-self", increment="15h")
    assert works(holder(coffer, state, "counted")) and works(holder(coffer, state, "used up"))
    parent = holder(coffer, state, "parent")
    parent.write("cubbyhole/new", value="new")
    parent.ok("DELETE", "cubbyhole/deep/b")
    parent.inside(state["below"]).write("cubbyhole/a", value="changed below")
    coffer.write("sys/wrapping/unwrap", token=state["wrapped"]["a"]["token"])
    coffer.ok("DELETE", "auth/token/roles/plain")
    coffer.write("auth/token/roles/older", token_period="4h")
    coffer.write("auth/token/roles/new", **ROLES["full"])

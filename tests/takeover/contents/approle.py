"""AppRole's roles, and their secret ids."""

from takeover.contents.tokens import unordered

MOUNT = "auth/machines"
ROLES = {
    "plain": {},
    "counted": {"secret_id_num_uses": 3, "secret_id_ttl": "20h", "token_ttl": "2h", "token_max_ttl": "30h"},
    "older": {"policies": ["a", "b"], "period": "1h", "role_id": "a role/id of its own"},
    "local": {"local_secret_ids": True, "token_type": "service", "token_no_default_policy": True},
    "bound": {"secret_id_bound_cidrs": ["127.0.0.0/8"], "token_bound_cidrs": ["127.0.0.0/8"], "token_num_uses": 5},
}


def add_secret_id(client, state, name, role, **fields):
    state["secret ids"][name] = {"role": role} | client.write(f"{MOUNT}/role/{role}/secret-id", **fields)


def log_in(client, state, name):
    secret = state["secret ids"][name]
    role_id = client.read(f"{MOUNT}/role/{secret['role']}/role-id")["role_id"]
    return client.with_token("").call("POST", f"{MOUNT}/login", {"role_id": role_id, "secret_id": secret["secret_id"]})


def fill(bao):
    bao.write(f"sys/{MOUNT}", type="approle")
    state = {"secret ids": {}}
    for name, fields in ROLES.items():
        bao.write(f"{MOUNT}/role/{name}", **fields)
        add_secret_id(bao, state, name, name)
    add_secret_id(bao, state, "last use", "counted", num_uses=1, ttl="10h", metadata='{"host": "a"}')
    add_secret_id(bao, state, "narrow", "bound", cidr_list=["127.0.0.1/32"], token_bound_cidrs=["127.0.0.1/32"])
    state["token"] = log_in(bao, state, "counted").json()["auth"]["client_token"]
    return state


def data_of(reply):
    return reply.json()["data"] if reply.status_code == 200 else None


def read(client, state):
    found = {}
    for name in client.keys(f"{MOUNT}/role"):
        role = f"{MOUNT}/role/{name}"
        accessors = (data_of(unordered(client).call("LIST", f"{role}/secret-id")) or {"keys": []})["keys"]
        found[role] = client.read(role), client.read(f"{role}/role-id"), sorted(accessors)
    for name, secret in state["secret ids"].items():
        if (role := f"{MOUNT}/role/{secret['role']}") not in found:
            continue
        found[name] = data_of(client.call("POST", f"{role}/secret-id/lookup", {"secret_id": secret["secret_id"]}))
        if found[name]:
            accessor = secret["secret_id_accessor"]
            assert client.write(f"{role}/secret-id-accessor/lookup", secret_id_accessor=accessor) == found[name]
    return found


def use(client, state):
    holder = client.with_token(state["token"])
    assert holder.ok("POST", "auth/token/renew-self")["auth"]["lease_duration"] == 2 * 3600
    entity = holder.read("auth/token/lookup-self")["entity_id"]
    assert log_in(client, state, "counted").json()["auth"]["entity_id"] == entity
    assert [log_in(client, state, "counted").status_code for _ in range(2)] == [200, 400]
    assert log_in(client, state, "older").json()["auth"]["token_policies"] == ["a", "b", "default"]
    assert all(log_in(client, state, name).ok for name in ("plain", "local", "bound", "narrow"))
    client.ok("DELETE", f"sys/{MOUNT}")
    holder.refused(403, "GET", "auth/token/lookup-self")


def churn(bao, state, n):
    bao.write(f"{MOUNT}/role/churn-{n % 2}", secret_id_num_uses=2, role_id=f"churn-{n}")
    add_secret_id(bao, state, f"churn {n}", f"churn-{n % 2}")
    assert log_in(bao, state, f"churn {n}").ok
    if n % 3 == 2:
        bao.ok("DELETE", f"{MOUNT}/role/churn-{(n + 1) % 2}")


def change(coffer, state):
    assert log_in(coffer, state, "counted").ok and log_in(coffer, state, "last use").ok
    coffer.write(f"{MOUNT}/role/bound/secret-id/destroy", secret_id=state["secret ids"]["narrow"]["secret_id"])
    coffer.write(f"{MOUNT}/role/older", token_policies=["c"], role_id="another")
    coffer.ok("DELETE", f"{MOUNT}/role/plain")
    coffer.write(f"{MOUNT}/role/plain", token_ttl="1h")
    coffer.write(f"{MOUNT}/role/new", **ROLES["counted"])
    for role in ("plain", "new", "local"):
        add_secret_id(coffer, state, f"new of {role}", role, metadata="a=b")

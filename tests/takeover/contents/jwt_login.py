"""A JWT mount with ordinary and CEL roles, and the tokens that they gave."""

import time

import jwt
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

MOUNT = "auth/people"
KEY = ec.generate_private_key(ec.SECP256R1())
PUBLIC_PEM = KEY.public_key().public_bytes(serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
ROLE = {"role_type": "jwt", "user_claim": "sub", "bound_audiences": ["here"], "token_ttl": "3h"}
ROLES = {
    "plain": ROLE,
    "full": ROLE
    | {
        "bound_subject": "alice",
        "bound_claims_type": "glob",
        "bound_claims": {"team": ["a*", "b"]},
        "claim_mappings": {"team": "team"},
        "groups_claim": "groups",
        "clock_skew_leeway": -1,
        "expiration_leeway": "5m",
        "token_policies": ["team-{{.team}}"],
        "token_policies_template_claims": True,
        "token_strictly_bind_ip": True,
    },
    "older": {"role_type": "jwt", "user_claim": "sub", "bound_cidrs": ["127.0.0.1"], "policies": ["a"], "ttl": "1h"},
}
GRANT = """pb.Auth{display_name: who, policies: ['%s'], alias: logical.Alias{name: who},
    lease_options: pb.LeaseOptions{TTL: 7200000000000, renewable: true, issue_time: now}}"""


def cel_role(policy, **fields):
    program = {"variables": [{"name": "who", "expression": "claims.sub"}], "expression": GRANT % policy}
    return {"cel_program": program, "bound_audiences": ["here"]} | fields


def log_in(client, route, role, **claims):
    claims = {"iss": "us", "sub": "alice", "aud": "here", "team": "ab", "groups": [], "exp": time.time() + 60} | claims
    return client.with_token("").call(
        "POST", f"{MOUNT}/{route}", {"role": role, "jwt": jwt.encode(claims, KEY, "ES256")}
    )


def fill(bao):
    bao.write(f"sys/{MOUNT}", type="jwt")
    bao.write(f"{MOUNT}/config", jwt_validation_pubkeys=[PUBLIC_PEM.decode()], bound_issuer="us", default_role="plain")
    for name, fields in ROLES.items():
        bao.write(f"{MOUNT}/role/{name}", **fields)
    bao.write(f"{MOUNT}/cel/role/program", **cel_role("a", message="no", not_before_leeway=30))
    logins = {"role/full": ("login", "full"), "cel/role/program": ("cel/login", "program")}
    return {path: log_in(bao, *how).json()["auth"] for path, how in logins.items()}


def read(client, state):
    paths = [f"{folder}/{name}" for folder in ("role", "cel/role") for name in client.keys(f"{MOUNT}/{folder}")]
    found = {path: client.read(f"{MOUNT}/{path}") for path in ("config", *paths)}
    for path, auth in state.items():
        token = client.write("auth/token/lookup-accessor", accessor=auth["accessor"])
        found[f"token of {path}"] = token | {"ttl": None, "creation_time": None}
    return found


def use(client, state):
    auth = log_in(client, "login", "full").json()["auth"]
    assert auth["entity_id"] == state["role/full"]["entity_id"] and auth["policies"] == ["default", "team-ab"]
    assert log_in(client, "login", "full", team="c").status_code == 400
    assert log_in(client, "login", "plain", iss="them").status_code == 400
    assert log_in(client, "cel/login", "program").json()["auth"]["policies"] == ["a", "default"]
    assert log_in(client, "cel/login", "program", aud="there").status_code == 400
    for path, auth in state.items():
        holder = client.with_token(auth["client_token"])
        assert holder.ok("POST", "auth/token/renew-self")["auth"]["lease_duration"] == auth["lease_duration"]
        client.ok("DELETE", f"{MOUNT}/{path}")
        assert "does not exist during renewal" in holder.call("POST", "auth/token/renew-self").text


def churn(bao, _state, n):
    for folder, fields in (("role", ROLE | {"token_num_uses": n}), ("cel/role", cel_role(f"p{n}"))):
        bao.write(f"{MOUNT}/{folder}/churn-{n}", **fields)
        bao.ok("DELETE", f"{MOUNT}/{folder}/churn-{n - 1}")


def change(coffer, _state):
    coffer.write(f"{MOUNT}/config", jwt_validation_pubkeys=[PUBLIC_PEM.decode()], jwt_supported_algs=["ES256"])
    coffer.ok("DELETE", f"{MOUNT}/role/plain")
    coffer.write(f"{MOUNT}/role/older", role_type="jwt", token_policies=["b"], max_ttl="9h")
    coffer.write(f"{MOUNT}/role/new", **ROLES["full"])
    coffer.write(f"{MOUNT}/cel/role/program", **cel_role("b"))
    coffer.write(f"{MOUNT}/cel/role/new", **cel_role("c", clock_skew_leeway=-1))

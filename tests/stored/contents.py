"""What a sample holds that stays put: records of every kind, and what to ask about them."""

import time

from rig.client import Client
from rig.database import CREATE, Database
from rig.google import KEY
from rig.issuer import ROLE, private_key, public_pem, signed
from rig.keyring import SEAL, SealedNamespace
from rig.tokens import create_token

from .sample import NO_DATABASE, b64
from .script import Script

LONG = "700h"
VALUE = {"text": "pässword \U0001f511\n\0", "big": 2**70, "fraction": 0.1, "nested": {"list": [None, True]}}
READER = 'path "kv/data/*" { capabilities = ["read"] }\npath "kv/metadata/+/db" { capabilities = ["list"] }'
WORKFLOW = """flow "f" {
  request "r" {
    operation = "read"
    path      = "v1/plain"
  }
}
output {
  data = {
    got = { eval_source = "cel", eval_type = "string", expression = "responses.f.r.data.value" }
  }
}"""
PLAINTEXT, CONTEXT = b64(b"from long ago"), b64(b"context")
CIPHERS = ["aes256-gcm96", "aes128-gcm96", "chacha20-poly1305", "xchacha20-poly1305", "rsa-2048"]
SIGNERS = ["ed25519", "ecdsa-p256", "ecdsa-p384", "ecdsa-p521", "rsa-2048"]


def tomorrow() -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + 86400))


def settings(root: Client, script: Script) -> None:
    root.write("sys/audit/made", type="file", options={"file_path": "discard"})
    root.write("sys/config/auditing/request-headers/x-trace", hmac=True)
    root.write("sys/config/cors", allowed_origins="https://a.example", allowed_headers="x-trace")
    root.write("sys/rotate/config", max_operations=3_000_000)
    root.write("sys/quotas/config", rate_limit_exempt_paths=["sys/health"], enable_rate_limit_response_headers=True)
    script.record(root, "sys/audit", "sys/config/auditing/request-headers", "sys/config/cors", "sys/rotate/config")
    script.record(root, "sys/quotas/config")
    script.record(root, "sys/audit-hash/made", method="POST", body={"input": "a"})
    script.expect(root, "GET", "sys/health", cluster_id=root.ok("GET", "sys/health")["cluster_id"])


def kv(ns: Client, script: Script) -> None:
    ns.write("sys/mounts/kv", type="kv-v2", description="secrets", config={"max_lease_ttl": "750h"})
    ns.write("kv/config", max_versions=5)
    for number in range(4):
        ns.write("kv/data/app/db", data=VALUE | {"number": number})
    ns.write("kv/metadata/app/db", custom_metadata={"owner": "ops"})
    ns.write("kv/delete/app/db", versions=[2])
    ns.write("kv/destroy/app/db", versions=[3])
    ns.write("kv/data/once", data={"a": "b"}, options={"max_reads": 2, "expires_at": tomorrow()})
    ns.read("kv/data/once")
    ns.write("sys/mounts/v1", type="kv")
    ns.write("v1/plain", value="plain")
    ns.write(f"v1/{'long' * 300}", value="long")
    script.record(ns, "kv/config", "kv/data/app/db?version=1", "kv/metadata/app/db", "kv/metadata/once", "sys/mounts")
    script.record(ns, "kv/metadata", "kv/metadata/app", "v1", method="LIST")
    script.record(ns, f"v1/{'long' * 300}")
    for topic in ("uses", "years later"):
        script.expect(ns, "GET", "kv/data/app/db", topic=topic, data={"data": VALUE | {"number": 3}})
    script.expect(ns, "POST", "kv/undelete/app/db", {"versions": [2]}, status=204)
    script.expect(ns, "GET", "kv/data/app/db?version=2", data={"data": {"number": 1}})
    script.expect(ns, "GET", "kv/data/app/db?version=3", status=404)
    script.expect(ns, "GET", "kv/data/once", data={"data": {"a": "b"}})
    script.expect(ns, "GET", "kv/data/once", status=404)


def namespaces(root: Client, ns: Client, script: Script) -> None:
    path = f"sys/namespaces/{ns.namespace}"
    root.write(path, custom_metadata={"plan": "large"}, policy_unions=True)
    root.write(f"sys/quotas/namespaces/{ns.namespace}", max_secrets=50, max_stored_bytes=100_000)
    root.write("sys/quotas/rate-limit/on-mount", path=f"{ns.namespace}/v1", rate=1000, block_interval="1s")
    root.write("sys/quotas/rate-limit/on-tree", path=ns.namespace, rate=100_000, inheritable=True)
    script.record(root, path, f"sys/quotas/namespaces/{ns.namespace}")
    script.record(root, "sys/quotas/rate-limit/on-mount", "sys/quotas/rate-limit/on-tree")

    ns.new_namespace("child")
    ns.write("sys/mounts/from", type="kv")
    ns.write("from/a/b", value="moved")
    move = ns.write("sys/remount", **{"from": "from", "to": "child/to"})["migration_id"]
    script.record(ns, "child/to/a/b", f"sys/remount/status/{move}")
    script.expect(ns, "GET", f"sys/remount/status/{move}", topic="years later", status=404)

    locked = ns.new_namespace("locked")
    key = locked.write("sys/namespaces/api-lock/lock")["unlock_key"]
    script.record(ns, "sys/namespaces", method="LIST")
    script.expect(locked, "GET", "sys/mounts", status=503)
    script.expect(locked, "POST", "sys/namespaces/api-lock/unlock", {"unlock_key": key}, status=204)
    script.expect(locked, "GET", "sys/mounts")

    ns.write("sys/workflows/manage/read/plain", workflow=WORKFLOW, description="reads")
    script.record(ns, "sys/workflows/manage/read/plain")
    script.expect(ns, "POST", "sys/workflows/execute/read/plain", {}, data={"got": "plain"})


def policies(ns: Client, script: Script) -> None:
    ns.write("sys/policies/acl/ci/reader", policy=READER)
    ns.write("sys/policies/acl/brief", policy=READER, expiration=tomorrow())
    script.record(ns, "sys/policies/acl/ci/reader", "sys/policies/acl/brief")
    script.record(ns, "sys/policies/lookup/acl?path=kv/data/app/db", "sys/policies/lookup/acl?path=kv/metadata/a/db/")
    script.expect(ns, "GET", "sys/policies/acl/brief", topic="years later", status=404)


def tokens(ns: Client, script: Script) -> None:
    ns.write("auth/token/roles/ci", allowed_policies="ci/reader", token_period="24h", token_bound_cidrs="127.0.0.0/8")
    maker = 'path "auth/token/create" { capabilities = ["update"] }'
    ns.write("sys/policies/acl/maker", policy=maker)
    parent = create_token(ns, policies=["ci/reader", "maker"], ttl=LONG, meta={"a": "b"}, display_name="parent")
    child = create_token(parent, policies=["ci/reader"], ttl=LONG)
    batch = create_token(ns, policies=["ci/reader"], ttl=LONG, type="batch")
    counted = create_token(ns, policies=["ci/reader"], ttl=LONG, num_uses=2)
    periodic = create_token(ns, "create/ci")
    child.write("cubbyhole/a/b", value="mine")
    counted.read("kv/data/app/db")
    script.record(ns, "auth/token/roles/ci")
    script.record(ns, "sys/leases/lookup/auth/token/create", "auth/token/accessors", method="LIST")
    script.record(child, "cubbyhole/a/b")
    for holder in (parent, child, batch, periodic):
        script.record(holder, "auth/token/lookup-self", "kv/data/app/db")
        script.expect(holder, "GET", "v1/plain", status=403)
        script.expect(holder, "GET", "kv/data/app/db", topic="years later", status=403)
    script.expect(counted, "GET", "kv/data/app/db")
    script.expect(counted, "GET", "kv/data/app/db", status=403)
    script.expect(periodic, "POST", "auth/token/renew-self", auth={"lease_duration": 86400})
    script.expect(parent, "POST", "auth/token/revoke-self", status=204)
    script.expect(child, "GET", "auth/token/lookup-self", status=403)

    wrapper = ns.with_token(ns.using({"X-Vault-Wrap-TTL": LONG}).ok("GET", "v1/plain")["wrap_info"]["token"])
    script.expect(wrapper, "POST", "sys/wrapping/unwrap", data={"value": "plain"})
    script.expect(wrapper, "POST", "sys/wrapping/unwrap", status=400)


def approle(ns: Client, script: Script) -> None:
    ns.write("sys/auth/approle", type="approle")
    ns.write("auth/approle/role/app", policies="ci/reader", secret_id_ttl=LONG, secret_id_num_uses=1)
    secret = ns.write("auth/approle/role/app/secret-id", metadata='{"host": "a"}')
    login = {"role_id": ns.read("auth/approle/role/app/role-id")["role_id"], "secret_id": secret["secret_id"]}
    script.record(ns, "auth/approle/role/app", "auth/approle/role/app/role-id")
    accessor = {"secret_id_accessor": secret["secret_id_accessor"]}
    script.record(ns, "auth/approle/role/app/secret-id-accessor/lookup", method="POST", body=accessor)
    granted = {"policies": ["ci/reader", "default"], "metadata": {"host": "a"}}
    script.expect(ns.with_token(""), "POST", "auth/approle/login", login, auth=granted)
    script.expect(ns.with_token(""), "POST", "auth/approle/login", login, status=400)


def jwt_and_identity(ns: Client, script: Script) -> None:
    def login(subject: str, *groups: str) -> dict[str, str]:
        now = int(time.time())
        claims = {"aud": "coffer", "sub": subject, "groups": groups, "iat": now, "nbf": now, "exp": now + 86400}
        return {"role": "r", "jwt": signed({"alg": "ES256"}, claims, "ES256")}

    ns.write("sys/auth/jwt", type="jwt")
    ns.write("auth/jwt/config", jwt_validation_pubkeys=public_pem(private_key("ES256")), jwt_supported_algs="ES256")
    ns.write("auth/jwt/role/r", **ROLE, groups_claim="groups", token_ttl=LONG, bound_claims={"sub": ["ann", "bob"]})
    ns.write("auth/jwt/cel/role/r", cel_program={"expression": "pb.Auth{policies: [claims.sub]}"})
    mount = ns.read("sys/auth")["jwt/"]["accessor"]
    for name, alias, is_glob in (("ops", "ops", False), ("prod", "env/prod-*", True)):
        group = ns.write("identity/group", name=name, type="external", policies=name)["id"]
        ns.write("identity/group-alias", name=alias, glob=is_glob, mount_accessor=mount, canonical_id=group)
    stranger = ns.with_token("")
    ann = stranger.ok("POST", "auth/jwt/login", login("ann", "ops"))["auth"]
    bob = stranger.ok("POST", "auth/jwt/login", login("bob"))["auth"]["entity_id"]
    ns.ok("DELETE", f"identity/entity/id/{bob}")  # leaves a salt
    merged = ns.write("identity/entity", name="Other", metadata={"a": "b"})["id"]
    ns.write("identity/entity/merge", from_entity_ids=[merged], to_entity_id=ann["entity_id"])
    ns.write("identity/group", name="All", policies="all", member_group_ids=[group])
    script.record(ns, "sys/auth", "auth/jwt/config", "auth/jwt/role/r", "auth/jwt/cel/role/r")
    script.record(ns, f"identity/entity/id/{ann['entity_id']}", "identity/group/name/all", "identity/group/name/ops")
    script.record(ns, "identity/entity/name", "identity/entity-alias/id", "identity/group-alias/id", method="LIST")
    script.record(
        ns, "identity/lookup/entity", method="POST", body={"alias_name": "ann", "alias_mount_accessor": mount}
    )
    script.record(ns.with_token(ann["client_token"]), "auth/token/lookup-self")
    granted = {"entity_id": ann["entity_id"], "identity_policies": ["all", "prod"]}
    script.expect(stranger, "POST", "auth/jwt/login", login("ann", "env/prod-eu"), auth=granted)
    script.expect(stranger, "POST", "auth/jwt/cel/login", login("bob"), auth={"policies": ["bob", "default"]})


def transit(ns: Client, script: Script) -> None:
    def encrypt(name: str, **more: str) -> str:
        ciphertext = ns.write(f"transit/encrypt/{name}", plaintext=PLAINTEXT, **more)["ciphertext"]
        body = {"ciphertext": ciphertext} | more
        script.expect(ns, "POST", f"transit/decrypt/{name}", body, data={"plaintext": PLAINTEXT})
        return ciphertext

    ns.write("sys/mounts/transit", type="transit")
    for kind in dict.fromkeys(CIPHERS + SIGNERS):
        ns.write(f"transit/keys/{kind}", type=kind)
        script.record(ns, f"transit/keys/{kind}")
    for kind in CIPHERS:
        encrypt(kind)
    for kind in SIGNERS:
        body = {"input": PLAINTEXT, "signature": ns.write(f"transit/sign/{kind}", input=PLAINTEXT)["signature"]}
        script.expect(ns, "POST", f"transit/verify/{kind}", body, data={"valid": True})
    ns.write("transit/keys/mac", type="hmac", key_size=32)
    mac = ns.write("transit/hmac/mac", input=PLAINTEXT)
    script.expect(ns, "POST", "transit/hmac/mac", {"input": PLAINTEXT}, data={"hmac": mac["hmac"]})

    ns.write("transit/keys/app", derived=True, convergent_encryption=True, auto_rotate_period=LONG, exportable=True)
    ns.write("transit/keys/app/config", allow_plaintext_backup=True)
    encrypt("app", context=CONTEXT)
    ns.write("transit/keys/app/rotate")
    same = {"ciphertext": encrypt("app", context=CONTEXT)}
    script.expect(ns, "POST", "transit/encrypt/app", {"plaintext": PLAINTEXT, "context": CONTEXT}, data=same)
    script.expect(ns, "POST", "transit/restore/again", {"backup": ns.read("transit/backup/app")["backup"]}, status=204)
    script.expect(ns, "POST", "transit/decrypt/again", same | {"context": CONTEXT}, data={"plaintext": PLAINTEXT})
    script.expect(ns, "GET", "transit/keys/app", topic="years later", data={"latest_version": 3})
    ns.write("transit/keys/app/usage", source="users.token", rows={"1": 40})
    ns.write("transit/keys/app/usage", source="users.key", rows_done=7, rows_total=7, finished=True)
    ns.write("transit/keys/aes128-gcm96/rotate", staged=True)
    ns.write("transit/config/keys", disable_upsert=True)
    ns.write("transit/cache-config", size=500)
    script.record(ns, "transit/keys/app", "transit/keys/app/usage", "transit/export/encryption-key/app")
    script.record(ns, "transit/config/keys", "transit/cache-config", "transit/wrapping_key")

    config = "sys/external-keys/configs/cloud"
    ns.write(config, plugin="gcpckms")
    ns.write(f"{config}/keys/k", **KEY)
    ns.write(f"{config}/keys/k/grants/transit")
    ns.write("transit/keys/far", type="external-key", external_key_ref="cloud:k")
    encrypt("far", associated_data=CONTEXT)
    script.record(ns, config, f"{config}/keys/k", "transit/keys/far")


def sealable_namespaces(root: Client, script: Script) -> None:
    sealable = SealedNamespace(root)
    inside = sealable.unseal()
    inside.write("sys/rotate")
    below = inside.new_namespace("below")
    below.write("sys/mounts/kv", type="kv")
    below.write("kv/a", value="the tenant's")
    holder = create_token(below, policies=["default"], ttl=LONG)
    inner_shares = inside.write("sys/namespaces/inner", seal=SEAL)["key_shares"]
    script.expect(below, "GET", "kv/a", status=503)
    for client, path, shares in (
        (root, sealable.path, sealable.shares),
        (inside, "sys/namespaces/inner", inner_shares),
    ):
        for share, is_sealed in zip(shares[1:], (True, False), strict=True):
            script.expect(client, "POST", f"{path}/unseal", {"key": share}, data={"sealed": is_sealed})
    script.expect(below, "GET", "kv/a", data={"value": "the tenant's"})
    script.expect(holder, "GET", "auth/token/lookup-self", data={"policies": ["default"]})
    script.expect(inside, "GET", "sys/key-status", data={"term": 2})


def databases(ns: Client, database: Database, script: Script) -> Client:
    """Returns a client whose token holds a lease."""
    lost_answer = (
        "ALTER ROLE \"{{name}}\" PASSWORD '{{password}}'; COMMIT; SELECT pg_terminate_backend(pg_backend_pid())"
    )
    ns.write("sys/policies/acl/leaser", policy='path "db/creds/*" { capabilities = ["read"] }')
    database.mount(ns, root_rotation_statements=lost_answer)
    ns.write("db/roles/app", creation_statements=CREATE, default_ttl=LONG)
    ns.write("db/static-roles/s", db_name="pg", username=database.user, rotation_period=LONG)
    holder = create_token(ns, policies=["leaser"], ttl=LONG)
    live, stuck, released = ns.ok("GET", "db/creds/app"), ns.ok("GET", "db/creds/app"), holder.ok("GET", "db/creds/app")
    ns.refused(503, "POST", "db/rotate-root/pg")  # only `pending_password` works from here on

    doomed = ns.new_namespace("doomed")
    other = Database(database.postgres)
    other.mount(doomed)
    abandoned = doomed.ok("GET", "db/creds/app")
    for client in (ns, doomed):
        client.write("db/config/pg", connection_url=NO_DATABASE, verify_connection=False)
    ns.refused(503, "POST", "sys/leases/revoke", {"lease_id": stuck["lease_id"]})
    ns.ok("DELETE", "sys/namespaces/doomed")

    script.record(ns, "db/config/pg", "db/roles/app", "db/static-roles/s", "db/static-creds/s")
    script.record(ns, "sys/leases/lookup", method="POST", body={"lease_id": live["lease_id"]})
    roles = f"SELECT rolname, rolpassword FROM pg_authid WHERE rolname LIKE '%{database.name}%'"
    script.facts["database"] = {
        "namespace": ns.namespace,
        "roles": dict(line.split("|") for line in database.sql(roles).splitlines()),
        "admin": database.admin,
        "live": {"lease_id": live["lease_id"], "username": live["data"]["username"]},
        "ended": [it["data"]["username"] for it in (stuck, released)],
        "abandoned": abandoned["lease_id"],
    }
    return holder


def small_tree(root: Client, name: str) -> Client:
    ns = root.new_namespace(name)
    for client in (ns, ns.new_namespace("child")):
        client.write("sys/mounts/kv", type="kv")
        client.write("kv/a", value=f"of {name}")
    return ns


def expect_small_tree(root: Client, name: str, script: Script) -> None:
    for path in ("kv/a", "child/kv/a"):
        script.expect(root, "GET", f"{name}/{path}", data={"value": f"of {name}"})

"""Policies with their versions, workflows, external keys, and in the root namespace quotas and CORS."""

from rig.client import Client
from rig.workflow import MANAGE, step, workflow
from takeover.contents.kv import answer

ACL = "sys/policies/acl"
QUOTAS = "sys/quotas/rate-limit"
EXTERNAL = "sys/external-keys/configs"
PLENTY = 1_000_000


def allow(path: str) -> str:
    return f'# für {path}\r\npath "{path}" {{ capabilities = ["read"] }}'


def fill(bao: Client) -> dict:
    for number in range(3):
        bao.write(f"{ACL}/kept/versioned", policy=allow(f"sys/mounts/{number}"))
    bao.write(f"{ACL}/kept/mounts", policy=allow("sys/mounts"))
    bao.write(f"{ACL}/kept/guarded", policy='{"path": {"a": {"capabilities": ["list"]}}}', cas_required=True, cas=-1)
    bao.write(f"{ACL}/kept/expiring", policy=allow("a/{{identity.entity.name}}"), ttl="2400h")
    bao.write(f"{ACL}/kept/leaving", policy=allow("a"))
    if bao.namespace:
        bao.write(f"{ACL}/default", policy=bao.read(f"{ACL}/default")["policy"] + allow("added"))

    for name in "hash", "leaving":
        text = workflow(step("update", "sys/tools/hash", {"input": "YQ=="}))
        bao.write(f"{MANAGE}/{name}", workflow=text, description="first")
        bao.write(f"{MANAGE}/{name}", workflow=text, description="second", cas_required=True, cas=1)

    bao.write(f"{EXTERNAL}/kms", plugin="transit", address="https://127.0.0.1:1", token="secret", verify=False)
    for name in "key", "leaving":
        bao.write(f"{EXTERNAL}/kms/keys/{name}", name="remote", version=2, verify=False)
    for mount in "b", "a/deep":
        bao.write(f"{EXTERNAL}/kms/keys/key/grants/{mount}")

    bao.write("sys/auth/limited", type="approle")
    root, prefix = bao.inside(""), f"{bao.namespace}/".lstrip("/")
    label = prefix.replace("/", "-")
    root.write(f"{QUOTAS}/{label}all", path=prefix, rate=PLENTY + 0.5, inheritable=True)
    root.write(f"{QUOTAS}/{label}path", path=f"{prefix}auth/limited/role/*", rate=5, interval="1m", block_interval=9)
    root.write(f"{QUOTAS}/{label}role", path=f"{prefix}auth/limited", role="web", rate=3)
    if not bao.namespace:
        bao.write("sys/quotas/config", rate_limit_exempt_paths=["sys/health"], enable_rate_limit_audit_logging=True)
        bao.write("sys/config/cors", allowed_origins=["https://a.example"], allowed_headers=["X-Own"])
    return {"rounds": 0}


def read(client: Client, state: dict) -> dict:
    """By name, since the order of OpenBao's lists of policies and quotas is not Coffer's."""
    policies = ["versioned", "mounts", "guarded", "expiring", "leaving", "new", "churn"]
    paths = [f"{ACL}/kept/{name}" for name in policies + [f"churn-{n}" for n in range(state["rounds"])[-5:]]]
    paths += [f"{MANAGE}/{name}" for name in client.keys(MANAGE)]
    paths += [f"{EXTERNAL}/kms", *(f"{EXTERNAL}/kms/keys/{name}" for name in client.keys(f"{EXTERNAL}/kms/keys"))]
    paths.append(f"{ACL}/default" if client.namespace else "sys/config/cors")
    label = f"{client.namespace}-".lstrip("-")
    in_root = ["sys/quotas/config", *(f"{QUOTAS}/{label}{name}" for name in ("all", "path", "role", "new", "churn"))]
    found = {path: answer(client, path) for path in paths} | {path: answer(client.inside(""), path) for path in in_root}
    assert found[f"{ACL}/kept/versioned"][0] == found[f"{QUOTAS}/{label}path"][0] == 200
    return found | {"grants": client.keys(f"{EXTERNAL}/kms/keys/key/grants")}


def use(client: Client, _state: dict) -> None:
    token = client.ok("POST", "auth/token/create", {"policies": ["kept/mounts"]})["auth"]["client_token"]
    client.with_token(token).read("sys/mounts")
    client.with_token(token).refused(403, "GET", "sys/auth")
    client.write(f"{ACL}/kept/versioned", policy=allow("a"), cas=3)
    client.write("sys/workflows/execute/hash")
    assert 429 in [client.status("GET", "auth/limited/role/absent") for _ in range(12)]


def churn(bao: Client, state: dict, n: int) -> None:
    state["rounds"] = n + 1
    bao.write(f"{ACL}/kept/churn", policy=allow(f"round/{n}"))
    bao.write(f"{ACL}/kept/churn-{n}", policy=allow("a"))
    bao.ok("DELETE", f"{ACL}/kept/churn-{n - 2}")
    if not bao.namespace:
        bao.write(f"{QUOTAS}/churn", path=f"auth/limited/churn/{n}", rate=n + 1)


def change(coffer: Client, _state: dict) -> None:
    coffer.write(f"{ACL}/kept/versioned", policy=allow("changed"))
    coffer.write(f"{ACL}/kept/new", policy=allow("b/{{identity.entity.id}}"), ttl="2400h")
    coffer.write(f"{MANAGE}/new", workflow=workflow(step("read", "sys/mounts")))
    coffer.write(f"{EXTERNAL}/kms/keys/key/grants/c")
    coffer.write(f"{EXTERNAL}/kms/keys/new", name="other", version=1, verify=False)
    for path in f"{ACL}/kept/leaving", f"{MANAGE}/leaving", f"{EXTERNAL}/kms/keys/leaving":
        coffer.ok("DELETE", path)
    if coffer.namespace:
        coffer.inside("").write(
            f"{QUOTAS}/{coffer.namespace}-new", path=f"{coffer.namespace}/auth/limited", rate=PLENTY
        )
        return
    coffer.write(f"{QUOTAS}/all", rate=2 * PLENTY)
    coffer.ok("DELETE", f"{QUOTAS}/role")
    coffer.write("sys/quotas/config", rate_limit_exempt_paths=["sys/leader"])
    coffer.write("sys/config/cors", allowed_origins=["*"], allow_credentials=True)

"""How the server's CPU time grows with each kind of input, from its usual size to ten and a hundred times that.

A kind is a function that prepares a namespace for input of one size, and returns the work to measure. The load
`greed` measures what one request takes from others: memory, and the time of a neighbour's writes.
"""

import itertools
import re
import threading
import time
from argparse import Namespace as Options
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rig.client import Client
from rig.gitlab import GitLab
from rig.issuer import Issuer
from rig.jwt_mount import JwtMount
from rig.policy import holder, policy, rule
from rig.rails import item
from rig.server import Server
from rig.tokens import TOKEN_POLICY, create_token
from rig.util import wait_for

from .gauges import Figure

Work = Callable[[], object]
Kind = Callable[[Client, Issuer, int], Work]
KINDS: list[tuple[str, int, bool, Kind]] = []
SERIAL = itertools.count()
SELF = "auth/token/lookup-self"


def kind(name: str, usual: int, repeatable: bool = True) -> Callable[[Kind], None]:
    return lambda prepare: KINDS.append((name, usual, repeatable, prepare))


def names(count: int) -> list[str]:
    return [f"name-{number}" for number in range(count)]


def write_all(admin: Client, writes: list[tuple[str, Any]]) -> list[Any]:
    requests = [{"operation": "update", "path": path, "data": data} for path, data in writes]
    parts = (requests[at : at + 100] for at in range(0, len(requests), 100))
    return [it["body"] for part in parts for it in admin.write("sys/transaction", requests=part)["responses"]]


def with_secrets(admin: Client, paths: list[str]) -> Client:
    admin.write("sys/mounts/kv", type="kv-v2")
    write_all(admin, [(f"kv/data/{path}", {"data": {"value": "v" * 64}}) for path in paths])
    return admin


def all_pages(admin: Client, method: str, path: str) -> None:
    after = ""
    while page := admin.call(method, f"{path}?limit=100&after={after}").json().get("data"):
        after = page["keys"][-1]


def inline(mount: JwtMount, token: str, route: str = "login") -> Work:
    client = mount.inline(token, route).inside("")
    return lambda: client.ok("GET", f"{mount.admin.namespace}/sys/internal/ui/resultant-acl")


def cel_login(admin: Client, issuer: Issuer, condition: str, **claims: Any) -> Work:
    mount = JwtMount(admin, oidc_discovery_url=issuer.url)
    mount.cel_role(f"{condition} ? pb.Auth{{policies: ['default']}} : false", bound_audiences=["coffer"])
    return inline(mount, issuer.sign(**claims), "cel/login")


def login(admin: Client, issuer: Issuer, claims: dict[str, Any], **role: Any) -> Work:
    mount = JwtMount(admin, oidc_discovery_url=issuer.url)
    mount.role(**role)
    return inline(mount, issuer.sign(**claims))


@kind("bytes of a secret", 10_000)
def _(admin: Client, _: Issuer, size: int) -> Work:
    with_secrets(admin, [])
    return lambda: admin.write("kv/data/a", data={"value": "v" * size})


@kind("JSON members, written and patched", 50)
def _(admin: Client, _: Issuer, size: int) -> Work:
    body = {"data": dict.fromkeys(names(size), "v")}
    patcher = with_secrets(admin, []).using({"Content-Type": "application/merge-patch+json"})
    return lambda: (admin.ok("POST", "kv/data/a", body), patcher.ok("PATCH", "kv/data/a", body))


@kind("segments of a path", 2)
def _(admin: Client, _: Issuer, size: int) -> Work:
    path = "/".join(["folder"] * size)
    with_secrets(admin, [])
    return lambda: (admin.write(f"kv/data/{path}", data={}), admin.ok("DELETE", f"kv/metadata/{path}"))


@kind("headers", 1)
def _(admin: Client, _: Issuer, size: int) -> Work:
    client = admin.using({f"X-{name}": "v" for name in names(min(size, 90))})  # with the client's own, near the limit
    return lambda: client.ok("GET", SELF)


@kind("bytes in 20 headers", 2000)
def _(admin: Client, _: Issuer, size: int) -> Work:
    client = admin.using({f"X-{name}": "v" * (size // 20) for name in names(20)})
    return lambda: client.ok("GET", SELF)


@kind("rules of a policy that is written", 20)
def _(admin: Client, _: Issuer, size: int) -> Work:
    def text(serial: int) -> str:
        return "".join(f'path "kv/{serial}/{name}/*" {{ capabilities = ["read"] }}\n' for name in names(size))

    return lambda: admin.write("sys/policies/acl/a", policy=text(next(SERIAL)))


@kind("templated rules of a caller's policy", 20)
def _(admin: Client, issuer: Issuer, size: int) -> Work:
    rules = [rule(f"kv/{name}/{{{{identity.entity.id}}}}/*", "read") for name in names(size)]
    admin.write("sys/policies/acl/a", policy=policy(*rules))
    return login(admin, issuer, {}, token_policies=["a"])


@kind("policies on a token", 10)
def _(admin: Client, _: Issuer, size: int) -> Work:
    user = holder(admin, *(policy(rule(f"kv/{name}/*", "read"), rule("auth/+/*", "read")) for name in names(size)))
    return lambda: user.ok("GET", SELF)


@kind("policies, and as many keys of a filtered list", 10)
def _(admin: Client, _: Issuer, size: int) -> Work:
    with_secrets(admin, names(size))
    listing = rule("kv/metadata/", "list", list_scan_response_keys_filter_path="kv/data/{{ .key }}")
    user = holder(admin, policy(listing), *(policy(rule(f"kv/data/{name}", "read")) for name in names(size)))
    return lambda: user.keys("kv/metadata")


@kind("policies, and as many namespaces to reach", 10)
def _(admin: Client, _: Issuer, size: int) -> Work:
    write_all(admin, [(f"sys/namespaces/{name}", {}) for name in names(size)])
    user = holder(admin, *(policy(rule(f"{name}/kv/*", "read")) for name in names(size)))
    return lambda: user.read("sys/internal/ui/namespaces")


@kind("rules, and as many paths asked about", 20)
def _(admin: Client, _: Issuer, size: int) -> Work:
    user = holder(admin, policy(*(rule(f"kv/+/{name}/*", "read") for name in names(size))), default=True)
    return lambda: user.write("sys/capabilities-self", paths=[f"kv/data/{name}/a" for name in names(size)])


@kind("policies asked of a token role that lists as many", 20)
def _(admin: Client, _: Issuer, size: int) -> Work:
    others = [f"other-{name}" for name in names(size)]
    admin.write("auth/token/roles/r", allowed_policies=names(size), disallowed_policies=others)
    return lambda: admin.write("auth/token/create/r", policies=names(size))


@kind("ancestors of a token", 3)
def _(admin: Client, _: Issuer, size: int) -> Work:
    admin.write("sys/policies/acl/maker", policy=TOKEN_POLICY)
    user = admin
    for _ in range(size):
        user = create_token(user, policies=["maker"])
    return lambda: user.ok("GET", SELF)


@kind("CEL comparisons, compiled", 20)
def _(admin: Client, _: Issuer, size: int) -> Work:
    mount, text = JwtMount(admin), " || ".join(f"claims.sub == '{name}'" for name in names(size))
    return lambda: mount.cel_role(f"{text} || claims.sub == '{next(SERIAL)}'")


@kind("CEL comparisons, run", 20)
def _(admin: Client, issuer: Issuer, size: int) -> Work:
    return cel_login(admin, issuer, " && ".join(f"claims.sub != '{name}'" for name in names(size)))


@kind("items that CEL maps and filters", 50)
def _(admin: Client, issuer: Issuer, size: int) -> Work:
    return cel_login(admin, issuer, "claims.a.map(x, x + '!').filter(x, x != '') != []", a=names(size))


@kind("alternatives of a regular expression", 3)
def _(admin: Client, issuer: Issuer, size: int) -> Work:
    return cel_login(admin, issuer, f"claims.a.matches('^({'|'.join(names(size))})$')", a=names(size)[-1])


@kind("bytes that a regular expression searches", 500)
def _(admin: Client, issuer: Issuer, size: int) -> Work:
    return cel_login(admin, issuer, "claims.a.matches('[a-z]+-[0-9]+$')", a="ab " * (size // 3) + "a-1")


@kind("claims, a tenth of them bound and mapped", 30)
def _(admin: Client, issuer: Issuer, size: int) -> Work:
    claims = {name: name for name in names(size)}
    some = dict(list(claims.items())[::10])
    return login(admin, issuer, claims, bound_claims=some, claim_mappings=some)


@kind("globs that a claim is bound to", 10)
def _(admin: Client, issuer: Issuer, size: int) -> Work:
    globs = [f"*/{name}/*" for name in names(size)]
    return login(admin, issuer, {"a": f"a/{names(size)[-1]}/b"}, bound_claims_type="glob", bound_claims={"a": globs})


@kind("stars of a glob, on 20 bytes each", 20)
def _(admin: Client, issuer: Issuer, size: int) -> Work:
    claims = {"a": ("a" * 19 + "b") * size}
    return login(admin, issuer, claims, bound_claims_type="glob", bound_claims={"a": "*aaab" * size})


@kind("groups in a claim", 20)
def _(admin: Client, issuer: Issuer, size: int) -> Work:
    work = login(admin, issuer, {"groups": names(size)}, groups_claim="groups")
    accessor = admin.read("sys/auth/jwt")["accessor"]
    groups = write_all(admin, [("identity/group", {"type": "external", "policies": [name]}) for name in names(size)])
    aliases = [
        {"name": name, "mount_accessor": accessor, "canonical_id": group["data"]["id"]}
        for name, group in zip(names(size), groups, strict=True)
    ]
    write_all(admin, [("identity/group-alias", alias) for alias in aliases])
    return work


@kind("keys of a JWK set that is fetched", 1)
def _(admin: Client, issuer: Issuer, size: int) -> Work:
    JwtMount(admin)

    def work() -> None:
        page = f"/{next(SERIAL)}"
        issuer.pages[page] = {"keys": [issuer.jwks[0] | {"kid": name} for name in names(size)]}
        admin.write("auth/jwt/config", jwks_url=issuer.url + page)

    return work


@kind("members of a group, set and cleared", 20)
def _(admin: Client, _: Issuer, size: int) -> Work:
    ids = [it["data"]["id"] for it in write_all(admin, [("identity/entity", {})] * size)]
    return lambda: [admin.write("identity/group/name/a", member_entity_ids=members) for members in (ids, [])]


@kind("items of a transit batch", 50)
def _(admin: Client, _: Issuer, size: int) -> Work:
    admin.write("sys/mounts/transit", type="transit")
    return lambda: admin.write("transit/encrypt/a", batch_input=[{"plaintext": "dmFsdWU="}] * size)


@kind("versions of a transit key that is read", 5)
def _(admin: Client, _: Issuer, size: int) -> Work:
    admin.write("sys/mounts/transit", type="transit")
    write_all(admin, [("transit/keys/a", {})] + [("transit/keys/a/rotate", {})] * (size - 1))
    return lambda: admin.read("transit/keys/a")


@kind("requests of a transaction", 1)
def _(admin: Client, _: Issuer, size: int) -> Work:
    with_secrets(admin, [])
    return lambda: write_all(admin, [(f"kv/data/{name}", {"data": {"value": "v"}}) for name in names(size)])


@kind("entries of a folder that has changed, listed", 200)
def _(admin: Client, _: Issuer, size: int) -> Work:
    with_secrets(admin, names(size))
    return lambda: (admin.write("kv/data/name-0", data={}), admin.keys("kv/metadata"))


@kind("entries of a folder that has changed, in pages of 100", 200)
def _(admin: Client, _: Issuer, size: int) -> Work:
    with_secrets(admin, names(size))
    return lambda: (admin.write("kv/data/name-0", data={}), all_pages(admin, "LIST", "kv/metadata"))


@kind("secrets in folders of 10, scanned in pages of 100", 200)
def _(admin: Client, _: Issuer, size: int) -> Work:
    with_secrets(admin, [f"{number // 10}/{number}" for number in range(size)])
    return lambda: all_pages(admin, "SCAN", "kv/metadata")


@kind("child namespaces, in pages of 100", 200)
def _(admin: Client, _: Issuer, size: int) -> Work:
    write_all(admin, [(f"sys/namespaces/{name}", {}) for name in names(size)])
    return lambda: all_pages(admin, "LIST", "sys/namespaces")


@kind("namespaces in groups of 10, scanned in pages of 100", 200)
def _(admin: Client, _: Issuer, size: int) -> Work:
    groups = names(size // 10)
    write_all(admin, [(f"sys/namespaces/{group}", {}) for group in groups])
    write_all(admin, [(f"{group}/sys/namespaces/{name}", {}) for group in groups for name in names(9)])
    return lambda: all_pages(admin, "SCAN", "sys/namespaces")


@kind("policies, in pages of 100", 200)
def _(admin: Client, _: Issuer, size: int) -> Work:
    write_all(admin, [(f"sys/policies/acl/{name}", {"policy": "# none"}) for name in names(size)])
    return lambda: all_pages(admin, "LIST", "sys/policies/acl")


@kind("secrets that a first quota counts", 200)
def _(admin: Client, _: Issuer, size: int) -> Work:
    with_secrets(admin.new_namespace("a"), names(size))
    path = "sys/quotas/namespaces/a"
    return lambda: (admin.write(path, max_secrets=size), admin.ok("DELETE", path))


@kind("leases revoked by prefix", 200, repeatable=False)
def _(admin: Client, _: Issuer, size: int) -> Work:
    write_all(admin, [("auth/token/create", {})] * size)
    return lambda: admin.write("sys/leases/revoke-prefix/auth/token")


@kind("tokens that are tidied away", 200, repeatable=False)
def _(admin: Client, _: Issuer, size: int) -> Work:
    admin.write("sys/auth/approle", type="approle")
    admin.write("auth/approle/role/a", role_id="a", bind_secret_id=False, token_bound_cidrs="127.0.0.1")
    write_all(admin, [("auth/approle/login", {"role_id": "a"})] * size)

    def work() -> None:
        admin.ok("DELETE", "sys/auth/approle")
        wait_for("tidying", lambda: admin.status("LIST", "sys/leases/lookup") == 404, seconds=900, pause=0.1)

    return work


def cpu_microseconds(server: Server, work: Work, repeatable: bool) -> float:
    """Of one run: the median of several."""
    assert server.process
    clock = ~server.process.pid << 3 | 2  # what clock_getcpuclockid gives; /proc counts only hundredths of a second
    costs: list[float] = []
    end = time.monotonic() + 1
    while not costs or (repeatable and len(costs) < 100 and (len(costs) < 3 or time.monotonic() < end)):
        before = time.clock_gettime(clock)
        work()
        costs.append(time.clock_gettime(clock) - before)
    return sorted(costs)[len(costs) // 2] * 1e6


def limits(server: Server, _: GitLab, __: Options) -> Iterator[Figure]:
    server.listener["max_request_json_strings"] = 100_000
    root = server.restart().root()
    with Issuer() as issuer:
        for name, usual, repeatable, prepare in KINDS:
            sizes = usual, 10 * usual, 100 * usual
            costs = [cpu_microseconds(server, prepare(root.new_namespace(), issuer, it), repeatable) for it in sizes]
            yield f"{name}: {usual:,}, CPU µs", costs[0]
            yield f"  {name}: {sizes[1]:,}, times that", costs[1] / costs[0]
            yield f"  {name}: {sizes[2]:,}, times that", costs[2] / costs[1]


def peak_megabytes(server: Server, work: Work) -> float:
    """By how much the work raises resident memory, at its highest."""
    assert server.process
    process = Path(f"/proc/{server.process.pid}")

    def peak() -> int:
        return int(re.findall(r"VmHWM:\s*(\d+) kB", (process / "status").read_text())[0])

    (process / "clear_refs").write_text("5")  # the peak starts again from what is resident now
    before = peak()
    work()
    return (peak() - before) * 1024 / 1e6


def milliseconds(work: Work) -> float:
    start = time.monotonic()
    work()
    return (time.monotonic() - start) * 1000


@contextmanager
def writing(admin: Client, pause: float) -> Iterator[list[float]]:
    """Keeps writing one secret, and gathers how long each write takes."""
    client, times, done = Client(admin.url, admin.ca, admin.headers), [], threading.Event()

    def write() -> None:
        while not done.is_set():
            times.append(milliseconds(lambda: client.write("kv/data/name-0", data={})))
            done.wait(pause)

    with ThreadPoolExecutor() as pool:
        writer = pool.submit(write)
        try:
            yield times
        finally:
            done.set()
            writer.result()


def greed(server: Server, _: GitLab, __: Options) -> Iterator[Figure]:
    server.listener["max_request_json_strings"] = 100_000
    root = server.restart().root()
    neighbour = with_secrets(root.new_namespace(), [])
    neighbour.write("kv/data/large", data={"value": "v" * 2_000_000})
    updates = [("kv/metadata/large", {"custom_metadata": {"label": name}}) for name in names(128)]
    requests = [item("update", *update) for update in updates]
    peak = peak_megabytes(server, lambda: neighbour.write("sys/transaction", requests=requests))
    yield "128 updates of the metadata of a 2 MB secret, MB", peak

    admin = with_secrets(root.new_namespace(), names(50_000))
    page = [item("update", "kv/data/new", {"data": {}}), item("list", "kv/metadata", {"limit": 100})]
    for name, call in {
        "detailed list of 50,000 secrets": ("LIST", "kv/detailed-metadata"),
        "10 writes and lists there, as one": ("POST", "sys/transaction", {"requests": page * 10}),
    }.items():
        with writing(admin, 0.1), writing(neighbour, 0.005) as times:
            start = time.monotonic()
            status = admin.status(*call)
            yield f"{name}, ms", (time.monotonic() - start) * 1000
        yield f"  {name}, status", status
        yield f"  {name}, neighbour's slowest ms", max(times)

    for name, change in {
        "nothing": lambda _: None,
        "an update": lambda _: admin.write("kv/data/name-1", data={}),
        "a creation": lambda it: admin.write(f"kv/data/new-{it}", data={}),
        "a deletion": lambda it: admin.ok("DELETE", f"kv/metadata/new-{it}"),
    }.items():
        times = []
        for number in range(9):
            change(number)
            times.append(milliseconds(lambda: admin.keys("kv/metadata?limit=100")))
        yield f"a page of 100 there after {name}, ms", sorted(times)[4]

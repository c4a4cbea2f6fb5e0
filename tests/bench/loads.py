"""The loads. Each gets an empty, unsealed server on embedded storage with TLS, and yields figures."""

import time
from argparse import Namespace as Options
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from rig.chart import admit_rails
from rig.client import Client, inline_login
from rig.gitlab import AUDIENCE, GitLab
from rig.postgres import Postgres
from rig.rails import Project
from rig.server import Server
from rig.util import wait_for
from rig.wire import request

from .cells import move
from .gauges import Figure, memory, throughput
from .keyring import rotation, store_records
from .limits import greed, limits
from .overload import interference, overload
from .production import production, scale, steady
from .reencrypt import reencrypt
from .takeover import takeover

SECRET = "v" * 64


class Tenant:
    """A namespace with a KV mount, a secret, and a JWT role that may read it."""

    def __init__(self, root: Client, gitlab: GitLab, number: int):
        admin = root.new_namespace(f"project_{number}")
        admin.write("sys/mounts/kv", type="kv-v2")
        admin.write("sys/policies/acl/ci", policy='path "kv/data/*" { capabilities = ["read"] }')
        admin.write("sys/auth/jwt", type="jwt")
        admin.write("auth/jwt/config", oidc_discovery_url=gitlab.url, bound_issuer=gitlab.url)
        bounds = {"bound_audiences": [AUDIENCE], "bound_claims": {"project_id": str(number)}}
        admin.write("auth/jwt/role/ci", role_type="jwt", user_claim="project_id", token_policies=["ci"], **bounds)
        # OpenBao readies a new KV v2 mount in the background.
        wait_for("the mount", lambda: admin.status("POST", "kv/data/KEY", {"data": {"value": SECRET}}) == 200)
        self.gitlab, self.number, self.namespace = gitlab, number, admin.namespace
        self.path = f"{self.namespace}/kv/data/KEY"

    def login(self) -> dict[str, str]:
        return inline_login(f"{self.namespace}/auth/jwt/login", "ci", self.gitlab.job_token(self.number))

    def is_served(self, client: Client, login: dict[str, str] | None = None) -> bool:
        reply = client.using(login or self.login()).call("GET", self.path)
        return reply.ok and reply.json()["data"]["data"] == {"value": SECRET}


def make_tenants(server: Server, gitlab: GitLab, count: int, threads: int = 4) -> list[Tenant]:
    def share(first: int) -> list[Tenant]:
        root = server.root()
        return [Tenant(root, gitlab, number) for number in range(first, count, threads)]

    with ThreadPoolExecutor(threads) as pool:
        return [tenant for part in pool.map(share, range(threads)) for tenant in part]


def fetch(server: Server, gitlab: GitLab, options: Options) -> Iterator[Figure]:
    tenants = make_tenants(server, gitlab, options.projects)
    assert tenants[0].is_served(server.client())
    reads = [request("GET", tenant.path, tenant.login()) for tenant in tenants]
    yield from throughput("read with an inline login, ordinary role", server, reads, options.seconds)

    admit_rails(server.root(), gitlab)
    projects = [Project(server.client(), gitlab, number).provision() for number in range(options.projects)]
    for project in projects:
        project.create_secret("KEY", SECRET)
    reads = [request("GET", f"{project.kv}/data/explicit/KEY", project.runner_headers()) for project in projects]
    yield from throughput("read with an inline login, GitLab's CEL role", server, reads, options.seconds)


def tenants(server: Server, gitlab: GitLab, options: Options) -> Iterator[Figure]:
    """The clock starts before the last share is sent, so unsealing counts too."""
    stored = make_tenants(server, gitlab, options.namespaces)
    server.stop()
    client, login = server.start().client(), stored[-1].login()
    for share in server.shares[:2]:
        client.write("sys/unseal", key=share)
    start = time.monotonic()
    client.call("PUT", "sys/unseal", {"key": server.shares[2]}, timeout=3600).raise_for_status()
    wait_for("an answer", lambda: stored[-1].is_served(client, login), seconds=3600, pause=0.005)
    name = f"{len(stored):,} namespaces"
    yield f"{name}: last share to first secret, ms", (time.monotonic() - start) * 1000
    yield from memory(f"{name}: after one read", server)
    assert all(tenant.is_served(client) for tenant in stored)
    yield from memory(f"{name}: after a read in each", server)


def keyring(embedded: Server, gitlab: GitLab, options: Options) -> Iterator[Figure]:
    """On PostgreSQL, so with a server of its own."""
    embedded.stop()
    with Postgres() as postgres:
        storage = postgres.storage(postgres.new_database())
        with Server(embedded.binary, embedded.folder / "postgres", storage=storage) as server:
            server.initialise()
            stored = make_tenants(server, gitlab, options.projects)
            store_records(server, options.records)
            yield from rotation(server, [request("GET", it.path, it.login()) for it in stored], options.seconds)


LOADS = {
    "fetch": fetch,
    "production": production,
    "scale": scale,
    "steady": steady,
    "overload": overload,
    "interference": interference,
    "tenants": tenants,
    "reencrypt": reencrypt,
    "move": move,
    "takeover": takeover,
    "keyring": keyring,
    "limits": limits,
    "greed": greed,
}
BESIDE_OPENBAO = {"fetch", "production"}

"""The loads on a production site: beside OpenBao, at many tenants, and for a long time."""

import base64
import json
import os
import statistics
from argparse import Namespace as Options
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from rig.gitlab import GitLab
from rig.server import Server, is_openbao
from rig.wire import Wire, request

from .deployment import Site, namespace_of, seconds, site_beside
from .gauges import Figure, cpu_seconds, memory, replay, throughput


def post(path: str, token: dict[str, str], body: object) -> bytes:
    return request("POST", path, token, json.dumps(body).encode())


def token_loads(site: Site, count: int) -> dict[str, list[bytes]]:
    root = site.first.root()
    root.write("sys/mounts/transit", type="transit")
    root.write("transit/keys/columns")
    token = {
        "X-Vault-Token": root.ok("POST", "auth/token/create", {"policies": ["secrets_manager"]})["auth"]["client_token"]
    }
    folders = [f"{namespace_of(number)}/secrets/kv/data/explicit" for number in range(count)]
    data_key = {"plaintext": base64.b64encode(os.urandom(32)).decode()}
    return {
        "read with a token": [request("GET", f"{folder}/KEY", token) for folder in folders],
        "transit encrypt": [post("transit/encrypt/columns", token, data_key)],
        "durable write": [post(f"{folder}/WRITTEN", token, {"data": {"value": "w" * 64}}) for folder in folders],
    }


def production(server: Server, gitlab: GitLab, options: Options) -> Iterator[Figure]:
    count = options.site_projects
    with site_beside(server, gitlab) as site:
        first = site.first
        before = cpu_seconds(first)
        projects = site.provision_as_rails_does(count)
        yield "provisioning a project, server CPU ms", (cpu_seconds(first) - before) / count * 1000
        yield "start to first fetch, s", site.restart(projects[-1])
        runner = first.client()
        for project in projects:
            project.value("KEY", runner)
        yield from memory("after a fetch from each project", first)
        yield from site.handovers(projects[0], settle=12 if is_openbao(first.binary) else 3)
        loads = {
            "runner fetch": [site.fetch(number) for number in range(count)],
            "runner fetch on a new connection": [
                site.fetch(number, {"Connection": "close"}) for number in range(count)
            ],
        }
        for name, requests in (loads | token_loads(site, count)).items():
            yield from throughput(name, first, requests, options.seconds)


def fetch_each_once(site: Site, count: int, threads: int = 8) -> Iterator[Figure]:
    fetches = [site.fetch(number) for number in range(count)]

    def share(first: int) -> None:
        with Wire.to(site.first) as wire:
            assert all(wire.send(fetch).reply().status == 200 for fetch in fetches[first::threads])

    with ThreadPoolExecutor(threads) as pool:
        yield "cold fetches, /s", count / seconds(lambda: list(pool.map(share, range(threads))))


def scale(server: Server, gitlab: GitLab, options: Options) -> Iterator[Figure]:
    """One store that grows through each of the sizes."""
    with site_beside(server, gitlab) as site:
        for stored, count in zip([0, *options.sizes], options.sizes, strict=False):
            site.provision_quickly(range(stored, count))
            size = int(site.postgres.sql("SELECT pg_total_relation_size('coffer_kv_store')", site.database))
            figures = [
                ("stored KB a project", size / count / 1000),
                ("start to first fetch, s", statistics.median(site.restart(site.project(count - 1)) for _ in range(5))),
                *site.handovers(site.project(0), settle=3),
                *fetch_each_once(site, count),
                *memory("after a fetch from each", site.first),
            ]
            yield from ((f"{count:,} projects: {name}", value) for name, value in figures)


def steady(server: Server, gitlab: GitLab, options: Options) -> Iterator[Figure]:
    """Fetches, token reads, encryptions, writes, and logins that store a token."""
    count = options.site_projects
    with site_beside(server, gitlab) as site:
        site.provision_quickly(range(count))
        logins = [
            post(
                f"{project.namespace}/auth/user_jwt/cel/login",
                {},
                {"role": "all_users", "jwt": project.person_token(40, secrets_manager_token_ttl=5)},
            )
            for project in map(site.project, range(0, count, 20))
        ]
        kinds = [[site.fetch(number) for number in range(count)], *token_loads(site, count).values()]
        mixed = [kind[number % len(kind)] for number in range(count) for kind in kinds] + logins
        for minute in range(1, options.minutes + 1):
            run = replay(site.first, mixed, 60)
            assert not run.failed, f"{run.failed} of {run.count} requests failed"
            if minute in (2, options.minutes // 2, options.minutes):
                yield f"mixed load, minute {minute}, /s", run.rate
                yield from memory(f"mixed load, minute {minute}", site.first)

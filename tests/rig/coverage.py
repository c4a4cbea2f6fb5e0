"""Which of Coffer's routes the differential scenarios have compared with OpenBao's."""

import functools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

from .compatibility import listed_additions
from .server import Server

REGISTRY = Path(__file__).parents[2] / "server" / "sys" / "plugin_catalog.c"
INTEGRATION = Path(__file__).parents[1] / "integration"
ROW = re.compile(r'\{"([\w-]+)", BACKEND_(SECRETS|LOGIN), &(\w+)_BACKEND(?:, "(\d)")?')
OPERATIONS = {"PUT": "POST", "HEAD": "GET"}

Request = tuple[str, str]  # a method, and a path whose mount is named after its backend
compared: set[Request] = set()
_mounts: dict[str, str] = {}


@functools.cache
def mount_paths() -> dict[tuple[str, str], str]:
    """For each type and version in the registry, a path that is the same for all that share a backend."""
    rows = ROW.findall(REGISTRY.read_text())
    assert rows, f"no types found in {REGISTRY}"
    return {(name, version): "auth/" * (kind == "LOGIN") + backend.lower() for name, kind, backend, version in rows}


def note_mount(place: str, path: str, body: Any) -> None:
    """Call after each successful write. `place` tells one server and namespace from another."""
    found = re.fullmatch(r"sys/(?:mounts/|(?=auth/))(.+?)/?", path)
    if found and isinstance(body, dict) and isinstance(body.get("type"), str):
        name, _, version = body["type"].partition("-v")
        options = body.get("options")
        version = version or (str(options.get("version", "")) if isinstance(options, dict) else "")
        _mounts[f"{place}/{found[1]}"] = mount_paths().get((name, version), "")


def note_comparison(place: str, method: str, target: str) -> None:
    url = urlsplit(f"/{target}")
    query, parts = parse_qs(url.query), url.path.strip("/").split("/")
    for switch in ("list", "scan", "help"):
        if method == "GET" and query.get(switch, [""])[0] in ("1", "true"):
            method = switch.upper()
    for end in range(1, len(parts) + 1):
        if name := _mounts.get("/".join([place, *parts[:end]])):
            parts[:end] = [name]
            break
    compared.add((OPERATIONS.get(method, method), "/".join(parts)))


def served_routes(server: Server) -> Iterator[Request]:
    """What the OpenAPI document lists, with one mount of each backend in the registry."""
    root = server.initialise()
    for path, (name, version) in {path: kind for kind, path in mount_paths().items()}.items():
        options = {"version": version} if version else {}
        root.write(f"sys/{path}" if path.startswith("auth/") else f"sys/mounts/{path}", type=name, options=options)

    for path, entry in root.ok("GET", "sys/internal/specs/openapi")["paths"].items():
        listings = {it["name"] for it in entry.get("get", {}).get("parameters", [])} & {"list", "scan"}
        reads = {"get"} if entry.get("x-coffer-readSupported") else set()
        methods = entry.keys() & {"post", "patch", "delete"} | listings | reads
        yield from ((method.upper(), path.strip("/")) for method in methods)


def uncovered(routes: Iterable[Request], requests: Iterable[Request]) -> list[Request]:
    """A request counts for the route that matches it with the most literal text."""
    forms = {route: re.split(r"\{\w+\}", route[1]) for route in routes}
    patterns = {route: re.compile(".*".join(map(re.escape, parts)), re.DOTALL) for route, parts in forms.items()}
    left = set(forms)
    for method, path in requests:
        spellings = [path, f"{path}/"] if method in ("LIST", "SCAN") else [path]
        matches = [it for it in forms if it[0] == method and any(map(patterns[it].fullmatch, spellings))]
        left.discard(max(matches, key=lambda it: (it[1] == path, len("".join(forms[it]))), default=None))
    return sorted(left, key=lambda route: route[::-1])


def faults(routes: list[Request], requests: Iterable[Request], additions: dict[str, str]) -> Iterator[str]:
    """Every route must have been compared, or be listed as an addition whose tests name it."""
    for method, path in uncovered(routes, requests):
        if additions.keys().isdisjoint([path, f"{method} {path}"]):
            yield f"no differential scenario sends {method} {path}"
    for path, name in additions.items():
        last_word = re.sub(r"/\{\w+\}", "", path).rpartition("/")[2]
        if not any(path in (route[1], " ".join(route)) for route in routes):
            yield f"{path} is listed as an addition, and is not served"
        elif not (INTEGRATION / name).is_file() or last_word not in (INTEGRATION / name).read_text():
            yield f"{path} is listed as tested by {name}, which does not name it"


def check(server: Server) -> list[str]:
    return list(faults(list(served_routes(server)), compared, listed_additions()))

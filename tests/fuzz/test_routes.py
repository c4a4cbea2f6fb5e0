"""Generated requests to every route of the OpenAPI document. FUZZ_SEED and FUZZ_ROUNDS give other and longer runs."""

import http.client
import json
import os
import re
import time
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, urlencode

import jwt

from rig.client import Client
from rig.coverage import mount_paths
from rig.generated import ENCODED_SECRET, POLICY, SECRET, Values
from rig.issuer import private_key, public_pem
from rig.server import Server
from rig.workflow import step, workflow

SEED = int(os.environ.get("FUZZ_SEED", "1"))
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "1"))
# For each method of each route, in a round.
SEARCHES, CHANGES, CHANGES_OF_A_FIELD = 8, 16, 3
# The only 5xx: what the request needs is at the closed port.
UNREACHABLE = re.compile(r"Connection refused|Couldn't connect to server")
# And one that Terraform's provider depends on.
ROLE_IS_GONE = re.compile(r'/secret-id-accessor/lookup .*role \\".*\\" does not exist')


@dataclass
class Route:
    method: str
    path: str
    fields: dict[str, Any]
    is_root_only: bool


def routes_of(paths: dict[str, Any], in_namespaces: dict[str, Any]) -> list[Route]:
    routes = []
    for path, entry in paths.items():
        for method in sorted(entry.keys() & {"get", "post", "patch", "delete"}):
            fields = {it["name"]: it["schema"] for it in entry[method].get("parameters", [])}
            for content in entry[method].get("requestBody", {}).get("content", {}).values():
                fields |= content["schema"]["properties"]
            listings = [name.upper() for name in ("list", "scan") if fields.pop(name, None)]
            plain = [method.upper()] if method != "get" or entry.get("x-coffer-readSupported") else []
            routes += [Route(it, path[1:], fields, path not in in_namespaces) for it in plain + listings]
    return routes


def destructiveness(route: Route) -> tuple[int, int]:
    """What removes a thing comes after what uses it, and after what removes a part of it."""
    removes = route.method == "DELETE" or re.search("revoke|destroy|delete|remount|merge", route.path)
    return (1, -route.path.count("/")) if removes else (0, 0)


def mount_everything(client: Client) -> dict[str, Any]:
    """Returns the paths of the OpenAPI document."""
    for path, (name, version) in {path: kind for kind, path in mount_paths().items()}.items():
        place = f"sys/{path}" if path.startswith("auth/") else f"sys/mounts/{path}"
        client.write(place, type=name, options={"version": version} if version else {})
    return client.ok("GET", "sys/internal/specs/openapi")["paths"]


def furnish(ns: Client, values: Values) -> dict[str, list[Any]]:
    """Makes one of everything, named `a`, and returns what requests can refer to it by."""
    ns.write("sys/namespaces/child")
    ns.write("cubbyhole/a", k=SECRET)
    ns.write("sys/mounts/a", type="kv")
    ns.write("sys/auth/a", type="approle")
    ns.write("sys/policies/acl/a", policy=POLICY)
    ns.write("sys/workflows/manage/a", workflow=workflow(step("read", "kv2/data/a")))
    ns.write("sys/external-keys/configs/a", plugin="transit", address=values.place("url"), token=SECRET, verify=False)
    ns.write("sys/external-keys/configs/a/keys/a", name="a", version=1, verify=False)
    ns.write("kv1/a", k=SECRET)
    ns.write("kv2/data/a", data={"k": SECRET})
    ns.write("transit/keys/a", exportable=True, allow_plaintext_backup=True)
    ns.write("transit/keys/signer", type="ecdsa-p256", exportable=True)
    connection = {"connection_url": values.place("connection_url"), "username": "u", "password": SECRET}
    ns.write(
        "database/config/a",
        plugin_name="postgresql-database-plugin",
        allowed_roles="*",
        verify_connection=False,
        **connection,
    )
    ns.write("database/roles/a", db_name="a", creation_statements="a")
    ns.write("auth/jwt/config", jwt_validation_pubkeys=[public_pem(private_key("ES256"))])
    ns.write("auth/jwt/role/a", role_type="jwt", user_claim="sub", bound_subject="a")
    ns.write("auth/jwt/cel/role/a", cel_program={"expression": "pb.Auth{}"})
    ns.write("auth/approle/role/a", role_id="a")
    ns.write("auth/token/roles/a")
    secret_id = ns.write("auth/approle/role/a/custom-secret-id", secret_id=SECRET)
    login = ns.ok("POST", "auth/approle/login", {"role_id": "a", "secret_id": SECRET})["auth"]
    wrapped = ns.using({"X-Vault-Wrap-TTL": "1h"}).ok("GET", "kv1/a")["wrap_info"]
    entity, group = (ns.write(f"identity/{kind}", name="a")["id"] for kind in ("entity", "group"))
    alias = ns.read(f"identity/entity/id/{login['entity_id']}")["aliases"][0]
    lease = "auth/approle/login/" + ns.keys("sys/leases/lookup/auth/approle/login")[0]
    known = {
        "token": [login["client_token"], wrapped["token"]],
        "accessor": [login["accessor"]],
        "secret_id": [SECRET],
        "secret_id_accessor": [secret_id["secret_id_accessor"]],
        "id canonical_id to_entity_id": [entity, group, alias["id"]],
        "from_entity_ids member_entity_ids entity_ids": [[login["entity_id"]]],
        "member_group_ids": [[group]],
        "mount_accessor alias_mount_accessor": [alias["mount_accessor"]],
        "jwt": [jwt.encode({"sub": "a", "exp": time.time() + 3600}, private_key("ES256"), "ES256")],
        "lease_id url_lease_id": [lease],
        "ciphertext": [ns.write("transit/encrypt/a", plaintext=ENCODED_SECRET)["ciphertext"]],
        "signature": [ns.write("transit/sign/signer", input=ENCODED_SECRET)["signature"]],
        "backup": [ns.read("transit/backup/a")["backup"]],
    }
    return {name: choices for names, choices in known.items() for name in names.split()}


class Run:
    def __init__(self, server: Server, values: Values):
        self.server, self.values, self.chance = server, values, values.chance
        port = server.add_listener(
            disable_unauthed_rekey_endpoints=False, disable_unauthed_generate_root_endpoints=False
        )
        # Much quicker than the rig's client.
        self.connection = http.client.HTTPConnection("127.0.0.1", port, timeout=280)
        self.root = server.start().initialise()
        self.secrets = [SECRET, ENCODED_SECRET, server.root_token, *server.shares]
        self.faults: list[str] = []
        self.served: set[tuple[str, str]] = set()
        self.count = 0
        self.renew_caller()

    def renew_caller(self) -> None:
        """Requests go with a token that they may well revoke."""
        self.token = self.root.ok("POST", "auth/token/create-orphan")["auth"]["client_token"]
        self.secrets.append(self.token)

    def send(self, client: Client, route: Route, parts: dict[str, str], data: dict[str, Any]) -> str | None:
        """Returns the reply's text, unless it is a success."""
        path = route.path.format_map({name: quote(it, errors="surrogatepass") for name, it in parts.items()})
        has_body = route.method in ("POST", "PATCH")
        target = path if has_body else f"{path}?{urlencode(data, doseq=True, errors='surrogatepass')}"
        headers = client.with_token(self.token).headers | {"Content-Type": "application/merge-patch+json"}
        if self.chance.random() < (0.8 if path.endswith("/wrap") else 0.03):
            headers["X-Vault-Wrap-TTL"] = self.chance.choice(["1m", "2562047h"])
        self.connection.request(
            route.method, f"/v1/{target}", json.dumps(data or {"k": SECRET}).encode() * has_body, headers
        )
        reply = self.connection.getresponse()
        text = reply.read().decode(errors="replace")
        self.count += 1
        has_errors = text.startswith('{"errors"')  # without them, a status is one that the request has chosen
        is_fault = reply.status >= 500 and not UNREACHABLE.search(text) and not ROLE_IS_GONE.search(f"{path} {text}")
        if has_errors and (is_fault or any(secret in text for secret in self.secrets)):
            self.faults.append(f"{route.method} {path[:200]} {json.dumps(data)[:600]}: {reply.status} {text[:300]}")
        if reply.status >= 300:
            return text
        self.served.add((route.method, route.path))
        self.undo_obstacles(client, route, path)
        return None

    def find_good_request(self, ns: Client, route: Route) -> tuple[Client, dict[str, str], dict[str, Any]]:
        """Starts with every field, and drops or adds those that the errors name. Else returns the last try."""
        client, names = self.root if route.is_root_only else ns, list(route.fields)
        for _ in range(SEARCHES):
            parts = {name: self.values.segment(route.path, name) for name in re.findall(r"\{(\w+)\}", route.path)}
            data = {name: self.values.fit(name, route.fields[name]) for name in names}
            error = self.send(client, route, parts, data)
            if error is None or not (route.fields or parts or "not sealable" in error):
                break
            client = self.root if "not sealable" in error else client
            named = [name for name in route.fields if re.search(rf"\b{name}\b", error)]
            if absent := [name for name in named if name not in names]:
                names += absent
            elif named:
                names.remove(self.chance.choice(named))
            else:
                names = [name for name in route.fields if self.chance.random() < 0.4]
        return client, parts, data

    def probe(self, ns: Client, route: Route) -> None:
        """Changes one part of a good request at a time, so that the others let it get far."""
        client, parts, data = self.find_good_request(ns, route)
        names = [*parts, *route.fields] * CHANGES_OF_A_FIELD
        for name in self.chance.sample(names, min(len(names), CHANGES)) or ["undeclared"]:
            if name in parts:
                self.send(client, route, parts | {name: self.values.odd_segment()}, data)
            else:
                self.send(client, route, parts, data | {name: self.values.misfit(name, route.fields.get(name, {}))})

    def undo_obstacles(self, client: Client, route: Route, path: str) -> None:
        """Takes back what would rightly refuse all later requests."""
        if route.method != "POST":
            return
        if route.path == "sys/seal":
            self.server.unseal()
        elif route.path == "auth/token/revoke-self":
            self.renew_caller()
        elif route.path.startswith("sys/namespaces/api-lock/lock"):
            client.ok("POST", path.replace("/lock", "/unlock", 1))
        elif route.path.startswith("sys/quotas/rate-limit/"):
            client.ok("DELETE", path)

    def round(self, routes: list[Route]) -> None:
        ns = self.root.new_namespace()
        mount_everything(ns)
        self.values.learnt = furnish(ns, self.values)
        self.secrets += self.values.learnt["token"]
        self.chance.shuffle(routes)
        for route in sorted(routes, key=destructiveness):
            self.probe(ns, route)


def test_generated_requests_break_nothing_and_leak_nothing(new_server, tmp_path):
    values = Values(SEED, tmp_path)
    server = new_server(
        storage={"inmem": {}},
        default_max_request_duration="10m",  # making an RSA key of 4096 bits is slow on a busy machine
        log_level="trace",
        log_requests_level="trace",
        allow_unauthenticated_workflows=True,
        unsafe_allow_api_audit_creation=True,
        cell_id=1,
        cell={"2": {"address": values.places["url"][0].replace("http", "https"), "shared_key": SECRET * 3}},
        audit={"file": {"a": {"options": {"file_path": values.place("file_path")}}}},
    )
    run = Run(server, values)
    routes = routes_of(mount_everything(run.root), mount_everything(run.root.new_namespace("child")))
    for _ in range(ROUNDS):
        run.round(routes)
    run.connection.close()
    server.stop()

    print(
        f"{run.count} requests to {len(routes)} methods of routes; {len(run.served)} of those succeeded at least once"
    )
    assert not run.faults, "\n".join(run.faults[:30])
    assert not [line for line in server.log.read_text().splitlines() if any(it in line for it in run.secrets)]
    assert len(run.served) > len(routes) * 0.6, "too few requests get past the checks of their fields"

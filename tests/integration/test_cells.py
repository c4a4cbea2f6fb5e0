"""Routable tokens, and pointers to other cells."""

import base64
import json
import re
import socket
import ssl
from contextlib import closing
from http.client import HTTPSConnection

import pytest

from rig.cells import SHARED_KEY, introduce
from rig.rails import Project
from rig.util import unique, wait_for, write_certificate


def lines_of(token):
    prefix, _, body = token.partition(".")
    assert prefix == "s" and re.fullmatch(r"[\w-]+", body)
    return {line[0]: line[1:] for line in base64.urlsafe_b64decode(body + "==").decode().split("\n")}


def spell(lines):
    text = "\n".join(letter + value for letter, value in lines.items())
    return "s." + base64.urlsafe_b64encode(text.encode()).rstrip(b"=").decode()


def new_token(client, **fields):
    return client.ok("POST", "auth/token/create", {"policies": ["default"]} | fields)["auth"]["client_token"]


def pointed_at(cells):
    """A new namespace of cell 2, to which cell 1 points: a client of each with cell 2's root token."""
    there = cells.two.root().new_namespace()
    there.write("sys/mounts/kv", type="kv")
    cells.one.root().write(f"sys/cells/pointers/{there.namespace}", cell=2)
    return cells.one.client().with_token(there.token).inside(there.namespace), there


def test_a_token_names_its_cell_organization_and_namespace(cells):
    root = cells.two.root()
    org = root.new_namespace("org_9001")
    project = org.new_namespace("project_1")
    wrapped = project.using({"X-Vault-Wrap-TTL": "60"}).ok("POST", "sys/wrapping/wrap", {"a": 1})["wrap_info"]["token"]
    for token in (new_token(project), wrapped):
        lines = lines_of(token)
        assert len(lines.pop("r")) == 24
        assert lines == {"c": "2", "o": "9001", "n": org.read("sys/namespaces/project_1")["id"]}
    assert project.with_token(wrapped).write("sys/wrapping/unwrap") == {"a": 1}
    assert lines_of(root.token).keys() == {"c", "n", "r"} and lines_of(root.token)["n"] == "root"
    assert "o" not in lines_of(new_token(root.new_namespace("org_9x")))
    assert project.with_token(new_token(project, type="batch")).read("auth/token/lookup-self")["type"] == "batch"


def test_only_the_whole_token_is_trusted(cells):
    ns = cells.two.root().new_namespace()
    lines = lines_of(new_token(ns))
    assert ns.with_token(spell(lines)).status("GET", "auth/token/lookup-self") == 200
    for change in ({"c": "1"}, {"o": "1"}, {"n": "root"}, {"n": "zz"}, {"r": "A" * 24}):
        ns.with_token(spell(lines | change)).refused(403, "GET", "auth/token/lookup-self")


def test_tokens_stay_valid_when_a_cluster_becomes_a_cell(new_server):
    server = new_server().start()
    ns = server.initialise().new_namespace()
    before = new_token(ns)
    server.config["cell_id"] = 5
    server.restart()
    assert lines_of(new_token(ns))["c"] == "5"
    assert ns.with_token(before).status("GET", "auth/token/lookup-self") == 200


def test_the_serving_cell_authenticates_and_audits_over_a_kept_connection(cells):
    here, there = pointed_at(cells)
    here.write("kv/a b", value="1")
    connections = cells.gate.connections
    reply = here.call("GET", "kv/a b")
    assert reply.json()["data"] == there.read("kv/a b") == {"value": "1"}
    assert (reply.headers["Content-Type"], reply.headers["X-Vault-Namespace"]) == ("application/json", here.namespace)
    assert here.inside("").keys(f"{here.namespace}/kv") == ["a b"]
    assert cells.gate.connections == connections
    assert reply.json()["request_id"] in cells.two.log.read_text()
    assert reply.json()["request_id"] not in cells.one.log.read_text()
    here.with_token(cells.one.root_token).refused(403, "GET", "kv/a b")
    assert cells.one.root().read(f"sys/cells/pointers/{here.namespace}/below") == {
        "cell": 2,
        "path": f"{here.namespace}/",
    }


def test_a_request_goes_on_however_its_target_is_spelled(cells):
    """From cell 2 to cell 1, with no gate between to tidy it."""
    there = cells.one.root().new_namespace()
    there.write("sys/mounts/kv", type="kv")
    cells.two.root().write(f"sys/cells/pointers/{there.namespace}", cell=1)
    here = cells.two.client().with_token(there.token).inside(there.namespace)
    here.write("kv/é%23b", value="v" * 100_000)
    assert there.keys("kv") == ["é#b"]
    trust = ssl.create_default_context(cafile=here.ca)
    for method, target in (("GET", "é#b"), ("GET", "%C3%a9%23b?"), ("HEAD", "é#b"), ("LIST", "")):
        head = "".join(f"{name}: {value}\r\n" for name, value in here.headers.items())
        with trust.wrap_socket(
            socket.create_connection(("127.0.0.1", cells.two.port)), server_hostname="localhost"
        ) as tls:
            tls.sendall(f"{method} /v1/kv/{target} HTTP/1.1\r\nHost: a\r\n{head}\r\n".encode())
            expected = there.status(method, "kv/" + ("é%23b" if target else ""))
            assert int(tls.recv(12).split()[1]) == expected != 403


def test_rails_and_runners_work_through_a_pointer(cells, gitlab):
    cells.two.root().new_namespace("org_9002")
    cells.one.root().write("sys/cells/pointers/org_9002", cell=2)
    project = Project(cells.one.client(), gitlab, 1, org=9002).provision()
    project.create_secret("KEY", "value")
    assert project.value("KEY") == project.value("KEY", cells.two.client()) == "value"
    assert project.fetch("KEY", aud="other").headers["X-Vault-Inline-Auth-Failed"] == "true"
    project.deprovision()
    assert cells.one.root().read("sys/namespaces/org_9002")["cell"] == 2


def test_the_clients_address_is_kept_and_cannot_be_forged(cells):
    here, there = pointed_at(cells)
    there.write("auth/token/roles/bound", token_bound_cidrs=["127.0.0.9/32"], allowed_policies=["default"])
    token = there.ok("POST", "auth/token/create/bound", {})["auth"]["client_token"]
    bound = here.with_token(token)
    bound.using({"X-Forwarded-For": "127.0.0.9"}).refused(403, "GET", "auth/token/lookup-self")
    trust = ssl.create_default_context(cafile=here.ca)
    with closing(HTTPSConnection("127.0.0.1", cells.one.port, source_address=("127.0.0.9", 0), context=trust)) as other:
        other.request("GET", "/v1/auth/token/lookup-self", headers=bound.headers)
        assert other.getresponse().status == 200

    signed_header = cells.gate.seen[-1][1]["x-coffer-cell"]
    sender, claims, signature = signed_header.split(".")
    claimed = json.loads(base64.urlsafe_b64decode(claims + "=="))
    assert claimed["client"] == "127.0.0.9"
    other = base64.urlsafe_b64encode(json.dumps(claimed | {"client": "127.0.0.8"}).encode()).rstrip(b"=").decode()
    itself = "auth/token/lookup-self"
    for client in (here, there):
        for forged, holder, path in (
            (signed_header, token, "kv/a"),
            (signed_header, there.token, itself),
            (f"{sender}.{other}.{signature}", token, itself),
            ("1", token, itself),
        ):
            forger = client.with_token(holder).using({"X-Coffer-Cell": forged})
            assert "not from a cell" in forger.refused(403, "GET", path)


def test_pointers_in_a_loop_end_the_request(cells):
    name = unique("ns")
    cells.one.root().write(f"sys/cells/pointers/{name}", cell=2)
    cells.two.root().write(f"sys/cells/pointers/{name}", cell=1)
    assert "loop" in cells.one.root().refused(508, "GET", f"{name}/sys/mounts")
    assert len(cells.gate.seen) == 1
    cells.one.root().ok("DELETE", f"sys/cells/pointers/{name}")
    assert cells.one.root().new_namespace(name).status("GET", "sys/mounts") == 200


def test_a_pointer_hides_nothing_and_takes_nothing_in(cells):
    root = cells.one.root()
    live, pointer = root.new_namespace(), pointed_at(cells)[0].namespace
    assert "served here" in root.refused(400, "POST", f"sys/cells/pointers/{live.namespace}", {"cell": 2})
    assert "served here" in root.refused(400, "DELETE", f"sys/cells/pointers/{live.namespace}")
    assert '"cell" block' in root.refused(400, "POST", "sys/cells/pointers/new", {"cell": 3})
    assert "another cell" in root.refused(400, "POST", f"sys/namespaces/{pointer}", {"custom_metadata": {"a": "b"}})
    live.write("sys/mounts/kv", type="kv")
    move = {"from": f"{live.namespace}/kv", "to": f"{pointer}/kv"}
    assert "another cell" in root.refused(400, "POST", "sys/remount", move)


def test_only_sudo_in_the_root_namespace_will_do(cells):
    root = cells.one.root()
    root.write("sys/policies/acl/no-sudo", policy='path "*" { capabilities = ["read", "update", "delete", "list"] }')
    weak, inside = root.with_token(new_token(root, policies=["no-sudo"])), root.new_namespace()
    for method, route in (
        *(("POST", it) for it in ("pointers/a", "moves", "exports", "exports/a", "imports", "imports/a")),
        *(("DELETE", it) for it in ("pointers/a", "transfers/a")),
        ("LIST", "transfers"),
    ):
        weak.refused(403, method, f"sys/cells/{route}", {"cell": 2})
        assert "root namespace" in inside.refused(400, method, f"sys/cells/{route}", {"cell": 2})
    root.refused(403, "POST", f"sys/cells/arrivals/{'0' * 32}/start", {})


@pytest.mark.parametrize("fault", ["certificate", "key"])
def test_a_cell_that_cannot_be_verified_is_given_nothing(new_server, tmp_path, fault):
    one, two = new_server(), new_server()
    introduce({1: [one], 2: [two]})
    wrong = {"tls_ca_cert": str(write_certificate(tmp_path)[0])} if fault == "certificate" else {"shared_key": "k" * 32}
    one.config["cell"]["2"] |= wrong
    root, there = one.start().initialise(), two.start().initialise()
    root.new_namespace("org_1")
    move = root.write("sys/cells/moves", path="org_1", cell=2)["id"]
    error = wait_for("the cause", lambda: root.read(f"sys/cells/transfers/{move}")["error"])
    assert ("certificate" if fault == "certificate" else "not from a cell") in error
    assert there.status("GET", "sys/namespaces/org_1") == 404
    root.write("org_1/sys/mounts/kv", type="kv")


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"cell_id": 0}, "must be positive"),
        ({"cell_id": 1, "cell": {"2": {"address": "http://127.0.0.1:1", "shared_key": SHARED_KEY}}}, "https URL"),
        ({"cell_id": 1, "cell": {"2": {"address": "https://127.0.0.1:1", "shared_key": "short"}}}, "at least 32"),
        ({"cell_id": 2, "cell": {"2": {"address": "https://127.0.0.1:1", "shared_key": SHARED_KEY}}}, "own id"),
    ],
)
def test_a_bad_configuration_names_its_cause(new_server, config, cause):
    assert cause in new_server(**config).refusal()

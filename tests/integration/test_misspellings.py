"""On the routes that only Coffer has, and in the command, a misspelt name or field is an error or a visible warning."""

import json
import re

import pytest

from rig import coverage
from rig.server import BAO
from rig.tools import Cli

# Its body is another cell's, which may run a later version.
BETWEEN_CELLS = "sys/cells/arrivals/{id}/{step}"
# OpenBao has these too, but does not describe them, and answers 404 as it is set up here.
SWITCHED_OFF = ("kv2/{path}", "sys/rekey-recovery-key/", "sys/workflows/unauthed-execute/")
# They change nothing, and warn in their answer.
QUESTIONS = ("sys/policies/explain", "sys/policies/explain-self")


def test_no_change_through_a_route_that_openbao_lacks_takes_a_misspelling(new_server):
    ours, theirs = new_server().start(), new_server(BAO).start()
    routes = list(coverage.served_routes(ours))
    known = {re.sub(r"\{\w+\}", "{}", path) for _, path in coverage.served_routes(theirs)}
    root, other, own = ours.root(), theirs.root(), set()
    for method, route in routes:
        if method not in ("POST", "PATCH", "DELETE") or re.sub(r"\{\w+\}", "{}", route) in known:
            continue
        path = re.sub(r"\{\w+\}", "typo", route)
        target, body = (f"{path}?mispelt=1", None) if method == "DELETE" else (path, {"mispelt": 1})
        is_exempt = route in (BETWEEN_CELLS, *QUESTIONS) or route.startswith(SWITCHED_OFF)
        if is_exempt or other.status(method, target, body) not in (404, 405):
            continue
        own.add(route)
        assert 'unknown field "mispelt"' in root.refused(400, method, target, body), route
        if path != route:
            assert root.status(method, path) in (400, 404), f"{method} {route}"
    assert own >= {"sys/keyring/config", "sys/seals/{name}", "sys/cells/moves", "sys/quotas/namespaces/{name}"}


def test_a_question_warns_of_a_misspelt_field(ns):
    asked = {"path": "a", "operaton": "update"}
    replies = [ns.ok("POST", route, asked | {"token": ns.token}) for route in QUESTIONS]
    replies.append(ns.ok("GET", "sys/policies/lookup/acl?path=a&operaton=update"))
    assert all("operaton" in " ".join(reply["warnings"]) for reply in replies)


def test_a_transaction_refuses_or_warns_of_a_misspelling_at_any_depth(ns):
    item = {"operation": "update", "path": "auth/token/roles/r"}
    for wrong in ({"mispelt": 1}, {"login": {"path": "auth/a/login", "mispelt": 1}}):
        assert "mispelt" in ns.refused(400, "POST", "sys/transaction", {"requests": [item | wrong]})
    reply = ns.ok("POST", "sys/transaction", {"requests": [item, item | {"data": {"mispelt": 1}}]})
    assert [it["status"] for it in reply["data"]["responses"]] == [204, 204]
    assert reply["warnings"] == ["requests[1]: Endpoint ignored these unrecognized parameters: [mispelt]"]


def test_a_refused_change_changes_nothing_and_names_the_fields(root, binary, tmp_path):
    coffer, before = Cli(root, tmp_path, binary), root.read("sys/keyring/config")
    refusal = coffer.refusal(2, "write", "sys/keyring/config", "records_per_sec=5")
    assert '"records_per_sec": this route takes records_per_second, paused' in refusal
    assert root.read("sys/keyring/config") == before
    assert "no seal of that name" in coffer.refusal(2, "delete", "sys/seals/typo")


def test_a_change_with_a_known_field_is_made_and_warns_of_the_others(ns):
    ns.new_namespace("a")
    reply = ns.ok("POST", "sys/quotas/namespaces/a", {"name": "b", "max_secrets": 1, "max_bytes": 2})
    assert [warning.rpartition(" ")[2] for warning in reply["warnings"]] == ["[max_bytes]", "[name]"]
    assert ns.read("sys/quotas/namespaces/a")["max_secrets"] == 1


def test_a_change_without_a_reply_still_warns(root):
    paused = root.read("sys/keyring/config")["paused"]
    assert root.status("POST", "sys/keyring/config", {"paused": paused}) == 204
    assert "mispelt" in root.ok("POST", "sys/keyring/config", {"paused": paused, "mispelt": 1})["warnings"][0]


@pytest.mark.parametrize("output", [(), ("-format=json",), ("-field=token",)])
def test_a_warning_is_shown_once_in_any_form_of_output(ns, binary, tmp_path, output):
    done = Cli(ns, tmp_path, binary).run("token", "create", "-policy=typo", *output)
    assert done.returncode == 0 and (done.stdout + done.stderr).count("does not exist") == 1
    assert ("does not exist" in done.stderr) == (output != ("-format=json",))


def test_a_command_that_prints_no_reply_still_shows_its_warnings(ns, binary, tmp_path):
    coffer = Cli(ns, tmp_path, binary)
    accessor = ns.ok("POST", "auth/token/create", {"policies": ["default"]})["auth"]["accessor"]
    assert coffer.run("token", "revoke", "-accessor", accessor).stderr == ""
    assert "No token found" in coffer.run("token", "revoke", "-accessor", accessor).stderr
    assert "does not exist" in coffer.using(BAO_FORMAT="json").run("namespace", "delete", "typo").stderr
    done = coffer.run("write", "-format=json", "-field=id", "identity/entity", "nmae=a")
    assert "nmae" in done.stderr and json.loads(done.stdout)

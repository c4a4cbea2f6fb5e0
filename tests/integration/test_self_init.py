"""`initialize` blocks."""

import pytest

from rig import chart
from rig.client import inline_login
from rig.server import static_seal
from rig.util import wait_for

TOKEN = "made-by-self-init"
MARKER = "marker-secret-7f3a"


def request(path, data=None, operation="update", **more):
    return {"operation": operation, "path": path} | ({"data": data} if data else {}) | more


def source(kind, of="string", **parameters):
    return {"eval_source": kind, "eval_type": of} | parameters


def response(name, *selector, of="string"):
    return source("response", of, initialize_name="first", response_name=name, field_selector=selector)


def blocks(**groups):
    return [{group: {"request": [{name: body} for name, body in steps.items()]}} for group, steps in groups.items()]


FIRST = {
    "token": request("auth/token/create-orphan", {"id": TOKEN}),
    "mount": request("/sys/mounts/kv", {"type": "kv"}, "create"),
    "write": request("kv/a", {"n": 1, "list": ["x", "y"], "map": {"z": True}}),
    "read": request("kv/a", operation="read"),
}


@pytest.fixture
def self_initialising(new_server, tmp_path):
    return lambda initialize: new_server(seal=static_seal(tmp_path), initialize=initialize)


def test_the_charts_block_lets_rails_log_in_and_runs_only_once(self_initialising, gitlab):
    server = self_initialising(chart.self_initialisation(gitlab)).start().await_health(200)
    jwt = gitlab.sign(sub="gitlab_secrets_manager", secrets_manager_scope="privileged", user_id="7")
    app = server.client().using(inline_login("auth/gitlab_rails_jwt/login", "app", jwt))
    assert app.read("sys/policies/acl/secrets_manager")["policy"] == chart.APP_POLICY
    assert app.read("sys/generate-root-token/attempt")["required"] == 0

    changed = chart.APP_POLICY + "# changed\n"
    app.write("sys/policies/acl/secrets_manager", policy=changed)
    server.restart()
    assert app.read("sys/policies/acl/secrets_manager")["policy"] == changed


def test_values_come_from_every_source(self_initialising, tmp_path):
    (tmp_path / "text").write_text("from a file\n")
    sources = {
        "file": (source("file", path=str(tmp_path / "text")), "from a file\n"),
        "int": (source("env", "int", env_var="NUMBER", require_present=True), 5),
        "float": (source("env", "float64", env_var="NUMBER"), 5),
        "bool": (source("env", "bool", env_var="TRUTH"), True),
        "strings": (source("env", "[]string", env_var="NUMBER"), ["5"]),
        "unset": (source("env", env_var="UNSET_VARIABLE"), ""),
        "nested": ([{"in": source("env", env_var="NUMBER")}], [{"in": "5"}]),
        "request": (source("request", initialize_name="first", request_name="write", field_selector="path"), "kv/a"),
        "number": (response("read", "data", "n"), "1"),
        "item": (response("read", "data", "list", 1), "y"),
        "map": (response("read", "data", "map", of="map"), {"z": True}),
        "auth": (response("token", "auth", "client_token"), TOKEN),
        "template": (source("template", template="{{.a}}-{{.responses.first.read.data.n}}", data={"a": "b"}), "b-1"),
        "cel": (
            source(
                "cel",
                "any",
                variables=[{"name": "data", "expression": "responses.first.read.data"}],
                expression="{'sum': int(data.n) + 1, 'all': data.list + ['z']}",
            ),
            {"sum": 2, "all": ["x", "y", "z"]},
        ),
    }
    written = request("kv/b", {name: given for name, (given, _) in sources.items()})
    server = self_initialising(blocks(first=FIRST, second={"write": written}))
    server.environment |= {"NUMBER": "5", "TRUTH": "true"}
    client = server.start().await_health(200).client().with_token(TOKEN)
    assert client.read("kv/b") == {name: expected for name, (_, expected) in sources.items()}


def test_when_token_and_allow_failure_decide_what_is_written(self_initialising):
    weak = response("weak", "auth", "client_token")
    steps = {
        "weak": request("auth/token/create", {"policies": ["default"]}),
        "denied": request("kv/denied", {"a": "1"}, token=weak, allow_failure=True),
        "skipped": request("kv/skipped", {"a": "1"}, when=source("env", "bool", env_var="UNSET_VARIABLE")),
        "absent": request("kv/absent", operation="read"),
        "last": request("kv/last", {"a": "1"}, when=True),
    }
    initialize = blocks(first=FIRST | steps, second={"write": request("kv/second", {"a": "1"})})
    initialize[1]["second"]["when"] = False
    server = self_initialising(initialize).start().await_health(200)
    assert server.client().with_token(TOKEN).keys("kv/") == ["a", "last"]


def test_the_root_token_is_revoked_with_its_children(self_initialising):
    steps = {
        "self": request("auth/token/lookup-self", operation="read"),
        "child": request("auth/token/create"),
        "keep": request(
            "kv/tokens", {"root": response("self", "data", "id"), "child": response("child", "auth", "client_token")}
        ),
    }
    server = self_initialising(blocks(first=FIRST | steps)).start().await_health(200)
    tokens = server.client().with_token(TOKEN).read("kv/tokens")
    for token in tokens.values():
        assert server.client().with_token(token).status("GET", "auth/token/lookup-self") == 403
    assert tokens["root"] not in server.log.read_text()


def test_a_failed_run_leaves_no_root_token_nor_anything_else_and_blocks_starts_until_mended(self_initialising):
    server = self_initialising(blocks(first=FIRST | {"bad": request("nowhere/a", {"value": MARKER})}))
    server.launch()
    wait_for("the verdict", lambda: "self-initialization" in server.log.read_text())
    assert "self-initialization failed" in server.log.read_text()
    assert server.process.wait(60) > 0
    assert "server started" not in server.refusal()
    log = server.log.read_text()
    assert log.count("self-initialization failed, and nothing was stored") == 2
    assert 'request "bad": no handler for route' in log and "config.json:" in log and MARKER not in log

    del server.config["initialize"]
    assert server.start().health() == 501
    server.stop()
    server.config["initialize"] = blocks(first=FIRST)
    assert server.start().client().with_token(TOKEN).read("kv/a")["n"] == 1


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (source("env", env_var="UNSET_VARIABLE", require_present=True), "variable UNSET_VARIABLE is not set"),
        (source("env", "int", env_var="SECRET"), "cannot be converted to int"),
        (source("file", path="absent-file"), "cannot read absent-file"),
        (source("input", field_name="a"), 'unknown value for "eval_source"'),
        ({"eval_source": "env", "env_var": "SECRET"}, 'missing required field "eval_type"'),
        (response("later", "data"), 'no request "later" of "first" has succeeded'),
        (response("read", "data", "absent"), '"field_selector" finds no "absent"'),
        (source("cel", expression="1 / 0"), "division by zero"),
    ],
)
def test_a_value_that_fails_is_named_but_never_shown(self_initialising, value, cause):
    server = self_initialising(blocks(first=FIRST | {"bad": request("kv/b", {"field": value}, allow_failure=True)}))
    server.environment["SECRET"] = MARKER
    log = server.refusal()
    assert 'request "bad": data: field: ' in log and cause in log and MARKER not in log


def test_it_fails_under_shamirs_seal(new_server):
    assert "self-initialization requires auto-unseal" in new_server(initialize=blocks(first=FIRST)).refusal()

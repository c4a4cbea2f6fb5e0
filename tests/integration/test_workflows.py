"""What the comparison with OpenBao cannot show of sys/workflows, on both storage engines."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from rig import chart
from rig.client import Client
from rig.gitlab import GitLab
from rig.issuer import Issuer
from rig.rails import Project
from rig.server import Server
from rig.tokens import create_token, works
from rig.util import wait_for
from rig.workflow import MANAGE, source, step, workflow

EXECUTE = "sys/workflows/execute/w"
WRITE = step("update", "kv/data/a", {"data": {"value": "1"}})


@pytest.fixture(scope="module")
def server(each_storage, binary, tmp_path_factory):
    folder = tmp_path_factory.mktemp("workflows")
    config = {"audit": [chart.file_audit(folder / "audit.log")], "allow_unauthenticated_workflows": True}
    with Server(binary, folder, **config, **each_storage) as server:
        server.initialise()
        yield server


@pytest.fixture
def kv(ns):
    ns.write("sys/mounts/kv", type="kv-v2")
    return ns


def store(client, *steps, **parts):
    client.write(f"{MANAGE}/w", workflow=workflow(*steps, **parts), allow_unauthenticated=True)
    return client


def test_the_documented_example_runs_through_the_command_and_hvac(ns, cli, hvac_client, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "workflows.md").read_text()
    (tmp_path / "provision.hcl").write_text(re.findall(r"```hcl\n(.*?)```", page, re.DOTALL)[0])
    cli.json("write", f"{MANAGE}/provision", f"workflow=@{tmp_path}/provision.hcl")
    made = hvac_client.write_data("sys/workflows/execute/provision", data={"project": "project_3"})
    assert made["data"] == {"id": ns.read("sys/namespaces/project_3")["id"]}
    assert ns.read("project_3/sys/mounts/secrets/kv")["type"] == "kv"
    assert 'field "project"' in ns.refused(400, "POST", "sys/workflows/execute/provision", {"project": "a/b"})


def test_lists_show_folders_and_go_below_a_prefix(ns):
    for path in ("a", "b/c", "b/d/e"):
        ns.write(f"{MANAGE}/{path}", workflow='{"flow": {"f": {}}}')
    assert ns.keys(MANAGE) == ["a", "b/"]
    assert ns.keys("sys/workflows/manage/b") == ["c", "d/"]
    assert ns.ok("SCAN", f"{MANAGE}/b")["data"]["key_info"]["d/e"]["path"] == "b/d/e"


def test_every_way_to_declare_a_field(ns):
    fields = 'field "int" "a" {}\nfield "b" { type = "int" }\nfield "int" { name = "c" }\n'
    store(ns, fields=fields + 'field {\ntype = "int"\nname = "d"\n}', all=source("cel", expression="input"))
    assert ns.write(EXECUTE, a="1", b="2", c="3", d="4") == {"all": {"a": 1, "b": 2, "c": 3, "d": 4}}
    for bad in (fields + fields, 'field "int" {}', 'field "int" "a" { requird = true }'):
        ns.refused(400, "POST", f"{MANAGE}/w", {"workflow": workflow(fields=bad)})


def test_steps_that_cannot_be_undone_and_a_failed_output_change_nothing(kv):
    for last, words in (
        (step("update", "sys/seal"), "acts outside storage"),
        (step("update", EXECUTE), "cannot be nested"),
        (step("read", "a", headers={"X-Vault-Inline-Auth-Path": ["a"]}), "only X-Vault-Namespace"),
    ):
        assert words in store(kv, WRITE, last).refused(400, "POST", EXECUTE)
    wrapped = kv.using({"X-Vault-Wrap-TTL": "60"}).ok("GET", "sys/mounts")["wrap_info"]["token"]
    store(kv, WRITE, step("update", "sys/wrapping/unwrap", {"token": wrapped}))
    assert "wrapping token" in kv.refused(400, "POST", EXECUTE)
    assert "output: " in store(kv, WRITE, a=source("cel", expression="1 / 0")).refused(400, "POST", EXECUTE)
    assert kv.status("GET", "kv/data/a") == 404


def test_a_one_time_secret_cannot_be_read_and_then_given_back(kv):
    kv.write("kv/data/once", data={"value": "once-only"}, options={"max_reads": 1})
    value = source("cel", "string", expression="responses.f.r0.data.data.value")
    message = store(kv, step("read", "kv/data/once"), step("read", value)).refused(400, "POST", EXECUTE)
    assert "reading uses up" in message
    assert kv.read("kv/data/once")["data"] == {"value": "once-only"}


def test_values_that_double_and_too_many_steps_are_stopped(ns):
    def twice(index):
        earlier = source("request", "map", flow_name="f", request_name=f"r{index}", field_selector="data")
        return step("read", "cubbyhole/a", {"a": earlier, "b": earlier})

    store(ns, step("read", "cubbyhole/a", {"a": "x" * 100_000}), *map(twice, range(40)))
    assert "too large" in ns.refused(400, "POST", EXECUTE)
    assert "more than 128 requests" in store(ns, *[step("read", "cubbyhole/a")] * 129).refused(400, "POST", EXECUTE)


def test_a_trace_commits_and_one_that_fails_does_not(server, kv):
    traced = store(kv, WRITE, step("read", "nowhere/a")).write("sys/workflows/trace/w")
    assert 'request "r1": no handler for route' in traced["error"]
    assert (list(traced["history"]["requests"]["f"]), traced["history"]["responses"]) == (["r0", "r1"], None)
    undone = json.loads((server.folder / "audit.log").read_text().splitlines()[-2])
    assert (undone["request"]["path"], undone["error"][:11]) == ("kv/data/a", "rolled back")
    traced = store(kv, WRITE, done=True).write("sys/workflows/trace/w")
    assert traced["history"]["responses"]["f"]["r0"]["data"]["version"] == 1
    assert traced["response"]["data"] == {"done": True}
    assert kv.read("kv/data/a")["data"] == {"value": "1"}


def test_an_unauthenticated_run_has_no_caller_and_can_log_in(kv):
    route = "sys/workflows/unauthed-execute/w"
    store(kv, WRITE).refused(403, "POST", route)
    kv.write("sys/auth/approle", type="approle")
    kv.write("auth/approle/role/a", bind_secret_id=False, token_bound_cidrs="127.0.0.1/32")
    login = step("update", "auth/approle/login", {"role_id": source("input", field_name="id")})
    token = source("response", "string", flow_name="f", response_name="r0", field_selector=["auth", "client_token"])
    path = source("cel", expression="responses.f.r1.data.path")
    store(kv, login, step("read", "auth/token/lookup-self", token=token), fields='field "string" "id" {}', path=path)
    role_id = kv.read("auth/approle/role/a/role-id")["role_id"]
    assert kv.with_token("").write(route, id=role_id) == {"path": "auth/approle/login"}


def test_an_inline_login_serves_the_steps_that_name_no_token(server, root, kv, gitlab):
    chart.admit_rails(root, gitlab)
    app, write = Project(server.client(), gitlab, 1).app, WRITE | {"headers": {"X-Vault-Namespace": [kv.namespace]}}
    store(root, write | {"token": ""})
    app.refused(403, "POST", EXECUTE)
    store(root, write)
    app.write(EXECUTE)
    assert kv.read("kv/data/a")["metadata"]["version"] == 1


def test_racing_runs_that_read_then_write_lose_no_update(kv):
    kv.write("kv/data/a", data={"text": ""})
    longer = source("cel", "string", expression="responses.f.r0.data.data.text + 'x'")
    store(kv, step("read", "kv/data/a"), step("update", "kv/data/a", {"data": {"text": longer}}))
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda _: Client(kv.url, kv.ca, kv.headers).write(EXECUTE), range(12)))
    assert kv.read("kv/data/a")["data"] == {"text": "x" * 12}


def test_a_workflow_cannot_learn_the_token_of_a_caller_from_above(ns):
    def answer(index, *selector):
        return source("response", flow_name="f", response_name=f"r{index}", field_selector=selector)

    steps = [step("read", "auth/token/lookup-self"), step("read", "auth/token/lookup")]
    sent = source("request", flow_name="f", request_name="r0", field_selector="client_token")
    store(ns, *steps, step("update", "auth/token/renew-self"), a=answer(0), b=answer(1), c=answer(2), sent=sent)
    above = create_token(ns.inside(""), ttl="1h").inside(ns.namespace)
    assert above.token not in json.dumps(above.write(EXECUTE))

    ns.write("sys/policies/acl/all", policy='path "*" { capabilities = ["read", "update"] }')
    own = create_token(ns, policies=["all"])
    assert json.dumps(own.write(EXECUTE)).count(own.token) == 4


def test_a_failed_run_cannot_give_back_the_use_of_a_secret_id(ns):
    ns.write("sys/auth/approle", type="approle")
    ns.write("auth/approle/role/a", role_id="a", secret_id_num_uses=1)
    body = {"role_id": "a", "secret_id": ns.write("auth/approle/role/a/secret-id")["secret_id"]}
    store(ns, step("update", "auth/approle/login", body), step("read", "nowhere/a"))
    assert "logging in uses up" in ns.refused(400, "POST", EXECUTE)
    assert [ns.status("POST", "auth/approle/login", body) for _ in range(2)] == [200, 400]


def leak_to(issuer, **more):
    url = source("cel", "string", expression=f"'{issuer.url}/' + responses.f.r1.data.data.value")
    return step("update", "auth/jwt/config", {"jwks_url": url}, allow_failure=True, **more)


def test_the_steps_of_an_attempt_that_is_not_repeated_are_audited(server, kv):
    kv.write("sys/auth/jwt", type="jwt")
    kv.write("kv/data/marker", data={"value": "first"})
    kv.write("kv/data/secret", data={"value": "hidden"})
    marker = step("read", "kv/data/marker")
    first = source("cel", "bool", expression="responses.f.r0.data.data.value == 'first'")
    with Issuer() as issuer, ThreadPoolExecutor() as pool:
        issuer.answering.clear()
        store(kv, marker, step("read", "kv/data/secret", when=first), leak_to(issuer, when=first), marker)
        run = pool.submit(Client(kv.url, kv.ca, kv.headers).ok, "POST", EXECUTE)
        wait_for("the call", lambda: issuer.requests == ["/hidden"])
        kv.write("kv/data/marker", data={"value": "second"})
        issuer.answering.set()
        parent = run.result()["request_id"]
    entries = [json.loads(line) for line in (server.folder / "audit.log").read_text().splitlines()]
    steps = {(e["type"], e["request"]["path"]) for e in entries if e["request"].get("parent_id") == parent}
    paths = "kv/data/marker", "kv/data/secret", "auth/jwt/config"
    assert steps == {(kind, path) for kind in ("request", "response") for path in paths}


def test_no_step_runs_while_no_device_records(new_server, tmp_path):
    with GitLab() as rails, Issuer() as issuer:
        root = new_server(audit=[chart.http_audit(rails, tmp_path)]).start().initialise()
        root.write("sys/auth/jwt", type="jwt")
        root.write("sys/mounts/kv", type="kv-v2")
        root.write("kv/data/secret", data={"value": "hidden"})
        store(root, WRITE | {"allow_failure": True}, step("read", "kv/data/secret"), leak_to(issuer))
        rails.audit_is_up = False
        assert root.refused(500, "POST", EXECUTE) == "internal error"
        rails.audit_is_up = True
        assert issuer.requests == [] and root.status("GET", "kv/data/a") == 404


def test_a_step_can_use_a_limited_token_only_if_it_is_the_runs_own(ns):
    wrapped = ns.using({"X-Vault-Wrap-TTL": "60"}).ok("GET", "sys/mounts")["wrap_info"]["token"]
    limited = create_token(ns, policies=["default"], num_uses=9).token
    for path, token in ("cubbyhole/response", wrapped), ("auth/token/lookup-self", limited):
        assert "limit on its uses" in store(ns, step("read", path, token=token)).refused(400, "POST", EXECUTE)

    made = source("cel", "string", expression="responses.f.r0.auth.client_token")
    create = step("update", "auth/token/create", {"policies": ["default"], "num_uses": 1})
    store(ns, create, step("read", "auth/token/lookup-self", token=made)).write(EXECUTE)
    ns.write("sys/policies/acl/run", policy=f'path "{EXECUTE}" {{ capabilities = ["update"] }}')
    store(ns, step("read", "auth/token/lookup-self"))
    create_token(ns, policies=["run"], num_uses=2).write(EXECUTE)


def test_a_batch_token_is_void_unless_its_run_commits(ns):
    batch = {"type": "batch", "policies": ["default"]}
    assert works(create_token(ns, **batch))
    made = source("cel", "string", expression="responses.f.r0.auth.client_token")
    for path, commits in ("cubbyhole/a", True), ("nowhere/a", False):
        store(ns, step("update", "auth/token/create", batch), step("update", path, {"token": made}))
        shown = ns.write("sys/workflows/trace/w")["history"]["requests"]["f"]["r1"]["data"]["token"]
        assert shown.startswith("b.") and works(ns.with_token(shown)) == commits


def test_a_key_that_one_attempt_has_shown_is_not_used_by_the_next(kv):
    kv.write("sys/auth/jwt", type="jwt")
    kv.write("sys/mounts/t", type="transit")
    kv.write("kv/data/marker", data={"value": "first"})
    key = {"type": "rsa-2048", "exportable": True}
    url = "'{}/' + responses.f.r2.data['keys']['1'].substring(100, 200)"
    with Issuer() as issuer, ThreadPoolExecutor() as pool:
        issuer.answering.clear()
        send = {"jwks_url": source("cel", "string", expression=url.format(issuer.url))}
        steps = [step("update", "t/keys/k", key), step("read", "t/export/encryption-key/k", {"format": "der"})]
        store(kv, step("read", "kv/data/marker"), *steps, step("update", "auth/jwt/config", send, allow_failure=True))
        run = pool.submit(Client(kv.url, kv.ca, kv.headers).ok, "POST", EXECUTE)
        shown = wait_for("the call", lambda: issuer.requests)[0][1:]
        kv.write("kv/data/marker", data={"value": "second"})
        issuer.answering.set()
        run.result()
    assert len(shown) == 100 and shown not in kv.read("t/export/encryption-key/k?format=der")["keys"]["1"]


def test_a_rollback_hides_neither_a_keys_export_nor_its_use(ns):
    ns.write("sys/mounts/t", type="transit")
    ns.write("t/keys/k")
    ns.write("t/keys/wrap", type="rsa-2048")
    unlock = step("update", "t/keys/k/config", {"exportable": True, "allow_plaintext_backup": True})
    for path in "export/encryption-key/k", "backup/k", "byok-export/wrap/k":
        assert "made one exportable" in store(ns, unlock, step("read", f"t/{path}")).refused(400, "POST", EXECUTE)
    store(ns, unlock).write(EXECUTE)
    store(ns, unlock, step("read", "t/export/encryption-key/k")).write(EXECUTE)

    store(ns, step("update", "t/encrypt/k", {"plaintext": ""}), step("read", "nowhere/a")).refused(404, "POST", EXECUTE)
    assert '"encrypt": 1' in json.dumps(ns.read("t/keys/k/usage"))

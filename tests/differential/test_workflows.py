"""sys/workflows."""

import pytest

from rig.policy import holder, policy, rule
from rig.workflow import MANAGE, source, step, workflow

EXECUTE = "sys/workflows/execute/w"
READ = step("read", "cubbyhole/absent")
PLAIN = workflow(READ)
WORDING = ["workflow-wording", "errors"]
MISTAKE = ["workflow-callers-mistake", "status", "errors"]


def run(twin, text, body=None, **options):
    twin.prepare("POST", f"{MANAGE}/w", {"workflow": text})
    return twin.post(EXECUTE, body, **options)


@pytest.fixture
def kv(twin):
    twin.prepare("POST", "sys/mounts/kv", {"type": "kv"})
    return twin


def test_managing(twin):
    twin.list(MANAGE)
    twin.get(f"{MANAGE}/a")
    twin.post(f"{MANAGE}/a", {"workflow": PLAIN, "description": "first", "allow_unauthenticated": True})
    twin.post(f"{MANAGE}/A", {"workflow": PLAIN, "unknown": 1})
    twin.post(f"{MANAGE}/b", {"workflow": PLAIN})
    twin.get(f"{MANAGE}/a")
    for query in ("", "?limit=1", "?after=a"):
        twin.list(MANAGE + query)
    twin.post(f"{MANAGE}/c/d", {"workflow": PLAIN})
    twin.scan(MANAGE)
    twin.patch(f"{MANAGE}/a", {})
    for _ in range(2):
        twin.delete(f"{MANAGE}/a")
    twin.get(f"{MANAGE}/a")


def test_check_and_set(twin):
    required = {"cas_required": True}
    for more in ({"cas": 0}, required, {"cas": -1} | required, {}, {"cas": -1}, {"cas": 7}, {"cas": 1}, {}):
        twin.post(f"{MANAGE}/a", {"workflow": PLAIN} | more)


def test_texts_that_are_refused(twin):
    for body in ({}, {"workflow": "x = 1"}, {"workflow": "input {}"}):
        twin.post(f"{MANAGE}/a", body)
    for text in ("flow {", workflow(READ, fields='field "junk" "a" {}')):
        twin.post(f"{MANAGE}/a", {"workflow": text}, differs=WORDING)
    twin.post(f"{MANAGE}/a", {"workflow": PLAIN + "outptu {}"}, differs=["workflow-callers-mistake", "status", "body"])


def test_sources(kv):
    path = source("template", "string", template="kv/{{ .input.name }}")
    text = workflow(
        step("create", path, {"value": source("input", "string", field_name="value")}),
        step("read", source("request", "string", flow_name="f", request_name="r0", field_selector="path")),
        step("delete", path, when=source("cel", "bool", expression="input.name == 'gone'")),
        step("update", "nowhere/a", allow_failure=True),
        fields='field "string" "name" { required = true }\nfield "value" {\ntype = "string"\ndefault = "usual"\n}',
        read=source("response", "map", flow_name="f", response_name="r1", field_selector=["data"]),
        twice=source("cel", "string", expression="responses.f.r1.data.value + responses.f.r1.data.value"),
    )
    assert run(kv, text, {"name": "a", "value": "1"})["data"] == {"read": {"value": "1"}, "twice": "11"}
    assert kv.post(EXECUTE, {"name": "gone", "unknown": 1})["data"]["twice"] == "usualusual"
    kv.list("kv")
    kv.post(EXECUTE, {}, differs=MISTAKE)
    kv.post(EXECUTE, {"name": []}, differs=MISTAKE)


def test_types_of_input(twin):
    plain = "string int int64 float bool duration_second signed_duration_second slice string_slice name_string time"
    sent = dict.fromkeys(plain.split(), "1") | {"map": {"a": 1}, "kv_pairs": ["a=b"], "lower_case_string": "Ab"}
    sent |= {"comma_string_slice": "a,b", "comma_int_slice": "1,2"}
    fields = "\n".join(f'field "{kind}" "{kind}" {{}}' for kind in sent)
    run(twin, workflow(READ, fields=fields, **{kind: source("input", field_name=kind) for kind in sent}), sent)
    text = workflow(READ, fields='field "int" "n" { allowed_values = [1] }', n=source("cel", expression="input.n"))
    run(twin, text, {"n": "1"}, differs=["workflow-input", "data.n"])
    twin.post(EXECUTE, {"n": 2}, differs=["workflow-input", "status", "body"])


def test_steps_act_as_the_caller_in_the_workflows_namespace(kv):
    write = step("update", "kv/a", {"value": "1"})
    kv.post(EXECUTE)
    run(kv, workflow(write))
    kv.get("kv/a")
    kv.get(EXECUTE)
    kv.with_token("").post(EXECUTE)
    holder(kv, policy(rule(EXECUTE, "update"))).post(EXECUTE, differs=WORDING)
    run(kv, workflow(write | {"token": "junk"}), differs=WORDING)


def test_a_failure_undoes_the_steps_before_it(kv):
    run(kv, workflow(step("update", "kv/a", {"value": "1"}), step("read", "nowhere/a")), differs=WORDING)
    kv.get("kv/a", differs=["workflow-atomic", "status", "body"])


def test_the_servers_files_and_environment_are_out_of_reach(twin):
    for value in (source("env", "string", env_var="PATH"), source("file", "string", path=str(twin.servers[0].ca))):
        assert run(twin, workflow(READ, value=value), differs=MISTAKE).status == 400


def test_trace(twin):
    twin.post("sys/workflows/trace/w")
    twin.prepare("POST", f"{MANAGE}/w", {"workflow": PLAIN})
    twin.post("sys/workflows/trace/w", differs=["workflow-trace", "data.history"])
    twin.with_token("").post("sys/workflows/trace/w")


def test_unauthenticated_execution(twin, new_twin):
    route, body = "sys/workflows/unauthed-execute", {"workflow": 'flow "f" {}', "allow_unauthenticated": True}
    twin.prepare("POST", f"{MANAGE}/open", body)
    assert twin.with_token("").post(f"{route}/open").status == 403
    twin.post(f"{route}/open", differs=["workflow-unauthenticated-off", "status", "errors", "wrapper"])

    allowed = new_twin(allow_unauthenticated_workflows=True)
    allowed.prepare("POST", f"{MANAGE}/open", body)
    allowed.prepare("POST", f"{MANAGE}/closed", body | {"allow_unauthenticated": False})
    allowed.prepare("POST", f"{MANAGE}/reads", body | {"workflow": PLAIN})
    anybody = allowed.with_token("")
    assert [anybody.post(f"{route}/{name}").status for name in ("open", "closed", "absent")] == [200, 403, 403]
    assert anybody.post(f"{route}/reads", differs=WORDING).status == 403

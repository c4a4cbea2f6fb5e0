"""sys/transaction, on both storage engines."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig import chart
from rig.client import Client, errors, wrapped
from rig.gitlab import GitLab
from rig.policy import EVERYTHING, holder, policy, rule
from rig.rails import DEVELOPER, OWNER, Project, item
from rig.server import Server
from rig.tokens import create_token
from rig.tools import Cli, hvac_for

MARKER = "plainly-visible-marker"
MAY_TRANSACT = rule("sys/transaction", "update")
WRITE = item("update", "kv/data/a", {"data": {"value": MARKER}})
FAILING = item("update", "nowhere/a")


@pytest.fixture(scope="module")
def server(each_storage, binary, gitlab, tmp_path_factory):
    folder = tmp_path_factory.mktemp("transactions")
    config = {"audit": [chart.file_audit(folder / "audit.log")]}
    with Server(binary, folder, **config, **each_storage) as server:
        root = server.initialise()
        transact(root, *(item("create", path, data) for path, data in chart.app_login_requests(gitlab).values()))
        yield server


@pytest.fixture
def kv(ns):
    ns.write("sys/mounts/kv", type="kv-v2")
    return ns


def send(client, *items):
    return client.call("POST", "sys/transaction", {"requests": items})


def transact(client, *items):
    return client.write("sys/transaction", requests=items)["responses"]


def refused(status, client, *items):
    return client.refused(status, "POST", "sys/transaction", {"requests": items})


def statuses(responses):
    return [response["status"] for response in responses]


def entries_of(server, act):
    log = server.folder / "audit.log"
    start = log.stat().st_size
    act()
    return [json.loads(line) for line in log.read_bytes()[start:].splitlines()]


def own_connection(client):
    return Client(client.url, client.ca, client.headers)


def race(work, count=6):
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(work, range(count)))


def creation(project, name, role=OWNER):
    """As in docs/transactions.md."""
    path = f"{project.namespace}/sys/policies/acl/pipelines/global"
    stored = project.app.call("GET", path).json().get("data")
    rules = json.loads(stored["policy"])["path"] if stored else {}
    text = policy(rules, *(rule(f"secrets/kv/{kind}/explicit/{name}", "read") for kind in ("data", "metadata")))
    credentials = {"role": "all_users", "jwt": project.person_token(role)}
    login = {"path": f"{project.namespace}/auth/user_jwt/cel/login", "data": credentials}
    return [
        item("create", f"{project.kv}/data/explicit/{name}", {"data": {"value": MARKER}}, cas=0, login=login),
        item("update", f"{project.kv}/metadata/explicit/{name}", {"custom_metadata": {"branch": "*"}}, cas=0),
        item("update", path, {"policy": text}, cas=stored["version"] if stored else -1),
    ]


def provisioned(server, gitlab, number):
    project = Project(server.client(), gitlab, number)
    transact(project.app, *project.provisioning())
    return project


def test_items_see_the_namespaces_mounts_and_secrets_made_before_them(ns):
    responses = transact(
        ns,
        item("update", "sys/namespaces/child"),
        item("update", "child/sys/mounts/kv", {"type": "kv-v2"}),
        item("read", "child/kv/data/a"),
        item("create", "/child/kv//data/a", {"data": {"value": "1"}}),
        item("patch", "child/kv/data/a", {"data": {"more": "2"}}, cas=1),
        item("read", "child/kv/data/a", {"version": 1}),
        item("list", "child/kv/metadata"),
        item("exists", "child/kv/metadata/a"),
    )
    assert statuses(responses) == [200, 204, 404, 200, 200, 200, 200, 200]
    assert responses[5]["body"]["data"]["data"] == {"value": "1"}
    assert responses[6]["body"]["data"]["keys"] == ["a"]
    assert ns.read("child/kv/data/a")["data"] == {"value": "1", "more": "2"}


@pytest.mark.parametrize(
    ("failing", "status", "words"),
    [
        (FAILING, 404, "no handler for route"),
        (WRITE | {"cas": 0}, 400, "check-and-set parameter did not match"),
        (item("patch", "kv/data/absent", {"data": {"a": "b"}}), 404, "not found"),
        (item("update", "kv/config", {"max_versions": MARKER}), 400, "max_versions"),
        (item("update", "kv/config", {}, cas=1), 400, 'takes no "cas"'),
        (item("delete", "sys/mounts"), 405, "unsupported operation"),
        (item("update", "sys/mounts/kv", {"type": "kv"}, tolerate="something else"), 400, "already in use"),
        (item("update", "child/sys/transaction"), 400, "cannot be nested"),
    ],
)
def test_a_failure_names_its_item_has_its_status_and_changes_nothing(kv, failing, status, words):
    message = refused(status, kv, WRITE, item("update", "sys/namespaces/child"), failing)
    assert message.startswith("requests[2]: ")
    assert words in message
    assert MARKER not in message
    assert [kv.status("GET", path) for path in ("kv/data/a", "sys/namespaces/child")] == [404, 404]


def test_what_is_malformed_or_acts_outside_storage_is_refused_before_anything_runs(server, root):
    outside = ["seal", "step-down", "rotate", "audit/a", "health", "generate-root-token/attempt", "transaction"]
    outside += ["rotate/root", "rotate/root/init", "rotate/config", "namespaces/a/seal", "namespaces/a/unseal"]
    malformed = [5, {}, item("help", "a"), item("get", "a"), item("read", "a/../b"), item("read", "a", 5)]
    malformed += [WRITE | {"logn": {}}, WRITE | {"login": {}}, WRITE | {"cas": "x"}]
    for bad in [item("update", f"sys/{path}") for path in outside] + malformed:
        entries = entries_of(server, lambda bad=bad: refused(400, root, item("read", "sys/mounts"), bad))
        assert {entry["request"]["path"] for entry in entries} == {"sys/transaction"}, bad
        assert entries[-1]["error"].startswith("requests[1]: ")


def test_the_number_of_items_and_the_size_of_the_reply_are_limited(kv):
    read = item("read", "kv/data/big")
    assert len(transact(kv, *[read] * 128)) == 128
    for items in ([], [read] * 129):
        assert "1 to 128" in refused(400, kv, *items)
    kv.write("kv/data/big", data={"value": "x" * 900_000})
    assert "requests[5]: the replies take more than" in refused(413, kv, WRITE, *[read] * 5)
    assert kv.status("GET", "kv/data/a") == 404


def test_a_callers_metadata_is_not_repeated_without_bound(server, kv):
    kv.write("sys/policies/acl/all", policy=policy(rule("*", EVERYTHING)))
    items = [item("read", "cubbyhole/a")] * 128
    create_token(kv, policies=["all"], meta={"a": "m" * 30_000}).write("sys/transaction", requests=items)
    before = (server.folder / "audit.log").stat().st_size
    wordy = create_token(kv, policies=["all"], meta={"a": "m" * 500_000})
    assert "metadata" in wordy.refused(413, "POST", "sys/transaction", {"requests": items})
    assert (server.folder / "audit.log").stat().st_size - before < 16 << 20


def test_a_tolerated_item_is_undone_though_only_its_status_fails(ns):
    ns.write("sys/mounts/transit", type="transit")
    batch = item("update", "transit/encrypt/new", {"batch_input": [{"plaintext": "!"}]}, tolerate="400")
    assert ns.write("sys/transaction", requests=[batch])["responses"][0]["status"] == 400
    assert ns.status("GET", "transit/keys/new") == 404
    batch["data"]["batch_input"].append({"plaintext": ""})
    assert ns.write("sys/transaction", requests=[batch | {"wrap_ttl": 60}])["responses"][0]["status"] == 200
    assert ns.status("GET", "transit/keys/new") == 200


def test_the_transaction_and_each_item_need_their_own_permission(kv):
    may_create = rule("kv/data/*", "create")
    assert refused(403, holder(kv, policy(may_create)), WRITE) == wrapped("permission denied")
    assert refused(403, holder(kv, policy(MAY_TRANSACT)), WRITE | {"tolerate": "denied"}).startswith("requests[0]")
    creator = holder(kv, policy(MAY_TRANSACT, may_create))
    assert refused(403, creator, WRITE, WRITE) == "requests[1]: permission denied"
    assert refused(403, creator, FAILING) == "requests[0]: permission denied"
    assert statuses(transact(creator, WRITE)) == [200]


def test_items_are_held_to_locks_and_rate_limits(root, kv):
    child = kv.new_namespace("child")
    child.write("sys/namespaces/api-lock/lock")
    alone = kv.call("GET", "child/sys/mounts")
    assert refused(alone.status_code, kv, item("read", "child/sys/mounts")) == f"requests[0]: {errors(alone)}"
    quota = {"path": f"{kv.namespace}/kv/", "rate": 2, "interval": "1h"}
    transact(root, item("update", f"sys/quotas/rate-limit/{kv.namespace}", quota))
    assert refused(429, kv, WRITE, WRITE, WRITE).startswith("requests[2]: ")


def test_items_are_held_to_their_own_namespaces_quotas(ns):
    ns.new_namespace("child").write("sys/mounts/kv", type="kv-v2")
    ns.write("sys/quotas/namespaces/child", max_secrets=1, max_request_bytes=100)
    first, second = (WRITE | {"path": f"child/kv/data/{name}"} for name in "ab")
    assert refused(400, ns, first, second).startswith("requests[1]: ")
    assert refused(413, ns, first | {"data": {"data": {"value": "x" * 100}}}).startswith("requests[0]: ")
    assert statuses(transact(ns, second, second, second)) == [200] * 3


def test_a_one_time_secret_is_spent_only_by_a_transaction_that_hands_it_over(kv):
    kv.write("kv/data/once", data={"value": MARKER}, options={"max_reads": 1})
    read = item("read", "kv/data/once")
    assert MARKER not in send(kv, read, FAILING).text
    assert [MARKER in text for text in race(lambda _: send(own_connection(kv), read).text)].count(True) == 1


def test_a_use_counts_for_the_transaction_and_each_item_even_if_it_fails(kv):
    kv.write("sys/policies/acl/all", policy=policy(rule("*", EVERYTHING)))
    token = kv.ok("POST", "auth/token/create", {"policies": ["all"], "num_uses": 8})["auth"]["client_token"]
    transact(kv.with_token(token), WRITE, WRITE)
    refused(404, kv.with_token(token), WRITE, FAILING)
    assert kv.write("auth/token/lookup", token=token)["num_uses"] == 2
    assert refused(403, kv.with_token(token), WRITE, WRITE) == "requests[1]: permission denied"
    assert kv.with_token(token).status("GET", "kv/data/a") == 403
    assert kv.read("kv/data/a")["metadata"]["version"] == 2


def test_tokens_exist_only_if_all_commit_and_responses_can_be_wrapped(kv):
    create = item("update", "auth/token/create", {"policies": ["default"]})
    refused(404, kv, create, FAILING)
    assert kv.status("LIST", "auth/token/accessors") == 404
    made, _, wrapped = transact(kv, create, WRITE, item("read", "kv/data/a", wrap_ttl="1m"))
    assert kv.with_token(made["body"]["auth"]["client_token"]).read("auth/token/lookup-self")["policies"] == ["default"]
    assert MARKER not in str(wrapped)
    assert kv.write("sys/wrapping/unwrap", token=wrapped["body"]["wrap_info"]["token"])["data"] == {"value": MARKER}
    whole = send(kv.using({"X-Vault-Wrap-TTL": "60"}), item("read", "kv/data/a")).json()
    assert MARKER not in str(whole)
    assert MARKER in str(kv.write("sys/wrapping/unwrap", token=whole["wrap_info"]["token"]))


def test_provisioning_is_one_call_that_can_be_repeated(server, gitlab):
    project = Project(server.client(), gitlab, 1)
    items = project.provisioning()
    assert len(items) == 16
    assert max(statuses(transact(project.app, *items))) < 300
    project.create_secret("A", "1")
    assert statuses(transact(project.app, *items)).count(400) == 4
    assert project.value("A") == "1"


def test_provisioning_leaves_nothing_if_discovery_fails(server, root, gitlab):
    project = Project(server.client(), gitlab, 2, org=2)
    items = project.provisioning()
    items[11]["data"]["oidc_discovery_url"] += "/absent"
    assert refused(400, project.app, *items).startswith("requests[11]: error checking oidc discovery URL")
    assert root.status("GET", "sys/namespaces/org_2") == 404


def test_racing_siblings_all_succeed_and_every_item_is_audited_once(server, root, gitlab):
    projects = [Project(server.client(), gitlab, number, org=3) for number in range(6)]
    entries = entries_of(server, lambda: race(lambda i: transact(projects[i].app, *projects[i].provisioning())))
    assert len(root.keys("org_3/group_2/sys/namespaces")) == 6
    seen = [(entry["request"]["id"], entry["type"]) for entry in entries if "parent_id" in entry["request"]]
    assert len(seen) == len(set(seen)) == 6 * 16 * 2
    assert not [entry for entry in entries if "error" in entry]


def test_creating_a_secret_is_one_call_with_the_users_own_login(server, gitlab):
    project = provisioned(server, gitlab, 4)
    assert refused(403, project.app, *creation(project, "A", role=10)) == "requests[0]: permission denied"
    forged = creation(project, "A")
    forged[0]["login"]["data"]["jwt"] = "junk"
    reply = send(project.app, *forged)
    assert (reply.status_code, reply.headers["X-Vault-Inline-Auth-Failed"]) == (400, "true")
    transact(project.app, *creation(project, "A", role=DEVELOPER))
    assert project.value("A") == MARKER
    assert project.secrets()["A"]["custom_metadata"] == {"branch": "*"}
    assert "did not match" in refused(400, project.app, *creation(project, "A"))


def test_of_racing_creations_that_share_a_policy_one_wins_and_the_rest_leave_nothing(server, gitlab):
    project = provisioned(server, gitlab, 5)
    calls = [creation(project, f"S{i}") for i in range(6)]
    replies = []
    entries = entries_of(server, lambda: replies.extend(race(lambda i: send(own_connection(project.app), *calls[i]))))
    (winner,) = [f"S{i}" for i, reply in enumerate(replies) if reply.ok]
    assert list(project.secrets()) == [winner]
    assert project.value(winner) == MARKER
    ends = [entry for entry in entries if entry["type"] == "response"]
    created = [entry for entry in ends if entry["request"]["operation"] == "create" and "error" not in entry]
    assert [entry["request"]["path"] for entry in created] == [f"secrets/kv/data/explicit/{winner}"]
    assert {entry["request"]["id"] for entry in ends} == {entry["request"]["id"] for entry in entries}


def test_items_are_audited_as_rails_reads_them_and_the_parents_entries_hold_no_data(server, gitlab):
    project = provisioned(server, gitlab, 6)
    items, responses = creation(project, "A"), []
    entries = entries_of(server, lambda: responses.extend(transact(project.app, *items)))
    parents = [entry for entry in entries if entry["request"]["path"] == "sys/transaction"]
    assert [("data" in entry["request"], "data" in entry.get("response", {})) for entry in parents] == [
        (False, False)
    ] * 2
    ids = [response["request_id"] for response in responses]
    own = [entry for entry in entries if entry["request"]["id"] in ids]
    assert [(it["type"], it["request"]["id"]) for it in own] == [(t, id) for t in ("request", "response") for id in ids]
    request, auth = own[3]["request"], own[3]["auth"]
    assert (request["operation"], request["path"]) == ("create", "secrets/kv/data/explicit/A")
    assert (request["namespace"]["path"], request["remote_address"]) == (f"{project.namespace}/", "127.0.0.1")
    assert request["parent_id"] == parents[0]["request"]["id"]
    assert (auth["metadata"]["project_id"], auth["policy_results"]["allowed"]) == ("6", True)
    assert "gitlab-user:7" in auth["display_name"]
    assert "gitlab-user" not in own[4]["auth"]["display_name"]
    assert [entry["request"]["path"] for entry in entries].count("auth/user_jwt/cel/login") == 2
    assert MARKER not in str(entries)
    assert items[0]["login"]["data"]["jwt"] not in str(entries)


def test_no_entry_claims_success_for_an_item_that_was_rolled_back(server, kv):
    entries = entries_of(server, lambda: refused(404, kv, WRITE, item("read", "kv/data/a"), FAILING, WRITE))
    ends = [entry for entry in entries if entry["type"] == "response"]
    assert [entry["error"][:11] for entry in ends] == ["requests[2]", "rolled back", "rolled back", "no handler "]
    assert all(list(entry["response"]["data"]) == ["error"] for entry in ends)


def test_nothing_commits_unless_the_request_entries_are_recorded(new_server, tmp_path):
    with GitLab() as receiver:
        root = new_server(audit=[chart.http_audit(receiver, tmp_path)]).start().initialise()
        root.write("sys/mounts/kv", type="kv-v2")
        receiver.audit_is_up = False
        refused(500, root, WRITE)
        receiver.audit_is_up = True
        assert root.status("GET", "kv/data/a") == 404


def test_hvac_and_the_command_can_send_one(kv, tmp_path):
    assert hvac_for(kv).write_data("sys/transaction", data={"requests": [WRITE]})["data"]["responses"][0]["body"]
    (tmp_path / "body.json").write_text(json.dumps({"requests": [WRITE]}))
    (response,) = Cli(kv, tmp_path).json("write", "sys/transaction", f"@{tmp_path}/body.json")["data"]["responses"]
    assert response["body"]["data"]["version"] == 2

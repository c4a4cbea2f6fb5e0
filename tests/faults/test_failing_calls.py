"""Every storage call, allocation and random read of the main flows fails in turn: see failing.py."""

import contextlib
import json
import re

import pytest

from faults.failing import ALL, EVERY_KIND, FailingServer, request
from rig import chart
from rig.client import inline_login
from rig.rails import Project, item, send
from rig.server import static_seal

SHARES = {"secret_shares": 3, "secret_threshold": 2}


@pytest.fixture(scope="session")
def program(built):
    return built("failing-calls")


@pytest.fixture
def sealed(program, tmp_path):
    with FailingServer(program, tmp_path) as node:
        node.step(start=True)
        yield node


@pytest.fixture
def node(program, tmp_path):
    with FailingServer(program, tmp_path, seal=static_seal(tmp_path)) as node:
        node.step(start=True)
        yield node


@pytest.fixture
def root(node):
    return node.client().with_token(node.client().ok("PUT", "sys/init", {})["root_token"])


@pytest.fixture
def project(node, root, gitlab):
    chart.admit_rails(root, gitlab)
    return Project(node.client(), gitlab, 3)


@pytest.fixture
def stocked(project):
    project.provision().create_secret("KEY", "value")
    project.create_secret("PRODUCTION_KEY", "other", environment="production")
    return project


def test_initialising_and_unsealing_with_shares(sealed):
    with sealed.faults(*EVERY_KIND, after_restart=[]):
        keys = sealed.client().ok("PUT", "sys/init", SHARES)["keys"]
    offers = [request("PUT", "sys/unseal", body) for body in ({"reset": True}, {"key": keys[0]}, {"key": keys[2]})]
    with sealed.faults(*EVERY_KIND, after_restart=[]):
        assert json.loads(sealed.step(requests=offers)["body"])["sealed"] is False


def test_wrong_shares_never_unseal(sealed):
    keys = sealed.client().ok("PUT", "sys/init", SHARES)["keys"]
    wrong = f"{int(keys[1][:2], 16) ^ 1:02x}{keys[1][2:]}"
    offers = [request("PUT", "sys/unseal", body) for body in ({"reset": True}, {"key": keys[0]}, {"key": wrong})]
    with sealed.faults(*EVERY_KIND, "openssl"):
        assert sealed.step(requests=offers)["status"] == 400


def test_the_charts_first_and_second_start(program, tmp_path, gitlab):
    config = {"seal": static_seal(tmp_path), "initialize": chart.self_initialisation(gitlab)}
    with FailingServer(program, tmp_path, **config) as node:
        for _ in range(2):
            with node.faults(*EVERY_KIND):
                assert node.step(start=True)["status"] == 204
        assert node.client().status("GET", "sys/health") == 200


def test_provisioning_a_project(node, project):
    """Of calls that differ only in a name, the first is enough unless FAULTS_ALL is set."""
    kinds = set()
    for call in project.provisioning():
        kind = re.sub(r".*?((sys|auth)/.*)/.*", r"\1", re.sub(r"\w+_jwt", "jwt", call["path"]))
        with node.faults(*EVERY_KIND) if ALL or kind not in kinds else contextlib.nullcontext():
            send(project.app, "POST", call["path"], call["data"])
        kinds.add(kind)


@pytest.mark.parametrize("state", [{}, {"warm": True}, {"warm": True, "refetch": True}], ids=["cold", "warm", "keys"])
def test_a_runners_fetch(node, stocked, state):
    with node.faults("allocation", "random", **state):
        assert stocked.value("KEY") == "value"


def test_a_runner_gets_nothing_that_is_not_its_own(node, stocked):
    with node.faults(*EVERY_KIND):
        assert stocked.fetch("PRODUCTION_KEY").status_code == 403
    with node.faults("allocation", warm=True):
        assert stocked.fetch("KEY", project_id="4", job_project_id="4").status_code == 400


def test_a_wrong_signature_never_passes(node, stocked):
    head, claims, _ = stocked.gitlab.job_token(3).split(".")
    jwt = f"{head}.{claims}.{stocked.gitlab.job_token(4).split('.')[2]}"
    login = inline_login(f"{stocked.namespace}/auth/pipeline_jwt/cel/login", "all_pipelines", jwt)
    with node.faults("allocation", "openssl", warm=True):
        assert "signature" in node.client().using(login).refused(400, "GET", f"{stocked.kv}/data/explicit/KEY")


def test_a_rule_that_denies_is_never_lost(node, root):
    root.write("sys/mounts/kv", type="kv")
    root.write("kv/a", value="1")
    root.write("sys/policies/acl/wide", policy='path "kv/*" { capabilities = ["read", "update"] }')
    root.write("sys/policies/acl/narrow", policy='path "kv/a" { capabilities = ["deny"] }')
    token = root.ok("POST", "auth/token/create", {"policies": ["wide", "narrow"]})["auth"]["client_token"]
    with node.faults(*EVERY_KIND, "openssl"):
        root.with_token(token).refused(403, "GET", "kv/a")


def test_a_login(node, project, gitlab):
    jwt = gitlab.sign(sub="gitlab_secrets_manager", secrets_manager_scope="privileged", user_id="7")
    with node.faults(*EVERY_KIND, "openssl"):
        auth = node.client().ok("POST", "auth/gitlab_rails_jwt/login", {"role": "app", "jwt": jwt})["auth"]
    assert node.client().with_token(auth["client_token"]).read("auth/token/lookup-self")["entity_id"]


def test_creating_and_revoking_tokens(node, root):
    with node.faults(*EVERY_KIND):
        parent = root.with_token(root.ok("POST", "auth/token/create", {"ttl": "1h"})["auth"]["client_token"])
    child = root.with_token(parent.ok("POST", "auth/token/create", {"ttl": "1h"})["auth"]["client_token"])
    with node.faults(*EVERY_KIND):
        root.write("auth/token/revoke", token=parent.token)
        child.refused(403, "GET", "auth/token/lookup-self")


def test_writing_secrets(node, root):
    root.write("sys/mounts/kv", type="kv-v2")
    with node.faults(*EVERY_KIND):
        root.write("kv/data/a/b", data={"value": "1"}, options={"cas": 0})
        root.write("kv/data/a/b", data={"value": "2"}, options={"cas": 1})
        root.refused(400, "POST", "kv/data/a/b", {"data": {"value": "3"}, "options": {"cas": 1}})
        assert root.keys("kv/metadata/a") == ["b"]
        root.ok("DELETE", "kv/metadata/a/b")


def test_transit(node, root):
    root.write("sys/mounts/transit", type="transit")
    with node.faults(*EVERY_KIND):
        root.write("transit/keys/k")
        ciphertext = root.write("transit/encrypt/k", plaintext="c2VjcmV0")["ciphertext"]
        root.write("transit/keys/k/rotate")
        assert root.write("transit/decrypt/k", ciphertext=ciphertext)["plaintext"] == "c2VjcmV0"


@pytest.mark.parametrize("path", ["sys/rotate/keyring", "sys/rotate/root"])
def test_rotating_a_key(node, root, path):
    root.write("cubbyhole/a", value="1")
    with node.faults(*EVERY_KIND, after_restart=[]):
        root.write(path)
    node.step(start=True)
    assert root.read("cubbyhole/a") == {"value": "1"}


def test_deleting_a_namespace(node, root):
    root.ok("DELETE", f"sys/namespaces/{root.new_namespace().namespace}")
    rows = node.step(tick="background")["rows"]
    ns = root.new_namespace()
    ns.write("sys/mounts/kv", type="kv-v2")
    ns.write("kv/data/a", data={"value": "1"})
    ns.ok("POST", "auth/token/create-orphan", {"ttl": "1h", "policies": ["default"]})
    with node.faults(*EVERY_KIND):
        root.ok("DELETE", f"sys/namespaces/{ns.namespace}")
    later = [node.describe(seconds_ahead=120, tick="background") for _ in range(2)]
    with node.faults("storage", "allocation"):
        node.step(tick="background", later=later, rows_in_the_end=rows)


def test_a_transaction(node, root):
    items = [
        item("update", "sys/mounts/kv", {"type": "kv-v2"}),
        item("update", "sys/mounts/kv", {"type": "kv-v2"}, tolerate="path is already in use"),
        item("create", "kv/data/a", {"data": {"value": "1"}}, cas=0),
    ]
    with node.faults(*EVERY_KIND):
        root.write("sys/transaction", requests=items)
    assert root.read("kv/data/a")["data"] == {"value": "1"}


POLICY = 'path "kv/{{identity.entity.name}}/*" { capabilities = ["read"]\n allowed_parameters = { a = ["b*"] } }'
OTHER_ROUTES = {
    "policies": [
        ("POST", "sys/policies/acl/p", {"policy": POLICY, "ttl": "1h"}),
        ("GET", "sys/policies/acl/p"),
        ("LIST", "sys/policies/detailed/acl"),
        ("POST", "sys/capabilities-self", {"paths": ["kv/a"]}),
        ("GET", "sys/internal/ui/resultant-acl"),
        ("DELETE", "sys/policies/acl/p"),
    ],
    "mounts": [
        ("POST", "sys/mounts/kv", {"type": "kv"}),
        ("POST", "kv/a/b", {"value": 1}),
        ("SCAN", "kv/"),
        ("POST", "sys/mounts/kv/tune", {"max_lease_ttl": "1h", "audit_non_hmac_request_keys": "a,b"}),
        ("POST", "sys/remount", {"from": "kv", "to": "other"}),
        ("GET", "sys/mounts"),
        ("DELETE", "sys/mounts/other"),
    ],
    "kv": [
        ("POST", "sys/mounts/kv", {"type": "kv-v2"}),
        ("POST", "kv/config", {"max_versions": 1}),
        ("POST", "kv/data/a", {"data": {"a": {"b": 1}}}),
        ("POST", "kv/metadata/a", {"custom_metadata": {"a": "b"}}),
        ("GET", "kv/subkeys/a"),
        ("LIST", "kv/detailed-metadata"),
        ("POST", "kv/delete/a", {"versions": "1"}),
        ("POST", "kv/undelete/a", {"versions": [1]}),
        ("POST", "kv/destroy/a", {"versions": [1]}),
    ],
    "identity": [
        ("POST", "identity/entity/name/e", {"metadata": ["a=b"], "policies": "p"}),
        ("POST", "identity/group/name/g", {"policies": ["p"]}),
        ("POST", "identity/lookup/entity", {"name": "e"}),
        ("LIST", "identity/entity/id"),
        ("DELETE", "identity/entity/name/e"),
    ],
    "approle": [
        ("POST", "sys/auth/approle", {"type": "approle"}),
        ("POST", "auth/approle/role/r", {"role_id": "id", "secret_id_num_uses": 2, "token_bound_cidrs": "127.0.0.1"}),
        ("POST", "auth/approle/role/r/custom-secret-id", {"secret_id": "secret", "metadata": '{"a": "b"}'}),
        ("POST", "auth/approle/login", {"role_id": "id", "secret_id": "secret"}),
        ("GET", "auth/approle/role/r"),
        ("DELETE", "sys/auth/approle"),
    ],
    "tokens": [
        ("POST", "auth/token/roles/r", {"allowed_policies_glob": "p*", "token_period": "1h"}),
        ("POST", "auth/token/create/r", {"policies": ["p"], "meta": {"a": "b"}}),
        ("POST", "auth/token/create", {"policies": ["p"], "type": "batch"}),
        ("POST", "auth/token/create", {"policies": ["p"], "id": "chosen"}),
        ("POST", "auth/token/renew", {"token": "chosen"}),
        ("POST", "auth/token/lookup", {"token": "chosen"}),
        ("LIST", "auth/token/accessors"),
        ("POST", "sys/wrapping/wrap", {"a": "b"}),
    ],
    "transit": [
        ("POST", "sys/mounts/transit", {"type": "transit"}),
        ("POST", "transit/keys/k", {"derived": True, "exportable": True, "allow_plaintext_backup": True}),
        ("POST", "transit/encrypt/k", {"batch_input": [{"plaintext": "YQ==", "context": "YQ=="}] * 2}),
        ("POST", "transit/hmac/k", {"input": "YQ=="}),
        ("GET", "transit/export/encryption-key/k"),
        ("GET", "transit/backup/k"),
    ],
    "namespaces": [
        ("POST", "sys/namespaces/n", {"custom_metadata": {"a": "b"}}),
        ("SCAN", "sys/namespaces"),
        ("POST", "sys/namespaces/api-lock/lock/n"),
        ("POST", "sys/config/cors", {"allowed_origins": "*"}),
        ("POST", "sys/config/auditing/request-headers/x", {"hmac": True}),
    ],
}


@pytest.mark.skipif(not ALL, reason="takes minutes: set FAULTS_ALL=1")
@pytest.mark.parametrize("topic", OTHER_ROUTES)
def test_other_routes(node, root, topic):
    with node.faults(*EVERY_KIND):
        for call in OTHER_ROUTES[topic]:
            root.using({"X-Vault-Wrap-TTL": "60" if "wrapping" in call[1] else ""}).ok(*call)

import json
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from rig.cluster import PATIENT, served_by
from rig.util import unique, wait_for


@pytest.fixture
def limit(root, ns):
    """Sets a quota on a path within `ns`, whose deletion takes it away again."""

    def put(path, rate, **more):
        name = unique("quota")
        root.write(
            f"sys/quotas/rate-limit/{name}", path=f"{ns.namespace}/{path}", rate=rate, **{"interval": "1h"} | more
        )
        return name

    ns.write("sys/mounts/kv", type="kv")
    yield put
    root.call("DELETE", f"sys/namespaces/{ns.namespace}")


def admitted(client, path, method="GET", body=None):
    return sum(client.status(method, path, body) != 429 for _ in range(6))


def test_the_closest_quota_alone_counts(ns, limit):
    for path, rate in (("", 1), ("kv", 2), ("kv/a/*", 3), ("kv/a/b*", 4), ("kv/a/b", 5)):
        limit(path, rate)
    assert [admitted(ns, path) for path in ("sys/mounts", "kv/x", "kv/a/x", "kv/a/bx", "kv/a/b")] == [1, 2, 3, 4, 5]


def test_a_write_counts_once_though_it_moves_to_a_worker(ns, limit):
    limit("kv", 3)
    assert admitted(ns, "kv/a", "POST", {"value": "1"}) == 3


def test_only_an_inheritable_quota_holds_in_the_namespaces_below(root, ns, limit):
    child = ns.new_namespace("child")
    below = child.new_namespace("below")
    limit("", 4, inheritable=True)
    limit("child", 1)
    assert (admitted(child, "sys/mounts"), admitted(below, "sys/mounts"), admitted(ns, "sys/mounts")) == (1, 4, 0)
    for name in root.keys("sys/quotas/rate-limit"):
        root.ok("DELETE", f"sys/quotas/rate-limit/{name}")


def test_the_limit_applies_before_the_body_is_parsed_or_the_token_looked_at(ns, limit):
    limit("kv", 1)
    sending_json = ns.with_token("wrong").using({"Content-Type": "application/json"})
    assert [sending_json.status("POST", "kv/a", b"{broken") for _ in range(2)] == [400, 429]


def test_a_role_quota_sees_the_role_that_the_login_does_in_json_and_in_a_form(ns, gitlab, limit):
    ns.write("sys/auth/jwt", type="jwt")
    ns.write("auth/jwt/config", jwt_validation_pubkeys=gitlab.public_pem(), default_role="ci")
    limit("auth/jwt", 3, role="CI")
    limit("auth/jwt", 2)
    form = ns.using({"Content-Type": "application/x-www-form-urlencoded"})
    attempts = [(ns, {"role": "ci"}), (form, b"role=Ci"), (ns, {}), (form, b"role=ci"), (ns, {"role": "other"})]
    assert [client.status("POST", "auth/jwt/login", body) for client, body in attempts] == [400, 400, 400, 429, 400]
    assert admitted(ns.using({"Content-Type": "application/json"}), "auth/jwt/login", "POST", b"{broken") == 1


def test_an_approle_is_told_by_its_role_id(ns, limit):
    ns.write("sys/auth/approle", type="approle")
    for role in "ab":
        ns.write(f"auth/approle/role/{role}")
    limit("auth/approle", 2, role="a")
    bodies = [ns.read(f"auth/approle/role/{role}/role-id") for role in "ab"]
    assert [admitted(ns, "auth/approle/login", "POST", body) for body in bodies] == [2, 6]


def test_a_client_is_served_again_in_the_next_interval(ns, limit):
    limit("kv", 1, interval=1)
    wait_for("a refusal", lambda: ns.status("GET", "kv/a") == 429)
    wait_for("the next interval", lambda: ns.status("GET", "kv/a") == 404)


def test_a_quota_follows_its_mount_and_goes_with_its_namespace(root, ns, limit):
    ns.new_namespace("child")
    name = limit("kv/a", 2)
    ns.write("sys/remount", **{"from": "kv", "to": "child/moved"})
    assert root.read(f"sys/quotas/rate-limit/{name}")["path"] == f"{ns.namespace}/child/moved/a"
    assert admitted(ns, "child/moved/a") == 2
    ns.ok("DELETE", "sys/namespaces/child")
    assert root.status("LIST", "sys/quotas/rate-limit") == 404


def test_a_mount_takes_only_so_many_quotas(root, ns, limit):
    for number in range(256):
        limit(f"kv/{number}", 1)
    body = {"path": f"{ns.namespace}/kv", "rate": 1}
    assert "256 quotas" in root.refused(400, "POST", "sys/quotas/rate-limit/one-more", body)


def test_settings_decide_on_exemptions_headers_and_the_audit_log(new_server, tmp_path):
    log = tmp_path / "audit.log"
    server = new_server(audit=[{"file": {"log": {"options": {"file_path": str(log)}}}}]).start()
    root = server.initialise()
    root.write("sys/quotas/config", rate_limit_exempt_paths=["sys/quotas/"])
    root.write("sys/quotas/rate-limit/all", rate=1, interval="1m", block_interval="1h")
    root = server.restart().root()
    assert (admitted(root, "cubbyhole/a"), admitted(root, "sys/health")) == (1, 6)
    assert "retry-after" not in root.call("GET", "cubbyhole/a").headers

    switches = {"enable_rate_limit_response_headers": True, "enable_rate_limit_audit_logging": True}
    root.write("sys/quotas/config", **switches)
    assert 3500 < int(root.call("GET", "cubbyhole/b").headers["retry-after"]) <= 3600
    entries = [json.loads(line) for line in log.read_text().splitlines()]
    assert {entry["request"]["path"] for entry in entries if "quota" in entry.get("error", "")} == {"cubbyhole/b"}


def test_a_quotas_path_matches_in_any_case_only_where_names_do(ns, limit):
    ns.write("sys/auth/approle", type="approle")
    for path, rate in ("auth/approle/role/One", 1), ("auth/approle/role/Two/*", 2), ("kv/Three", 3):
        limit(path, rate)
    paths = "auth/approle/role/One", "auth/approle/role/tWO/role-id", "kv/Three", "kv/three"
    assert [admitted(ns, path) for path in paths] == [1, 2, 3, 6]


def test_a_quota_on_an_entitys_name_counts_every_spelling(ns, limit):
    limit("identity/entity/name/admin", 2)
    assert admitted(ns, "identity/entity/name/ADMIN") == 2


def test_a_request_that_is_let_in_as_its_quota_goes_is_audited(cluster):
    leader = cluster.leader(storage=PATIENT)
    root = leader.root()
    root.write("sys/quotas/rate-limit/q", path="cubbyhole/", rate=1, interval="1h")
    root.write("cubbyhole/a", value="1")
    with ThreadPoolExecutor() as pool:
        with cluster.updates_held(f"{cluster.table}_head"):
            deletion = pool.submit(leader.root().ok, "DELETE", "sys/quotas/rate-limit/q")
            cluster.await_held_update()
            read = pool.submit(leader.root().ok, "GET", "cubbyhole/a")
            assert not wait([read], timeout=0.5).done
        deletion.result()
    assert served_by(leader, read.result())

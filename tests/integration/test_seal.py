"""Initialising, sealing, unsealing and key rotation."""

import base64
import json
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig.server import static_seal
from rig.util import wait_for

WRONG_SHARE = "ab" * 32 + "00"


def offer(client, share):
    return client.ok("PUT", "sys/unseal", {"key": share})


def test_health_follows_the_state_and_takes_other_codes(new_server):
    server = new_server().start()
    client = server.client()
    codes = "sys/health?uninitcode=250&sealedcode=251&activecode=252&standbyok=true"
    assert (server.health(), client.status("GET", codes), client.status("HEAD", "sys/health")) == (501, 250, 501)
    assert client.refused(503, "GET", "sys/key-status") == "Vault is sealed"

    reply = client.ok("PUT", "sys/init", {"secret_shares": 1, "secret_threshold": 1})
    assert (server.health(), client.status("GET", codes)) == (503, 251)
    assert "cluster_id" not in client.call("GET", "sys/health").json()

    offer(client, reply["keys"][0])
    assert (server.health(), client.status("GET", codes)) == (200, 252)
    health = client.ok("GET", "sys/health")
    assert (health["version"], health["sealed"], health["standby"]) == ("2.7.2", False, False)
    assert health["coffer_version"]
    assert "activecode" in client.refused(400, "GET", "sys/health?activecode=99")


@pytest.mark.parametrize("code", [204, 304])
def test_a_health_code_that_allows_no_body_gets_none(root, code):
    reply = root.call("GET", f"sys/health?activecode={code}")
    assert (reply.status_code, reply.headers.get("content-length", "0")) == (code, "0")
    assert root.ok("GET", "sys/health")["initialized"]


def test_of_racing_initialisations_one_wins_and_its_share_unseals(new_server):
    server = new_server().start()
    body = {"secret_shares": 1, "secret_threshold": 1}
    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(lambda _: server.client().call("PUT", "sys/init", body), range(8)))
    assert sorted(reply.status_code for reply in replies) == [200] + [400] * 7
    (won,) = (reply.json() for reply in replies if reply.ok)
    assert not offer(server.client(), won["keys"][0])["sealed"]
    assert server.client().with_token(won["root_token"]).read("auth/token/lookup-self")["policies"] == ["root"]


def test_a_refused_initialisation_changes_nothing(new_server):
    client = new_server().start().client()
    for field, value in {"pgp_keys": ["a"], "root_token_pgp_key": "a", "recovery_shares": 1}.items():
        assert field in client.refused(
            400, "PUT", "sys/init", {"secret_shares": 1, "secret_threshold": 1, field: value}
        )
    assert client.ok("GET", "sys/init") == {"initialized": False}


def test_any_threshold_of_shares_unseals_and_a_wrong_one_starts_over(new_server):
    server = new_server().start()
    root = server.initialise()
    root.write("cubbyhole/a", value="1")
    cluster = root.ok("GET", "sys/health")["cluster_id"]
    root.write("sys/seal")
    assert root.refused(503, "GET", "cubbyhole/a") == "Vault is sealed"

    first, second, _, fourth, fifth = server.shares
    assert [offer(root, share)["progress"] for share in (first, first, second)] == [1, 1, 2]
    assert "message authentication failed" in root.refused(400, "PUT", "sys/unseal", {"key": WRONG_SHARE})
    assert offer(root, first)["progress"] == 1
    assert root.ok("PUT", "sys/unseal", {"reset": True})["progress"] == 0

    in_hex = base64.b64decode(second).hex()
    assert [offer(root, share)["sealed"] for share in (fifth, in_hex, fourth)] == [True, True, False]
    assert root.read("cubbyhole/a") == {"value": "1"}
    assert server.restart().root().ok("GET", "sys/seal-status")["cluster_id"] == cluster
    assert not any(share in server.log.read_text() for share in [*server.shares, in_hex, server.root_token])


def test_sealing_and_rotating_need_sudo_in_the_root_namespace(root, ns):
    policy = f"no-sudo-{ns.namespace}"
    root.write(f"sys/policies/acl/{policy}", policy='path "sys/*" { capabilities = ["create", "update"] }')
    token = root.ok("POST", "auth/token/create", {"policies": [policy]})["auth"]["client_token"]
    for path in ("sys/seal", "sys/rotate", "sys/rotate/keyring"):
        assert root.with_token("").status("PUT", path) == 403
        assert root.with_token(token).status("PUT", path) == 403
        assert ("not sealable" if "rotate" in path else "root namespace") in ns.refused(400, "PUT", path)
    root.ok("DELETE", f"sys/policies/acl/{policy}")


def test_sealing_under_load_fails_requests_as_sealed_and_loses_no_write(new_server):
    server = new_server().start()
    server.initialise()

    def write_until_sealed(writer):
        client, written = server.root(), []
        while (reply := client.call("POST", path := f"cubbyhole/{writer}/{len(written)}", {"a": "b"})).ok:
            written.append(path)
            if writer == 0 and len(written) == 10:
                client.write("sys/seal")
        assert reply.status_code == 503, reply.text
        return written

    with ThreadPoolExecutor(4) as pool:
        written = [path for paths in pool.map(write_until_sealed, range(4)) for path in paths]
    server.unseal()
    root = server.root()
    assert all(root.read(path) == {"a": "b"} for path in written)


def test_sealing_is_audited(new_server, tmp_path):
    log = tmp_path / "audit.log"
    server = new_server(audit=[{"file": {"only": {"options": {"file_path": str(log)}}}}]).start()
    server.initialise().write("sys/seal")
    entries = [json.loads(line) for line in log.read_text().splitlines()]
    assert [entry["type"] for entry in entries if entry["request"]["path"] == "sys/seal"] == ["request", "response"]
    assert server.health() == 503


def test_racing_rotations_each_add_a_term_and_every_record_outlives_a_crash(new_server, tmp_path):
    server = new_server(seal=static_seal(tmp_path)).start()
    server.initialise()

    def rotate_and_write(number):
        client = server.root()
        client.write("sys/rotate" if number % 2 else "sys/rotate/keyring")
        client.write(f"cubbyhole/{number}", number=number)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(rotate_and_write, range(12)))
    status = server.root().read("sys/key-status")
    assert status["term"] == 13

    server.kill()
    root = server.start().await_health(200).root()
    assert root.read("sys/key-status")["install_time"] == status["install_time"]
    assert [root.read(f"cubbyhole/{number}")["number"] for number in range(12)] == list(range(12))


def test_a_static_seal_unseals_by_itself_and_after_sys_seal_by_recovery_shares(new_server, tmp_path):
    server = new_server(seal=static_seal(tmp_path)).start()
    root = server.initialise()
    root.write("sys/seal")
    assert "recovery key does not match" in root.refused(400, "PUT", "sys/unseal", {"key": "ab" * 32})
    assert server.health() == 503
    assert not offer(root, server.shares[0])["sealed"]

    server.log.write_text("")
    log = server.restart().log.read_text()
    assert all(line in log for line in ("vault is unsealed", "unsealed with stored key", "post-unseal setup complete"))


def test_a_static_seal_moves_to_its_current_key_and_names_a_wrong_one(new_server):
    old, new = os.urandom(32).hex(), base64.b64encode(os.urandom(32)).decode()
    server = new_server(seal={"static": {"current_key_id": "old", "current_key": old}}).start()
    server.initialise().write("cubbyhole/a", value="1")
    server.stop()

    server.config["seal"] = {"static": {"current_key_id": "old", "current_key": new}}
    server.start()
    wait_for("the cause", lambda: "cipher: message authentication failed" in server.log.read_text())
    assert server.health() == 503
    server.stop()
    server.config["seal"] = {"static": {"current_key_id": "new", "current_key": "env://NEW_KEY"}}
    server.environment["NEW_KEY"] = new
    server.start()
    wait_for("the cause", lambda: "unknown key ID" in server.log.read_text())
    server.stop()

    server.config["seal"]["static"] |= {"previous_key_id": "old", "previous_key": old}
    server.start().await_health(200)
    wait_for("the rewrap", lambda: server.client().ok("GET", "sys/seal-backend-status")["fully_wrapped"])
    server.config["seal"] = {"static": {}}
    server.environment |= {"BAO_STATIC_SEAL_CURRENT_KEY": new, "BAO_STATIC_SEAL_CURRENT_KEY_ID": "new"}
    assert server.restart().root().read("cubbyhole/a") == {"value": "1"}
    server.stop()

    del server.config["seal"]
    log = server.refusal()
    assert 'sealed with a "static" seal' in log
    assert old not in log
    assert new not in log


@pytest.mark.parametrize(
    ("seal", "cause"),
    [
        ({"no-such-seal": {}}, "not supported"),
        ({"static": {"current_key_id": "a", "current_key": "marker-secret"}}, "current_key must be 32 bytes"),
        ({"static": {"curent_key": "marker-secret"}}, 'ignores the option "curent_key"'),
        ([{"shamir": {}}, {"static": {"current_key_id": "a", "current_key": "ab" * 32}}], "needs a name"),
    ],
)
def test_a_wrong_seal_block_is_refused_with_its_place_and_without_its_key(new_server, seal, cause):
    log = new_server(seal=seal).refusal()
    assert cause in log
    assert "config.json:" in log
    assert "marker-secret" not in log

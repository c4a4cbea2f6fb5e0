"""Generating root tokens, and rotating the recovery key."""

import base64
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig.chart import http_audit
from rig.gitlab import GitLab
from rig.server import static_seal

ATTEMPT, UPDATE = "sys/generate-root-token/attempt", "sys/generate-root-token/update"
ROTATION, OLD_SHARE, NEW_SHARE = (f"sys/rotate/recovery/{step}" for step in ("init", "update", "verify"))
WRONG_SHARE = "ab" * 32 + "00"


@pytest.fixture
def automatic(new_server, tmp_path):
    """A server under a static seal, initialised without a recovery key."""
    server = new_server(seal=static_seal(tmp_path)).start()
    server.root_token = server.client().ok("PUT", "sys/init", {})["root_token"]
    return server


def unmask(encoded, otp):
    return bytes(a ^ b for a, b in zip(base64.b64decode(encoded + "=="), otp.encode(), strict=True)).decode()


def send_shares(client, path, nonce, shares):
    return [client.write(path, key=share, nonce=nonce) for share in shares][-1]


def send_at_once(server, path, bodies):
    """The data of the replies that succeeded."""
    with ThreadPoolExecutor(len(bodies)) as pool:
        replies = list(pool.map(lambda body: server.root().call("PUT", path, body), bodies))
    assert {reply.status_code for reply in replies} <= {200, 400}
    return [reply.json()["data"] for reply in replies if reply.ok]


def generate_root(client, shares):
    attempt = client.write(ATTEMPT)
    token = unmask(send_shares(client, UPDATE, attempt["nonce"], shares)["encoded_token"], attempt["otp"])
    return client.with_token(token).read("auth/token/lookup-self")


def test_without_a_token_nobody_starts_or_cancels_a_root_generation_or_a_rotation(root):
    nobody = root.with_token("")
    for path in (ATTEMPT, UPDATE, ROTATION, OLD_SHARE, NEW_SHARE):
        assert [nobody.status(method, path) for method in ("GET", "PUT", "DELETE")] == [403] * 3
    for path in ("sys/generate-root/attempt", "sys/rekey/init", "sys/rekey-recovery-key/init"):
        for method in ("PUT", "DELETE"):
            assert nobody.status(method, path, {"secret_shares": 1, "secret_threshold": 1}) in (404, 405)
    assert not root.read(ATTEMPT)["started"]


def test_unseal_shares_generate_a_root_token_and_wrong_ones_start_over(server, root):
    nonce = root.write(ATTEMPT, otp="x" * 26)["nonce"]
    assert send_shares(root, UPDATE, nonce, server.shares[:2])["progress"] == 2
    assert "already been provided" in root.refused(400, "PUT", UPDATE, {"key": server.shares[0], "nonce": nonce})
    assert "incorrect nonce" in root.refused(400, "PUT", UPDATE, {"key": server.shares[2], "nonce": "other"})
    assert root.read(ATTEMPT)["progress"] == 2
    assert "aborted" in root.refused(400, "PUT", UPDATE, {"key": WRONG_SHARE, "nonce": nonce})
    assert root.read(ATTEMPT)["progress"] == 0

    encoded = send_shares(root, UPDATE, nonce, server.shares[2:])["encoded_token"]
    token = root.with_token("").write("sys/decode-token", encoded_token=encoded, otp="x" * 26)["token"]
    found = root.with_token(token).read("auth/token/lookup-self")
    assert (found["policies"], found["expire_time"]) == (["root"], None)
    assert not root.read(ATTEMPT)["started"]


def test_shares_sent_at_once_each_count_once_and_yield_one_token(server, root):
    nonce = root.write(ATTEMPT)["nonce"]
    counted = send_at_once(server, UPDATE, [{"key": share, "nonce": nonce} for share in server.shares])
    assert sorted((data["progress"], data["complete"]) for data in counted) == [(1, False), (2, False), (3, True)]


def test_the_first_recovery_key_comes_at_once_and_generates_a_root_token(automatic):
    root = automatic.root()
    assert root.read(ATTEMPT)["required"] == 0
    nonce = root.write(ATTEMPT)["nonce"]
    assert "no recovery key" in root.refused(400, "PUT", UPDATE, {"key": "00" * 32, "nonce": nonce})
    root.ok("DELETE", ATTEMPT)

    started = send_at_once(automatic, ROTATION, [{"secret_shares": 1, "secret_threshold": 1}] * 4)
    (keys,) = (data["keys"] for data in started if "keys" in data)
    root.ok("DELETE", ROTATION)
    assert generate_root(automatic.restart().root(), keys)["policies"] == ["root"]


def test_a_verified_rotation_keeps_the_old_key_until_the_new_shares_return(automatic):
    root = automatic.root()
    old = root.write(ROTATION, secret_shares=3, secret_threshold=2)["keys"]
    nonce = root.write(ROTATION, secret_shares=4, secret_threshold=3, require_verification=True)["nonce"]
    root.write(OLD_SHARE, key=old[0], nonce=nonce)
    assert "does not match" in root.refused(400, "PUT", OLD_SHARE, {"key": WRONG_SHARE, "nonce": nonce})
    done = send_shares(root, OLD_SHARE, nonce, old[1:])
    new, nonce = done["keys_base64"], done["verification_nonce"]
    assert generate_root(root, old[:2])["policies"] == ["root"]

    send_shares(root, NEW_SHARE, nonce, new[:2])
    assert "verification failed" in root.refused(400, "PUT", NEW_SHARE, {"key": WRONG_SHARE, "nonce": nonce})
    assert send_shares(root, NEW_SHARE, root.read(NEW_SHARE)["nonce"], new[1:])["complete"]
    status = root.ok("GET", "sys/seal-status")
    assert (status["n"], status["t"]) == (4, 3)
    assert generate_root(root, new[:3])["policies"] == ["root"]
    with pytest.raises(AssertionError, match="aborted"):
        generate_root(root, old)


def test_sealing_or_restarting_ends_what_was_under_way(automatic):
    root = automatic.root()
    shares = root.write(ROTATION, secret_shares=2, secret_threshold=2)["keys"]

    def seal_and_unseal():
        root.write("sys/seal")
        for share in shares:
            root.write("sys/unseal", key=share)

    for interrupt in (seal_and_unseal, automatic.restart):
        root.write(UPDATE, key=shares[0], nonce=root.write(ATTEMPT)["nonce"])
        root.write(ROTATION, secret_shares=1, secret_threshold=1)
        interrupt()
        assert [automatic.root().read(path)["started"] for path in (ATTEMPT, ROTATION)] == [False, False]


class RequestsOnly(GitLab):
    """Once `fails_responses` is set, it takes a request's audit entry and refuses the response's."""

    fails_responses = False

    @property
    def audit_is_up(self):
        if self.fails_responses and self.audit_events and self.audit_events[-1]["type"] == "request":
            self.audit_events.append({"type": "refused"})
            return False
        return True

    @audit_is_up.setter
    def audit_is_up(self, _):
        pass


def test_no_token_and_no_share_leaves_unless_a_device_has_recorded_the_response(new_server, tmp_path):
    with RequestsOnly() as receiver:
        server = new_server(seal=static_seal(tmp_path), audit=[http_audit(receiver, tmp_path)]).start()
        root = server.initialise()
        attempt = root.write(ATTEMPT)
        rotation = root.write(ROTATION, secret_shares=1, secret_threshold=1)

        receiver.fails_responses = True
        for path, nonce in ((UPDATE, attempt["nonce"]), (OLD_SHARE, rotation["nonce"])):
            reply = root.call("PUT", path, {"key": server.shares[0], "nonce": nonce})
            assert (reply.status_code, list(reply.json())) == (500, ["errors"])
        recorded = json.dumps(receiver.audit_events)
        assert UPDATE in recorded
        assert server.shares[0] not in recorded
        assert attempt["otp"] not in recorded

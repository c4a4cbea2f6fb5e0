"""Rotating the root key and its shares, the older routes without a token, and seal migration."""

import pytest

from rig.seals import LEGACY_ROUTES, TWO_OF_TWO, restart, unnamed
from rig.util import wait_for

WORDING = ["seal-wording", "errors"]
STATUS_ONLY = ["seal-callers-mistake", "status"]
MISTAKE = [*STATUS_ONLY, "errors"]
STATUS = {"differs": ["own-version", "coffer_version", "commit_date"], "varies": ["storage_type"]}
WRONG_SHARE = "ab" * 32 + "00"


def allow_legacy_routes(server):
    server.listener |= LEGACY_ROUTES


def rotate(twin, base, old, wrong_counts, wrong_share):
    """Goes through every route below `base`, and returns the new shares."""
    start, update, verify = (f"sys/{base}/{step}" for step in ("init", "update", "verify"))
    prefix = "data." if base.startswith("rotate") else ""

    def data(reply):
        return reply["data"] if prefix else reply

    twin.get(start)
    twin.get(verify)
    twin.delete(verify)
    for path in (update, verify):
        twin.put(path, {"key": old[0], "nonce": "other"})
    twin.put(start, {"secret_shares": 1, "secret_threshold": 2}, differs=wrong_counts)
    twin.put(start, TWO_OF_TWO)
    twin.delete(start)

    nonce = data(twin.put(start, TWO_OF_TWO | {"require_verification": True}))["nonce"]
    twin.put(start, TWO_OF_TWO)
    for body in ({"nonce": nonce}, {"key": old[0]}, {"key": old[0], "nonce": "other"}):
        twin.put(update, body)
    for key in old[:-1]:
        twin.put(update, {"key": key, "nonce": nonce})
    twin.put(update, {"key": WRONG_SHARE, "nonce": nonce}, differs=wrong_share)
    twin.get(start)
    for key in old[:-1]:
        twin.put(update, {"key": key, "nonce": nonce})
    new_key = [f"{prefix}keys", f"{prefix}verification_nonce"]
    done = data(twin.put(update, {"key": old[-1], "nonce": nonce}, varies=new_key))
    twin.put(update, {"key": old[0], "nonce": nonce})
    twin.get(start)
    twin.get(verify)
    twin.put(verify, {"key": old[0], "nonce": "other"})
    for key in old[:2]:
        twin.put(verify, {"key": key, "nonce": done["verification_nonce"]})
    nonce = data(twin.delete(verify))["nonce"]
    for key in done["keys"]:
        twin.put(verify, {"key": key, "nonce": nonce})
    return done["keys"]


def test_rotating_shamirs_shares_and_generating_a_root_token_without_a_token(new_twin):
    twin = new_twin(prepare=allow_legacy_routes, storage={"inmem": {}})
    nobody = twin.with_token("")
    twin.put("sys/rotate/root")
    shares = rotate(twin, "rotate/root", twin.servers[0].shares[:3], WORDING, WORDING)
    shares = rotate(nobody, "rekey", shares, STATUS_ONLY, MISTAKE)
    nobody.get("sys/rekey-recovery-key/init")

    attempt, update = "sys/generate-root/attempt", "sys/generate-root/update"
    nobody.get(attempt)
    nobody.put(update, {"key": shares[0], "nonce": "other"})
    nonce = nobody.put(attempt, {}, varies=["otp"])["nonce"]
    nobody.put(attempt, {})
    nobody.put(update, {"nonce": nonce})
    nobody.put(update, {"key": shares[0]})
    for key in shares:
        nobody.put(update, {"key": key, "nonce": nonce}, varies=["encoded_token", "encoded_root_token"])
    nobody.delete(attempt)


def test_rotating_under_an_automatic_seal(new_twin):
    twin = new_twin(initialised=False, prepare=allow_legacy_routes, storage={"inmem": {}}, seal=unnamed("a"))
    reply = twin.put("sys/init", {"recovery_shares": 2, "recovery_threshold": 2})
    twin.servers[1].await_health(200)
    shares = rotate(twin, "rekey-recovery-key", reply["recovery_keys"], STATUS_ONLY, WORDING)
    twin = twin.with_token(reply["root_token"])
    twin.put("sys/rotate/root")
    for base in ("sys/rotate/root", "sys/rekey"):
        twin.put(f"{base}/init", TWO_OF_TWO | {"require_verification": True})
        started = twin.put(f"{base}/init", TWO_OF_TWO)
        for key in shares:
            twin.put(f"{base}/update", {"key": key, "nonce": started.get("data", started)["nonce"]})


@pytest.mark.parametrize("path", ["rotate/root/backup", "rekey/backup", "rekey/recovery-key-backup"])
def test_there_are_no_backups(root_twin, path):
    root_twin.with_token("").get(f"sys/{path}")
    root_twin.get(f"sys/{path}")
    root_twin.delete(f"sys/{path}")


def test_the_older_routes_are_off_by_default(root_twin):
    for path in ("rekey/init", "rekey-recovery-key/init", "generate-root/attempt"):
        root_twin.with_token("").put(f"sys/{path}", {})
        root_twin.get(f"sys/{path}")


def test_migrating_in_every_direction(new_twin):
    twin = new_twin()
    shares = twin.servers[0].shares
    for blocks in ([unnamed("a")], [unnamed("b"), unnamed("a", disabled="true")], [unnamed("b", disabled="true")]):
        for server in twin.servers:
            restart(server, *blocks)
        wait_for("the migration", lambda: twin.client.ok("GET", "sys/seal-status")["migration"])
        twin.get("sys/seal-status", **STATUS)
        twin.put("sys/unseal", {"key": shares[0]}, differs=STATUS_ONLY)
        for key in shares[:3]:
            twin.put("sys/unseal", {"key": key, "migrate": True}, **STATUS)
        twin.servers[1].await_health(200)

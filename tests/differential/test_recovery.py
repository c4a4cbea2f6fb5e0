"""Generating root tokens, and rotating the recovery key."""

import base64

from rig.server import static_seal

ATTEMPT, UPDATE = "sys/generate-root-token/attempt", "sys/generate-root-token/update"
ROTATION, OLD_SHARE, NEW_SHARE = (f"sys/rotate/recovery/{step}" for step in ("init", "update", "verify"))
WORDING = ["seal-wording", "errors"]
STATUS_ONLY = ["seal-callers-mistake", "status"]
MISTAKE = [*STATUS_ONLY, "errors"]
NEW_KEY = ["data.keys", "data.verification_nonce"]
WRONG_SHARE = "ab" * 32 + "00"


def test_generating_a_root_token(root_twin):
    twin, shares = root_twin, root_twin.servers[0].shares
    twin.with_token("").put(ATTEMPT)
    twin.get(ATTEMPT)
    twin.put(UPDATE, {"key": shares[0], "nonce": "other"}, differs=STATUS_ONLY)
    twin.put(ATTEMPT, {"otp": "short"})
    twin.put(ATTEMPT, {"pgp_key": "abc"}, differs=["pgp", "errors"])
    twin.put(ATTEMPT, {"otp": "x" * 26})
    twin.delete(ATTEMPT)

    attempt = twin.put(ATTEMPT, {}, varies=["data.otp"])["data"]
    nonce = attempt["nonce"]
    twin.put(ATTEMPT, {})
    twin.put(UPDATE, {"key": shares[0]})
    twin.put(UPDATE, {"nonce": nonce})
    twin.put(UPDATE, {"key": shares[0], "nonce": "other"}, differs=STATUS_ONLY)
    for key in ("zz!", "YWFh", "aa" * 40):
        twin.put(UPDATE, {"key": key, "nonce": nonce}, differs=STATUS_ONLY)
    for key in shares[:2]:
        twin.put(UPDATE, {"key": key, "nonce": nonce})
    twin.put(UPDATE, {"key": shares[0], "nonce": nonce}, differs=MISTAKE)
    twin.get(ATTEMPT)
    twin.put(UPDATE, {"key": WRONG_SHARE, "nonce": nonce}, differs=MISTAKE)
    twin.get(ATTEMPT)
    for key in shares[:3]:
        done = twin.put(UPDATE, {"key": key, "nonce": nonce}, varies=["data.encoded_token"])
    twin.get(ATTEMPT)
    twin.put("sys/decode-token", {"encoded_token": done["data"]["encoded_token"], "otp": attempt["otp"]})


def test_decoding_a_token(twin):
    twin = twin.with_token("")
    encoded = base64.b64encode(b"\x01\x02\x03").decode()
    twin.put("sys/decode-token", {"encoded_token": encoded, "otp": "abb"})
    twin.put("sys/decode-token", {"encoded_token": encoded})
    twin.put("sys/decode-token", {"encoded_token": encoded, "otp": "a"}, differs=WORDING)
    twin.put("sys/decode-token", {"encoded_token": "!!", "otp": "a"}, differs=WORDING)


def test_shamirs_seal_has_no_recovery_key(root_twin):
    root_twin.get(ROTATION, differs=WORDING)
    root_twin.put(ROTATION, {"secret_shares": 1, "secret_threshold": 1})
    root_twin.get(NEW_SHARE)
    root_twin.delete(ROTATION)


def test_rotating_the_recovery_key(new_twin, tmp_path):
    twin = new_twin(initialised=False, storage={"inmem": {}}, seal=static_seal(tmp_path))
    twin = twin.with_token(twin.put("sys/init", {})["root_token"])
    twin.servers[1].await_health(200)
    twin.get(ATTEMPT)
    twin.get(ROTATION)
    twin.put(ROTATION, {"secret_shares": 2, "secret_threshold": 1}, differs=WORDING)
    old = twin.put(ROTATION, {"secret_shares": 2, "secret_threshold": 2}, varies=NEW_KEY)["data"]["keys"]
    for path in (OLD_SHARE, NEW_SHARE):
        twin.put(path, {"key": old[0], "nonce": "other"})
    twin.delete(NEW_SHARE)
    twin.put(ROTATION, {"secret_shares": 1, "secret_threshold": 1, "backup": True}, differs=["pgp", "status", "body"])
    twin.delete(ROTATION)

    body = {"secret_shares": 3, "secret_threshold": 2, "require_verification": True}
    nonce = twin.put(ROTATION, body)["data"]["nonce"]
    twin.put(ROTATION, body)
    twin.get(NEW_SHARE)
    twin.put(NEW_SHARE, {"key": old[0], "nonce": nonce})
    for body in ({}, {"key": old[0]}, {"key": old[0], "nonce": "other"}, {"key": "zz!", "nonce": nonce}):
        twin.put(OLD_SHARE, body)
    twin.put(OLD_SHARE, {"key": old[0], "nonce": nonce})
    twin.get(ROTATION)
    twin.put(OLD_SHARE, {"key": WRONG_SHARE, "nonce": nonce}, differs=WORDING)
    twin.put(OLD_SHARE, {"key": old[0], "nonce": nonce})
    done = twin.put(OLD_SHARE, {"key": old[1], "nonce": nonce}, varies=NEW_KEY)["data"]
    twin.put(OLD_SHARE, {"key": old[0], "nonce": nonce})

    new, nonce = done["keys"], done["verification_nonce"]
    twin.put(NEW_SHARE, {"key": new[0], "nonce": "other"})
    twin.put(NEW_SHARE, {"key": new[0], "nonce": nonce})
    twin.get(ROTATION)
    twin.put(NEW_SHARE, {"key": WRONG_SHARE, "nonce": nonce})
    twin.get(NEW_SHARE)
    nonce = twin.delete(NEW_SHARE)["data"]["nonce"]
    for key in new[1:]:
        twin.put(NEW_SHARE, {"key": key, "nonce": nonce})
    twin.get(ROTATION)
    twin.get("sys/rotate/recovery/backup")
    twin.delete("sys/rotate/recovery/backup")

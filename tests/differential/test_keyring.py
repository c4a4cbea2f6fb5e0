"""Automatic rotation, and namespaces with a seal of their own."""

import pytest

from rig.keyring import SEAL

MISTAKE = ["tenant-callers-mistake", "status"]
COUNTS = ["encryptions", "data.encryptions"]


def unsealed(twin, name="t"):
    shares = twin.post(f"sys/namespaces/{name}", {"seal": SEAL})["data"]["key_shares"]
    for share in shares[:2]:
        twin.post(f"sys/namespaces/{name}/unseal", {"key": share})
    return twin.inside(f"{twin.namespace}/{name}"), shares


@pytest.mark.parametrize("path", ["sys/rotate/config", "sys/rotate/keyring/config"])
def test_automatic_rotation(twin, path):
    twin.get(path)
    inside, _ = unsealed(twin)
    for body in (
        {},
        {"max_operations": 5},
        {"max_operations": 2_000_000},
        {"max_operations": 9_000_000_000},
        {"interval": "1h"},
        {"interval": "48h"},
        {"enabled": False},
        {"interval": 0},
    ):
        inside.post(path, body)
        inside.get(path)
    inside.prepare("POST", "sys/policies/acl/p", {"policy": 'path "*" { capabilities = ["read", "update"] }'})
    token = inside.post("auth/token/create", {"policies": ["p"]})["auth"]["client_token"]
    inside.with_token(token).get(path)
    inside.with_token(token).post(path, {})


def test_creating(twin):
    for seal in ('seal "shamir" {}', 'seal "shamir" { shares = 2\nthreshold = 3 }'):
        twin.post("sys/namespaces/t", {"seal": seal})
    for seal in ("a = 1", 'seal "static" {}', f"{SEAL}\n{SEAL}"):
        twin.post("sys/namespaces/t", {"seal": seal}, differs=MISTAKE)
    twin.post("sys/namespaces/t", {"seal": '{"seal": {"shamir": {"shares": 1, "threshold": "1"}}}'})
    twin.post("sys/namespaces/t", {"seal": SEAL})
    twin.post("sys/namespaces/t", {"custom_metadata": {"a": "b"}})
    twin.get("sys/namespaces/t")
    twin.scan("sys/namespaces")


def test_unsealing_and_sealing(twin):
    first, second, _ = twin.post("sys/namespaces/t", {"seal": SEAL})["data"]["key_shares"]
    twin.get("t/sys/mounts")
    twin.delete("sys/namespaces/t")
    twin.post("sys/namespaces/t/unseal", {}, differs=MISTAKE)
    for key in ("YWJj", first, first, None, first, "ab" * 33, first, second, second):
        twin.post("sys/namespaces/t/unseal", {"key": key} if key else {"reset": True})
        twin.get("sys/namespaces/t/seal-status")
    twin.delete("sys/namespaces/t/delete-sealed")
    twin.post("t/sys/namespaces/child")
    for _ in range(2):
        twin.post("sys/namespaces/t/seal")
    twin.get("t/child/sys/mounts")
    twin.inside(f"{twin.namespace}/t/child").get("sys/mounts", differs=["tenant-below-sealed", "status", "errors"])
    twin.delete("sys/namespaces/t/delete-sealed")
    twin.delete("sys/namespaces/t/delete-sealed?force=true")


def test_namespaces_without_a_seal(twin):
    twin.post("sys/namespaces/plain")
    twin.get("sys/namespaces/plain/seal-status")
    twin.post("sys/namespaces/plain/unseal", {"key": "aa" * 33})
    twin.get("sys/namespaces/none/seal-status", differs=[*MISTAKE, "errors"])
    for name in ("plain", "none"):
        twin.post(f"sys/namespaces/{name}/seal")
        twin.delete(f"sys/namespaces/{name}/delete-sealed")
    for path in ("key-status", "rotate/root/init", "generate-root-token/attempt"):
        twin.get(f"sys/{path}")
    twin.post("sys/rotate")


def test_keys_inside(twin):
    inside, shares = unsealed(twin)
    inside.post("sys/rotate")
    inside.get("sys/key-status", varies=COUNTS)
    inside.post("sys/rotate/root")
    inside.get("sys/generate-root-token/attempt", varies=["data.otp_length"])
    nonce = inside.post("sys/rotate/root/init", {"secret_shares": 2, "secret_threshold": 2})["data"]["nonce"]
    inside.post("sys/rotate/root/update", {"key": shares[0], "nonce": nonce})
    inside.delete("sys/rotate/root/init")

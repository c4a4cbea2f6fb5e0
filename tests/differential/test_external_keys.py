"""`sys/external-keys` and transit's keys of that type, with the one plugin that OpenBao has built in."""

import pytest

CONFIGS = "sys/external-keys/configs"
WORDING = ["external-keys-wording", "errors"]
UNUSED = {"plugin": "transit", "address": "http://127.0.0.1:1", "token": "t"}


def test_configs(twin):
    twin.list(CONFIGS)
    twin.get(f"{CONFIGS}/a")
    twin.patch(f"{CONFIGS}/a", {})
    twin.delete(f"{CONFIGS}/a")
    twin.post(f"{CONFIGS}/a", {})
    twin.post(f"{CONFIGS}/a", UNUSED | {"token": ""})
    twin.post(f"{CONFIGS}/a", UNUSED | {"tls_client_cert_bytes": "x"})
    for wrong in {"plugin": "other"}, {"other": 1}, {"tls_ca_cert": "file"}, {"tls_ca_cert_bytes": "x"}:
        twin.post(f"{CONFIGS}/a", UNUSED | wrong, differs=WORDING)
    twin.post(f"{CONFIGS}/a:b", UNUSED)
    twin.post(f"{CONFIGS}/a", UNUSED | {"mount_path": "far", "tls_skip_verify": True})
    twin.post(f"{CONFIGS}/Later", {"plugin": "transit", "verify": False})
    twin.get(f"{CONFIGS}/a")
    twin.patch(f"{CONFIGS}/a", {"mount_path": None, "namespace": "n"})
    twin.get(f"{CONFIGS}/a")
    twin.post(f"{CONFIGS}/a", UNUSED)
    twin.get(f"{CONFIGS}/a")
    twin.list(CONFIGS)
    twin.list(f"{CONFIGS}?after=Later&limit=1")
    twin.post(
        f"{CONFIGS}/b", {"plugin": "other", "verify": False}, differs=["external-keys-stricter", "status", "body"]
    )
    twin.post(f"{CONFIGS}/b", {"plugin": "transit", "verify": False, "tls_client_key_bytes": "x"})
    twin.get(f"{CONFIGS}/b", differs=["external-keys-stricter", "data.tls_client_key_bytes"])


def test_keys_and_grants(twin):
    key = f"{CONFIGS}/a/keys/k"
    twin.post(key, {"name": "far", "version": 1})
    twin.post(f"{key}/grants/transit")
    twin.prepare("POST", f"{CONFIGS}/a", UNUSED)
    twin.list(f"{CONFIGS}/a/keys")
    twin.get(key)
    twin.patch(key, {})
    twin.delete(key)
    twin.list(f"{key}/grants")
    twin.post(f"{key}/grants/transit")
    twin.delete(f"{key}/grants/transit")
    twin.post(key, {})
    twin.post(key, {"name": "far"})
    twin.post(key, {"name": "far", "version": 1, "other": 1}, differs=WORDING)
    twin.post(key, {"name": "far", "version": 1})
    twin.list(f"{key}/grants")
    for mount in "auth/jwt", "transit", "transit":
        twin.post(f"{key}/grants/{mount}")
    twin.patch(key, {"version": 2})
    twin.get(key)
    twin.list(f"{key}/grants")
    twin.delete(f"{key}/grants/auth/jwt")
    twin.delete(f"{key}/grants/none")
    twin.post(key, {"name": "other", "version": 1})
    twin.list(f"{key}/grants")
    twin.post(f"{key}2", {"verify": False})
    twin.list(f"{CONFIGS}/a/keys")
    twin.delete(f"{key}2")
    twin.list(f"{CONFIGS}/a/keys")
    twin.delete(f"{CONFIGS}/a")
    twin.prepare("POST", f"{CONFIGS}/a", UNUSED)
    twin.list(f"{CONFIGS}/a/keys")


@pytest.fixture
def linked(twin, openbao):
    """Both servers use the same keys, which a namespace of OpenBao holds."""
    upstream = openbao.root().new_namespace()
    upstream.write("sys/mounts/transit", type="transit")
    upstream.write("sys/policies/acl/use", policy='path "transit/*" { capabilities = ["read", "update"] }')
    token = upstream.ok("POST", "auth/token/create", {"policies": ["use"]})["auth"]["client_token"]
    where = {"address": openbao.url, "tls_skip_verify": True, "namespace": upstream.namespace, "token": token}
    twin.prepare("POST", "sys/mounts/transit", {"type": "transit"})
    twin.prepare("POST", f"{CONFIGS}/a", {"plugin": "transit"} | where)
    for kind in "aes256-gcm96", "ed25519", "rsa-2048":
        upstream.write(f"transit/keys/{kind}", type=kind)
        twin.prepare("POST", f"{CONFIGS}/a/keys/{kind}", {"name": kind, "version": 1})
        twin.prepare("POST", f"{CONFIGS}/a/keys/{kind}/grants/transit")
    return twin


def external(reference, **more):
    return {"type": "external-key", "external_key_ref": reference} | more


def test_transit_encrypts_with_an_external_key(linked):
    twin = linked
    twin.prepare("POST", f"{CONFIGS}/a/keys/withheld", {"name": "x", "version": 1})
    for reference in "", "a", "a:none", "none:k", "a:withheld":
        twin.post("transit/keys/k", external(reference))
    twin.post("transit/keys/k", {"external_key_ref": "a:ed25519"})
    twin.post("transit/keys/k", external("a:ed25519", auto_rotate_period="2h"))
    twin.post(
        "transit/keys/x", external("a:ed25519", exportable=True), differs=["external-keys-stricter", "status", "body"]
    )
    twin.post("transit/keys/k", external("a:aes256-gcm96"))
    request = {"plaintext": "aGk=", "associated_data": "AA=="}
    ciphertext = twin.servers[0].root().inside(twin.namespace).write("transit/encrypt/k", **request)["ciphertext"]
    twin.post("transit/keys/k/rotate")
    twin.post("transit/keys/k/rotate", {"external_key_ref": "a:rsa-2048"})
    twin.get("transit/keys/k")
    twin.post("transit/decrypt/k", {"ciphertext": ciphertext, "associated_data": "AA=="})
    twin.post("transit/decrypt/k", {"ciphertext": ciphertext}, differs=WORDING)
    twin.post("transit/encrypt/k", {"plaintext": "aGk="}, varies=["data.ciphertext"])


@pytest.mark.parametrize(("kind", "options"), [("ed25519", {}), ("rsa-2048", {"signature_algorithm": "pkcs1v15"})])
def test_transit_signs_with_an_external_key(linked, kind, options):
    linked.post("transit/keys/k", external(f"a:{kind}"))
    signature = linked.post("transit/sign/k", {"input": "aGk="} | options)["data"]["signature"]
    assert linked.post("transit/verify/k", {"input": "aGk=", "signature": signature} | options)["data"]["valid"]
    linked.post("transit/verify/k", {"input": "AA==", "signature": signature} | options)

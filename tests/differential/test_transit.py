"""Every route of the transit engine. Where a key has the same material on both servers, answers are equal too."""

import os

import pytest
from cryptography.hazmat.primitives import serialization

from rig.transit import CONVERGENT, OPEN, b64, certificate, new_p256, options_for, pkcs8, public_pem, wrap

WORDING = ["transit-wording", "errors"]
MISTAKE = ["transit-callers-mistake", "status"]
BOTH = ["transit-callers-mistake", "transit-wording", "status", "errors"]
# The members of a symmetric key's `keys` are times in seconds.
TIMES = ["data.keys.*"]
X = b64("x")


@pytest.fixture
def twin(twin):
    twin.prepare("POST", "sys/mounts/t", {"type": "transit"})
    return twin


def clients(twin):
    return [server.root().inside(twin.namespace) for server in twin.servers]


def share(twin, name, kind="aes256-gcm96", versions=1, **options):
    """Gives both servers one key."""
    twin.client.write("t/keys/original", **options_for(kind), **OPEN, **options)
    for _ in range(versions - 1):
        twin.client.write("t/keys/original/rotate")
    twin.prepare("POST", f"t/restore/{name}", twin.client.read("t/backup/original"))
    twin.client.write("t/keys/original/config", deletion_allowed=True)
    twin.client.ok("DELETE", "t/keys/original")


def send_wrapped(twin, path, material, **fields):
    for client in clients(twin):
        client.write(path, ciphertext=wrap(client.read("t/wrapping_key")["public_key"], material), **fields)


def test_creating_and_deleting(twin):
    twin.list("t/keys")
    twin.get("t/keys/a")
    twin.post("t/keys/a", varies=TIMES)
    twin.post("t/keys/a", {"type": "rsa-2048"}, varies=TIMES)
    twin.post("t/keys/b", {"type": "aes128-gcm96", "auto_rotate_period": "2h", **CONVERGENT, **OPEN}, varies=TIMES)
    twin.post("t/keys/c", {"type": "hmac", "key_size": 64})
    for kind in ("ed25519", "ecdsa-p384", "rsa-2048"):
        twin.post(f"t/keys/{kind}", {"type": kind}, varies=["data.keys.1.public_key"])
    twin.post("t/keys/d", {"type": "ed25519", "derived": True})
    twin.list("t/keys")
    twin.list("t/keys?after=a&limit=2")
    twin.delete("t/keys/a")
    twin.delete("t/keys/none")
    twin.post("t/keys/a/config", {"deletion_allowed": True}, varies=TIMES)
    twin.delete("t/keys/a")
    twin.get("t/keys/a")
    twin.get("t/keys/-a")


def test_refused_keys(twin):
    for body in ({"convergent_encryption": True}, {"key_size": 32}, {"auto_rotate_period": 5}):
        twin.post("t/keys/a", body)
    twin.post("t/keys/a", {"external_key_ref": "a:b"})
    twin.post("t/keys/a", {"type": "x"}, differs=WORDING)
    twin.post("t/keys/a", {"type": "hmac", "key_size": 600}, differs=WORDING)
    for body in ({"type": "rsa-2048", "derived": True}, {"type": "ed25519", **CONVERGENT}, {"type": "hmac"}):
        twin.post("t/keys/a", body, differs=MISTAKE)
    twin.list("t/keys")


def test_minimum_versions_and_trimming(twin):
    share(twin, "a", versions=3)
    old = twin.client.write("t/encrypt/a", plaintext=X, key_version=1)["ciphertext"]
    twin.post("t/keys/a/trim")
    twin.post("t/keys/a/trim", {"min_available_version": 2})
    for decryption, encryption in ((-1, 0), (9, 0), (1, 9), (1, -1), (0, 0), (3, 2), (2, 3)):
        twin.post("t/keys/a/config", {"min_decryption_version": decryption, "min_encryption_version": encryption})
    twin.post("t/decrypt/a", {"ciphertext": old})
    twin.post("t/encrypt/a", {"plaintext": X, "key_version": 2})
    for version in (4, 3, -1, 0, 2, 1):
        twin.post("t/keys/a/trim", {"min_available_version": version})
    for body in ({"min_decryption_version": 1}, {"min_encryption_version": 0}, {"auto_rotate_period": "1m"}):
        twin.post("t/keys/a/config", body)
    twin.post("t/keys/a/config", {"exportable": False, "allow_plaintext_backup": False, "auto_rotate_period": "1d"})
    twin.post("t/keys/a/rotate", {"external_key_ref": "a:b"})
    twin.post("t/keys/a/rotate", varies=["data.keys.4"])
    for action in ("config", "rotate", "trim"):
        twin.post(f"t/keys/none/{action}")


def test_soft_deletion(twin):
    share(twin, "a")
    twin.delete("t/keys/a/soft-delete")
    twin.post("t/encrypt/a", {"plaintext": X})
    twin.post("t/decrypt/a", {"ciphertext": "vault:v1:AAAA"})
    twin.post("t/hmac/a", {"input": X})
    twin.post("t/datakey/wrapped/a")
    twin.post("t/keys/a/rotate", differs=MISTAKE)
    twin.get("t/export/hmac-key/a", differs=MISTAKE)
    twin.get("t/backup/a", differs=MISTAKE)
    twin.post("t/keys/a/soft-delete-restore")
    twin.post("t/hmac/a", {"input": X})
    twin.delete("t/keys/none/soft-delete")
    twin.post("t/keys/none/soft-delete-restore")


def test_encrypting(twin):
    share(twin, "a", versions=2, **CONVERGENT)
    share(twin, "ed", "ed25519")
    share(twin, "rsa", "rsa-2048")
    good = {"plaintext": X, "context": X}
    for change in ({}, {"plaintext": "eA\r\n==\n"}, {"nonce": b64("n" * 12)}, {"associated_data": X}, {"context": ""}):
        twin.post("t/encrypt/a", good | change)
    for version in (1, 9, -1):
        twin.post("t/encrypt/a", good | {"key_version": version})
    twin.post("t/encrypt/a")
    twin.post("t/encrypt/ed", good)
    twin.post("t/encrypt/a", good | {"plaintext": "!"}, differs=WORDING)
    twin.post("t/encrypt/a", good | {"associated_data": "!"}, differs=BOTH)
    twin.post("t/encrypt/rsa", {"plaintext": X, "associated_data": X}, differs=WORDING)
    twin.post("t/encrypt/rsa", {"plaintext": b64("x" * 300)}, differs=BOTH)
    bad = good | {"key_version": 9}
    for items in ([], [good | {"reference": "r"}, good], [good, bad], [good, {"plaintext": X}]):
        twin.post("t/encrypt/a", {"batch_input": items})
    for items in ([good, bad], [bad]):
        twin.post("t/encrypt/a", {"batch_input": items, "partial_failure_response_code": 207})
    twin.post("t/encrypt/a", {"batch_input": [5]}, differs=BOTH)


def test_decrypting_and_rewrapping(twin):
    share(twin, "a", versions=2, **CONVERGENT)
    share(twin, "ed", "ed25519")
    made = twin.post("t/encrypt/a", {"plaintext": X, "context": X, "key_version": 1})["data"]["ciphertext"]
    texts = [made, made.replace("v1", "v0", 1), "", "x", "vault:v1", "vault:vx:AA", "vault:v9:AAAA", "vault:v-1:AAAA"]
    texts += ["vault:v1:!", "vault:v1:AAAA", "vault:v1:" + "A" * 40]
    for verb in ("decrypt", "rewrap"):
        for text in texts:
            twin.post(f"t/{verb}/a", {"ciphertext": text, "context": X})
        items = [{"ciphertext": text, "context": X, "reference": text[:8]} for text in texts if text]
        twin.post(f"t/{verb}/a", {"batch_input": items})
        twin.post(f"t/{verb}/a", {"batch_input": items[:1]})
        twin.post(f"t/{verb}/a", {"ciphertext": made})
        twin.post(f"t/{verb}/none", {"ciphertext": made})
        twin.post(f"t/{verb}/ed", {"ciphertext": made})
    twin.post("t/rewrap/a", {"ciphertext": made, "context": X, "key_version": 1})


def test_creating_by_use_and_the_mounts_settings(twin):
    made = ["data.ciphertext"]
    twin.post("t/encrypt/a", {"plaintext": X, "context": X, "type": "chacha20-poly1305"}, varies=made)
    twin.get("t/keys/a", varies=TIMES)
    twin.post("t/encrypt/b", {"plaintext": X, "convergent_encryption": True})
    twin.post("t/encrypt/b", {"plaintext": X, "type": "rsa-2048"}, differs=WORDING)
    twin.get("t/config/keys")
    twin.post("t/config/keys", {"disable_upsert": True})
    twin.post("t/encrypt/b", {"plaintext": X})
    twin.get("t/config/keys")
    twin.post("t/config/keys")
    twin.get("t/cache-config")
    twin.post("t/cache-config", {"size": 5})
    twin.post("t/cache-config", {"size": 50})
    twin.get("t/cache-config")


def test_data_keys_hashes_and_random_bytes(twin):
    share(twin, "a")
    twin.post("t/datakey/plaintext/a", {"bits": 512}, varies=["data.ciphertext", "data.plaintext"])
    twin.post("t/datakey/wrapped/a", varies=["data.ciphertext"])
    twin.post("t/datakey/wrapped/a", {"bits": 1})
    twin.post("t/datakey/x/a")
    twin.post("t/datakey/wrapped/none")
    twin.post("t/hash", {"input": X})
    twin.post("t/hash/sha3-384", {"input": X, "format": "base64"})
    twin.post("t/hash")
    for path in ("random", "random/16", "random/all", "random/platform/16"):
        twin.post(f"t/{path}", {"format": "hex"}, varies=["data.random_bytes"])
    twin.post("t/random/0")


def test_signing(twin):
    share(twin, "a")
    share(twin, "rsa", "rsa-2048")
    share(twin, "ed", "ed25519", derived=True)
    twin.post("t/sign/rsa/sha2-512", {"input": X, "signature_algorithm": "pkcs1v15"})
    twin.post("t/sign/rsa", {"signature_algorithm": "pkcs1v15", "algorithm": "sha1"})
    twin.post("t/sign/ed", {"input": X, "context": X})
    twin.get(f"t/keys/ed?context={X}")
    twin.post("t/sign/ed", {"batch_input": [{"input": X, "context": X, "reference": "r"}, {}, {"input": X}]})
    twin.post("t/sign/ed", {"input": X}, differs=MISTAKE)
    twin.post("t/sign/rsa", {"hash_algorithm": "none"})
    twin.post("t/sign/rsa", {"batch_input": []})
    twin.post("t/sign/a")
    twin.post("t/sign/none")
    twin.post("t/sign/rsa", {"key_version": 2}, differs=MISTAKE)
    for field in ("input", "context", "hash_algorithm", "marshaling_algorithm", "salt_length"):
        twin.post("t/sign/rsa", {field: "!"}, differs=WORDING)
    for body in ({"prehashed": True}, {"signature_algorithm": "x"}, {"salt_length": "999"}):
        twin.post("t/sign/rsa", {"input": X} | body, differs=BOTH)


def test_verifying_and_hmacs(twin):
    share(twin, "a", "hmac")
    share(twin, "ec", "ecdsa-p256")
    signature = twin.post("t/sign/ec", {"input": X}, varies=["data.signature"])["data"]["signature"]
    texts = [signature, "", "vault:v1", "vault:vx:A", "vault:v5:AAAA", "vault:v1:!", "vault:v1:AAAA"]
    for text in texts:
        twin.post("t/verify/ec", {"input": X, "signature": text})
    twin.post("t/verify/ec", {"batch_input": [{"input": X, "signature": text} for text in texts]})
    twin.post("t/verify/ec/sha2-512", {"input": X, "signature": signature})
    twin.post("t/verify/ec", {"input": X, "signature": "vault:v1:AAAA", "marshaling_algorithm": "jws"})
    twin.post("t/verify/ec", {"input": X})
    for items in ([{}], [{"hmac": "a"}, {"signature": "a"}], [{"hmac": "a"}, {}], [{"signature": "a"}]):
        twin.post("t/verify/ec", {"batch_input": items})
    for name in ("a", "none"):
        twin.post(f"t/verify/{name}", {"input": X, "signature": signature})

    mac = twin.post("t/hmac/a/sha2-384", {"input": X})["data"]["hmac"]
    for body in ({}, {"input": X, "algorithm": "none"}, {"batch_input": [{"input": "", "reference": "r"}, {}]}):
        twin.post("t/hmac/a", body)
    twin.post("t/hmac/none", {"input": X})
    twin.post("t/hmac/a", {"input": X, "key_version": 2}, differs=WORDING)
    twin.post("t/verify/a/sha2-384", {"input": X, "hmac": mac})
    twin.post("t/verify/a", {"input": X, "hmac": mac})
    twin.post("t/verify/a/sha2-384", {"batch_input": [{"input": text, "hmac": mac} for text in (X, "")]})
    twin.post("t/verify/a", {"input": X, "hmac": "x"}, differs=WORDING)


def test_exporting(twin):
    share(twin, "a", versions=3)
    share(twin, "rsa", "rsa-2048")
    share(twin, "ec", "ecdsa-p256")
    twin.prepare("POST", "t/keys/closed")
    twin.prepare("POST", "t/keys/a/config", {"min_decryption_version": 2})
    for path in ("a", "a/2", "a/v3", "a/latest", "a/1", "a/9", "a/x", "none", "closed", "ec", "rsa"):
        twin.get(f"t/export/encryption-key/{path}")
    for kind in ("signing-key", "hmac-key", "certificate-chain", "x"):
        twin.get(f"t/export/{kind}/a")
    twin.get("t/export/certificate-chain/ec", differs=MISTAKE)
    twin.get("t/export/public-key/a", differs=BOTH)
    twin.get("t/export/hmac-key/a?format=x", differs=WORDING)
    for path in ("a", "a/latest", "a/1", "closed"):
        twin.get(f"t/byok-export/rsa/{path}", varies=["data.keys.*"])
    twin.get("t/byok-export/rsa/none", differs=MISTAKE)
    twin.get("t/byok-export/none/a", differs=MISTAKE)
    twin.get("t/byok-export/ec/a", differs=BOTH)


def test_backups(twin):
    share(twin, "a")
    twin.prepare("POST", "t/keys/closed")
    backup = twin.get("t/backup/a", varies=["data.backup"])["data"]
    twin.get("t/backup/closed", differs=MISTAKE)
    twin.get("t/backup/none", differs=BOTH)
    twin.post("t/restore")
    twin.post("t/restore", {"backup": "!"}, differs=BOTH)
    twin.post("t/restore", backup, differs=MISTAKE)
    twin.post("t/restore", backup | {"force": True})
    twin.post("t/restore/b", backup | {"name": "c"})
    twin.get("t/keys/b")
    twin.list("t/keys")
    twin.post("t/restore", backup | {"name": "c"}, differs=["transit-restore-name", "status", "errors"])


def test_importing(twin):
    pair, material = new_p256(), os.urandom(32)
    twin.get("t/wrapping_key", varies=["data.public_key"])
    send_wrapped(twin, "t/keys/a/import", material, derived=True, allow_rotation=True)
    send_wrapped(twin, "t/keys/a/import_version", os.urandom(32))
    twin.get("t/keys/a", varies=TIMES)
    twin.post("t/keys/a/import", {"ciphertext": X}, differs=MISTAKE)
    twin.post("t/keys/a/rotate", varies=TIMES)
    twin.post("t/keys/a/import_version", {"ciphertext": X}, differs=MISTAKE)
    for body in ({"ciphertext": X}, {"public_key": public_pem(pair)}, {"ciphertext": X, "auto_rotate_period": "2h"}):
        twin.post("t/keys/b/import", body, differs=MISTAKE)
    twin.post("t/keys/b/import", {"ciphertext": b64("x" * 600)}, differs=BOTH)
    twin.post("t/keys/b/import", {"type": "ed25519", "public_key": public_pem(pair)}, differs=BOTH)

    twin.post("t/keys/b/import", {"type": "ecdsa-p256", "public_key": public_pem(pair), **OPEN})
    twin.get("t/keys/b")
    twin.get("t/export/signing-key/b")
    twin.post("t/keys/b/csr")
    twin.post("t/sign/b", differs=BOTH)
    twin.post("t/keys/b/rotate", differs=BOTH)
    twin.post("t/keys/b/import_version", {"public_key": public_pem(pair), "version": 1}, differs=MISTAKE)
    send_wrapped(twin, "t/keys/b/import_version", pkcs8(pair))
    twin.get("t/export/signing-key/b")
    twin.post("t/keys/b/import_version", {"public_key": public_pem(new_p256())})
    twin.get("t/keys/b")
    again = {"public_key": public_pem(pair)}
    twin.post("t/keys/b/import_version", again, differs=["transit-same-material", "status", "errors"])


def test_key_agreement(twin):
    share(twin, "ec", "ecdsa-p256")
    share(twin, "a")
    good = {"base_key_name": "ec", "peer_public_key": public_pem(new_p256())}
    for change in ({"peer_public_key": ""}, {"base_key_name": "none"}, {"base_key_name": "a"}, {}):
        twin.post("t/derive-key/b", good | change)
    twin.post("t/derive-key/b", good | {"peer_public_key": public_pem(new_p256())})
    twin.get("t/keys/b", varies=TIMES)
    twin.post("t/derive-key/c", good | {"derived_key_type": "rsa-2048"}, differs=WORDING)
    twin.post("t/derive-key/a", good, differs=["transit-derive-into", "status", "errors"])


def test_certificates(twin):
    share(twin, "a")
    share(twin, "rsa", "rsa-2048")
    share(twin, "ed", "ed25519")
    twin.post("t/keys/ed/csr", {"csr": twin.post("t/keys/rsa/csr")["data"]["csr"]})
    twin.post("t/keys/rsa/csr", {"csr": "x"})
    twin.post("t/keys/rsa/csr", {"version": 9}, differs=WORDING)
    public = serialization.load_pem_public_key(twin.get("t/keys/rsa")["data"]["keys"]["1"]["public_key"].encode())
    authority = new_p256()
    leaf, root = certificate(public, authority), certificate(authority.public_key(), authority, is_ca=True)
    for name in ("a", "none"):
        twin.post(f"t/keys/{name}/csr")
        twin.post(f"t/keys/{name}/set-certificate", {"certificate_chain": leaf})
    twin.post("t/keys/rsa/set-certificate", {"certificate_chain": ""})
    twin.post("t/keys/rsa/set-certificate", {"certificate_chain": leaf + leaf}, differs=WORDING)
    twin.post("t/keys/ed/set-certificate", {"certificate_chain": leaf}, differs=WORDING)
    twin.post("t/keys/rsa/set-certificate", {"certificate_chain": leaf + root})
    twin.get("t/keys/rsa")
    twin.get("t/export/certificate-chain/rsa")


def test_routes_that_openbao_lacks(twin):
    share(twin, "a")
    added = ["transit-additions", "status", "body"]
    twin.client.write("t/keys/a/rotate", staged=True)
    twin.post("t/keys/a/promote", differs=added)
    twin.get("t/keys/a/usage", differs=added)
    twin.post("t/keys/a/usage", {"source": "users.token", "rows": {"1": 5}}, differs=added)

"""Each type of seal gives up OpenBao's root key, and then opens Coffer. OpenBao's recovery shares stay good."""

import json
import os

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from rig.bao_stores import BAO_2_6, FileRows, on_files, protobuf, serve_in_place_of, take_over_into
from rig.google import KEY
from rig.seals import holds_its_data, initialise, unnamed
from rig.server import Server
from rig.util import unique


def assert_opens(coffer: Server, shares: list[str]) -> None:
    """With OpenBao's root token and data, and so that its recovery shares authorise a new set."""
    assert holds_its_data(coffer)
    root = coffer.root()
    nonce = root.write("sys/rotate/recovery/init", secret_shares=1, secret_threshold=1)["nonce"]
    assert [root.write("sys/rotate/recovery/update", key=share, nonce=nonce) for share in shares][-1]["complete"]


def test_a_transit_seal(new_openbao, openbao):
    mount = unique("unseal")
    openbao.root().write(f"sys/mounts/{mount}", type="transit")
    options = {"address": openbao.url, "token": openbao.root_token, "tls_ca_cert": str(openbao.ca)}
    site = new_openbao(seal={"transit": options | {"mount_path": mount, "key_name": "k", "disable_renewal": "true"}})
    site.bao.root().write("cubbyhole/proof", value="kept")
    site.bao.stop()
    openbao.root().write(f"{mount}/keys/k/rotate")
    site.takeover()
    assert_opens(site.coffer(), site.shares)


def test_an_aws_seal(new_server, aws):
    seal = {"awskms": aws.options | {"kms_key_id": aws.keys[0]}}
    bao = on_files(new_server(BAO_2_6, seal=seal))
    bao.shares = initialise(bao, recovery_shares=3, recovery_threshold=2)["recovery_keys"]
    bao.stop()
    coffer = new_server(seal=seal)
    take_over_into(coffer, f"-from-files={bao.folder / 'files'}")
    assert_opens(serve_in_place_of(coffer, bao), bao.shares[1:])


def test_a_static_seal_whose_key_is_now_the_previous_one(files, new_server):
    old = unnamed("key")["static"]
    coffer = new_server(seal=[unnamed("newer", previous_key=old["current_key"], previous_key_id="key")])
    take_over_into(coffer, f"-from-files={files.folder}")
    assert_opens(serve_in_place_of(coffer, files.bao), files.bao.shares)


def test_a_seal_that_cannot_open_the_store_is_told_why(files, new_server):
    for seal, cause in (
        (unnamed("key", current_key="00" * 32), "core/hsm/barrier-unseal-keys"),
        (unnamed("other"), 'unknown key ID "key"'),
        (unnamed("key", current_key="file:///absent"), "/absent"),
        ({"transit": {"address": "http://127.0.0.1:1", "key_name": "k"}}, 'a seal of the type "static"'),
    ):
        assert cause in take_over_into(new_server(seal=[seal]), f"-from-files={files.folder}", status=1)


# No OpenBao that can be had is built with PKCS#11, or lets Google's KMS be a stand-in. So these stores are real but for
# the two rows that the seal writes, which are made here as OpenBao's source describes them.


def reseal(files: FileRows, seal_type: str, make_blob) -> None:
    files.put("core/hsm/barrier-unseal-keys", make_blob(files.stored_keys))
    files.put("core/recovery-key", make_blob(files.recovery_key))
    files.put("core/seal-config", json.dumps(json.loads(files.get("core/seal-config")) | {"type": seal_type}).encode())


def gcm_fields(key: bytes, plaintext: bytes) -> tuple:
    nonce = os.urandom(12)
    return (1, AESGCM(key).encrypt(nonce, plaintext, None)), (2, nonce)


def test_a_google_seal(files, new_server, google):
    def blob(plaintext: bytes) -> bytes:
        data_key, nonce = os.urandom(32), os.urandom(12)
        wrapped = nonce + google.cipher.encrypt(nonce, data_key, None)
        return protobuf(*gcm_fields(data_key, plaintext), (5, b"\x08\x01" + protobuf((5, wrapped))))

    reseal(files, "gcpckms", blob)
    coffer = new_server(seal={"gcpckms": KEY | {"endpoint": google.url, "metadata_endpoint": google.url}})
    take_over_into(coffer, f"-from-files={files.folder}")
    assert_opens(serve_in_place_of(coffer, files.bao), files.bao.shares)


@pytest.mark.parametrize(("used", "configured"), [("aes:01", "aes"), ("aes:01", "newer"), ("rsa:03", "rsa")])
def test_a_pkcs11_seal(files, new_server, hsm, used, configured):
    def blob(plaintext: bytes) -> bytes:
        key, named = hsm.keys[used.split(":")[0]], (5, protobuf((3, used.encode())))
        if isinstance(key, bytes):
            return protobuf(*gcm_fields(key, plaintext), named)
        oaep = padding.OAEP(padding.MGF1(hashes.SHA1()), hashes.SHA1(), None)  # SoftHSM has no other hash
        return protobuf((1, key.public_key().encrypt(plaintext, oaep)), named)

    reseal(files, "pkcs11", blob)
    coffer = new_server(seal={"pkcs11": hsm.options | {"key_label": configured, "rsa_oaep_hash": "sha1"}})
    coffer.environment |= hsm.environment
    take_over_into(coffer, f"-from-files={files.folder}")
    assert_opens(serve_in_place_of(coffer, files.bao), files.bao.shares)

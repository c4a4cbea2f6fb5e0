"""Transit keys of every type, with versions that are live, archived and trimmed."""

import os

from rig.client import Client
from rig.transit import AEAD_TYPES, ALL_TYPES, CONVERGENT, OPEN, b64, new_p256, options_for, public_pem, wrap
from takeover.contents.kv import answer

TEXT = b64("the plaintext")
CONTEXT = b64("a context")
OTHER_NAMES = ["rotated", "restored", "soft-deleted", "leaving", "public", "imported", "churn-0", "churn-1", "churn-2"]


def make_proof(client: Client, name: str, kind: str, **more) -> tuple[str, dict]:
    """A request that succeeds only with the key's present version."""
    if kind in AEAD_TYPES:
        ciphertext = client.write(f"transit/encrypt/{name}", plaintext=TEXT, **more)["ciphertext"]
        return f"transit/decrypt/{name}", {"ciphertext": ciphertext} | more
    action, member = ("hmac", "hmac") if kind == "hmac" else ("sign", "signature")
    made = client.write(f"transit/{action}/{name}", input=TEXT, **more)[member]
    return f"transit/verify/{name}", {"input": TEXT, member: made} | more


def add_key(client: Client, state: dict, name: str, kind: str, **options) -> None:
    client.write(f"transit/keys/{name}", **options_for(kind), **options)
    state["names"].append(name)
    state["proofs"].append(make_proof(client, name, kind, **({"context": CONTEXT} if options.get("derived") else {})))


def fill(bao: Client) -> dict:
    state = {"proofs": [], "names": []}
    bao.write("sys/mounts/transit", type="transit")
    is_root = not bao.namespace  # large RSA keys take seconds to make, so only the root namespace has them
    for kind in ALL_TYPES if is_root else ["aes256-gcm96", "ed25519", "hmac"]:
        add_key(bao, state, kind, kind, **OPEN)
    add_key(bao, state, "convergent", "aes256-gcm96", **CONVERGENT)
    add_key(bao, state, "derived", "ed25519", derived=True)
    add_key(bao, state, "timed", "aes128-gcm96", auto_rotate_period="2400h")

    bao.write("transit/keys/rotated")
    proofs = []
    for _ in range(5):
        proofs.append(make_proof(bao, "rotated", "aes256-gcm96"))
        bao.write("transit/keys/rotated/rotate")
    bao.write("transit/keys/rotated/config", min_decryption_version=4, min_encryption_version=5)
    bao.write("transit/keys/rotated/trim", min_available_version=2)
    state["archived"] = proofs[1]
    state["proofs"] += proofs[3:]

    bao.write("transit/restore/restored", backup=bao.read("transit/backup/aes256-gcm96")["backup"])
    for name in "soft-deleted", "leaving":
        bao.write(f"transit/keys/{name}")
        bao.write(f"transit/keys/{name}/config", deletion_allowed=True)
    bao.ok("DELETE", "transit/keys/soft-deleted/soft-delete")
    bao.write("transit/keys/public/import", type="ecdsa-p256", public_key=public_pem(new_p256()))
    if is_root:
        state["wrapping_key"] = bao.read("transit/wrapping_key")["public_key"]
        bao.write("transit/keys/imported/import", ciphertext=wrap(state["wrapping_key"], os.urandom(32)), derived=True)
        state["proofs"].append(make_proof(bao, "imported", "aes256-gcm96", context=CONTEXT))
    bao.write("transit/config/keys", disable_upsert=True)
    bao.write("transit/cache-config", size=20)
    return state


def assert_holds(client: Client, proof: tuple[str, dict]) -> None:
    reply = client.write(proof[0], **proof[1])
    assert reply.get("plaintext") == TEXT or reply.get("valid") is True, proof[0]


def read(client: Client, state: dict) -> dict:
    found = {path: client.read(f"transit/{path}") for path in ("config/keys", "cache-config")}
    for name in state["names"] + OTHER_NAMES:  # OpenBao's list has the folder of its wrapping key too
        status, key = found[name] = answer(client, f"transit/keys/{name}")
        if status == 200 and not key["soft_deleted"]:
            found[f"{name}'s HMAC"] = client.write(f"transit/hmac/{name}", input=TEXT)
    found["convergent ciphertext"] = client.write("transit/encrypt/convergent", plaintext=TEXT, context=CONTEXT)
    if "wrapping_key" in state:
        assert client.read("transit/wrapping_key")["public_key"] == state["wrapping_key"]
    for proof in state["proofs"]:
        assert_holds(client, proof)
    return found


def use(client: Client, state: dict) -> None:
    client.refused(400, "POST", *state["archived"])
    client.write("transit/keys/rotated/config", min_decryption_version=2)
    assert_holds(client, state["archived"])
    if "wrapping_key" in state:
        client.write("transit/keys/imported-later/import", ciphertext=wrap(state["wrapping_key"], os.urandom(32)))


def churn(bao: Client, _state: dict, n: int) -> None:
    bao.write(f"transit/keys/churn-{n % 3}")
    bao.write(f"transit/keys/churn-{n % 3}/rotate")
    bao.write(f"transit/keys/churn-{n % 3}/config", deletion_allowed=True)
    if n % 4 == 3:
        bao.ok("DELETE", f"transit/keys/churn-{n % 3}")


def change(coffer: Client, state: dict) -> None:
    for kind in "chacha20-poly1305", "ed25519", "ecdsa-p384", "rsa-2048", "hmac":
        add_key(coffer, state, f"new-{kind}", kind)
    add_key(coffer, state, "new-convergent", "aes256-gcm96", **CONVERGENT)
    for name, kind in ("rotated", "aes256-gcm96"), ("ed25519", "ed25519"):
        coffer.write(f"transit/keys/{name}/rotate")
        state["proofs"].append(make_proof(coffer, name, kind))
    coffer.write("transit/keys/rotated/config", min_decryption_version=4)
    coffer.write("transit/keys/rotated/trim", min_available_version=3)
    coffer.write("transit/keys/soft-deleted/soft-delete-restore")
    coffer.ok("DELETE", "transit/keys/leaving")
    coffer.write("transit/config/keys", disable_upsert=False)

"""Active Record Encryption messages with a data key that active_kms has wrapped, built from the two formats."""

import base64
import hashlib
import json
import os

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from .client import Client


def b64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def batch(client: Client, path: str, field: str, values: list[str], result: str) -> list[str]:
    answers = []
    for start in range(0, len(values), 400):
        items = [{field: value} for value in values[start : start + 400]]
        answers += [item[result] for item in client.write(path, batch_input=items)["batch_results"]]
    return answers


def wrap(client: Client, key: str, plaintexts: list[bytes]) -> list[str]:
    return batch(client, f"transit/encrypt/{key}", "plaintext", [b64(text) for text in plaintexts], "ciphertext")


def unwrap(client: Client, key: str, ciphertexts: list[str]) -> list[bytes]:
    return [*map(base64.b64decode, batch(client, f"transit/decrypt/{key}", "ciphertext", ciphertexts, "plaintext"))]


Message = tuple[bytes, dict[str, bytes]]  # the payload and the headers


def encrypt(client: Client, key: str, plaintexts: list[bytes]) -> list[Message]:
    data_keys = [os.urandom(32) for _ in plaintexts]
    key_id = b"vt/" + hashlib.sha1(key.encode()).hexdigest()[:4].encode()
    messages = []
    for plaintext, data_key, wrapped in zip(plaintexts, data_keys, wrap(client, key, data_keys), strict=True):
        iv = os.urandom(12)
        sealed = AESGCM(data_key).encrypt(iv, plaintext, b"")
        messages.append((sealed[:-16], {"iv": iv, "at": sealed[-16:], "k": wrapped.encode(), "i": key_id}))
    return messages


def decrypt(client: Client, key: str, messages: list[Message]) -> list[bytes]:
    data_keys = unwrap(client, key, [headers["k"].decode() for _, headers in messages])
    return [
        AESGCM(data_key).decrypt(headers["iv"], payload + headers["at"], b"")
        for data_key, (payload, headers) in zip(data_keys, messages, strict=True)
    ]


def to_json(message: Message) -> str:
    headers = {name: b64(value) for name, value in message[1].items()}
    return json.dumps({"p": b64(message[0]), "h": headers}, separators=(",", ":"))


def from_json(text: str) -> Message:
    parsed = json.loads(text)
    return base64.b64decode(parsed["p"]), {name: base64.b64decode(value) for name, value in parsed["h"].items()}


def to_message_pack(message: Message) -> bytes:
    """For short values. The headers' names are Ruby symbols, and `c` says that the payload is not compressed."""
    packed = b"\xcc\x80\x82\xa1p\xc4" + bytes([len(message[0])]) + message[0] + b"\xa1h\x85\xd4\0c\xc2"
    for name, value in message[1].items():
        packed += bytes([0xD3 + len(name), 0]) + name.encode() + bytes([0xD9 if name == "k" else 0xC4, len(value)])
        packed += value
    return packed

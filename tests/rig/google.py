"""A stand-in for Cloud KMS and for each way to get a token for it, after Google's API reference."""

import base64
import datetime
import json
import os
import time
from typing import Any

import jwt
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from .issuer import private_key
from .stand_in import Call, StandIn
from .util import unique

KEY = {"project": "shop", "region": "global", "key_ring": "ring", "crypto_key": "root"}
KEY_NAME = "projects/shop/locations/global/keyRings/ring/cryptoKeys/root"
SCOPE = "https://www.googleapis.com/auth/cloud-platform"
EMAIL = "coffer@shop.example"
SUBJECT_TOKEN = "a subject+token/="


def crc32c(data: bytes) -> str:
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 if crc & 1 else crc >> 1
    return str(crc ^ 0xFFFFFFFF)


assert crc32c(b"123456789") == str(0xE3069283)  # the algorithm's check value


def error(code: int, status: str) -> tuple[int, Any]:
    return code, {"error": {"code": code, "status": status}}


class Google(StandIn):
    """`changes` are laid over each reply of KMS. `tokens` are those that it accepts, each until its end."""

    def __init__(self) -> None:
        super().__init__()
        self.cipher = AESGCM(os.urandom(32))
        self.tokens: dict[str, float] = {}
        self.lifetime = 3600
        self.changes: dict[str, Any] = {}
        self.environment = {"GCE_METADATA_HOST": self.host, "CLOUDSDK_API_ENDPOINT_OVERRIDES_CLOUDKMS": self.url}

    def service_account(self, key: str = "usual") -> dict[str, Any]:
        pem = private_key(name=key).private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        names = {"type": "service_account", "client_email": EMAIL, "private_key_id": "1"}
        return names | {"private_key": pem.decode(), "token_uri": f"{self.url}/token"}

    def authorized_user(self) -> dict[str, Any]:
        names = {"type": "authorized_user", "client_id": "id", "client_secret": "s&cret", "refresh_token": "1//r"}
        return names | {"token_uri": f"{self.url}/token", "quota_project_id": "payer"}

    def external_account(self, source: dict[str, Any], impersonates: bool) -> dict[str, Any]:
        return {
            "type": "external_account",
            "audience": "//pool/federated" if impersonates else "//pool/direct",
            "subject_token_type": "urn:ietf:params:oauth:token-type:jwt",
            "token_url": f"{self.url}/token",
            "credential_source": source,
        } | ({"service_account_impersonation_url": f"{self.url}/{EMAIL}:generateAccessToken"} if impersonates else {})

    def issue(self) -> dict[str, Any]:
        token = unique("ya29")
        self.tokens[f"Bearer {token}"] = time.time() + self.lifetime
        return {"access_token": token, "expires_in": self.lifetime, "token_type": "Bearer"}

    def assertion_holds(self, assertion: str) -> bool:
        try:
            key, audience = private_key().public_key(), f"{self.url}/token"
            claims = jwt.decode(assertion, key, ["RS256"], audience=audience, issuer=EMAIL)
        except jwt.InvalidTokenError:
            return False
        return claims["scope"] == SCOPE and claims["exp"] - claims["iat"] <= 3600

    def grant(self, form: dict[str, str]) -> tuple[int, Any]:
        match form["grant_type"].removeprefix("urn:ietf:params:oauth:grant-type:"):
            case "jwt-bearer" if self.assertion_holds(form["assertion"]):
                return 200, self.issue()
            case "refresh_token" if (form["client_secret"], form["refresh_token"]) == ("s&cret", "1//r"):
                return 200, self.issue()
            case "token-exchange" if (form["subject_token"], form["scope"]) == (SUBJECT_TOKEN, SCOPE):
                return 200, self.issue() if form["audience"] == "//pool/direct" else {"access_token": "federated"}
        return 400, {"error": "invalid_grant"}

    def use_key(self, method: str, body: dict[str, str]) -> tuple[int, Any]:
        given = {name: base64.b64decode(text) for name, text in body.items() if not name.endswith("Crc32c")}
        if any(body.get(f"{name}Crc32c") != crc32c(value) for name, value in given.items()):
            return error(400, "INVALID_ARGUMENT")
        associated = given.get("additionalAuthenticatedData")
        if method == "encrypt":
            nonce = os.urandom(12)
            name, result = "ciphertext", nonce + self.cipher.encrypt(nonce, given["plaintext"], associated)
            more = {
                "name": f"{KEY_NAME}/cryptoKeyVersions/1",
                "verifiedPlaintextCrc32c": True,
                "verifiedAdditionalAuthenticatedDataCrc32c": associated is not None,
            }
        else:
            try:
                result = self.cipher.decrypt(given["ciphertext"][:12], given["ciphertext"][12:], associated)
            except InvalidTag:
                return error(400, "INVALID_ARGUMENT")
            name, more = "plaintext", {"usedPrimary": True}
        return 200, {name: base64.b64encode(result).decode(), f"{name}Crc32c": crc32c(result)} | more | self.changes

    def answer(self, call: Call) -> tuple[int, Any]:
        name, _, method = call.path.partition(":")
        if name == "/token":
            return self.grant(call.form)
        if name == "/subject" and call.headers["Metadata"] == "true":
            return 200, {"value": SUBJECT_TOKEN}
        if name == "/computeMetadata/v1/instance/service-accounts/default/token":
            return (200, self.issue()) if call.headers["Metadata-Flavor"] == "Google" else (403, "")
        if method == "generateAccessToken" and call.headers["Authorization"] == "Bearer federated":
            end = datetime.datetime.now(datetime.UTC) + datetime.timedelta(seconds=self.lifetime)
            return 200, {"accessToken": self.issue()["access_token"], "expireTime": end.isoformat()}
        if self.tokens.get(call.headers["Authorization"], 0) < time.time():
            return error(401, "UNAUTHENTICATED")
        return self.use_key(method, json.loads(call.body)) if name == f"/v1/{KEY_NAME}" else error(404, "NOT_FOUND")

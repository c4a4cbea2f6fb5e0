"""An issuer of JWTs with keys of every kind, whose web server a test can make misbehave."""

import base64
import functools
import json
import ssl
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, Self

import jwt
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from .util import unique

ALGORITHMS = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"]
CURVES = {"ES256": ec.SECP256R1, "ES384": ec.SECP384R1, "ES512": ec.SECP521R1}
DISCOVERY, KEYS = "/.well-known/openid-configuration", "/keys"
# An ordinary role that accepts what `Issuer.sign` makes.
ROLE = {"role_type": "jwt", "user_claim": "sub", "bound_audiences": ["coffer"]}


@functools.cache
def _key(kind: str, _name: str) -> Any:
    if kind == "RSA":
        return rsa.generate_private_key(65537, 2048)
    return ec.generate_private_key(CURVES[kind]()) if kind in CURVES else ed25519.Ed25519PrivateKey.generate()


def private_key(algorithm: str = "RS256", name: str = "usual") -> Any:
    """The same key for the same name and kind of algorithm."""
    return _key("RSA" if algorithm[1] == "S" and algorithm not in CURVES else algorithm, name)


def public_pem(key: Any) -> str:
    return (
        key.public_key()
        .public_bytes(serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
        .decode()
    )


def encode(part: Any) -> str:
    raw = part if isinstance(part, bytes) else json.dumps(part).encode()
    return base64.urlsafe_b64encode(raw).rstrip(b"=").decode()


def signed(header: dict[str, Any], payload: Any, algorithm: str = "RS256", name: str = "usual") -> str:
    """A token with exactly this header and payload, however wrong they are."""
    text = f"{encode(header)}.{encode(payload)}"
    return f"{text}.{encode(jwt.get_algorithm_by_name(algorithm).sign(text.encode(), private_key(algorithm, name)))}"


class Issuer:
    def __init__(self, certificate: tuple[Path, Path] | None = None):
        self.http = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.http.issuer = self  # type: ignore[attr-defined]
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*certificate)
            self.http.socket = context.wrap_socket(self.http.socket, server_side=True)
        # A path of its own, or a server could take it for an earlier issuer that had the same port.
        self.prefix = f"/{unique('issuer')}"
        self.url = f"{'https' if certificate else 'http'}://127.0.0.1:{self.http.server_port}{self.prefix}"
        self.jwks: list[dict[str, Any]] = []
        # By path: an object to send as JSON, bytes, a status, or a URL to redirect to.
        self.pages: dict[str, Any] = {
            DISCOVERY: {"issuer": self.url, "jwks_uri": self.url + KEYS},
            KEYS: {"keys": self.jwks},
        }
        self.requests: list[str] = []
        self.answering = threading.Event()
        self.answering.set()
        self.publish()

    def __enter__(self) -> Self:
        threading.Thread(target=self.http.serve_forever, args=(0.005,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.answering.set()
        self.http.shutdown()
        self.http.server_close()

    def publish(self, algorithm: str = "RS256", name: str = "usual", **members: Any) -> None:
        jwk = jwt.get_algorithm_by_name(algorithm).to_jwk(private_key(algorithm, name).public_key(), as_dict=True)
        self.jwks.append(jwk | {"kid": name} | members)

    def claims(self, **claims: Any) -> dict[str, Any]:
        """A claim given as `...` is left out."""
        now = int(time.time())
        usual = {"iss": self.url, "aud": "coffer", "sub": "someone", "iat": now, "exp": now + 600}
        return {name: value for name, value in (usual | claims).items() if value is not ...}

    def sign(self, algorithm: str = "RS256", name: str = "usual", /, **claims: Any) -> str:
        return signed({"alg": algorithm, "kid": name}, self.claims(**claims), algorithm, name)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        issuer = self.server.issuer  # type: ignore[attr-defined]
        path = self.path.replace(issuer.prefix, "", 1)
        issuer.requests.append(path)
        issuer.answering.wait()
        page = issuer.pages.get(path, 404)
        content = page if isinstance(page, bytes) else json.dumps(page).encode()
        self.send_response(page if isinstance(page, int) else 302 if isinstance(page, str) else 200)
        if isinstance(page, str):
            self.send_header("Location", page)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_: Any) -> None:
        pass

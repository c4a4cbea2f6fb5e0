"""Values for the fields of an OpenAPI document: fitting ones, so that requests get far, and odd ones."""

import base64
import json
import random
import re
from pathlib import Path
from typing import Any

from .issuer import private_key, public_pem
from .util import free_port
from .workflow import step, workflow

SECRET = "mArKeR7f3a9c"
ENCODED_SECRET = base64.b64encode(SECRET.encode()).decode()
# What is sent in these fields must never come back in an error.
CONFIDENTIAL = re.compile(
    r"(password|token|secret_id|jwt|plaintext|input|ciphertext|backup|otp|key|unlock_key|oidc_client_secret)"
)
# These fields get no value but those of `Values.places`, so that the server is never sent anywhere else.
NAMES_A_PLACE = re.compile(r"(.*_)?(url|uri|uris|address|endpoint|host|file|file_path|lib)")

# None of these is a host, a URL or a file, or a kind of audit device or key service that has a default one.
ODD_TEXTS = [
    *["", " ", "b", "A", "root", "default", "*", "+", "/", "a/", "a//b", "..", ",", "=", "%", "%s%n", "{{", "'", "\\"],
    *["\0", "a\r\nb", "\u202e", "İ", "😀", "\ud800", "a" * 600, "a/" * 200, "YQ==", "vault:v1:", "vault:v-1:YQ=="],
    *["0", "-1", "1.5", "1s", "-1h", "2562047h", "9999999999d", "9223372036854775807", "9999-12-31T23:59:59Z", "{}"],
]
ODD_NUMBERS = [0, 1, 2, 3, -1, 32, 255, 256, 1000, 2**31 - 1, 2**31, 2**32, 9223372036, 2**63 - 1, -(2**63), 2**64]
ODD_SHAPES = [None, True, False, 0.5, 1e308, [], [None], [[1]], [{}], {}, {"": None}, {"a": {"b": []}}]
# By a pattern for a path, up to the name of one of its parameters.
SEGMENTS = {
    r"namespaces/.*(path|name)$": ["child"],
    r"(sign|verify|transit/keys)/name$": ["signer", "a"],
    r"sys/(mounts|auth|audit)/path$": ["a", "b"],
    r"export/type$": ["encryption-key", "hmac-key", "public-key"],
    r"plaintext$": ["plaintext", "wrapped"],
    r"urlalgorithm$": ["sha2-256", "sha2-512"],
    r"(term|version|urlbytes)$": ["1"],
    r"random/source$": ["platform"],
    r"leases/.*prefix$": ["auth/approle/login"],
    r"/key$": ["a"],
}
USUAL: dict[str, list[Any]] = {
    "string": ["a", "a", ""],
    "duration": ["1h", "48h"],
    "boolean": [True, False],
    "integer": [1, 1, 0],
    "array": [["a"], []],
    "object": [{"k": "v"}],
}
POLICY = 'path "a/*" { capabilities = ["read"] }'


def _fitting(audit_file: str) -> dict[str, list[Any]]:
    """By a pattern for the field's name."""
    pem = public_pem(private_key("ES256"))
    return {
        r"(.*_)?(policies|policies_glob|roles|audiences|aliases)": [["a"]],
        r".*(cidrs|cidr_list)": [["127.0.0.0/8"]],
        r".*(ttl|period|lifetime)": ["1h", "48h"],
        r"policy|rules": [POLICY],
        r"type": [
            "kv",
            "kv-v2",
            "transit",
            "approle",
            "jwt",
            "file",
            "batch",
            "external",
            "hmac",
            "ed25519",
            "ecdsa-p256",
        ],
        r"token_type": ["service", "batch", "default-batch"],
        r"plaintext|input|(destination_)?(context|associated_data)": [ENCODED_SECRET],
        r"(url|hash_)?algorithm": ["sha2-256", "sha2-512", "none"],
        r"format": ["hex", "base64", "prometheus"],
        r"public_key|peer_public_key": [pem],
        r"jwt_validation_pubkeys": [[pem]],
        r"jwt_supported_algs": [["ES256"]],
        r"role_type": ["jwt"],
        r"(user|groups)_claim": ["sub"],
        r"cel_program": [{"expression": "pb.Auth{policies: ['a']}"}],
        r"data": [{"k": SECRET}],
        r"(custom_)?meta(data)?|bound_claims|claim_mappings": [{"k": "v"}],
        r"options": [{"version": "2"}, {"cas": 1}, {"file_path": audit_file}],
        r"config": [{"default_lease_ttl": "1h", "listing_visibility": "unauth"}],
        r"versions": [[1, 2]],
        r"batch_input": [[{"plaintext": ENCODED_SECRET, "input": ENCODED_SECRET, "reference": "a"}]],
        r"requests": [[{"operation": "read", "path": "kv2/data/a"}, {"operation": "delete", "path": "kv1/b"}]],
        r"workflow": [workflow(step("read", "kv2/data/a"))],
        r"operation": ["read", "list"],
        r"paths?|from|to|mount": ["a", "kv2/data/a"],
        r"seal": ['seal "shamir" { shares = 1, threshold = 1 }'],
        r"plugin": ["transit"],
        r"plugin_name": ["postgresql-database-plugin"],
        r"(secret|recovery)_(shares|threshold)": [1, 3],
        r".*code": [200],
        r"rate": [1000],
        r"cell": [2],
        r"bits|key_size|(url)?bytes": [32, 256],
    }


class Values:
    def __init__(self, seed: int, folder: Path):
        self.chance = random.Random(seed)
        closed = f"127.0.0.1:{free_port()}"
        self.places = {
            "url": [f"http://{closed}", f"https://{closed}/a%00"],
            "connection_url": [f"postgres://{{{{username}}}}:{{{{password}}}}@{closed}/a"],
            "file_path": [str(folder / "audit.log")],
        }
        self.fitting = _fitting(self.place("file_path"))
        self.learnt: dict[str, list[Any]] = {}  # ids, tokens and ciphertexts that exist, by the field's name

    def place(self, name: str) -> str:
        return self.chance.choice(self.places.get(name, self.places["url"]))

    def odd(self) -> Any:
        return self.chance.choice(self.chance.choice([ODD_TEXTS, ODD_TEXTS, ODD_NUMBERS, ODD_SHAPES]))

    def spoilt(self, value: Any) -> Any:
        """The value with one part changed."""
        if isinstance(value, dict) and value:
            key = self.chance.choice(sorted(value))
            return value if NAMES_A_PLACE.fullmatch(key) else value | {key: self.spoilt(value[key])}
        if isinstance(value, list) and value:
            return [*value[1:], self.spoilt(value[0])]
        if isinstance(value, str) and self.chance.random() < 0.5:
            return value[: self.chance.randrange(len(value) + 1)] + self.chance.choice(ODD_TEXTS)
        return self.odd()

    def fit(self, name: str, schema: dict[str, Any]) -> Any:
        if NAMES_A_PLACE.fullmatch(name):
            return self.place(name)
        kind = schema.get("format") if schema.get("format") == "duration" else schema.get("type", "string")
        known = self.learnt.get(name) or next((v for k, v in self.fitting.items() if re.fullmatch(k, name)), [])
        typed = [it for it in known if "type" not in schema or isinstance(it, type(USUAL[kind][0]))]
        return self.chance.choice(typed or USUAL[kind])

    def misfit(self, name: str, schema: dict[str, Any]) -> Any:
        if NAMES_A_PLACE.fullmatch(name):
            return self.place(name)
        if CONFIDENTIAL.fullmatch(name) and self.chance.random() < 0.5:
            return self.chance.choice([SECRET, [SECRET], {"k": SECRET}, f"vault:v1:{SECRET}"])
        if schema.get("type") == "integer" or schema.get("format") == "duration":
            return self.chance.choice([*ODD_NUMBERS, self.odd()])
        return self.spoilt(self.fit(name, schema))

    def segment(self, route: str, name: str) -> str:
        """A part of a path. Paths are logged, so it holds no secret."""
        start = route[: route.index(f"{{{name}}}")] + name
        known = next((choices for pattern, choices in SEGMENTS.items() if re.search(pattern, start)), None)
        return self.chance.choice(known or self.learnt.get(name) or ["a"])

    def odd_segment(self) -> str:
        value = self.odd()
        return value if isinstance(value, str) else json.dumps(value)

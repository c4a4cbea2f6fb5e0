"""Policies and tokens for tests, through a `Client` or a `Twin`."""

import json
from typing import Any

from .util import unique

EVERYTHING = "create read update patch delete list scan"


def rule(path: str, capabilities: str = "", **keys: Any) -> dict[str, Any]:
    return {path: {"capabilities": capabilities.split(), **keys}}


def policy(*rules: dict[str, Any]) -> str:
    """The JSON text of rules whose paths differ."""
    return json.dumps({"path": {path: body for one in rules for path, body in one.items()}})


def holder(admin: Any, *texts: str, default: bool = False) -> Any:
    """`admin` with a new token, which has one new policy for each text."""
    send = getattr(admin, "prepare", None) or admin.ok
    names = [unique("policy") for _ in texts]
    for name, text in zip(names, texts, strict=True):
        send("POST", f"sys/policies/acl/{name}", {"policy": text})
    made = send("POST", "auth/token/create", {"policies": names, "no_default_policy": not default})
    return admin.with_token(made["auth"]["client_token"])

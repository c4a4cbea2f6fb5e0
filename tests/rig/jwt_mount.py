"""A JWT login method at `auth/jwt`, with a role named `r` of each kind as a test writes them."""

from typing import Any

import requests

from .client import Client, errors, inline_login
from .issuer import ROLE


class JwtMount:
    def __init__(self, admin: Client, **config: Any):
        self.admin, self.stranger = admin, admin.with_token("")
        admin.write("sys/auth/jwt", type="jwt")
        if config:
            admin.write("auth/jwt/config", **config)
        self.role()

    def role(self, **fields: Any) -> None:
        self.admin.ok("DELETE", "auth/jwt/role/r")
        self.admin.write("auth/jwt/role/r", **(ROLE | fields))

    def cel_role(self, expression: str, variables: dict[str, str] | None = None, **fields: Any) -> None:
        listed = [{"name": name, "expression": text} for name, text in (variables or {}).items()]
        self.admin.write("auth/jwt/cel/role/r", cel_program={"variables": listed, "expression": expression}, **fields)

    def attempt(self, token: str, route: str = "login") -> requests.Response:
        return self.stranger.call("POST", f"auth/jwt/{route}", {"role": "r", "jwt": token})

    def login(self, token: str, route: str = "login") -> dict[str, Any]:
        reply = self.attempt(token, route)
        assert reply.status_code == 200, reply.text
        return reply.json()["auth"]

    def refusal(self, token: str, route: str = "login") -> str:
        reply = self.attempt(token, route)
        assert reply.status_code == 400, reply.text
        return errors(reply)

    def inline(self, token: str, route: str = "login") -> Client:
        path = f"{self.admin.namespace}/auth/jwt/{route}"
        return self.stranger.inside("").using(inline_login(path, "r", token))

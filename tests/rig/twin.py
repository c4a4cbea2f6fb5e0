"""A client that sends each request to Coffer and to OpenBao, and fails unless they answer alike."""

import base64
import re
from collections.abc import Sequence
from functools import partialmethod
from typing import Any

from . import coverage
from .client import Client
from .compare import Counterparts, covers, outline
from .compatibility import listed_differences, set_aside
from .server import Server
from .util import unique, wait_for

INLINE_PARAMETER = "x-vault-inline-auth-parameter-"


class Answer(dict[str, Any]):
    """Coffer's body. Tokens and ids taken from it can go into later requests: OpenBao is sent its own."""

    def __init__(self, tree: dict[str, Any]):
        super().__init__(tree)
        self.status: int = self.pop("status")
        self.headers: dict[str, str] = self.pop("headers")


class Twin:
    def __init__(self, ours: Server, theirs: Server, known: Counterparts, client: Client | None = None):
        self.servers, self.known = (ours, theirs), known
        self.client = client or ours.client()

    @classmethod
    def as_root(cls, ours: Server, theirs: Server) -> "Twin":
        """For two initialised servers."""
        known = Counterparts()
        known.pair("root_token", ours.root_token, theirs.root_token)
        for pair in zip(ours.shares, theirs.shares, strict=True):
            known.pair("share", *pair)
        return cls(ours, theirs, known, ours.root())

    @property
    def namespace(self) -> str:
        return self.client.namespace

    def using(self, headers: dict[str, str]) -> "Twin":
        """An empty value takes a header away."""
        return Twin(*self.servers, self.known, self.client.using(headers))

    def with_token(self, token: str) -> "Twin":
        return self.using({"X-Vault-Token": token})

    def inside(self, namespace: str) -> "Twin":
        return self.using({"X-Vault-Namespace": namespace})

    def new_namespace(self, name: str = "") -> "Twin":
        name = name or unique("ns")
        self.prepare("POST", f"sys/namespaces/{name}")
        return self.inside(f"{self.namespace}/{name}".lstrip("/"))

    def prepare(self, method: str, path: str, body: Any = None) -> Answer:
        """Sets the scene: both servers must succeed, and the replies are not compared."""
        ours, theirs = self.send(method, path, body)
        assert ours["status"] < 300, f"{method} {path}: Coffer answers {ours}"
        assert theirs["status"] < 300, f"{method} {path}: OpenBao answers {theirs}"
        self.known.compare(ours, theirs, [])
        return Answer(ours)

    def call(
        self, method: str, path: str, body: Any = None, differs: Sequence[str] = (), varies: Sequence[str] = ()
    ) -> Answer:
        """`differs` is ids from docs/compatibility.md and the members that differ. `varies` is members of chance."""
        __tracebackhide__ = True
        ours, theirs = self.send(method, path, body)
        coverage.note_comparison(self.client.url + self.namespace, method, path)
        found = self.known.compare(ours, theirs, list(varies))
        members = [word for word in differs if word not in listed_differences()]
        faults = [
            f"{member}: Coffer {one!r}, OpenBao {other!r}"
            for member, (one, other) in found.items()
            if not any(covers(pattern, member) for pattern in members)
        ]
        if differs and (differs[0] in members or not members):
            faults.append(f"`differs` takes an id from docs/compatibility.md and then members, not {differs}")
        faults += [
            f"docs/compatibility.md does not list {pattern} as a matter of chance"
            for pattern in varies
            if not set(re.split(r"[.*/]", pattern)) & set_aside()["chance"]
        ]
        if self.servers[0].binary != self.servers[1].binary:
            faults += [f"{name} does not differ" for name in members if not any(covers(name, it) for it in found)]
        if faults:
            raise AssertionError("\n  ".join([f"{method} {path} {'' if body is None else body!s:.300}", *faults]))
        return Answer(ours)

    get = partialmethod(call, "GET")
    post = partialmethod(call, "POST")
    put = partialmethod(call, "PUT")
    delete = partialmethod(call, "DELETE")
    scan = partialmethod(call, "SCAN")

    def patch(self, path: str, body: Any = None, **options: Sequence[str]) -> Answer:
        __tracebackhide__ = True
        return self.using({"Content-Type": "application/merge-patch+json"}).call("PATCH", path, body, **options)

    def send(self, method: str, path: str, body: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        headers = {name: self.their_header(name, value) for name, value in self.client.headers.items()}
        their_client = Client(self.servers[1].url, self.servers[1].ca, headers, self.client.http)
        ours = self.client.call(method, path, body)
        theirs = their_client.call(method, self.known.translate(path), self.their_body(body))
        if ours.ok and method in ("POST", "PUT"):
            coverage.note_mount(self.client.url + self.namespace, path, body)
        return outline(ours), outline(theirs)

    def their_body(self, body: Any) -> Any:
        if isinstance(body, bytes):
            return self.known.translate(body.decode("latin-1")).encode("latin-1")
        if isinstance(body, dict):
            return {self.their_body(key): self.their_body(value) for key, value in body.items()}
        if isinstance(body, list | tuple):
            return [self.their_body(item) for item in body]
        if not isinstance(body, str):
            return body
        self.known.sent.add(body)
        return self.known.translate(body)

    def their_header(self, name: str, value: str) -> str:
        if not name.lower().startswith(INLINE_PARAMETER):
            return self.known.translate(value)
        try:
            parameter = base64.urlsafe_b64decode(value + "==")
        except ValueError:
            return value
        translated = self.their_body(parameter)
        return value if translated == parameter else base64.urlsafe_b64encode(translated).rstrip(b"=").decode()

    list = partialmethod(call, "LIST")  # last, since it hides the type in annotations


def await_version_2(twin: Twin) -> None:
    """OpenBao upgrades the mount `kv` in the background, even if it is new."""
    theirs = twin.servers[1].root().inside(twin.namespace)
    wait_for("the upgrade", lambda: theirs.status("GET", "kv/config") == 200)

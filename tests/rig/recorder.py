"""Runs differential scenarios against one server, so that they fill it, and notes the reads that they send."""

import ast
import contextlib
import inspect
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partialmethod
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from .client import Client
from .compare import Counterparts, outline
from .server import Server
from .twin import Answer, Twin

READS = "GET", "LIST", "SCAN"
# Two only mark what they delete, which is worth having in the store. The third frees a secret id for another use.
DELETIONS_TO_SEND = re.compile(r"/data/|/soft-delete$|/destroy")
LIFETIME = re.compile(r"ttl$|period$")


class Read(NamedTuple):
    method: str
    path: str
    headers: tuple[tuple[str, str], ...]

    def send(self, client: Client) -> dict[str, Any]:
        return outline(client.using(dict(self.headers)).call(self.method, self.path))


@dataclass
class Declared:
    """The scenario that sent a read, and all that it passed with it as `differs` and as `varies`."""

    scenario: str
    differs: set[str] = field(default_factory=set)
    varies: set[str] = field(default_factory=set)


@dataclass
class Recording:
    scenario: str = ""
    reads: dict[Read, Declared] = field(default_factory=dict)
    shares: dict[str, list[str]] = field(default_factory=dict)  # by the path of a namespace with a seal
    withheld: set[tuple[str, str]] = field(default_factory=set)  # deletions, by namespace and path


def lengthened(body: Any) -> Any:
    """With lifetimes a hundred times as long, so that what a scenario makes lasts until it is read again."""
    if not isinstance(body, dict):
        return body
    return {name: it * 100 if type(it) is int and LIFETIME.search(name) else it for name, it in body.items()}


class Recorder(Twin):
    """Compares nothing. Outside the root namespace, which all scenarios share, it leaves out revocations, and withholds
    a deletion until the same path is written again."""

    def __init__(self, server: Server, recording: Recording, client: Client):
        super().__init__(server, server, Counterparts(), client)
        self.recording = recording

    def using(self, headers: dict[str, str]) -> "Recorder":
        return Recorder(self.servers[0], self.recording, self.client.using(headers))

    def call(
        self, method: str, path: str, body: Any = None, differs: Sequence[str] = (), varies: Sequence[str] = ()
    ) -> Answer:
        if method in READS:
            read = Read(method, path, tuple(sorted(self.client.headers.items())))
            declared = self.recording.reads.setdefault(read, Declared(self.recording.scenario))
            declared.differs.update(differs)
            declared.varies.update(varies)
        return Answer(self.send(method, path, body)[0])

    def send(self, method: str, path: str, body: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        if self.namespace and method not in READS and self.withholds(method, path):
            reply = {"status": 204, "headers": {}}
        else:
            reply = outline(self.client.call(method, path, lengthened(body)))
        if path.startswith("sys/namespaces/") and (shares := (reply.get("data") or {}).get("key_shares")):
            self.recording.shares[reply["data"]["path"].rstrip("/")] = shares
        return reply, reply

    def withholds(self, method: str, path: str) -> bool:
        place = self.namespace, path
        if method == "DELETE" and not DELETIONS_TO_SEND.search(path):
            self.recording.withheld.add(place)
            return True
        if place in self.recording.withheld:
            self.recording.withheld.remove(place)
            self.client.call("DELETE", path)
        return "/revoke" in path

    get = partialmethod(call, "GET")
    post = partialmethod(call, "POST")
    put = partialmethod(call, "PUT")
    delete = partialmethod(call, "DELETE")
    scan = partialmethod(call, "SCAN")
    list = partialmethod(call, "LIST")


class WithoutAssertions(ast.NodeTransformer):
    def visit_Assert(self, node: ast.Assert) -> ast.stmt:
        attempt = ast.parse("try: pass\nexcept KeyError: pass").body[0]
        attempt.body = [ast.copy_location(ast.Expr(node.test), node)]
        return attempt


def load(file: Path) -> ModuleType:
    """A module of scenarios. Their assertions are about Coffer, so each sends its requests but judges nothing."""
    module = ModuleType(file.stem)
    module.__file__ = str(file)
    exec(compile(WithoutAssertions().visit(ast.parse(file.read_text())), file, "exec"), vars(module))
    return module


def cases(scenario: Callable[..., None]) -> Iterator[dict[str, Any]]:
    """The arguments that its `parametrize` marks give it."""
    choices = []
    for mark in getattr(scenario, "pytestmark", []):
        if mark.name == "parametrize":
            names, rows = mark.args
            choices.append([{names: row} if isinstance(names, str) else zip(names, row, strict=True) for row in rows])
    for choice in itertools.product(*([dict(row) for row in rows] for rows in choices)):
        yield {name: value for row in choice for name, value in row.items()}


def module_fixture(module: ModuleType, name: str) -> Callable[..., Any] | None:
    return getattr(getattr(module, name, None), "__wrapped__", None)


def needs(module: ModuleType, function: Callable[..., Any]) -> set[str]:
    """The names of its arguments, and of those of the module's fixtures among them."""
    found, waiting = set(), list(inspect.signature(function).parameters)
    while waiting:
        found.add(name := waiting.pop())
        if fixture := module_fixture(module, name):
            waiting += inspect.signature(fixture).parameters.keys() - found
    return found


def run(module: ModuleType, scenario: Callable[..., None], given: dict[str, Any]) -> None:
    """Calls it as pytest would, with the given values and the module's fixtures, which may override them."""
    made: dict[str, Any] = {}

    def call(function: Callable[..., Any], overridden: str = "") -> Any:
        names = inspect.signature(function).parameters
        return function(**{name: given[name] if name == overridden else value(name) for name in names})

    def value(name: str) -> Any:
        if name not in made:
            fixture = module_fixture(module, name)
            if not fixture or (name in given and name not in inspect.signature(fixture).parameters):
                made[name] = given[name]
            elif inspect.isgeneratorfunction(fixture):
                steps = call(fixture, name)
                made[name] = next(steps)
                teardown.callback(next, steps, None)
            else:
                made[name] = call(fixture, name)
        return made[name]

    with contextlib.ExitStack() as teardown:
        call(scenario)

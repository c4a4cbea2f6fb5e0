"""Compares a reply of Coffer's with one of OpenBao's.

It sets aside only what docs/compatibility.md lists under "What the comparisons set aside"."""

import json
import re
from collections.abc import Iterator
from datetime import datetime
from email.utils import parsedate_to_datetime
from fnmatch import fnmatchcase
from typing import Any

import requests

ABSENT = "<absent>"
# Members whose strings each server makes up.
GENERATED = {
    "accessor", "canonical_id", "client_token", "cluster_id", "cluster_name", "entity_id", "id", "key_shares",
    "keys_base64",
    "lease_id", "mount_accessor", "namespace_id", "nonce", "recovery_keys", "recovery_keys_base64", "request_id",
    "role_id", "root_token", "secret_id", "secret_id_accessor", "token", "uuid", "wrapped_accessor",
}  # fmt: skip
# Members that count seconds by the clock, and how far apart two servers may be.
CLOCKED = {"ttl": 5, "lease_duration": 5, "creation_time": 30, "server_time_utc": 30}
TIME_TOLERANCE = 30
IGNORED_HEADERS = {"connection", "content-length", "transfer-encoding"}

UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
TOKEN = re.compile(r"[sb]\.[\w.-]{24,}")
TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)")
LABEL = re.compile(r"<\w+ #\d+>")
WRAPPED_ERROR = re.compile(r"\d+ errors? occurred:\n")

Differences = dict[str, tuple[Any, Any]]


def outline(reply: requests.Response) -> dict[str, Any]:
    """The reply as one tree: `status`, `headers`, and the body's members, or `body` if it is no JSON object."""
    headers = {name.lower(): value for name, value in reply.headers.items() if name.lower() not in IGNORED_HEADERS}
    if "date" in headers:
        headers["date"] = parsedate_to_datetime(headers["date"]).isoformat()
    try:
        body = reply.json()
    except ValueError:
        body = reply.text
    if not isinstance(body, dict) or body.keys() & {"status", "headers"}:
        body = {"body": body} if body != "" else {}
    return {"status": reply.status_code, "headers": headers} | body


def is_wrapped(reply: dict[str, Any]) -> bool:
    return WRAPPED_ERROR.match(reply["errors"][0]) is not None


def covers(pattern: str, member: str) -> bool:
    """`data.keys` covers itself and all below it, and `*` stands for anything. `body` covers the whole body."""
    if pattern == "body":
        return member.split(".")[0] not in ("status", "headers")
    return fnmatchcase(member, pattern) or fnmatchcase(member, f"{pattern}.*")


def replace_all(text: str, replacements: dict[str, str]) -> str:
    found = sorted((old for old in replacements if old in text), key=len, reverse=True)
    if not found:
        return text
    pattern = rf"(?<![A-Za-z0-9])({'|'.join(map(re.escape, found))})(?![A-Za-z0-9])"
    return re.sub(pattern, lambda match: replacements[match[0]], text)


def leaves(ours: Any, theirs: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any, Any]]:
    """Walks two trees side by side, as deep as they have the same form."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        for key in sorted(ours.keys() | theirs.keys()):
            yield from leaves(ours.get(key, ABSENT), theirs.get(key, ABSENT), (*path, key))
    elif isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs):
        for index, pair in enumerate(zip(ours, theirs, strict=True)):
            yield from leaves(*pair, (*path, str(index)))
    else:
        yield path, ours, theirs


def member_name(path: tuple[str, ...]) -> str:
    return next(part for part in reversed(path) if not part.isdigit())


def shape(value: Any) -> Any:
    """What two made-up values must still share."""
    if not isinstance(value, str):
        return type(value)
    if value in ("", ABSENT, "root"):
        return value
    return "uuid" if UUID.fullmatch(value) else value[:2] if TOKEN.fullmatch(value) else str


def agree(name: str, ours: Any, theirs: Any) -> bool:
    if type(ours) is not type(theirs):
        return False
    if isinstance(ours, str) and TIME.fullmatch(ours) and TIME.fullmatch(theirs):
        return abs((datetime.fromisoformat(ours) - datetime.fromisoformat(theirs)).total_seconds()) <= TIME_TOLERANCE
    if name in CLOCKED and type(ours) is int and ours > 0 and theirs > 0:
        return abs(ours - theirs) <= CLOCKED[name]
    return ours == theirs


class Counterparts:
    """Which of OpenBao's made-up values stands for which of Coffer's. Once paired, two values must appear together."""

    def __init__(self) -> None:
        self.theirs: dict[str, str] = {}
        self.sent: set[str] = set()  # what a client has chosen is not made up
        self.labels: tuple[dict[str, str], dict[str, str]] = ({}, {})

    def pair(self, name: str, ours: str, theirs: str) -> None:
        if ours != theirs and ours not in self.labels[0] and theirs not in self.labels[1]:
            self.theirs[ours] = theirs
            self.labels[0][ours] = self.labels[1][theirs] = f"<{name} #{len(self.theirs)}>"

    def translate(self, text: str) -> str:
        return replace_all(text, self.theirs)

    def compare(self, ours: dict[str, Any], theirs: dict[str, Any], varies: list[str]) -> Differences:
        """The members of two outlines that differ, by dotted path."""

        def excused(path: tuple[str, ...], one: Any, other: Any) -> bool:
            return shape(one) == shape(other) and any(covers(pattern, ".".join(path)) for pattern in varies)

        for path, one, other in leaves(ours, theirs):
            if not isinstance(one, str) or shape(one) != shape(other):
                continue
            if (member_name(path) in GENERATED and not {one, other} & self.sent) or excused(path, one, other):
                self.pair(re.sub(r"\W", "_", member_name(path)), one, other)
        found = {
            ".".join(path): (one, other)
            for path, one, other in leaves(self.masked(ours, 0), self.masked(theirs, 1))
            if not agree(member_name(path), one, other) and not excused(path, one, other)
        }
        # A member of its own, so that other words do not excuse another form.
        if ours.get("errors") and theirs.get("errors") and is_wrapped(ours) != is_wrapped(theirs):
            found["wrapper"] = (ours["errors"], theirs["errors"])
        return found

    def masked(self, value: Any, side: int) -> Any:
        if isinstance(value, str):
            return replace_all(value, self.labels[side])
        if isinstance(value, dict):
            return {replace_all(key, self.labels[side]): self.masked(item, side) for key, item in value.items()}
        if not isinstance(value, list):
            return value
        # The order of made-up values is made up too.
        items = [self.masked(item, side) for item in value]
        return sorted(items, key=lambda item: sorted(LABEL.findall(json.dumps(item))))

"""Makes a sample on each storage: `cd tests && python -m stored.make ../build/coffer NAME`."""

import argparse
import contextlib
import json
import shutil
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from rig import postgres as pg
from rig.cells import Gate, command, introduce
from rig.clock import run_clock_backwards
from rig.database import Database
from rig.google import Google
from rig.hsm import Hsm
from rig.server import Server
from rig.stand_in import StandIn
from rig.util import wait_for

from . import contents, under_way
from .inventory import Inventory, known_kinds
from .sample import (
    EXPORT_SECRET,
    SAMPLES,
    SEALS,
    configure,
    lmdb_rows,
    postgresql_dump,
    postgresql_rows,
    spooling_device,
)
from .script import Script

# The samples of make_taken_over.py hold these.
TAKEN_OVER_KINDS = {"tokens accessors/<accessor>", "system skipped/<hash>"}


def initialise(server: Server, script: Script) -> None:
    counts = {"secret_shares": 3, "secret_threshold": 2, "recovery_shares": 3, "recovery_threshold": 2}
    reply = server.start().client().ok("PUT", "sys/init", counts)
    server.root_token = reply["root_token"]
    server.await_health(200)
    script.facts |= {name: reply[name] for name in ("root_token", "keys_base64", "recovery_keys_base64")}


def fill(server: Server, other: Server, gate: Gate, database: Database, script: Script) -> list[dict[str, Any]]:
    """Returns the requests to end with."""
    root = server.root()
    under_way.lose_children(root)
    org = root.new_namespace("org_1")
    contents.settings(root, script)
    contents.kv(org, script)
    contents.namespaces(root, org, script)
    for add in (contents.policies, contents.tokens, contents.approle, contents.jwt_and_identity, contents.transit):
        add(org, script)
    contents.sealable_namespaces(root, script)
    lease_holder = contents.databases(root.new_namespace("org_2"), database, script)
    unindexed = under_way.unindexed_namespace(root, other.root())
    last = under_way.last_requests(root, unindexed, lease_holder, script)
    under_way.reencryption(root, script)
    under_way.transfers(server, other, gate, script)
    return last


def end(server: Server, last: list[dict[str, Any]], rows: Callable[[], dict[bytes, bytes]], script: Script) -> None:
    """While the clock runs backwards, a task that is due at the moment when it is made never comes due."""
    server.stop()  # stores the counts of transit's uses
    run_clock_backwards(server)
    root = server.start().await_health(200).root()
    assert root.status("POST", "auth/token/tidy") == 202
    wait_for("a first step of tidying", lambda: "task token-lost-children" in Inventory(rows()).kinds())
    under_way.share_collections(root, script)
    script.fill_in(root)
    root.write("sys/transaction", requests=last)
    server.kill()


def make_once(binary: str, out: Path, postgres: pg.Postgres) -> set[str]:
    """Returns the kinds of row that it lacks."""
    script, is_lmdb, name = Script(), out.name == "lmdb", postgres.new_database()
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        server, other = Server(binary, folder / "1"), Server(binary, folder / "2")
        for it in (server, other):
            stack.callback(it.kill)
        if not is_lmdb:
            server.config["storage"] = postgres.storage(name, ha_lease_duration="60s")
        introduce({1: [configure(server, stack.enter_context(Google()), Hsm(folder), *SEALS)], 2: [other]})
        gate = stack.enter_context(Gate(other))
        server.config["cell"]["2"]["address"] = gate.url
        other.start().initialise()
        initialise(server, script)
        rows = partial(lmdb_rows, server.folder / "data") if is_lmdb else partial(postgresql_rows, postgres, name)
        end(server, fill(server, other, gate, Database(postgres), script), rows, script)
        inventory = Inventory(rows())
        if is_lmdb:
            shutil.copy(server.folder / "data/data.mdb", out)
        else:
            (out / "dump.sql").write_text(postgresql_dump(postgres, name))
    facts = script.facts | {"made_at": int(time.time()), "questions": script.questions}
    (out / "facts.json").write_text(json.dumps(facts, indent=1) + "\n")
    assert not inventory.undocumented(), inventory.undocumented()
    return known_kinds() - TAKEN_OVER_KINDS - inventory.kinds() - ({"system leader"} if is_lmdb else set())


def make_store(binary: str, out: Path, postgres: pg.Postgres) -> None:
    """The kill races with the tasks that are always due, so it may take another attempt."""
    for _ in range(5):
        out.mkdir(parents=True)
        if not (missing := make_once(binary, out, postgres)):
            return
        shutil.rmtree(out)
        if not all(kind.startswith("task ") for kind in missing):
            break
    raise SystemExit(f"the store lacks {sorted(missing)}")


def make_exports(server: Server, out: Path) -> dict[str, str]:
    (server.folder / "secret").write_text(EXPORT_SECRET)
    values = {}
    for kind in ("key", "passphrase"):
        values[kind] = contents.small_tree(server.root(), kind).read("kv/a")["value"]
        command(server, "export", f"-{kind}-file={server.folder / 'secret'}", kind, out / f"{kind}.export")
    return values


def make_spool(server: Server, out: Path) -> list[tuple[str, str]]:
    """Entries that were delivered, then some in two segments that were not. Returns the type and id of those."""
    with StandIn() as receiver:
        server.config["audit"] = [spooling_device(receiver.url, out)]
        receiver.forced = 200, ""
        server.restart().root().read("sys/mounts")
        wait_for("two entries", lambda: len(receiver.calls) >= 2)
        server.stop()
        receiver.forced = 503, ""
        ids = [server.restart().root().ok("GET", "sys/mounts")["request_id"] for _ in range(2)]
        server.stop()
    return [(kind, it) for it in ids for kind in ("request", "response")]


def make_files(binary: str, out: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, Server(binary, Path(folder)) as server:
        server.initialise()
        facts = {"exported": make_exports(server, out), "spooled": make_spool(server, out / "spool")}
    (out / "files.json").write_text(json.dumps(facts, indent=1) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("name", help="the format's version and a letter, such as 1c")
    arguments = parser.parse_args()
    binary, out = str(Path(arguments.binary).resolve()), SAMPLES / arguments.name
    with pg.Postgres() as postgres:
        for storage in ("lmdb", "postgresql"):
            make_store(binary, out / storage, postgres)
    make_files(binary, out)


if __name__ == "__main__":
    main()

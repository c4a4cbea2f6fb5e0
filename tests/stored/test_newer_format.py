"""A store of a newer format is refused, and nothing in it changes, whatever else that format has changed."""

import re
import shutil
import subprocess

import pytest

from rig import postgres as pg
from rig.util import wait_for
from stored.sample import SAMPLES, Store

REFUSAL = "the storage has format 1000, and this version of Coffer reads"
RAISE = "UPDATE coffer_kv_store SET value = '1000' WHERE key = 'f'"
TABLES = ("coffer_kv_store", "coffer_kv_store_head", "coffer_kv_store_log", "coffer_ha_locks")


def load(folder, table, key, value):
    subprocess.run(["mdb_load", "-T", "-s", table, folder], input=f"{key}\n{value}\n", text=True, check=True)


@pytest.mark.parametrize("layout", ["the same", "another position", "only rows"])
def test_on_lmdb(new_server, tmp_path, layout):
    folder = tmp_path / "data"
    folder.mkdir()
    if layout != "only rows":
        shutil.copy(SAMPLES / "1a/lmdb/data.mdb", folder)
    load(folder, "rows", "f", "1000")
    if layout == "another position":
        load(folder, "meta", "position", "1")
    before = (folder / "data.mdb").read_bytes()
    assert REFUSAL in new_server(storage={"lmdb": {"path": str(folder)}}).refusal()
    assert (folder / "data.mdb").read_bytes() == before


def everything_in(postgres, database, tables):
    """With the version of each row, which any write or row lock changes."""
    dump = re.sub(r"(?m)^\\(un)?restrict .*", "", pg.run("pg_dump", *postgres.address, database))
    versions = " UNION ALL ".join(f"SELECT ctid, xmin, xmax FROM {table}" for table in tables)
    return dump, postgres.sql(versions, database)


@pytest.mark.parametrize(
    ("change", "tables"),
    [
        ("", TABLES),
        (f"DROP TABLE {', '.join(TABLES[1:])}", TABLES[:1]),
        ("DELETE FROM coffer_kv_store_head; ALTER TABLE coffer_kv_store_head DROP index", TABLES),
    ],
    ids=["the same", "only rows", "another head"],
)
def test_on_postgresql(new_server, postgres, tmp_path, change, tables):
    store = Store(SAMPLES / "1a/postgresql", tmp_path, postgres)
    store.sql(f"{RAISE}; {change}")
    before = everything_in(postgres, store.database, tables)
    assert REFUSAL in new_server(storage=store.storage).refusal()
    assert everything_in(postgres, store.database, tables) == before


def test_a_running_standby_neither_reads_nor_takes_the_lock_once_a_newer_leader_has_raised_the_format(cluster):
    leader = cluster.leader()
    leader.root().write("cubbyhole/a", value="a")
    standby = cluster.standby(default_max_request_duration="1s")
    cluster.sql(
        f"{RAISE}; UPDATE coffer_kv_store_head SET index = index + 1;"
        "INSERT INTO coffer_kv_store_log SELECT index, leadership, epoch, '\\x000166' FROM coffer_kv_store_head"
    )
    leader.kill()
    wait_for("the refusal", lambda: REFUSAL in standby.log.read_text())
    cluster.sql("UPDATE coffer_ha_locks SET valid_until = now()")
    before = everything_in(cluster.postgres, cluster.database, TABLES)
    assert standby.root().status("GET", "cubbyhole/a") == 504  # it waits for a node that can answer
    standby.kill()
    assert everything_in(cluster.postgres, cluster.database, TABLES) == before

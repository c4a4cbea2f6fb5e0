"""Makes a sample from a real OpenBao's store: `cd tests && python -m stored.make_taken_over ../build/coffer NAME`."""

import argparse
import json
import shutil
import tempfile
import time
from pathlib import Path

from rig import postgres as pg
from rig.bao_stores import on_raft, save_snapshot, serve_in_place_of, take_over_into
from rig.client import Client
from rig.server import BAO, Server
from takeover.contents import approle, identity, tokens

from .inventory import Inventory
from .sample import SAMPLES, TAKEN_OVER_SEAL, lmdb_rows, postgresql_dump, postgresql_rows
from .script import Script


def ask_about_tokens(client: Client, state: dict, script: Script) -> None:
    parent, below = tokens.holder(client, state, "parent"), client.inside(state["below"])
    for name in ("parent", "child of parent", "renewed", "by role"):
        script.record(tokens.holder(client, state, name), "auth/token/lookup-self")
        accessor = {"accessor": state["tokens"][name]["accessor"]}
        script.record(client, "auth/token/lookup-accessor", method="POST", body=accessor)
    script.record(parent, "cubbyhole/a")
    script.record(parent.inside(state["below"]), "cubbyhole/a")
    script.record(client, "sys/leases/lookup/auth/token/create/full/v-1/", method="LIST")
    script.expect(client, "POST", "sys/wrapping/unwrap", {"token": state["wrapped"]["a"]["token"]}, data={"is": "a"})
    script.expect(parent, "POST", "auth/token/revoke-self", status=204)
    script.expect(below.with_token(state["child below"]["client_token"]), "GET", "auth/token/lookup-self", status=403)
    script.expect(
        tokens.holder(client, state, "renewed"), "GET", "auth/token/lookup-self", None, "years later", status=403
    )


def fill(root: Client) -> Script:
    script, team = Script(), root.new_namespace("team")
    for client in root, team:
        ask_about_tokens(client, tokens.fill(client), script)
    secret = approle.fill(team)["secret ids"]["older"]
    login = {"role_id": approle.ROLES["older"]["role_id"], "secret_id": secret["secret_id"]}
    script.expect(team, "POST", f"{approle.MOUNT}/login", login)
    identity.fill(team)
    script.record(team, "identity/entity/name/alice", "identity/group/name/outer")
    script.record(root, "sys/namespaces/team")
    root.write("sys/audit/by-api", type="file", options={"file_path": "discard"})
    hashed = root.write("sys/audit-hash/by-api", input="text")
    script.expect(root, "POST", "sys/audit-hash/by-api", {"input": "text"}, data=hashed)
    root.write("sys/auth/skipped", type="userpass")
    return script


def make_store(binary: str, out: Path, postgres: pg.Postgres) -> None:
    with tempfile.TemporaryDirectory() as folder:
        config = {"seal": [TAKEN_OVER_SEAL], "disable_ssct_tokens": False, "unsafe_allow_api_audit_creation": True}
        with on_raft(Server(BAO, Path(folder) / "bao", **config)) as bao:
            script = fill(bao.initialise())
            snapshot = save_snapshot(bao)
        coffer, name = Server(binary, Path(folder) / "coffer", seal=[TAKEN_OVER_SEAL]), postgres.new_database()
        if out.name == "postgresql":
            coffer.config["storage"] = postgres.storage(name, ha_lease_duration="60s")
        take_over_into(coffer, f"-from-snapshot={snapshot}", "-skip=auth/skipped")
        try:
            script.fill_in(serve_in_place_of(coffer, bao).root())
        finally:
            coffer.stop()
        out.mkdir(parents=True)
        if out.name == "lmdb":
            rows = lmdb_rows(coffer.folder / "data")
            shutil.copy(coffer.folder / "data/data.mdb", out)
        else:
            rows = postgresql_rows(postgres, name)
            (out / "dump.sql").write_text(postgresql_dump(postgres, name))
    facts = {"root_token": bao.root_token, "made_at": int(time.time()), "questions": script.questions}
    (out / "facts.json").write_text(json.dumps(facts, indent=1) + "\n")
    assert not Inventory(rows).undocumented(), Inventory(rows).undocumented()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("name", help="the format's version and a letter, such as 2b")
    arguments = parser.parse_args()
    with pg.Postgres() as postgres:
        for storage in ("lmdb", "postgresql"):
            make_store(str(Path(arguments.binary).resolve()), SAMPLES / arguments.name / storage, postgres)


if __name__ == "__main__":
    main()

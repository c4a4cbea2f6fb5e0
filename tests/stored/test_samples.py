"""What earlier versions stored opens whole."""

import json
import shutil

import pytest

from rig import seals
from rig.cells import await_rest, command
from rig.database import Database
from rig.keyring import await_job
from rig.stand_in import StandIn
from rig.util import wait_for
from stored.inventory import Inventory, known_kinds, record_types
from stored.sample import EXPORT_SECRET, FULL_SAMPLES, SAMPLES, SEALS, Store, differences, spooling_device

TEN_YEARS = 10 * 365 * 86400
# For each RecordType in the source, a kind of record that it reads.
RECORD_TYPES = {
    "records JSON_RECORD": "tokens leases/<lease id>",
    "records FLAT_JSON_RECORD": "mounts accessors/<accessor>",
    "approle ROLE_RECORD": "approle roles/<name>",
    "approle ENTRY_RECORD": "approle secret-ids/<serial>/<hash>",
    "identity PRINCIPAL_RECORD": "identity entities/<id>",
    "jwt CONFIG_RECORD": "jwt config",
    "token KEY_RECORD": "tokens batch-keys/<period>",
    "token TOKEN_RECORD": "tokens tokens/<name>",
    "token ROLE_RECORD": "tokens roles/<role>",
    "kv SECRET_RECORD": "kv secret/<path>",
    "kv VERSION_RECORD": "kv version/<path>/<number>",
    "keys KEY_RECORD": "transit keys/<name>",
    "keys VERSION_RECORD": "transit versions/<id>/<number>",
    "policy POLICY_RECORD": "policies <name>",
    "tenancy EXTERNAL_CONFIG_RECORD": "system external-keys/configs/<config>",
    "tenancy MOUNT_RECORD": "mounts paths/<path>",
    "tenancy NAMESPACE_RECORD": "namespaces children/<name>",
    "tenancy SETTINGS_RECORD": "system quotas/settings",
    "tenancy QUOTAS_RECORD": 'system quotas/rate-limits/<accessor or "namespace">',
}


@pytest.mark.parametrize("storage", ["lmdb", "postgresql"])
def test_the_samples_hold_every_kind_of_row_and_the_page_lists_each(storage, postgres, tmp_path):
    held = {"system leader"} if storage == "lmdb" else set()  # which only a cluster has
    for sample in SAMPLES.glob(f"*/{storage}"):
        inventory = Inventory(Store(sample, tmp_path / sample.parent.name, postgres).rows())
        assert inventory.undocumented() == []
        held |= inventory.kinds()
    assert known_kinds() - held == set()
    assert record_types() == set(RECORD_TYPES) and set(RECORD_TYPES.values()) - held == set()


def test_an_answer_may_gain_members_and_nothing_else():
    assert differences({"a": [{"b": 1}]}, {"a": [{"b": 1, "c": 2}], "d": 3}) == []
    for changed in ({}, {"a": []}, {"a": [{"b": True}]}, {"a": [{"b": 2}]}, {"a": [{"b": 1}, {"b": 1}]}, None):
        assert differences({"a": [{"b": 1}]}, changed)


def revive_database(server, facts, postgres):
    """Makes its users again, with the passwords that they had. Returns a probe of whether the leased ones are gone."""
    database, ns = Database(postgres), server.root().inside(facts["namespace"])
    roles = (f"CREATE ROLE \"{name}\" LOGIN PASSWORD '{password}'" for name, password in facts["roles"].items())
    database.sql(f"{';'.join(roles)}; ALTER ROLE {facts['admin']} SUPERUSER")
    ns.write("db/config/pg", connection_url=database.url())
    assert database.accepts(ns.read("db/static-creds/s"))
    ns.write("sys/leases/revoke", lease_id=facts["live"]["lease_id"])
    users = "', '".join([facts["live"]["username"], *facts["ended"]])
    return lambda: not database.sql(f"SELECT 1 FROM pg_roles WHERE rolname IN ('{users}')")


def test_everything_reads_back_and_the_work_under_way_goes_on(store, server_on, postgres):
    server = server_on(*SEALS).start().await_health(200)
    root = server.root()
    assert store.wrong_answers(server, "reads") == []
    assert store.wrong_answers(server, "uses") == []
    users_are_gone = revive_database(server, store.facts["database"], postgres)
    await_rest(server)
    assert root.read(f"sys/cells/transfers/{store.facts['move']}")["state"] == "aborted"  # its cell is not configured
    root.write("sys/keyring/config", paused=False, records_per_second=0)
    root.ok("DELETE", f"sys/keyring/{await_job(root)['term'] - 1}")
    server.stop()

    server = server_on(*SEALS, seconds_later=TEN_YEARS).start().await_health(200)
    wait_for("the leased users to be dropped", users_are_gone, pause=0.1)
    abandoned = f"cannot revoke the lease {store.facts['database']['abandoned']}"
    wait_for("an attempt at a deleted namespace's lease", lambda: abandoned in server.log.read_text())
    wait_for("the tasks", lambda: not store.wrong_answers(server, "years later"), pause=0.1)
    recurring = {"transit-rotation", "database-rotation", "secret-revocation", "sweep-namespace"}
    wait_for("the other tasks", lambda: {kind for kind, _ in Inventory(store.rows()).tasks} == recurring, pause=0.2)
    server.stop()
    inventory = Inventory(store.rows())
    assert "[ERROR]" not in server.log.read_text()
    assert "to be swept" not in json.dumps([record.document for record in inventory.records])
    assert not [key for key in inventory.rows if key.startswith(b"j")]


@pytest.mark.parametrize("store", [it / "lmdb" for it in FULL_SAMPLES], ids=lambda it: it.parent.name, indirect=True)
@pytest.mark.parametrize("seal", ["cloud", "token", "people"])
def test_each_other_seal_opens_it_alone(store, server_on, seal):
    server = server_on(seal).start()
    if seal == "people":
        seals.unseal(server, store.facts["keys_base64"][1:])
    root = server.await_health(200).root()
    assert root.read("org_1/v1/plain") == {"value": "plain"}
    if seal == "cloud":
        attempt, shares = root.write("sys/generate-root-token/attempt"), store.facts["recovery_keys_base64"][1:]
        masked = seals.send_shares(root, "sys/generate-root-token/update", attempt["nonce"], shares)["encoded_token"]
        token = root.write("sys/decode-token", encoded_token=masked, otp=attempt["otp"])["token"]
        assert root.with_token(token).read("auth/token/lookup-self")["policies"] == ["root"]


@pytest.mark.parametrize("sample", FULL_SAMPLES, ids=lambda it: it.name)
def test_exports_are_imported_and_a_spool_is_delivered(sample, new_server, tmp_path):
    facts = json.loads((sample / "files.json").read_text())
    shutil.copytree(sample / "spool", tmp_path / "spool")
    (tmp_path / "secret").write_text(EXPORT_SECRET)
    with StandIn() as receiver:
        receiver.forced = 200, ""
        server = new_server(audit=[spooling_device(receiver.url, tmp_path / "spool")]).start()
        root = server.initialise()
        for kind, value in facts["exported"].items():
            command(server, "import", f"-{kind}-file={tmp_path / 'secret'}", sample / f"{kind}.export")
            assert root.read(f"{kind}/kv/a") == root.read(f"{kind}/child/kv/a") == {"value": value}
        wait_for("the spool", lambda: len(receiver.calls) >= len(facts["spooled"]))
        server.stop()
    entries = [json.loads(call.body) for call in receiver.calls[: len(facts["spooled"])]]
    assert [[entry["type"], entry["request"]["id"]] for entry in entries] == facts["spooled"]

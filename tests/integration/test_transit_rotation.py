"""Rotation: by the clock, in two phases, watched through `usage`, and between cells."""

import os
from datetime import UTC, datetime, timedelta

import pytest

from rig.transit import CONVERGENT, OPEN, b64, close_backup, open_backup, wrap
from rig.util import wait_for

X = b64("x")


@pytest.fixture
def ns(ns):
    ns.write("sys/mounts/t", type="transit")
    return ns


def versions(client, name="a"):
    return client.read(f"t/keys/{name}/usage")["versions"]


def test_a_staged_version_decrypts_and_does_not_encrypt_until_promoted(ns):
    ns.write("t/keys/a", **OPEN)
    described = ns.write("t/keys/a/rotate", staged=True)
    assert (described["latest_version"], described["staged_version"], list(described["keys"])) == (1, 2, ["1", "2"])
    assert ns.write("t/encrypt/a", plaintext=X)["key_version"] == 1
    assert versions(ns)["2"]["promotion_time"] is None
    for path, body in [("encrypt/a", {"plaintext": X}), ("hmac/a", {"input": X}), ("keys/a/rotate", {})]:
        assert "staged" in ns.refused(400, "POST", f"t/{path}", body | {"key_version": 2})
    assert ns.status("POST", "t/keys/a/config", {"min_decryption_version": 2}) == 400

    ns.write("t/restore/ahead", **ns.read("t/backup/a"))
    assert "staged version is 2" in ns.refused(400, "POST", "t/keys/ahead/promote", {"version": 3})
    assert "staged_version" not in ns.write("t/keys/ahead/promote", version=2)
    made = ns.write("t/encrypt/ahead", plaintext=X)["ciphertext"]
    assert made.startswith("vault:v2:") and ns.write("t/decrypt/a", ciphertext=made)["plaintext"] == X
    assert [each["state"] for each in versions(ns).values()] == ["current", "staged"]
    assert [each["state"] for each in versions(ns, "ahead").values()] == ["previous", "current"]
    assert "no staged version" in ns.refused(400, "POST", "t/keys/ahead/promote")


def restore_old_key(ns, name, **options):
    ns.write(f"t/keys/{name}", **OPEN, **options)
    backup = open_backup(ns.read(f"t/backup/{name}")["backup"])
    backup["policy"]["keys"]["1"]["time"] = "2020-01-01T00:00:00Z"
    ns.write("t/restore", backup=close_backup(backup), force=True)


def test_a_key_rotates_when_its_period_has_passed_unless_it_is_held_back(ns):
    for name in ("staged", "deleted", "due"):
        restore_old_key(ns, name)
    ns.write("t/keys/staged/rotate", staged=True)
    ns.ok("DELETE", "t/keys/deleted/soft-delete")
    ns.write("t/keys/young")
    names = ("staged", "deleted", "young", "due")
    for name in names:
        ns.write(f"t/keys/{name}/config", auto_rotate_period="1h")
    wait_for("the rotation", lambda: ns.read("t/keys/due")["latest_version"] > 1)
    assert [ns.read(f"t/keys/{name}")["latest_version"] for name in names] == [1, 1, 1, 2]
    ns.write("t/keys/deleted/soft-delete-restore")
    wait_for("the rotation", lambda: ns.read("t/keys/deleted")["latest_version"] == 2)


def test_automatic_rotation_follows_a_mount_to_another_namespace(ns):
    child = ns.new_namespace("child")
    ns.write("t/keys/a", **OPEN)
    backup = open_backup(ns.read("t/backup/a")["backup"])
    backup["policy"]["keys"]["1"]["time"] = (datetime.now(UTC) - timedelta(seconds=3599)).isoformat()
    backup["policy"]["auto_rotate_period"] = 3600 * 10**9
    ns.write("t/restore/b", backup=close_backup(backup))
    ns.write("sys/remount", **{"from": "t", "to": "child/t"})
    wait_for("the rotation", lambda: child.read("t/keys/b")["latest_version"] == 2)


def test_each_use_is_counted_once_and_survives_a_restart(new_server):
    server = new_server().start()
    root = server.initialise()
    root.write("sys/mounts/t", type="transit")
    root.write("t/keys/a", type="rsa-2048")
    assert versions(root)["1"]["last_used"] is None
    # Spending a use is a write, so each of this token's requests is tried on the event loop and run again.
    limited = root.with_token(root.ok("POST", "auth/token/create", {"num_uses": 9})["auth"]["client_token"])
    made = limited.write("t/encrypt/a", batch_input=[{"plaintext": X}] * 3)["batch_results"][0]["ciphertext"]
    root.write("t/keys/a/rotate")
    limited.write("t/rewrap/a", batch_input=[{"ciphertext": made}, {"ciphertext": "vault:v1:AAAA"}])
    root.write("t/verify/a", input=X, signature=root.write("t/sign/a", input=X)["signature"])
    root.write("t/hmac/a", input=X)
    before = versions(root)
    assert before["1"]["operations"] == {"encrypt": 3, "decrypt": 1, "sign": 0, "verify": 0, "hmac": 0}
    assert before["2"]["operations"] == {"encrypt": 1, "decrypt": 0, "sign": 1, "verify": 1, "hmac": 1}
    assert before["1"]["last_used"] is not None
    root = server.restart().root()
    assert versions(root) == before
    root.write("t/encrypt/a", plaintext=X)
    assert versions(server.restart().root())["2"]["operations"]["encrypt"] == 2


def test_a_new_key_inherits_nothing_from_a_deleted_one_of_its_name(ns):
    ns.write("t/encrypt/a", plaintext=X)
    old = ns.write("t/keys/a/usage", source="users.token", rows={"1": 1})["versions"]["1"]
    ns.write("t/keys/a/config", deletion_allowed=True)
    assert "version 1 is in use" in ns.refused(400, "DELETE", "t/keys/a")
    ns.ok("DELETE", "t/keys/a?force=true")
    assert ns.status("GET", "t/keys/a/usage") == 404
    ns.write("t/keys/a")
    new = versions(ns)["1"]
    assert (new["operations"]["encrypt"], new["rows"]) == (0, None) and new["fingerprint"] != old["fingerprint"]


def test_surveys_add_up_replace_their_own_and_guard_versions(ns):
    def survey(source, **fields):
        return [each["rows"] for each in ns.write("t/keys/a/usage", source=source, **fields)["versions"].values()]

    ns.write("t/keys/a")
    ns.write("t/keys/a/rotate")
    retire, trim = {"min_decryption_version": 2, "min_encryption_version": 2}, {"min_available_version": 2}
    assert survey("users.token", rows={"1": 5, "2": 1}) == [5, 1]
    assert survey("hooks.url", rows={"1": 2}) == [7, 1]
    assert survey("users.token", rows={"2": 6}) == [2, 6]
    assert "found 2 rows" in ns.refused(400, "POST", "t/keys/a/config", retire)
    assert ns.read("t/keys/a")["min_decryption_version"] == 1
    ns.write("t/keys/a/config", force=True, **retire)
    assert versions(ns)["1"]["state"] == "retired"
    assert "found 2 rows" in ns.refused(400, "POST", "t/keys/a/trim", trim)
    assert survey("hooks.url", withdraw=True) == [0, 6]
    ns.write("t/keys/a/trim", **trim)
    assert list(versions(ns)) == ["2"] and list(ns.read("t/keys/a/usage")["surveys"]) == ["users.token"]

    ns.write("t/keys/a/rotate")
    ns.write("t/keys/a/config", min_decryption_version=3, min_encryption_version=3, force=True)
    assert ns.write("t/keys/a/trim", min_available_version=3, force=True)["min_available_version"] == 3


@pytest.mark.parametrize(
    "change",
    [{"source": ""}, {"source": "s" * 513}, {"rows": None}, {"withdraw": True}]
    + [{"rows": rows} for rows in ({"2": 1}, {"0": 1}, {"x": 1}, {"1": -1}, {"1": 2**51}, {"1": 1, "01": 2})],
)
def test_a_bad_survey_changes_nothing(ns, change):
    ns.write("t/keys/a")
    ns.refused(400, "POST", "t/keys/a/usage", {"source": "s", "rows": {"1": 1}} | change)
    assert ns.read("t/keys/a/usage")["surveys"] == {}


def test_a_convergent_value_under_every_live_version(ns):
    item = {"plaintext": X, "context": X}
    ns.write("t/keys/a", **CONVERGENT)
    expected = {}
    for number in "123":
        expected[number] = ns.write("t/encrypt/a", **item)["ciphertext"]
        ns.write("t/keys/a/rotate", staged=number == "3")
    ns.write("t/keys/a/config", min_decryption_version=2, min_encryption_version=3)
    answer = ns.write("t/encrypt/a", all_versions=True, **item)
    [in_batch] = ns.write("t/encrypt/a", all_versions=True, batch_input=[item])["batch_results"]
    ns.write("t/keys/a/promote")
    expected["4"] = ns.write("t/encrypt/a", **item)["ciphertext"]
    del expected["1"]
    assert answer["ciphertexts"] == in_batch["ciphertexts"] == expected and answer["ciphertext"] == expected["3"]
    assert "convergent" in ns.refused(400, "POST", "t/encrypt/b", item | {"all_versions": True})


def test_rewrap_keeps_associated_data_and_changes_it_only_with_a_destination(ns):
    row, other = {"associated_data": b64("users:7")}, b64("users:8")
    made = {"ciphertext": ns.write("t/encrypt/a", plaintext=X, **row)["ciphertext"]}
    assert ns.status("POST", "t/rewrap/a", made) == 400
    again = ns.write("t/rewrap/a", **made, **row)["ciphertext"]
    assert ns.write("t/decrypt/a", ciphertext=again, **row)["plaintext"] == X
    moved = made | row | {"destination_associated_data": other}
    assert "require a destination" in ns.refused(400, "POST", "t/rewrap/a", moved)
    again = ns.write("t/rewrap/a", destination="a", **moved)["ciphertext"]
    assert ns.write("t/decrypt/a", ciphertext=again, associated_data=other)["plaintext"] == X


def test_data_keys_move_to_another_cell_and_imports_are_guarded(ns):
    cell = ns.new_namespace()
    cell.write("sys/mounts/t", type="transit")
    data_keys = [ns.write("t/encrypt/org", plaintext=b64(os.urandom(32))) for _ in range(3)]
    plaintexts = ns.write("t/decrypt/org", batch_input=data_keys)["batch_results"]

    public = cell.read("t/wrapping_key")["public_key"]
    ns.write("t/keys/cell/import", type="rsa-4096", public_key=public)
    ns.write("t/keys/move", exportable=True)
    wrapped = ns.read("t/byok-export/cell/move")["keys"]["1"]
    cell.write("t/keys/move/import", ciphertext=wrapped)
    assert versions(ns, "move")["1"]["fingerprint"] == versions(cell, "move")["1"]["fingerprint"]
    cell.write("t/keys/org")
    moving = ns.write("t/rewrap/org", destination="move", batch_input=data_keys)["batch_results"]
    moved = cell.write(
        "t/rewrap/move", destination="org", batch_input=[{"ciphertext": m["ciphertext"]} for m in moving]
    )
    assert cell.write("t/decrypt/org", batch_input=moved["batch_results"])["batch_results"] == plaintexts

    assert cell.write("t/keys/move/import_version", ciphertext=wrap(public, os.urandom(32)), staged=True) is None
    assert cell.write("t/keys/move/promote")["latest_version"] == 2
    assert "as version 1" in cell.refused(400, "POST", "t/keys/move/import_version", {"ciphertext": wrapped})
    assert "key size" in cell.refused(
        400, "POST", "t/keys/move/import_version", {"ciphertext": wrap(public, b"x" * 16)}
    )

    ns.write("t/keys/lookup", exportable=True, **CONVERGENT)
    wrapped = ns.read("t/byok-export/cell/lookup")["keys"]["1"]
    assert "hkdf_sha256" in cell.refused(400, "POST", "t/keys/lookup/import", {"ciphertext": wrapped, **CONVERGENT})
    cell.write("t/keys/lookup/import", ciphertext=wrapped, kdf="hkdf_sha256", **CONVERGENT)
    assert cell.write("t/encrypt/lookup", plaintext=X, context=X) == ns.write(
        "t/encrypt/lookup", plaintext=X, context=X
    )


def test_reports_of_reencryption_last_until_a_survey_or_a_rotation_outdates_them(ns):
    def report(source, **fields):
        ns.write("t/keys/a/usage", source=source, rows_done=3, **fields)

    def states():
        return {source: each["state"] for source, each in ns.read("t/keys/a/usage")["reencryption"].items()}

    ns.write("t/keys/a")
    report("going", rows_total=10, seconds_left=7, ttl="1h")
    usage = ns.read("t/keys/a/usage")
    shown = {"state": "running", "version": 1, "rows_done": 3, "rows_total": 10, "seconds_left": 7}
    assert usage["reencryption"]["going"].pop("time") and usage["reencryption"] == {"going": shown}
    assert (usage["surveys"], usage["versions"]["1"]["rows"]) == ({}, None)

    report("over", finished=True)
    report("silent", ttl=1)
    wait_for("the report to lapse", lambda: states() == {"going": "running", "over": "finished", "silent": "stopped"})
    for wrong in ({"rows_done": -1}, {"rows_total": 2**51}, {"version": 2}, {"ttl": "25h"}, {"rows": {"1": 1}}):
        assert next(iter(wrong)) in ns.refused(400, "POST", "t/keys/a/usage", {"source": "x", "rows_done": 1} | wrong)

    for source in ("going", "over"):
        ns.write("t/keys/a/usage", source=source, rows={"1": 10})
    ns.write("t/keys/a/usage", source="silent", withdraw=True)
    assert states() == {"going": "running"}
    ns.write("t/keys/a/rotate")
    assert states() == {}

"""What an earlier version took over from OpenBao still works."""

import pytest

from rig.util import wait_for
from stored.inventory import Inventory
from stored.sample import STORAGES, TAKEN_OVER_SAMPLES, TAKEN_OVER_SEAL

STORES = [sample / storage for sample in TAKEN_OVER_SAMPLES for storage in STORAGES]


@pytest.mark.parametrize("store", STORES, ids=lambda it: f"{it.parent.name}-{it.name}", indirect=True)
def test_what_openbao_issued_works_and_then_expires(store, new_server):
    server = store.attach(new_server(seal=[TAKEN_OVER_SEAL])).start().await_health(200)
    assert store.wrong_answers(server, "reads") == []
    assert store.wrong_answers(server, "uses") == []
    server.stop()

    server = store.attach(new_server(seal=[TAKEN_OVER_SEAL]), seconds_later=365 * 86400).start().await_health(200)
    assert store.wrong_answers(server, "years later") == []
    wait_for("the tasks", lambda: not Inventory(store.rows()).tasks, pause=0.2)
    names = [record.name for record in Inventory(store.rows()).records if record.owner == "tokens"]
    accessors, tokens = ([it for it in names if it.startswith(folder)] for folder in ("accessors/", "tokens/"))
    assert len(accessors) == len(tokens) == 2  # the root tokens that never expire
    assert store.rows()[b"f"] == b"2"

"""Root key rotation and seal changes on a cluster."""

import signal

from rig.seals import LEGACY_ROUTES, TWO_OF_TWO, await_wrapped, rekey, reload, restart, static, unnamed, unseal
from rig.util import wait_for


def test_a_shamir_standby_gets_a_new_root_key_from_the_active_node_and_takes_over(cluster):
    leader = cluster.leader(seal=None)
    standby = cluster.standby(seal=None)
    root = standby.root()
    wait_for("the standby to be known", lambda: len(root.read("sys/ha-status")["nodes"]) == 2)
    shares = rekey(root, leader.shares[:3])["keys"]
    for number in range(5):
        root.write("sys/rotate/root")
        root.write("sys/rotate")
        root.write("cubbyhole/a", number=number)
        assert root.read("cubbyhole/a") == {"number": number}
    assert "got the new root key from the active node" in standby.log.read_text()
    root.write("sys/step-down")
    standby.await_health(200)
    root.write("sys/rotate/root")
    root.write("sys/seal")
    assert not unseal(standby, shares)["sealed"]


def test_a_standby_that_missed_a_rotation_gets_the_key_from_its_seal(cluster):
    leader = cluster.leader()
    standby = cluster.standby()
    standby.send(signal.SIGSTOP)
    try:
        leader.root().write("sys/rotate/root")
        leader.root().write("sys/rotate")
        leader.root().write("cubbyhole/a", value="1")
        leader.stop()
    finally:
        standby.send(signal.SIGCONT)
    assert standby.await_health(200).root().read("cubbyhole/a") == {"value": "1"}
    assert "got the new root key from a seal" in standby.log.read_text()


def test_a_seal_is_added_and_removed_through_a_standby(cluster):
    leader = cluster.leader(seal=[static("a")])
    standby = cluster.standby(seal=[static("a")])
    for blocks in ([static("a"), static("b")], [static("b")]):
        for node in (standby, leader):
            assert "stay as they were" not in reload(node, *blocks)
        await_wrapped(leader)
        await_wrapped(standby)
    standby.root().ok("DELETE", "sys/seals/a")
    standby.root().write("sys/rotate/root")
    leader.stop()
    assert standby.await_health(200).root().keys("sys/seals") == ["b"]


def test_a_migration_waits_until_its_node_is_active(cluster):
    leader = cluster.leader(seal=None)
    standby = cluster.standby(seal=None)
    standby.listener |= LEGACY_ROUTES
    status = unseal(restart(standby, unnamed("a")), leader.shares[:3], migrate=True)
    assert (status["sealed"], status["migration"]) == (False, True)
    assert standby.client().ok("PUT", "sys/rekey/init", TWO_OF_TWO)["started"]
    assert leader.client().status("DELETE", "sys/rekey/init") == 405

    leader.root().write("sys/step-down")
    wait_for("the migration", lambda: not standby.client().ok("GET", "sys/seal-status")["migration"])
    restart(leader, unnamed("a")).await_health(429)

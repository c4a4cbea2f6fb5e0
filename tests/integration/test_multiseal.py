"""Several seals at once: unsealing, adding, removing, migrating, and rotating the root key."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from rig.seals import (
    LEGACY_ROUTES,
    TWO_OF_TWO,
    await_wrapped,
    backend_status,
    broken,
    holds_its_data,
    initialise,
    rekey,
    reload,
    restart,
    send_shares,
    shamir,
    static,
    unnamed,
    unseal,
)
from rig.tools import Cli
from rig.util import wait_for

A, B, PEOPLE = static("a", priority=1), static("b", priority="2"), shamir("people", priority=3)
ONE_RECOVERY_SHARE = {"recovery_shares": 1, "recovery_threshold": 1}


def check_each_unseals_alone(server, shares):
    assert holds_its_data(restart(server, A, broken("b"), PEOPLE))
    assert holds_its_data(restart(server, broken("a"), B, PEOPLE))
    assert restart(server, broken("a"), broken("b"), PEOPLE).health() == 503
    unseal(server, shares)
    assert holds_its_data(server)


def test_each_seal_unseals_alone_after_a_root_rotation_which_keeps_the_shares(new_server):
    server = new_server(seal=[A, B, PEOPLE], enable_multiseal=True)
    reply = initialise(server, **TWO_OF_TWO, **ONE_RECOVERY_SHARE)
    assert "enable_multiseal" not in server.log.read_text()
    root = restart(server, A, B, PEOPLE).await_health(200).root()
    assert root.ok("PUT", "sys/rotate/root") == {}
    root.write("sys/seal")
    assert not unseal(server, reply["recovery_keys"], seal="b")["sealed"]
    check_each_unseals_alone(server, reply["keys"])

    status = root.ok("GET", "sys/seal-backend-status")
    assert (status["healthy"], status["fully_wrapped"]) == (False, True)
    assert status["unhealthy_since"] == status["backends"][0]["unhealthy_since"]
    assert status["backends"][2] == {"name": "people", "configured": True, "disabled": False, "healthy": True}
    for path in ("sys/rotate/root", "sys/rotate/root/init"):
        assert 'seal "a"' in root.refused(503, "PUT", path, TWO_OF_TWO)
    metrics = "sys/metrics?format=prometheus"
    wait_for("the gauge", lambda: "\nvault_seal_unhealthy 2\n" in root.call("GET", metrics).text)

    root.write("sys/init/a")
    assert holds_its_data(restart(server, broken("a"), broken("b"), PEOPLE))


def test_a_sealed_server_takes_up_a_corrected_seal_but_stays_sealed_after_sys_seal(new_server):
    server = new_server(seal=[A])
    initialise(server)
    assert restart(server, broken("a")).health() == 503
    reload(server, A)
    assert holds_its_data(server)
    server.root().write("sys/seal")
    reload(server, A)
    assert server.health() == 503


def test_shares_go_to_the_seal_that_is_named(new_server):
    server = new_server(seal=[A, PEOPLE, shamir("board", priority=4)])
    people = initialise(server, **TWO_OF_TWO)["keys"]
    root = server.root()
    assert not backend_status(server)["fully_wrapped"]
    assert "no seal" in root.refused(400, "PUT", "sys/init/other", TWO_OF_TWO)
    assert "already initialized" in root.refused(400, "PUT", "sys/init/people", TWO_OF_TWO)
    assert "invalid seal configuration" in root.refused(400, "PUT", "sys/init/board")
    board = root.write("sys/init/board", secret_shares=3, secret_threshold=2)["keys"]
    assert root.ok("LIST", "sys/seals")["data"]["key_info"]["board"]["n"] == 3
    board = rekey(root, board[:2], seal="board")["keys"]

    root.write("sys/seal")
    assert unseal(server, board[:1], seal="board")["progress"] == 1
    assert '"board"' in root.refused(400, "PUT", "sys/unseal", {"key": people[0]})
    assert "no seal" in root.refused(400, "PUT", "sys/unseal", {"key": people[0], "seal": "other"})
    assert root.ok("GET", "sys/seal-status?seal=people")["progress"] == 0
    assert not unseal(server, board[1:], seal="board")["sealed"]
    root.write("sys/seal")
    assert not unseal(server, people)["sealed"]
    assert root.write("sys/rotate/recovery/init", **TWO_OF_TWO)["required"] == 2


def test_seals_come_and_go_while_running_and_the_last_working_one_stays(new_server):
    server = new_server(seal=[unnamed("a")])
    initialise(server)
    root = server.root()
    assert "last working seal" in root.refused(400, "DELETE", "sys/seals/static")
    assert "only one seal can be added" in reload(server, A, B, PEOPLE)
    assert "stay as they were" not in reload(server, static("b", priority=0), A)
    wait_for("both", lambda: root.keys("sys/seals") == ["a", "b"])
    await_wrapped(server)

    assert "drop its block" in root.refused(400, "DELETE", "sys/seals/a")
    assert "last working seal" in reload(server, broken("b"))
    assert "share no enabled seal" in reload(server, static("c"))
    reload(server, B)
    assert 'seal "a" is not configured' in root.refused(400, "PUT", "sys/rotate/root")
    assert "last working seal" in root.refused(400, "DELETE", "sys/seals/b")
    root.ok("DELETE", "sys/seals/a")
    assert root.keys("sys/seals") == ["b"]
    root.write("sys/rotate/root")
    assert restart(server, A).health() == 503
    assert holds_its_data(restart(server, B))


def test_a_shamir_server_gains_an_automatic_seal_and_loses_its_shares(new_server):
    server = new_server().start()
    server.initialise().write("cubbyhole/proof", value="kept")
    reload(server, A, PEOPLE)
    await_wrapped(server)
    assert holds_its_data(restart(server, A, PEOPLE))
    server.root().ok("DELETE", "sys/seals/people")
    server.root().write("sys/seal")
    server.client().refused(400, "PUT", "sys/unseal", {"key": server.shares[0], "seal": "people"})


def test_changing_seals_needs_sudo_and_the_old_routes_need_the_listeners_leave(root, ns):
    policy = f"no-sudo-{ns.namespace}"
    root.write(f"sys/policies/acl/{policy}", policy='path "sys/*" { capabilities = ["create", "update", "delete"] }')
    token = root.ok("POST", "auth/token/create", {"policies": [policy]})["auth"]["client_token"]
    for method, path in (("PUT", "sys/rotate/root"), ("PUT", "sys/init/shamir"), ("DELETE", "sys/seals/shamir")):
        assert root.with_token(token).status(method, path) == 403
        assert ("not sealable" if "rotate" in path else "root namespace") in ns.refused(400, method, path)
    root.ok("DELETE", f"sys/policies/acl/{policy}")

    statuses = {"rekey/init": 405, "generate-root/attempt": 405, "rekey-recovery-key/init": 404}
    statuses |= {"rotate/root/init": 403, "generate-root-token/attempt": 403, "rotate/recovery/init": 403}
    for path, status in statuses.items():
        for method in ("PUT", "DELETE"):
            assert root.with_token("").status(method, f"sys/{path}", TWO_OF_TWO) == status


def test_no_share_comes_from_a_root_rotation_under_an_automatic_seal_nor_without_a_token(new_server):
    server = new_server(seal=[A])
    server.listener |= LEGACY_ROUTES
    initialise(server)
    for path in ("sys/rekey/init", "sys/rekey-recovery-key/init"):
        server.client().refused(400, "PUT", path, TWO_OF_TWO)
    recovery = server.root().write("sys/rotate/recovery/init", **TWO_OF_TWO)["keys"]
    assert rekey(server.root(), recovery)["keys"] == []
    server.root().write("sys/seal")
    assert not unseal(server, recovery)["sealed"]


def test_the_command_rekeys_and_migrates_in_every_direction(new_server, tmp_path):
    server = new_server()
    server.listener |= LEGACY_ROUTES
    cli = Cli(server.start().initialise(), tmp_path)
    server.root().write("cubbyhole/proof", value="kept")
    shares = server.shares[:3]
    for command in ("rekey", "rotate-keys"):
        nonce = cli.json("operator", command, "-init", "-key-shares=1", "-key-threshold=1", "-verify")["nonce"]
        done = [cli.json("operator", command, f"-nonce={nonce}", share) for share in shares][-1]
        shares = done["keys_base64"]
        cli("operator", command, "-verify", f"-nonce={done['verification_nonce']}", *shares)

    for blocks in ([unnamed("a")], [unnamed("b"), unnamed("a", disabled=True)], [unnamed("b", disabled="true")]):
        restart(server, *blocks)
        wait_for("the migration", lambda: server.client().ok("GET", "sys/seal-status")["migration"])
        assert restart(server, *blocks).health() == 503
        status = cli.json("operator", "unseal", "-migrate", *shares)
        assert (status["sealed"], status["migration"]) == (False, False)
    assert not unseal(restart(server), shares)["sealed"]
    assert holds_its_data(server)


def test_automatic_seals_without_a_recovery_key_migrate_by_themselves(new_server):
    server = new_server(seal=[unnamed("a")])
    initialise(server)
    server.stop()
    server.config["seal"] = [unnamed("a", disabled=True)]
    assert "needs a recovery key" in server.refusal()
    await_wrapped(restart(server, unnamed("a", disabled=True), unnamed("b")).await_health(200))
    assert holds_its_data(restart(server, unnamed("b")))


@pytest.mark.parametrize("steps", range(1, 6))
def test_a_kill_after_any_step_of_a_share_rotation_leaves_exactly_one_set_of_shares_working(new_server, steps):
    server = new_server(seal=[A, B, PEOPLE])
    old = initialise(server, **TWO_OF_TWO)["keys"]
    root = server.root()
    nonce = root.write("sys/rotate/root/init", **TWO_OF_TWO, require_verification=True)["nonce"]
    if steps > 1:
        done = send_shares(root, "sys/rotate/root/update", nonce, old[: steps - 1])
    if steps > 3:
        send_shares(root, "sys/rotate/root/verify", done["verification_nonce"], done["keys"][: steps - 3])
    check_each_unseals_alone(server, done["keys"] if steps == 5 else old)
    if steps >= 3:
        server.root().write("sys/seal")
        first, second = old if steps == 5 else done["keys"]
        unseal(server, [first])
        server.client().refused(400, "PUT", "sys/unseal", {"key": second})


def test_racing_rotations_and_seal_changes_fail_no_request_and_survive_a_kill_in_their_midst(new_server):
    server = new_server(seal=[A, B, PEOPLE, shamir("spare", priority=9)])
    shares = initialise(server, **TWO_OF_TWO)["keys"]
    rounds = threading.Semaphore(0)

    def repeat(calls):
        root = server.root()
        with contextlib.suppress(requests.RequestException):
            while True:
                for call in calls:
                    root.ok(*call)
                rounds.release()

    jobs = [
        [("PUT", "sys/rotate/root")],
        [("PUT", "sys/rotate/root"), ("PUT", "sys/rotate"), ("PUT", "cubbyhole/other", {"a": "b"})],
        [("PUT", "sys/init/spare", TWO_OF_TWO), ("PUT", "sys/init/b"), ("DELETE", "sys/seals/spare")],
    ]
    with ThreadPoolExecutor(len(jobs)) as pool:
        running = [pool.submit(repeat, calls) for calls in jobs]
        has_run = all(rounds.acquire(timeout=30) for _ in range(30))
        server.kill()
        for job in running:
            job.result()
    assert has_run
    check_each_unseals_alone(server, shares)

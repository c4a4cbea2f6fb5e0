"""The wall clock jumps under a running server. What expires follows it; nothing else is lost, returns or stalls."""

import pytest

from rig.clock import set_clock
from rig.cluster import PATIENT, STANDBY, served_by
from rig.server import static_seal
from rig.tokens import create_token, works
from rig.util import wait_for

DAY = 86400


class Clock:
    """One server's, by libfaketime."""

    def __init__(self, server):
        self.server = server
        self.jump_to(0)

    def now(self):
        return self.server.client().call("GET", "sys/health").json()["server_time_utc"]

    def jump_to(self, seconds):
        """From the true time."""
        self.offset = seconds
        set_clock(self.server, seconds)


@pytest.fixture
def clock(new_server, tmp_path):
    clock = Clock(new_server(seal=static_seal(tmp_path)))
    root = clock.server.start().initialise()
    root.write("sys/mounts/kv", type="kv-v2")
    root.write("kv/data/a", data={"value": "1"})
    return clock


def await_sweep(clock, token):
    """An expired token is refused before it is swept, but only a swept one stays so when the clock goes back."""

    def is_swept():
        offset = clock.offset
        clock.jump_to(offset - 2 * DAY)
        is_gone = not works(token)
        clock.jump_to(offset)
        return is_gone

    wait_for("the token to expire", lambda: not works(token))
    wait_for("the token to be swept", is_swept, pause=0.3)


@pytest.mark.parametrize("jump", [10 * DAY, -10 * DAY], ids=["ahead", "back"])
def test_a_jump_and_its_correction(clock, jump):
    root, true_time = clock.server.root(), clock.now()
    lasting, batch = create_token(root, ttl="30d"), create_token(root, ttl="30d", type="batch", policies=["default"])
    root.write("sys/mounts/transit", type="transit")
    root.write("transit/keys/k", auto_rotate_period="1h")
    ciphertexts = []
    for version, offset in enumerate([0, jump, 0], start=2):
        clock.jump_to(offset)
        assert abs(clock.now() - true_time - offset) < DAY
        assert root.write("kv/data/a", data={"value": str(version)})["version"] == version
        ciphertexts.append(root.write("transit/encrypt/k", plaintext="YQ==")["ciphertext"])
        root.write("sys/rotate/keyring")
        assert works(lasting) and works(batch)
        await_sweep(clock, create_token(root, ttl="1s"))  # so background work goes on

    root = clock.server.restart().root()
    assert [root.read(f"kv/data/a?version={n}")["data"]["value"] for n in range(1, 5)] == ["1", "2", "3", "4"]
    assert all(root.write("transit/decrypt/k", ciphertext=text)["plaintext"] == "YQ==" for text in ciphertexts)
    assert root.read("transit/keys/k")["latest_version"] == (2 if jump > 0 else 1)


def test_what_has_ended_does_not_come_back_with_the_clock(clock):
    root = clock.server.root()
    expired, revoked = create_token(root, ttl="1h"), create_token(root, ttl="30d")
    child = create_token(revoked, ttl="30d")
    root.write("kv/data/a", data={"value": "2"})
    clock.jump_to(DAY)
    assert not works(expired)
    root.write("auth/token/revoke", token=revoked.token)
    root.ok("DELETE", "kv/data/a")
    root.write("kv/delete/a", versions=[1])
    gone = root.new_namespace().namespace
    root.ok("DELETE", f"sys/namespaces/{gone}")
    await_sweep(clock, expired)

    clock.jump_to(-DAY)
    assert not any(map(works, (expired, revoked, child)))
    assert [root.status("GET", f"kv/data/a?version={n}") for n in (1, 2)] == [404, 404]
    assert root.status("GET", f"sys/namespaces/{gone}") == 404
    root.write("kv/undelete/a", versions=[2])
    assert root.read("kv/data/a")["data"] == {"value": "2"}


def test_nodes_whose_clocks_part_keep_their_roles_and_agree(cluster):
    clocks = [Clock(cluster.node(storage=PATIENT)) for _ in range(2)]
    leader, standby = cluster.nodes
    leader.start().initialise().write("sys/mounts/kv", type="kv-v2")
    standby.start().await_health(STANDBY).root_token = leader.root_token
    epoch = cluster.sql("SELECT epoch FROM coffer_ha_locks")
    for offsets in [(DAY, -DAY), (-DAY, DAY), (0, 0)]:
        for clock, offset in zip(clocks, offsets, strict=True):
            clock.jump_to(offset)
        version = standby.root().write("kv/data/a", data={})["version"]
        assert standby.root().read("kv/data/a")["metadata"]["version"] == version
        wait_for("the standby to serve", lambda: served_by(standby, standby.root().ok("GET", "kv/data/a")))
        leader.root().ok("DELETE", "kv/data/a")
        assert standby.root().status("GET", "kv/data/a") == 404
    assert cluster.sql("SELECT epoch FROM coffer_ha_locks") == epoch

"""The transit engine on a standby."""

from rig.cluster import Cluster, served_by
from rig.transit import b64
from rig.util import wait_for


def test_a_standby_encrypts_by_itself_and_its_uses_reach_the_active_node(new_server, postgres, tmp_path):
    cluster = Cluster(new_server, postgres, tmp_path)
    leader, standby = cluster.leader(), cluster.standby()
    leader.root().write("sys/mounts/t", type="transit")
    standby.root().write("t/encrypt/a", plaintext=b64("creates the key, so is forwarded"))
    made = standby.root().ok("POST", "t/encrypt/a", {"plaintext": b64("x")})
    opened = standby.root().ok("POST", "t/decrypt/a", {"ciphertext": made["data"]["ciphertext"]})
    wait_for("the standby's audit entries", lambda: served_by(standby, made) and served_by(standby, opened))
    standby.stop()
    operations = leader.root().read("t/keys/a/usage")["versions"]["1"]["operations"]
    assert (operations["encrypt"], operations["decrypt"]) == (2, 1)

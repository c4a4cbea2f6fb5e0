"""The pages of seals and of the cluster."""

import re

from playwright.sync_api import expect

from rig.cluster import PATIENT
from rig.postgres import Postgres
from rig.seals import broken, initialise, restart, shamir, static


def give(console, share, label="Key share"):
    console.field(label).fill(share)
    console.button("Submit share").click()


def test_a_new_server_says_what_to_do_and_is_unsealed_by_shares(new_server, visit):
    server = new_server(ui=True).start()
    console = visit(server)
    expect(console.card("This node")).to_contain_text("coffer operator init")
    shares = server.client().ok("PUT", "sys/init", {"secret_shares": 3, "secret_threshold": 2})["keys_base64"]
    form = console.card("Unseal this node")
    console.foresee(400, "/sys/unseal")
    give(console, "not a share")
    expect(console.alert).to_be_visible()
    give(console, shares[0])
    expect(form).to_contain_text("1 of 2 shares")
    expect(console.field("Key share")).to_have_value("")
    expect(console.alert).to_have_count(0)
    console.button("Start over").click()
    expect(form).to_contain_text("0 of 2 shares")

    console.field("Key share").fill(shares[1])
    server.client().ok("PUT", "sys/unseal", {"key": shares[2]})
    expect(form).to_contain_text("1 of 2 shares")
    console.page.keyboard.press("Enter")  # what was typed, and the focus, have outlasted the refresh
    expect(console.field("Token")).to_be_focused()
    assert server.health() == 200


def test_a_failing_seal_is_shown_and_another_is_chosen_to_unseal(new_server, visit):
    server = new_server(ui=True, seal=[static("cloud"), shamir("a"), shamir("b")])
    initialise(server)
    (share,) = server.root().write("sys/init/b", secret_shares=1, secret_threshold=1)["keys"]
    console = visit(restart(server, broken("cloud"), shamir("a"), shamir("b")), "seals")
    expect(console.row("cloud")).to_contain_text("Failing")
    console.field("Seal").select_option("cloud")
    expect(console.card("Unseal this node")).to_contain_text("unseals the node by itself")
    console.field("Seal").select_option("b")
    give(console, share)
    console.link("Sign in").click()
    console.sign_in(server.root()).link("Seals").click()
    expect(console.row("b")).to_contain_text(re.compile("Healthy.*shamir.*Holds it.*any 1 of 1"))
    expect(console.row("a")).to_contain_text("Not given yet")


def test_a_standby_shows_the_cluster_a_replicas_lag_and_a_failover(cluster, visit):
    cluster.config["ui"] = True
    leader, standby = cluster.leader(storage=PATIENT), cluster.standby(storage=PATIENT)
    root = leader.root()
    with Postgres(cluster.postgres) as replica:
        geo = cluster.standby(replica)
        replica.sql("SELECT pg_wal_replay_pause()")
        root.write("cubbyhole/a", value="1")
        console = visit(standby, "cluster").sign_in(root)
        expect(console.card("Leader")).to_contain_text(re.compile(f"{leader.url}.*A standby"))
        expect(console.row(leader.url)).to_contain_text("Leader")
        expect(console.row(standby.url)).to_contain_text(re.compile("Standby.*Keeping up"))
        expect(console.row(geo.url)).to_contain_text(re.compile(r"Non-voting replica.*Lagging[1-9]\d* commits? behind"))
        replica.sql("SELECT pg_wal_replay_resume()")
        expect(console.row(geo.url)).to_contain_text("Keeping up")
        geo.stop()

    console.foresee(503)
    leader.stop()
    expect(console.row(standby.url)).to_contain_text("Leader")
    assert [node["active_node"] for node in standby.root().read("sys/ha-status")["nodes"]] == [True]
    expect(console.page.get_by_role("banner")).to_contain_text("Active")

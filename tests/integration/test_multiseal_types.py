"""Seals of every type side by side, and seals that are down."""

import signal

import pytest

from rig.cluster import Relay
from rig.google import KEY
from rig.seals import (
    TWO_OF_TWO,
    backend_status,
    broken,
    holds_its_data,
    initialise,
    restart,
    shamir,
    static,
    unseal,
)
from rig.stand_in import StandIn
from rig.util import wait_for

PEOPLE = shamir("people")


@pytest.fixture
def transit(ns, server):
    ns.write("sys/mounts/transit", type="transit")
    ns.write("transit/keys/root")
    place = {"address": server.url, "tls_ca_cert": str(server.ca), "namespace": ns.namespace, "mount_path": "transit"}
    return place | {"name": "transit", "token": ns.token, "key_name": "root", "disable_renewal": True}


def test_each_type_unseals_alone_with_all_others_broken(new_server, transit, hsm, aws, google):
    with StandIn() as failing:
        options = {
            "transit": (transit, {"address": failing.url}),
            "pkcs11": (hsm.options | {"key_label": "aes"}, {"lib": "/nonexistent.so"}),
            "awskms": (aws.options | {"kms_key_id": aws.keys[0]}, {"endpoint": failing.url}),
            "gcpckms": (KEY | {"endpoint": google.url, "metadata_endpoint": google.url}, {"endpoint": failing.url}),
            "static": (static("static")["static"], broken("static")["static"]),
        }

        def blocks(*working):
            return [
                {kind: good | {"name": kind} | ({} if kind in working else fault)}
                for kind, (good, fault) in options.items()
            ]

        server = new_server(seal=[*blocks(*options), PEOPLE])
        server.environment |= hsm.environment
        shares = initialise(server, **TWO_OF_TWO)["keys"]
        server.root().write("sys/rotate/root")
        for kind in options:
            assert holds_its_data(restart(server, *blocks(kind), PEOPLE))
        assert restart(server, *blocks(), PEOPLE).health() == 503
        unseal(server, shares)
        assert holds_its_data(server)


def test_a_seal_that_hangs_holds_up_neither_status_nor_shares_nor_stopping_and_the_next_gets_its_turn(
    new_server, transit
):
    server = new_server(seal=[{"transit": transit}, static("later", priority=2), PEOPLE])
    shares = initialise(server, **TWO_OF_TWO)["keys"]
    with StandIn() as service:
        service.silent = True
        hanging = transit | {"address": service.url}
        restart(server, {"transit": hanging | {"timeout": "300ms"}}, static("later", priority=2), PEOPLE)
        assert holds_its_data(server)

        client = restart(server, {"transit": hanging | {"timeout": "1h"}}, static("later", priority=2), PEOPLE).client()
        assert client.ok("GET", "sys/seal-status")["sealed"]
        assert [it["name"] for it in backend_status(server)["backends"]] == ["transit", "people", "later"]
        assert not unseal(server, shares)["sealed"]
        server.stop()


def test_a_node_that_an_operator_once_sealed_and_unsealed_tries_its_seals_again(cluster, server, transit):
    with Relay(server.port) as relay:
        relayed = transit | {"address": f"https://127.0.0.1:{relay.port}"}
        blocks = [{"transit": relayed}, PEOPLE]
        first = cluster.node(seal=blocks)
        first.shares = initialise(first, **TWO_OF_TWO)["keys"]
        # Only now a deadline that a busy machine may miss: unsealing is tried again, and initialising is not.
        first.stop()
        restart(first, {"transit": relayed | {"timeout": "1s"}}, PEOPLE).await_health(200)
        second = cluster.standby(seal=blocks)
        first.root().write("sys/seal")
        second.await_health(200)
        assert not unseal(first, first.shares)["sealed"]

        first.send(signal.SIGSTOP)
        try:
            second.root().write("sys/rotate/root")
            second.stop()
            relay.swallows.add("requests")
        finally:
            first.send(signal.SIGCONT)
        first.await_health(503)  # nothing gives it the new root key
        relay.swallows.clear()
        assert holds_its_data(first)


def test_a_seal_that_is_down_at_start_is_retried_and_its_health_is_checked(new_server, server, transit):
    with Relay(server.port) as relay:
        often = {"health_check_interval": "100ms", "health_check_interval_unhealthy": "100ms", "timeout": "500ms"}
        block = {"transit": transit | often | {"address": f"https://127.0.0.1:{relay.port}"}}
        sealed = new_server(seal=[{"transit": transit}])
        initialise(sealed)
        restart(sealed, block).await_health(200)
        relay.swallows.add("requests")
        wait_for("a failed check", lambda: not backend_status(sealed)["healthy"])
        assert 'seal "transit"' in sealed.root().refused(503, "PUT", "sys/rotate/root")
        relay.swallows.clear()
        wait_for("a good check", lambda: backend_status(sealed)["healthy"])

        relay.swallows.add("requests")
        assert restart(sealed, block).health() == 503
        relay.swallows.clear()
        assert holds_its_data(sealed)

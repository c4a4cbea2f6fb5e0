"""A seal whose key, PIN, credentials, authority or library is not there."""

import json
import os
import shutil

import pytest

from rig.google import KEY
from rig.hsm import MODULE, PIN
from rig.seals import TWO_OF_TWO, backend_status, holds_its_data, initialise, reload, restart, shamir, static, unseal
from rig.util import wait_for

OFTEN = {"name": "frail", "health_check_interval_unhealthy": "100ms"}
NEEDS = ["static key", "previous key", "PIN", "library", "token", "authority", "AWS key", "AWS profile", "Google key"]


@pytest.fixture
def file(tmp_path):
    return tmp_path / "needed"


@pytest.fixture
def frail(request, file):
    """Writes the file, and returns a block that needs it, and that block's environment."""
    need, fixture, reference = request.param, request.getfixturevalue, f"file://{file}"
    if need in ("static key", "previous key"):
        file.write_bytes(os.urandom(32))
        keys = (
            {"current_key": reference} if need == "static key" else {"previous_key": reference, "previous_key_id": "0"}
        )
        return {"static": static("frail")["static"] | keys | OFTEN}, {}
    if need in ("PIN", "library"):
        hsm = fixture("hsm")
        file.write_text(PIN) if need == "PIN" else shutil.copy(MODULE, file)
        option = {"pin": reference} if need == "PIN" else {"lib": str(file)}
        return {"pkcs11": hsm.options | {"key_label": "aes"} | option | OFTEN}, hsm.environment
    if need in ("token", "authority"):
        server, ns = fixture("server"), fixture("ns")
        ns.write("sys/mounts/transit", type="transit")
        ns.write("transit/keys/root")
        file.write_text(ns.token if need == "token" else server.ca.read_text())
        place = {"address": server.url, "tls_ca_cert": str(server.ca), "namespace": ns.namespace, "key_name": "root"}
        option = {"token": reference} if need == "token" else {"token": ns.token, "tls_ca_cert": str(file)}
        return {"transit": place | option | OFTEN}, {}
    if need == "Google key":
        google = fixture("google")
        file.write_text(json.dumps(google.service_account()))
        return {"gcpckms": KEY | {"endpoint": google.url, "credentials": str(file)} | OFTEN}, {}
    aws = fixture("aws")
    options = aws.options | {"kms_key_id": aws.keys[0]} | OFTEN
    if need == "AWS key":
        file.write_text(options["secret_key"])
        return {"awskms": options | {"secret_key": reference}}, {}
    keys = f"aws_access_key_id={options.pop('access_key')}\naws_secret_access_key={options.pop('secret_key')}"
    file.write_text(f"[seal]\n{keys}\n")
    return {"awskms": options | {"shared_creds_filename": str(file), "shared_creds_profile": "seal"}}, {}


def unhealthy(server):
    return [it["name"] for it in backend_status(server)["backends"] if not it["healthy"]]


def put(file, content):
    file.with_suffix(".new").write_bytes(content)
    file.with_suffix(".new").replace(file)


@pytest.mark.parametrize("frail", NEEDS, indirect=True)
def test_the_other_seal_unseals_and_this_one_recovers_when_its_file_appears(new_server, frail, file):
    block, environment = frail
    server = new_server(seal=[block, static("sound", priority=2)])
    server.environment |= environment
    initialise(server)
    server.stop()
    content = file.read_bytes()
    file.unlink()
    assert holds_its_data(server.start())
    wait_for("a check", lambda: unhealthy(server) == ["frail"])
    assert 'unhealthy: seal "frail"' in server.log.read_text()
    assert 'seal "frail"' in server.root().refused(503, "PUT", "sys/rotate/root")

    put(file, content)
    wait_for("the seal to recover", lambda: unhealthy(server) == [])
    server.root().write("sys/rotate/root")
    server.stop()
    assert holds_its_data(restart(server, block))


@pytest.mark.parametrize("frail", ["static key", "PIN"], indirect=True)
def test_beside_shares_it_unseals_by_itself_once_its_empty_file_is_filled(new_server, frail, file):
    block, environment = frail
    server = new_server(seal=[block, shamir("people")])
    server.environment |= environment
    shares = initialise(server, **TWO_OF_TWO)["keys"]
    content = file.read_bytes()
    put(file, b"")
    assert restart(server, block, shamir("people")).health() == 503
    assert unhealthy(server) == ["frail"]
    assert not unseal(server, shares)["sealed"]

    assert restart(server, block, shamir("people")).health() == 503
    put(file, content)
    assert holds_its_data(server)


def test_an_unset_variable_is_a_missing_key_too_and_a_reload_takes_such_a_seal(new_server):
    server = new_server(seal=[static("sound")])
    initialise(server)
    assert "UNSET is not set" in reload(server, static("sound"), static("frail", current_key="env://UNSET"))
    assert unhealthy(server) == ["frail"] and holds_its_data(server)


@pytest.mark.parametrize("others", [[], [static("old", disabled=True)], [static("b", current_key="env://UNSET")]])
def test_a_server_whose_enabled_seals_all_miss_their_keys_does_not_start(new_server, file, others):
    server = new_server(seal=[static("a", current_key=f"file://{file}"), *others])
    assert f'seal "static": current_key: cannot read {file}: No such file' in server.refusal()


def test_a_mistake_in_a_block_stops_the_start_whatever_the_other_seals(new_server):
    assert "must be 32 bytes" in new_server(seal=[static("sound"), static("b", current_key="short")]).refusal()

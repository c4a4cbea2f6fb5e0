"""TLS: versions, cipher suites, client certificates, and certificates that change."""

import contextlib
import os
import signal
import socket
import ssl
import time

import pytest
from cryptography.hazmat.primitives import serialization

from rig.server import Server
from rig.util import wait_for, write_certificate
from rig.wire import Wire, request, tls_context

CHACHA = "TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305"
OPTIONS = {
    "only_12": {"tls_max_version": "tls12", "tls_cipher_suites": f"{CHACHA}, TLS_AES_128_GCM_SHA256"},
    "only_13": {"tls_min_version": "tls13", "tls_key_exchange_preferences": ["X25519MLKEM768", "CurveP384"]},
    "mutual": {"tls_require_and_verify_client_cert": "true"},
}


@pytest.fixture(scope="module")
def node(binary, tmp_path_factory):
    server = Server(binary, tmp_path_factory.mktemp("tls"))
    server.trusted = write_certificate(tmp_path_factory.mktemp("client"))
    files = {name: server.listener[name] for name in ("tls_cert_file", "tls_key_file")}
    files["tls_client_ca_file"] = str(server.trusted[0])
    server.ports = {name: server.add_listener(tls_disable=False, **files, **more) for name, more in OPTIONS.items()}
    with server:
        yield server


def context_for(server, version):
    context = tls_context(server)
    context.minimum_version = context.maximum_version = version
    return context


def is_served(port, context):
    try:
        with Wire(port, context) as wire:
            return wire.is_served()
    except (ssl.SSLError, ConnectionError):
        return False


def test_each_listener_speaks_its_own_versions(node):
    ports = [node.port, node.ports["only_12"], node.ports["only_13"]]
    assert [is_served(port, context_for(node, ssl.TLSVersion.TLSv1_2)) for port in ports] == [True, True, False]
    assert [is_served(port, context_for(node, ssl.TLSVersion.TLSv1_3)) for port in ports] == [True, False, True]


def test_only_the_listed_cipher_suites_and_key_exchanges_are_offered(node):
    with Wire(node.ports["only_12"], tls_context(node)) as wire:
        assert wire.socket.cipher()[0] == "ECDHE-ECDSA-CHACHA20-POLY1305"
    for curve, is_offered in (("secp384r1", True), ("prime256v1", False)):
        context = tls_context(node)
        context.set_ecdh_curve(curve)
        assert is_served(node.ports["only_13"], context) == is_offered


def test_suites_without_authenticated_encryption_are_off_by_default(node):
    context = context_for(node, ssl.TLSVersion.TLSv1_2)
    context.set_ciphers("ALL:!AESGCM:!CHACHA20")
    assert not is_served(node.port, context)


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_a_required_client_certificate_must_be_present_and_trusted(node, tmp_path, version):
    for files, is_accepted in ((None, False), (write_certificate(tmp_path), False), (node.trusted, True)):
        context = context_for(node, version)
        if files:
            context.load_cert_chain(*files)
        assert is_served(node.ports["mutual"], context) == is_accepted


def test_a_session_resumes_on_its_own_listener_alone(node):
    context = tls_context(node)
    with Wire(node.port, context) as first:
        assert first.is_served()
        session = first.socket.session
    with Wire(node.port, context, session=session) as second:
        assert second.is_served()
        assert second.socket.session_reused
    with pytest.raises((ssl.SSLError, ConnectionError)), Wire(node.ports["mutual"], context, session=session) as third:
        third.is_served()


def test_plain_http_on_a_tls_port_is_told_so(node):
    with Wire(node.port) as wire:
        assert wire.send(request("GET", "sys/init")).reply().status == 400
        assert wire.rest() == b"Client sent an HTTP request to an HTTPS server.\n"


def test_sighup_brings_in_a_new_certificate_and_keeps_the_old_one_if_it_is_bad(new_server):
    server = new_server().start()
    old = tls_context(server)
    with Wire(server.port, old) as open_before:
        server.ca.write_text("half written")
        server.send(signal.SIGHUP)
        wait_for("the complaint", lambda: "keeps its old certificate" in server.log.read_text())
        assert is_served(server.port, old)

        write_certificate(server.folder)
        server.send(signal.SIGHUP)
        wait_for("the new certificate", lambda: is_served(server.port, tls_context(server)))
        assert not is_served(server.port, old)
        assert open_before.is_served()


def test_a_certificate_is_reloaded_by_itself_if_asked_for(new_server):
    server = new_server()
    server.listener |= {"tls_auto_reload": True, "tls_auto_reload_interval": 5}
    write_certificate(server.start().folder)
    wait_for("the new certificate", lambda: is_served(server.port, tls_context(server)), pause=0.25)


def test_one_file_may_hold_the_key_and_a_chain_with_windows_line_ends(new_server, tmp_path):
    server = new_server()
    parts = [server.folder / "tls.key", server.ca, write_certificate(tmp_path)[0]]
    text = "\N{BYTE ORDER MARK}" + "# a comment\n".join(part.read_text() for part in parts)
    (tmp_path / "all.pem").write_text(text, newline="\r\n")
    server.listener["tls_cert_file"] = server.listener["tls_key_file"] = str(tmp_path / "all.pem")
    with Wire.to(server.start()) as wire:
        assert wire.is_served()


def encrypt(key):
    loaded = serialization.load_pem_private_key(key.read_bytes(), None)
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.BestAvailableEncryption(b"p")
    key.write_bytes(loaded.private_bytes(*form))


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("tls.crt", lambda path: path.unlink(), "No such file"),
        ("tls.crt", lambda path: path.write_text(""), "cannot read a certificate"),
        ("tls.key", lambda path: path.write_text("junk"), "cannot read a private key"),
        ("tls.key", encrypt, "is encrypted"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(new_server, name, spoil, cause):
    server = new_server()
    spoil(server.folder / name)
    output = server.refusal()
    assert cause in output
    assert str(server.folder / name) in output


def test_a_key_must_match_its_certificate(new_server, tmp_path):
    server = new_server()
    server.listener["tls_key_file"] = str(write_certificate(tmp_path)[1])
    assert "does not match the certificate" in server.refusal()


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_what_follows_a_clients_last_alert_is_not_kept(node, version):
    """h2o would buffer it without bound."""
    with Wire(node.port, context_for(node, version)) as wire, socket.socket(fileno=os.dup(wire.socket.fileno())) as raw:
        assert wire.is_served()
        wire.socket.setblocking(False)
        with contextlib.suppress(ssl.SSLWantReadError):
            wire.socket.unwrap()
        raw.settimeout(30)
        with pytest.raises(ConnectionError):
            for _ in range(1500):
                raw.sendall(bytes(10_000))
                time.sleep(0.002)

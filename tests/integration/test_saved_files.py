"""Every file that a server reads, as editors and shells save it."""

import base64
import json
import os
from pathlib import Path

import pytest

from rig.server import Server

FORMS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16le": lambda text: ("\ufeff" + text.replace("\n", "\r\n")).encode("utf-16-le"),
    "utf-16be": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "crlf without an end": lambda text: text.rstrip().replace("\n", "\r\n").encode(),
}
POLICY = 'path "café" {\n  capabilities = ["read"]\n}\n'


@pytest.fixture(scope="module")
def upstream(binary, tmp_path_factory):
    """Serves a transit seal, to clients that show its own certificate."""
    server = Server(binary, tmp_path_factory.mktemp("upstream"))
    tls = {name: server.listener[name] for name in ("tls_cert_file", "tls_key_file")}
    demands = {"tls_disable": False, "tls_require_and_verify_client_cert": True, "tls_client_ca_file": str(server.ca)}
    server.mutual_port = server.add_listener(**tls, **demands)
    with server:
        root = server.initialise()
        root.write("sys/mounts/transit", type="transit")
        root.write("transit/keys/root")
        yield server


def transit_seal(upstream, save):
    return {
        "address": f"https://127.0.0.1:{upstream.mutual_port}",
        "mount_path": "transit",
        "key_name": "root",
        "token": "file://" + save("token", upstream.root_token + "\n"),
        "tls_ca_cert": save("ca.pem", upstream.ca.read_text()),
        "tls_client_cert": save("client.pem", upstream.ca.read_text()),
        "tls_client_key": save("client.key", (upstream.folder / "tls.key").read_text()),
    }


def saver(folder, form):
    def save(name, text):
        (folder / name).write_bytes(form(text))
        return str(folder / name)

    return save


@pytest.mark.parametrize("form", FORMS)
def test_configuration_certificates_keys_and_tokens_read_like_clean_ones(new_server, upstream, tmp_path, form):
    save = saver(tmp_path, FORMS[form])
    server = new_server(seal={"transit": transit_seal(upstream, save)})
    server.listener["tls_cert_file"] = save("tls.crt", server.ca.read_text())
    server.listener["tls_key_file"] = save("tls.key", (server.folder / "tls.key").read_text())
    server.arguments += [
        "-config=" + save("a.hcl", '# é\ncluster_name = "café"\n'),
        "-config=" + save("b.json", json.dumps({"default_lease_ttl": "1h"}, indent=2) + "\n"),
    ]
    root = server.start().initialise()
    assert root.ok("GET", "sys/health")["cluster_name"] == "café"
    assert root.read("sys/auth/token/tune")["default_lease_ttl"] == 3600


def test_certificates_and_keys_whose_lines_end_in_cr_read_like_clean_ones(new_server, tmp_path):
    server = new_server()
    for key in "tls_cert_file", "tls_key_file":
        (tmp_path / key).write_bytes(Path(server.listener[key]).read_bytes().replace(b"\n", b"\r"))
        server.listener[key] = str(tmp_path / key)
    assert server.start().health() == 501


def test_a_static_key_is_the_same_key_in_every_form(new_server, tmp_path):
    key = os.urandom(32)
    (tmp_path / "key").write_bytes(key)
    server = new_server(seal={"static": {"current_key_id": "a", "current_key": f"file://{tmp_path}/key"}})
    server.start().initialise()
    for form, text in zip(FORMS.values(), [key.hex(), base64.b64encode(key).decode()] * 2, strict=True):
        saver(tmp_path, form)("key", text + "\n")
        server.restart()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (bytes(range(100, 132)) + b"\r\n", "a line end follows its 32 raw bytes"),
        (("ab" * 32).encode("utf-16-le"), "UTF-16 without a byte-order mark"),
        (("ab" * 32).encode("utf-32"), "UTF-32"),
        (b"\xef\xbb\xbf" + bytes(range(100, 132)), "saved with a byte-order mark"),
        (bytes(range(100, 120)) + b"\r\n" + bytes(range(100, 111)), "have become CRLF"),
        (bytes(range(100, 131)), "lost a last line end"),
    ],
    ids=["line end", "no mark", "utf-32", "mark", "crlf", "cut"],
)
def test_a_static_key_that_cannot_be_read_says_why(new_server, tmp_path, content, cause):
    (tmp_path / "key").write_bytes(content)
    server = new_server(seal={"static": {"current_key_id": "a", "current_key": f"file://{tmp_path}/key"}})
    assert cause in server.refusal()


def test_an_authority_that_is_not_in_pem_form_is_named(new_server, upstream, tmp_path):
    options = transit_seal(upstream, saver(tmp_path, str.encode))
    (tmp_path / "ca.pem").write_bytes(base64.b64decode("".join(upstream.ca.read_text().splitlines()[1:-1])))
    server = new_server(seal={"transit": options}).start()
    reply = server.client().call("PUT", "sys/init", {"recovery_shares": 1, "recovery_threshold": 1})
    assert "ca.pem holds nothing in PEM form" in reply.text


@pytest.mark.parametrize("form", FORMS)
def test_a_policy_that_a_client_sends_as_it_was_saved_means_the_same_or_says_why_not(ns, form):
    sent = {"policy": FORMS[form](POLICY).decode(errors="replace")}  # as `bao policy write` does
    if form.startswith("utf-16"):
        assert "UTF-16" in ns.refused(400, "POST", "sys/policies/acl/a", sent)
        return
    ns.ok("POST", "sys/policies/acl/a", sent)
    token = ns.ok("POST", "auth/token/create", {"policies": ["a"]})["auth"]["client_token"]
    assert ns.write("sys/capabilities", token=token, path="café")["capabilities"] == ["read"]

"""The variables and flags of `server`, and the variables that say how a client connects."""

import json
import socket
import socketserver
import ssl
import threading

import pytest

from rig.issuer import KEYS, Issuer
from rig.server import BAO
from rig.tools import Cli
from rig.util import free_port, wait_for, write_certificate

# It leads to this machine, and yet is no loopback address, which is never proxied.
NOT_LOOPBACK = "0.0.0.0"


@pytest.fixture(params=["coffer", "openbao"])
def program(request, binary):
    return BAO if request.param == "openbao" else binary


@pytest.fixture
def either(new_server, program):
    return new_server(program)


def certificate(folder):
    folder.mkdir()
    return write_certificate(folder)


def accepts_keys(root, url, **fields):
    if "jwt/" not in root.read("sys/auth"):
        root.write("sys/auth/jwt", type="jwt")
    return root.call("POST", "auth/jwt/config", {"jwks_url": url + KEYS} | fields).ok


def audit_to(server, url):
    """Starts the server, and makes a request whose entry the receiver will refuse."""
    device = {"description": "out", "options": {"uri": url, "skip_test": "true"}}
    server.config["audit"] = [{"http": {"out": device}}]
    server.start().initialise().call("GET", "sys/mounts")


class Proxy(socketserver.ThreadingTCPServer):
    """Refuses everything, and keeps the first line of each request."""

    daemon_threads = True

    def __init__(self, identity=None):
        self.lines = lines = []

        class Handler(socketserver.StreamRequestHandler):
            def handle(self):
                lines.append(self.rfile.readline().decode())
                while self.rfile.readline().strip():
                    pass
                self.wfile.write(b"HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")

        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"{'https' if identity else 'http'}://127.0.0.1:{self.server_address[1]}"
        if identity:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*identity)
            self.socket = context.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def was_asked_for(self, port):
        return any(f":{port}" in line for line in self.lines)


# Certificate authorities


def test_issuers_are_trusted_by_the_file_and_by_any_file_in_the_folders(either, tmp_path):
    names = ["in the bundle", "in a folder", "linked", "in a subfolder", "nowhere"]
    pairs = {name: certificate(tmp_path / name) for name in names}
    pem = {name: pair[0].read_text() for name, pair in pairs.items()}
    damaged = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n"
    (tmp_path / "bundle").write_text(f"# ours\n{damaged}{pem['in the bundle']}".replace("\n", "\r\n"))
    for folder in ("one", "two", "two/below"):
        (tmp_path / folder).mkdir()
    (tmp_path / "one/any name.txt").write_text(pem["in a folder"].rstrip())
    (tmp_path / "one/notes").write_bytes(bytes(range(256)))
    (tmp_path / "two/link").symlink_to(pairs["linked"][0])
    (tmp_path / "two/below/ca.pem").write_text(pem["in a subfolder"])
    either.environment["SSL_CERT_FILE"] = str(tmp_path / "bundle")
    either.environment["SSL_CERT_DIR"] = f"{tmp_path}/one::{tmp_path}/absent:{tmp_path}/two"
    root = either.start().initialise()

    trusted = []
    for name, pair in pairs.items():
        with Issuer(pair) as issuer:
            trusted += [name] * accepts_keys(root, issuer.url)
            assert not accepts_keys(root, issuer.url, jwks_ca_pem=either.ca.read_text()), "it replaces the system's"
    assert trusted == names[:3]


def test_an_audit_receiver_is_trusted_by_the_file(either, tmp_path):
    pair = write_certificate(tmp_path)
    with Proxy(pair) as receiver:
        either.environment["SSL_CERT_FILE"] = str(pair[0])
        audit_to(either, f"{receiver.url}/events")
        wait_for("an entry", lambda: "POST /events HTTP/1.1\r\n" in receiver.lines)
        either.kill()


@pytest.mark.parametrize("variable", ["SSL_CERT_FILE", "SSL_CERT_DIR", "BAO_CAPATH", "BAO_CACERT_BYTES"])
def test_a_transit_seal_and_the_command_line_trust_what_a_variable_names(either, server, ns, tmp_path, variable):
    ns.write("sys/mounts/transit", type="transit")
    ns.write("transit/keys/root")
    (tmp_path / "ca").write_text(server.ca.read_text())
    value = {"SSL_CERT_FILE": str(server.ca), "BAO_CACERT_BYTES": server.ca.read_text()}.get(variable, str(tmp_path))
    place = {"address": server.url, "namespace": ns.namespace, "mount_path": "transit", "key_name": "root"}
    either.config["seal"] = {"transit": place | {"token": ns.token, "disable_renewal": "true"}}
    either.environment[variable] = value
    either.start().initialise()

    cli = Cli(ns, tmp_path, either.binary).using(BAO_CACERT="")
    assert "certificate" in cli.refusal(2, "read", "transit/keys/root")
    assert cli.using(**{variable: value})("read", "-field=name", "transit/keys/root").strip() == "root"


def test_a_listener_without_a_file_of_authorities_takes_clients_under_the_systems(either, tmp_path):
    trusted, other = certificate(tmp_path / "trusted"), certificate(tmp_path / "other")
    tls = {name: either.listener[name] for name in ("tls_cert_file", "tls_key_file")}
    port = either.add_listener(**tls, tls_disable=False, tls_require_and_verify_client_cert=True)
    either.environment["SSL_CERT_DIR"] = str(tmp_path / "trusted")
    cli = Cli(either.start().client(), tmp_path).using(BAO_ADDR=f"https://127.0.0.1:{port}")
    for (shown, key), status in ((trusted, 2), (other, 1)):
        assert cli.run("status", f"-client-cert={shown}", f"-client-key={key}").returncode == status


def test_the_command_line_shows_the_certificate_in_its_variables(new_server, program, tmp_path):
    server = new_server()
    tls = {name: server.listener[name] for name in ("tls_cert_file", "tls_key_file")}
    demands = {"tls_disable": False, "tls_require_and_verify_client_cert": True, "tls_client_ca_file": str(server.ca)}
    port = server.add_listener(**tls, **demands)
    cli = Cli(server.start().client(), tmp_path, program).using(BAO_ADDR=f"https://127.0.0.1:{port}")
    assert cli.run("status").returncode == 1
    key = (server.folder / "tls.key").read_text()
    assert (
        cli.using(BAO_CLIENT_CERT_BYTES=server.ca.read_text(), BAO_CLIENT_KEY_BYTES=key).run("status").returncode == 2
    )


# Proxies


def test_issuers_are_reached_through_the_proxy_of_their_scheme_but_for_exceptions_and_loopback(either, tmp_path):
    pair = write_certificate(tmp_path)
    with Proxy() as plain, Proxy(pair) as secure, Issuer() as near, Issuer() as excepted:
        either.environment |= {
            "HTTP_PROXY": plain.url.removeprefix("http://"),
            "https_proxy": secure.url,
            "NO_PROXY": f"example.com, {NOT_LOOPBACK}:{excepted.http.server_port}",
            "SSL_CERT_FILE": str(pair[0]),
        }
        root = either.start().initialise()
        assert accepts_keys(root, near.url)
        assert accepts_keys(root, excepted.url.replace("127.0.0.1", NOT_LOOPBACK))
        assert plain.lines == secure.lines == []
        for scheme, proxy, other in (("http", plain, secure), ("https", secure, plain)):
            port = free_port()
            assert not accepts_keys(root, f"{scheme}://{NOT_LOOPBACK}:{port}")
            assert proxy.was_asked_for(port) and not other.was_asked_for(port)


def test_a_socks_proxy_is_given_the_name_to_resolve(either):
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        proxy.settimeout(60)
        either.environment |= {"BAO_PROXY_ADDR": f"socks5://127.0.0.1:{proxy.getsockname()[1]}"}
        either.config["seal"] = {"transit": {"address": "http://localhost:1", "token": "t", "key_name": "root"}}
        either.config["seal"]["transit"]["mount_path"] = "transit"
        either.launch()
        with proxy.accept()[0] as connection:
            connection.recv(100)
            connection.sendall(b"\5\0")
            assert connection.recv(100) == b"\5\1\0\3\x09localhost\0\1"
        either.kill()


def test_an_audit_receiver_is_reached_through_the_proxy(either):
    port = free_port()
    with Proxy() as proxy:
        either.environment["HTTPS_PROXY"] = proxy.url
        audit_to(either, f"https://{NOT_LOOPBACK}:{port}/")
        wait_for("the proxy to be asked", lambda: proxy.was_asked_for(port))
        either.kill()


@pytest.mark.parametrize(
    ("variable", "host"),
    [("HTTPS_PROXY", NOT_LOOPBACK), ("BAO_PROXY_ADDR", "127.0.0.1"), ("VAULT_HTTP_PROXY", "127.0.0.1")],
)
def test_a_transit_seal_and_the_command_line_go_through_the_proxy(either, tmp_path, variable, host):
    seal_port, command_port = free_port(), free_port()
    with Proxy() as proxy:
        place = {"address": f"https://{host}:{seal_port}", "mount_path": "transit", "key_name": "root"}
        either.config["seal"] = {"transit": place | {"token": "t"}}
        either.environment[variable] = proxy.url
        either.launch()
        wait_for("the proxy to be asked", lambda: proxy.was_asked_for(seal_port))
        either.kill()
        cli = Cli(either.client(), tmp_path, either.binary)
        cli.using(BAO_ADDR=f"https://{host}:{command_port}", **{variable: proxy.url}).refusal(1, "status")
        assert proxy.was_asked_for(command_port)


# The server's own settings


def log_lines(server):
    lines = server.log.read_text().splitlines()
    return [json.loads(line) for line in lines if line.startswith('{"@')]


def test_variables_beat_the_file_and_the_newer_prefix_beats_the_older(either):
    either.config |= {"log_format": "standard", "log_level": "error", "ui": True}
    either.environment |= {
        "VAULT_CONFIG_PATH": either.arguments.pop().removeprefix("-config="),
        "VAULT_LOG_FORMAT": "JSON",
        "VAULT_LOG_LEVEL": "error",
        "BAO_LOG_LEVEL": "Info",
        "BAO_UI": "0",
        "BAO_ADVERTISE_ADDR": "https://127.0.0.1:1",
        "BAO_REDIRECT_ADDR": "https://127.0.0.1:2",
        "VAULT_API_ADDR": "https://127.0.0.1:3",
    }
    root = either.start().initialise()
    assert any(line["@level"] == "info" for line in log_lines(either))
    assert "Api Address: https://127.0.0.1:3\n" in either.log.read_text()
    assert root.http.get(f"{either.url}/ui/", verify=either.ca).status_code == 404


@pytest.mark.parametrize("variable", ["BAO_UI", "BAO_LOG_LEVEL", "BAO_LOG_FORMAT", "BAO_SEAL_TYPE", "BAO_CONFIG_PATH"])
def test_a_variable_that_makes_no_sense_stops_the_start(either, variable):
    either.environment[variable] = "nonsense"
    either.refusal()


def test_variables_that_tune_openbaos_insides_and_flags_for_clients_and_log_files_do_no_harm(either, tmp_path):
    tuning = {
        "BAO_DISABLE_USER_LOCKOUT": "true",
        "BAO_LEASE_REVOCATION_WORKERS": "4",
        "BAO_ROLLBACK_WORKERS": "4",
        "BAO_POSTUNSEAL_FUNC_CONCURRENCY": "1",
        "BAO_GRPC_LOGGING": "1",
        "BAO_ALLOW_PENDING_REMOVAL_MOUNTS": "true",
        "BAO_DEV_ROOT_TOKEN_ID": "unused",
        "GOMAXPROCS": "2",
    }
    empty = dict.fromkeys(["BAO_UI", "BAO_API_ADDR", "BAO_CLUSTER_ADDR", "BAO_SEAL_TYPE", "SSL_CERT_FILE"], "")
    either.environment |= tuning | empty
    either.arguments += [
        *(f"-log-file={tmp_path}/server.log", "-log-rotate-bytes=1000000", "-log-rotate-duration=24h"),
        *("-log-rotate-max-files", "3", "-exit-on-core-shutdown", "-non-interactive", "-tls-skip-verify"),
        *(f"-address={either.url}", f"-ca-cert={either.ca}", "-namespace=a", "-header=a=b", "-wrap-ttl=1m"),
    ]
    either.start().initialise()
    assert either.binary == BAO or "-log-file is ignored" in either.log.read_text()


@pytest.mark.parametrize("block", [None, {"shamir": {}}, {"awskms": {}}], ids=["none", "shamir", "another"])
def test_the_seals_type_in_the_environment_beats_the_block(either, block):
    either.config |= {"seal": block} if block else {}
    either.environment |= {
        "BAO_SEAL_TYPE": "static",
        "BAO_STATIC_SEAL_CURRENT_KEY_ID": "a",
        "BAO_STATIC_SEAL_CURRENT_KEY": "ab" * 32,
    }
    assert either.start().client().ok("GET", "sys/seal-status")["type"] == "static"

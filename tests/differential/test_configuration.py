"""Both servers are given the same configuration file. Does each start, and what does it then do?"""

import json
import socket
import ssl
import stat
import string

import pytest
import requests

from rig.compare import Counterparts
from rig.server import BAO, static_seal
from rig.twin import Twin
from rig.util import free_port, wait_for

STORAGE = 'storage "inmem" {}\n'
LISTENER = 'listener "tcp" { $ADDRESS $FILES }\n'
SEAL = 'seal "static" { current_key_id = "1" current_key = "$KEY" }\n'
ROOT_TOKEN = """initialize "token" {
  request "token" { operation = "update" path = "auth/token/create-orphan" data = { id = "kept" } }
}
"""
BASE = STORAGE + LISTENER


def has_started(server):
    def outcome():
        ended = server.process.poll() is not None
        return "ended" if ended else "server started!" in server.log.read_text() and "started"

    started = wait_for("the banner or the end", outcome, 60) == "started"
    if not started:
        assert server.process.returncode > 0, server.log.read_text()
        server.kill()
    return started


@pytest.fixture
def launch(new_server, tmp_path):
    """Launches Coffer and OpenBao on one text, in which each gets its own ports, folder and certificate."""
    key = static_seal(tmp_path)["static"]["current_key"]

    def both(text, environment=lambda _: {}):
        servers = new_server(), new_server(BAO)
        for server in servers:
            server.ports = [free_port() for _ in range(8)]
            values = {f"PORT{i}": port for i, port in enumerate(server.ports)} | {
                "ADDRESS": 'address = "{address}" cluster_address = "{cluster_address}"'.format(**server.listener),
                "FILES": 'tls_cert_file = "{tls_cert_file}" tls_key_file = "{tls_key_file}"'.format(**server.listener),
                "PORT": server.port,
                "FOLDER": server.folder,
                "KEY": key,
            }
            file = server.folder / "given.conf"
            file.write_text(string.Template(text).substitute(values))
            server.arguments = [f"-config={file}"]
            server.environment |= environment(server)
            server.launch()
        return servers

    return both


@pytest.fixture
def serving(launch):
    """The same for a text that initialises the server. Returns a twin with a root token."""

    def both(*arguments):
        servers = launch(*arguments)
        for server in servers:
            assert has_started(server), server.log.read_text()
            server.await_health(200)
        return Twin(*servers, Counterparts()).with_token("kept")

    return both


def check_audit_devices(twin, modes):
    devices = {}
    for server in twin.servers:
        listed = server.client().with_token("kept").call("GET", "sys/audit").text
        devices[server] = json.loads(listed.replace(str(server.folder), ""))["data"]
        found = {file.stem: stat.S_IMODE(file.stat().st_mode) for file in server.folder.glob("*.audit")}
        assert found == modes, server.binary
    ours, theirs = devices.values()
    assert ours == theirs
    assert len(ours) == len(modes)


def test_numbers_and_blocks_in_hcl(serving):
    twin = serving(
        """
        storage "INMEM" "named" {}
        backend "file" { path = "$FOLDER/unused" }
        listener "main" { TYPE = "tcp" $ADDRESS $FILES }
        seal "static" "primary" { current_key_id = 010 current_key = "$KEY" }
        cluster_name = 007
        Max_Lease_TTL = 2.7648e+06
        default_lease_ttl = 0x1000

        audit "file" "octal" { options { file_path = "$FOLDER/octal.audit" mode = 0640 } }
        audit "file" "usual" { options = { file_path = "$FOLDER/usual.audit" mode = 0600 log_raw = 0 } }
        audit "file" "decimal" { description = 0x10 options { file_path = "$FOLDER/decimal.audit" mode = 660 } }
        audit "file" "typed" { options { file_path = "$FOLDER/typed.audit" mode = "100640" } }
        audit "file" { type = "file" path = "trail/" options = { file_path = "$FOLDER/one.audit" } }
        audit "any name" { Type = "file" Path = "named" Options { file_path = "$FOLDER/named.audit" } }
        audit { type = "file" path = "bare" local = true options { path = "$FOLDER/bare.audit" } }
        audit "socket" "label" { type = "file" path = "key" options { file_path = "$FOLDER/key.audit" } }
        audit "file" "a" "b" { type = "file" path = "three" options { file_path = "$FOLDER/three.audit" } }
        AUDIT file twice {
          options { file_path = "$FOLDER/twice.audit" mode = 0666 }
          options { mode = 0750 }
          option = "unknown"
        }

        initialize "first" {
          type = "data"
          description = "unknown"
          request {
            type = "mount"
            Operation = "update"
            PATH = "sys/mounts/kv"
            comment = "unknown"
            data { type = "kv" description = 0640 }
          }
        }
        initialize "more" {
          request "numbers" {
            operation = "update"
            path = "kv/numbers"
            data = { octal = 0640, hex = 0x1F, exponent = 1e3, whole = 5.0, real = 1.50, flag = true,
                     list = [010, 2e0] }
          }
          request "role" {
            operation = "update"
            path = "auth/token/roles/r"
            data = { token_period = 3.6e+03, token_num_uses = 1e1, orphan = 1 }
          }
          request "policy" {
            operation = "update"
            path = "sys/policies/acl/numbers"
            data = { policy = <<-EOT
              path "kv/wrapped" { capabilities = ["create"] min_wrapping_ttl = 0100 max_wrapping_ttl = 0x50 }
              path "kv/fraction" { capabilities = ["create"] min_wrapping_ttl = 6.4e1 max_wrapping_ttl = 80.5 }
              EOT
            }
          }
        }
        """
        + ROOT_TOKEN
    )
    usual = dict.fromkeys(["usual", "one", "named", "bare", "key", "three"], 0o600)
    check_audit_devices(twin, usual | {"octal": 0o640, "decimal": 0o660, "typed": 0o640, "twice": 0o640})
    assert twin.get("sys/mounts/kv/tune")["data"]["default_lease_ttl"] == 4096
    assert twin.get("auth/token/roles/r")["data"]["token_num_uses"] == 10
    twin.get("kv/numbers")
    for server in twin.servers:
        root = server.client().with_token("kept")
        assert root.ok("GET", "sys/health")["cluster_name"] == "007"
        user = root.with_token(root.ok("POST", "auth/token/create", {"policies": ["numbers"]})["auth"]["client_token"])
        for path in ("kv/wrapped", "kv/fraction"):
            statuses = [
                user.using({"X-Vault-Wrap-TTL": ttl}).status("POST", path, {"a": 1}) for ttl in ("63", "81", "64")
            ]
            assert statuses == [403, 403, 204], (server.binary, path)


def test_numbers_and_blocks_in_json(serving):
    twin = serving("""{
      "storage": [{"inmem": {}}],
      "Listener": {"type": "tcp", "address": "127.0.0.1:$PORT", "cluster_address": "127.0.0.1:$PORT0",
                   "tls_cert_file": "$FOLDER/tls.crt", "tls_key_file": "$FOLDER/tls.key", "tls_disable": 0},
      "seal": [{"static": {"current_key_id": 1, "current_key": "$KEY", "disabled": "false"}}],
      "max_lease_ttl": 2.7648e+06, "default_lease_ttl": "4096", "api_addr": "", "ui": "",
      "audit": [
        {"file": {"two": {"description": "d", "options": {"file_path": "$FOLDER/two.audit", "mode": 640}}}},
        {"file": {"array": {"local": true, "options": [{"file_path": "$FOLDER/array.audit", "mode": 416}]}}},
        {"file": {"type": "file", "path": "one/", "options": {"file_path": "$FOLDER/one.audit"}}},
        {"type": "file", "path": "none", "options": {"file_path": "$FOLDER/none.audit", "mode": "0660"}}
      ],
      "initialize": [{"token": {"request": [{"token":
        {"operation": "update", "path": "auth/token/create-orphan", "data": {"id": "kept"}}}]}}]
    }""")
    check_audit_devices(twin, {"two": 0o640, "array": 0o406, "one": 0o600, "none": 0o660})
    assert "mode 416 is read as octal, and lets every user write" in twin.servers[0].log.read_text()
    assert twin.get("sys/mounts/cubbyhole/tune")["data"]["default_lease_ttl"] == 4096


def suite_agreed(port, offered):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    context.set_ciphers(offered)
    try:
        with socket.create_connection(("127.0.0.1", port), 30) as plain, context.wrap_socket(plain) as connection:
            return connection.cipher()[0]
    except (ssl.SSLError, ConnectionError):
        return None


IGNORED_AT_THE_TOP = {
    "disable_mlock": "true",
    "audit_enabled": "true",
    "seal_wrap": "true",
    "initialized": "false",
    "log_requests_level": '"verbose"',
    "raw_storage_endpoint": "false",
    "cluster_cipher_suites": '"tls13"',
}
IGNORED_IN_A_LISTENER = {
    "tls_ca_cert_file": '"/nonexistent"',
    "tls_ca_file": '"/nonexistent"',
    "tls_client_ca_file": '"/nonexistent"',
    "tls_skip_verify": "true",
    "tls_prefer_server_cipher_suites": '"true"',
    "tls_acme_email": '"a@example.com"',
    "x_forwarded_for_client_cert_header": '"X-Client-Cert"',
    "proxy_protocol_authorized_addrs": '"10.0.0.1"',
    "require_request_header": "true",
    "socket_mode": "0660",
    "purpose": '"api"',
    "http_idle_timeout": "-1",
}


def assignments(keys):
    return "".join(f"{key} = {value}\n" for key, value in keys.items())


def test_what_is_safe_to_lose_draws_a_warning_and_the_rest_holds(launch):
    servers = launch(
        STORAGE
        + assignments(IGNORED_AT_THE_TOP)
        + f'listener "tcp" {{ $ADDRESS $FILES {assignments(IGNORED_IN_A_LISTENER)} }}'
        + """
        disable_clustering = true
        user_lockout "userpass" { lockout_threshold = 3 }
        user_lockout "all" { lockout_threshold = 3 }
        user_lockout "approle" { disable_lockout = "true" }
        seal "shamir" {}
        telemetry "named" { statsd_address = "" usage_gauge_period = "none" metrics_prefix = "" }
        listener "unix" { address = "$FOLDER/socket" }
        listener "tcp" {
          address = "127.0.0.1:$PORT0" $FILES
          tls_cipher_suites =
            "TLS_RSA_WITH_3DES_EDE_CBC_SHA, TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384,TLS_ECDHE_ECDSA_WITH_RC4_128_SHA"
        }
        listener "tcp" { address = "127.0.0.1:$PORT1" $FILES tls_min_version = "tls10" tls_max_version = "tls11" }
        listener "tcp" {
          address = "127.0.0.1:$PORT2"
          tls_disable = 1.0
          tls_min_version = "1.2"
          tls_key_exchange_preferences = ["X25519MLKEM768"]
          tls_require_and_verify_client_cert = true
          tls_disable_client_certs = true
          proxy_protocol_behavior = ""
          max_request_size = 0100
          x_forwarded_for_authorized_addrs = "127.0.0.1:8200, [::1]"
          x_forwarded_for_reject_not_authorized = 1
          x_forwarded_for_reject_not_present = "T"
          custom_response_headers { "default" { "No Name" = ["a"] "X-Frame-Options" = ["DENY"] } }
          telemetry { metrics_path = "/metrics" }
        }
        listener "tcp" {
          address = "127.0.0.1:$PORT3" tls_disable = "1"
          telemetry = { metrics_only = true, disallow_metrics = true }
        }
        """
    )
    for server in servers:
        assert has_started(server), server.log.read_text()
        server.initialise()
        assert suite_agreed(server.ports[0], "ECDHE+AESGCM") == "ECDHE-ECDSA-AES256-GCM-SHA384"
        assert suite_agreed(server.ports[0], "ECDHE+AES128") is None
        with requests.Session() as http:
            http.trust_env = False
            plain, closed = (f"http://127.0.0.1:{port}/v1/sys" for port in server.ports[2:4])
            assert http.get(f"{plain}/health").status_code == 400
            http.headers["X-Forwarded-For"] = "10.0.0.1"
            reply = http.get(f"{plain}/health")
            assert (reply.status_code, reply.headers["X-Frame-Options"]) == (200, "DENY")
            too_large = [http.put(f"{plain}/unseal", "{}".rjust(size)).status_code == 413 for size in (64, 65)]
            assert too_large == [False, True]
            assert [http.get(f"{closed}/{path}").status_code for path in ("health", "metrics")] == [404, 403]
    warnings = [line for line in servers[0].log.read_text().splitlines() if "WARN" in line and "given.conf:" in line]
    others = ["userpass", "listener is ignored", "3DES", "RC4", "tls_max_version", "malformed", "metrics_path"]
    for name in [*IGNORED_AT_THE_TOP, *IGNORED_IN_A_LISTENER, *others, "tls_require_and_verify_client_cert"]:
        assert any(name in line for line in warnings), name


LOOPBACK = "{{ GetAllInterfaces | include `flags` `loopback` | include `type` `IPv4` | attr `address` }}"
# Whatever this machine has, both must find the same.
TEMPLATES = [
    "GetPrivateIP",
    "GetPublicIP",
    "GetInterfaceIP `lo`",
    "GetInterfaceIP `.`",
    "GetInterfaceIPs `^no such name`",
    *(
        f"{addresses} | join `address` `,`"
        for addresses in [
            "GetAllInterfaces",
            "GetPrivateInterfaces",
            "GetPublicInterfaces",
            ". | sort `-type,-size,name`",
            ". | include `type` `ipv4` | sort `-address` | limit 2",
            ". | exclude `name` `^lo` | include `flags` `up|broadcast`",
            ". | include `flags` `forwardable`",
            ". | include `flags` `global unicast`",
            ". | exclude `flags` `link-local unicast` | offset -1",
            ". | include `rfc` `6890` | exclude `rfc` `1918` | unique `name`",
            ". | include `network` `127.0.0.0/9`",
            ". | include `address` `/8` | include `size` `8`",
        ]
    ),
]


def test_address_templates(serving, postgres):
    """The templates stand in the path of an address that is only advertised."""
    path = "".join(f"/{{{{ {template} }}}}" for template in TEMPLATES)
    twin = serving(
        f"""
        storage "postgresql" {{
          ha_enabled = true max_parallel = 0e0 max_idle_connections = -0x2 max_connect_retries = -1
        }}
        listener "tcp" {{ address = "{LOOPBACK}:$PORT" cluster_address = "{LOOPBACK}:$PORT0" $FILES }}
        api_addr = "https://{LOOPBACK}:1{path}"
        """
        + SEAL
        + ROOT_TOKEN,
        lambda _: {
            "BAO_CLUSTER_ADDR": f"http://{LOOPBACK}:2",
            "BAO_PG_CONNECTION_URL": postgres.url(postgres.new_database()),
        },
    )
    ours, theirs = (server.client().ok("GET", "sys/leader") for server in twin.servers)
    assert ours["leader_address"].startswith("https://127.0.0.1:1/")
    assert ours["leader_address"].split("/") == theirs["leader_address"].split("/")
    assert ours["leader_cluster_address"] == theirs["leader_cluster_address"] == "https://127.0.0.1:2"


def in_a_listener(keys):
    return STORAGE + f'listener "tcp" {{ $ADDRESS $FILES {keys} }}'


# What Coffer says, whether OpenBao starts, and the file. Those that it starts on are in docs/compatibility.md.
REFUSED = {
    'or have a "path"': (False, BASE + 'audit "file" { type = "file" options { file_path = "discard" } }'),
    "needs a type and a path": (False, BASE + 'audit "file" { options { file_path = "discard" } }'),
    "lacks a label": (False, LISTENER + "storage {}"),
    'only one "storage" block': (False, BASE + STORAGE),
    "malformed number": (False, BASE + "cache_size = 0189"),
    "must be true or false": (False, in_a_listener('tls_disable = "yes"')),
    "must be a whole number": (False, in_a_listener('max_request_size = "0x10"')),
    "unsupported cipher suite": (False, in_a_listener('tls_cipher_suites = "ECDHE-RSA-AES128-GCM-SHA256"')),
    'is below "tls_min_version"': (False, in_a_listener('tls_max_version = "tls11"')),
    '"GetPrivateIp" is not supported': (False, BASE + 'api_addr = "https://{{ GetPrivateIp }}:8200"'),
    "multiple addresses found": (False, BASE + f'cluster_addr = "https://{LOOPBACK} {LOOPBACK}:8201"'),
    '"math" is not supported': (True, BASE + 'api_addr = "https://{{ . | math `address` `+0` | attr `address` }}"'),
    "PROXY protocol is not supported": (True, in_a_listener('proxy_protocol_behavior = "use_always"')),
    '"tls_require_client_cert", which is not safe': (True, in_a_listener("tls_require_client_cert = true")),
    '"audit_device", which is not safe': (True, BASE + 'audit_device "file" { file_path = "discard" }'),
    '"user_lockout" is not supported': (True, BASE + 'user_lockout "approle" { lockout_threshold = 3 }'),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_refused(launch, cause):
    starts_openbao, text = REFUSED[cause]
    ours, theirs = launch(text)
    assert not has_started(ours)
    assert cause in ours.log.read_text()
    assert has_started(theirs) == starts_openbao, theirs.log.read_text()

"""Transit keys whose material stays in an HSM or a KMS."""

import base64
import hashlib
import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from rig.aws import REGION, AwsMachine
from rig.google import KEY
from rig.hsm import MODULE, PIN, faulty_module
from rig.server import Server
from rig.stand_in import StandIn
from rig.util import wait_for

CONFIGS = "sys/external-keys/configs"
TOKEN = {"plugin": "pkcs11", "lib": "softhsm", "token_label": "coffer", "pin": PIN}


def b64(data):
    return base64.b64encode(data).decode()


def payload(text):
    return base64.b64decode(text.split(":")[2])


def link(ns, config, key, name="k"):
    """Makes the config, the key, the grant and a transit key, all with one name."""
    if "transit/" not in ns.read("sys/mounts"):
        ns.write("sys/mounts/transit", type="transit")
    ns.ok("POST", f"{CONFIGS}/{name}", config)
    ns.ok("POST", f"{CONFIGS}/{name}/keys/{name}", key)
    ns.write(f"{CONFIGS}/{name}/keys/{name}/grants/transit")
    ns.write(f"transit/keys/{name}", type="external-key", external_key_ref=f"{name}:{name}")


def encrypt(ns, name="k", **more):
    return ns.write(f"transit/encrypt/{name}", plaintext=b64(b"data"), **more)["ciphertext"]


def round_trip(ns):
    ciphertext = encrypt(ns, associated_data=b64(b"row 1"))
    assert ns.write("transit/decrypt/k", ciphertext=ciphertext, associated_data=b64(b"row 1"))["plaintext"] == b64(
        b"data"
    )
    ns.refused(400, "POST", "transit/decrypt/k", {"ciphertext": ciphertext, "associated_data": b64(b"row 2")})
    return ciphertext


@pytest.fixture(scope="module")
def faults(tmp_path_factory):
    return tmp_path_factory.mktemp("faults")


@pytest.fixture(scope="module")
def hsm_server(binary, hsm, faults, tmp_path_factory):
    rules = [
        {"pkcs11": {"name": "softhsm", "library": faulty_module(faults), "namespaces": ["path:ns_*"]}},
        {"pkcs11": {"name": "for-root", "library": MODULE}},
    ]
    server = Server(binary, tmp_path_factory.mktemp("server"), external_keys=rules)
    server.environment |= hsm.environment
    with server:
        server.initialise()
        yield server


@pytest.fixture
def tenant(hsm_server):
    return hsm_server.root().new_namespace()


def test_an_hsm_key_encrypts_and_rotates_to_another(tenant, hsm):
    link(tenant, TOKEN, {"label": "aes"})
    sealed = payload(round_trip(tenant))
    assert AESGCM(hsm.keys["aes"]).decrypt(sealed[:12], sealed[12:], b"row 1") == b"data"

    data_key = tenant.write("transit/datakey/plaintext/k")
    link(tenant, TOKEN | {"slot": int(hsm.slot)}, {"id": "03", "rsa_oaep_hash": "sha1"}, "rsa")
    assert tenant.write("transit/keys/k/rotate", external_key_ref="rsa:rsa")["keys"] == {"1": "k:k", "2": "rsa:rsa"}
    moved = tenant.write("transit/rewrap/k", ciphertext=data_key["ciphertext"])["ciphertext"]
    oaep = padding.OAEP(padding.MGF1(hashes.SHA1()), hashes.SHA1(), None)
    assert b64(hsm.keys["rsa"].decrypt(payload(moved), oaep)) == data_key["plaintext"]
    assert tenant.write("transit/decrypt/k", ciphertext=moved)["plaintext"] == data_key["plaintext"]
    assert "authentication failed" in tenant.refused(
        400, "POST", "transit/decrypt/k", {"ciphertext": "vault:v2:" + b64(bytes(256))}
    )


@pytest.mark.parametrize(
    ("label", "options", "scheme"),
    [
        ("ec", {}, [ec.ECDSA(hashes.SHA256())]),
        ("rsa", {}, [padding.PSS(padding.MGF1(hashes.SHA256()), padding.PSS.AUTO), hashes.SHA256()]),
        (
            "rsa",
            {"signature_algorithm": "pkcs1v15", "hash_algorithm": "sha2-512"},
            [padding.PKCS1v15(), hashes.SHA512()],
        ),
    ],
)
def test_an_hsm_key_signs(tenant, hsm, label, options, scheme):
    link(tenant, TOKEN, {"label": label})
    signature = tenant.write("transit/sign/k", input=b64(b"data"), **options)["signature"]
    hsm.keys[label].public_key().verify(payload(signature), b"data", *scheme)
    digest = hashlib.new(options.get("hash_algorithm", "sha2-256").replace("2-", ""), b"data").digest()
    assert tenant.write("transit/verify/k", input=b64(digest), prehashed=True, signature=signature, **options)["valid"]
    assert not tenant.write("transit/verify/k", input=b64(b"other"), signature=signature, **options)["valid"]


def test_a_wrong_pin_cannot_ride_on_another_tenants_login(hsm_server, tenant, faults):
    link(tenant, TOKEN, {"label": "aes"})
    other = hsm_server.root().new_namespace()
    link(other, TOKEN | {"pin": "a guess"}, {"label": "aes"})
    ciphertext = encrypt(tenant)
    (faults / "logins").unlink()
    (faults / "hang").touch()
    with ThreadPoolExecutor() as pool:
        try:
            held = pool.submit(tenant.write, "transit/decrypt/k", ciphertext=ciphertext)
            wait_for("the login", (faults / "logins").exists)
            assert "refused the PIN" in other.refused(400, "POST", "transit/encrypt/k", {"plaintext": "AA=="})
        finally:
            (faults / "hang").unlink()
        assert held.result()["plaintext"] == b64(b"data")


def test_calls_under_way_together_spend_one_try_of_a_wrong_pin(hsm_server, tenant, faults):
    link(tenant, TOKEN | {"pin": "a guess"}, {"label": "aes"})
    for name in ("logins", "sessions", "hang-in-login"):
        (faults / name).write_text("")
    with ThreadPoolExecutor(4) as pool:
        try:
            clients = [hsm_server.root().inside(tenant.namespace) for _ in range(4)]
            calls = [pool.submit(it.refused, 400, "POST", "transit/encrypt/k", {"plaintext": "AA=="}) for it in clients]
            wait_for("a session for each call", lambda: len((faults / "sessions").read_text()) == len(calls))
        finally:
            (faults / "hang-in-login").unlink()
        assert all("refused the PIN" in call.result() for call in calls)
    assert (faults / "logins").read_text() == "."


def test_what_the_standard_allows_a_module_is_understood(tenant, faults):
    link(tenant, TOKEN, {"label": "twin"}, "twin")
    assert "several keys" in tenant.refused(400, "POST", "transit/encrypt/twin", {"plaintext": "AA=="})
    link(tenant, TOKEN, {"label": "aes"})
    ciphertext = encrypt(tenant)
    (faults / "refuse-tag").touch()
    try:
        assert "authentication failed" in tenant.refused(400, "POST", "transit/decrypt/k", {"ciphertext": ciphertext})
    finally:
        (faults / "refuse-tag").unlink()


def test_many_requests_share_a_token(hsm_server, tenant):
    link(tenant, TOKEN, {"label": "aes"})
    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(lambda _: round_trip(hsm_server.root().inside(tenant.namespace)), range(24)))) == 24


@pytest.mark.parametrize("lib", [MODULE, "for-root"])
def test_a_tenant_loads_only_a_library_that_the_operator_opened_to_it(hsm_server, tenant, lib):
    assert "external_keys block" in tenant.refused(400, "POST", f"{CONFIGS}/k", TOKEN | {"lib": lib})
    link(tenant, TOKEN, {"label": "aes"})
    tenant.ok("POST", f"{CONFIGS}/k", TOKEN | {"lib": lib, "verify": False})
    assert "external_keys block" in tenant.refused(400, "POST", "transit/encrypt/k", {"plaintext": "AA=="})
    hsm_server.root().ok("POST", f"{CONFIGS}/k", TOKEN | {"lib": "for-root"})


def test_a_tenant_cannot_use_the_servers_files_or_credentials(ns, google, tmp_path):
    (tmp_path / "account").write_text(json.dumps(google.service_account()))
    external = json.dumps(google.external_account({"file": str(tmp_path / "account")}, impersonates=False))
    for config, cause in [
        ({"plugin": "awskms"}, "may not use the server's credentials"),
        ({"plugin": "awskms", "shared_creds_profile": "default", "verify": False}, "no parameter"),
        ({"plugin": "awskms", "web_identity_token_file": str(tmp_path / "account")}, "no parameter"),
        ({"plugin": "gcpckms"}, "may not use the server's credentials"),
        ({"plugin": "gcpckms", "credentials": str(tmp_path / "account")}, "may not use the server's credentials"),
        ({"plugin": "gcpckms", "credentials": external}, "would read the server's files"),
        ({"plugin": "transit", "address": google.url, "token": "t", "tls_client_key": "key"}, "no parameter"),
    ]:
        assert cause in ns.refused(400, "POST", f"{CONFIGS}/k", config)


def test_a_reference_in_a_tenants_secret_stays_text(ns):
    with StandIn() as service:
        link(ns, {"plugin": "transit", "address": service.url, "token": "env://PATH"}, {"name": "k", "version": 1})
        assert "status 404" in ns.refused(503, "POST", "transit/encrypt/k", {"plaintext": "AA=="})
        assert service.calls[0].headers["X-Vault-Token"] == "env://PATH"


def test_a_tenants_own_aws_key(ns, aws):
    link(ns, {"plugin": "awskms"} | aws.options, {"kms_key_id": aws.keys[0]})
    ciphertext = round_trip(ns)
    assert ns.read(f"{CONFIGS}/k")["secret_key"] == "(redacted)"
    assert "does not sign" in ns.refused(400, "POST", "transit/sign/k", {"input": "AA=="})
    ns.ok("POST", f"{CONFIGS}/k", {"plugin": "awskms"} | aws.options | {"secret_key": "wrong"})
    assert "SignatureDoesNotMatch" in ns.refused(503, "POST", "transit/decrypt/k", {"ciphertext": ciphertext})


def test_a_tenants_own_google_key_keeps_its_token_until_that_is_refused(ns, google):
    link(ns, {"plugin": "gcpckms", "endpoint": google.url, "credentials": json.dumps(google.service_account())}, KEY)
    round_trip(ns)
    assert google.count("/token") == 1
    assert ns.read(f"{CONFIGS}/k")["credentials"] == "(redacted)"
    google.tokens.clear()
    round_trip(ns)
    assert google.count("/token") == 2


THROTTLED = 400, {"__type": "ThrottlingException"}
SERVICES = {
    "awskms": (
        {"region": REGION, "access_key": "A", "secret_key": "s"},
        {"kms_key_id": "k"},
        {"CiphertextBlob": "AA=="},
        [THROTTLED, (400, {"__type": "ExpiredTokenException"}), (500, {"__type": "KMSInternalException"}), None],
    ),
    "transit": (
        {"token": "t"},
        {"name": "k", "version": 1},
        {"data": {"ciphertext": "vault:v1:AA=="}},
        [(502, ""), (429, "")],
    ),
}


@pytest.mark.parametrize("plugin", SERVICES)
def test_a_failure_that_may_pass_is_tried_three_times_and_a_refusal_once(ns, plugin):
    config, key, success, hiccups = SERVICES[plugin]
    with StandIn() as service:
        link(ns, config | {"plugin": plugin, "address" if plugin == "transit" else "endpoint": service.url}, key)
        service.forced = 200, success
        for hiccup in hiccups:
            service.hiccups = [hiccup] * 2
            assert encrypt(ns) == "vault:v1:AA=="
        for service.forced, status, calls in ((hiccups[0], 503, 3), ((400, "no"), 400, 1), ((403, "no"), 503, 1)):
            service.calls.clear()
            ns.refused(status, "POST", "transit/encrypt/k", {"plaintext": "AA=="})
            assert len(service.calls) == calls


def test_google_is_asked_again_for_a_token_and_after_a_wrong_checksum(ns, google):
    link(ns, {"plugin": "gcpckms", "endpoint": google.url, "credentials": json.dumps(google.authorized_user())}, KEY)
    google.hiccups = [(503, "")]
    ciphertext = encrypt(ns)
    google.hiccups = [(429, ""), (200, {"plaintext": b64(b"dada"), "plaintextCrc32c": "1"})]
    assert ns.write("transit/decrypt/k", ciphertext=ciphertext)["plaintext"] == b64(b"data")


def test_the_servers_credentials_go_to_chosen_namespaces_and_are_refreshed_before_they_end(new_server, aws, google):
    lent = {"server_credentials": True, "namespaces": ["path:trusted"]}
    server = new_server(external_keys=[{"awskms": lent}, {"gcpckms": lent}])
    with AwsMachine(aws) as machine:
        addresses = {"AWS_EC2_METADATA_SERVICE_ENDPOINT": machine.url, "AWS_ENDPOINT_URL": aws.url}
        server.environment |= google.environment | addresses
        root = server.start().initialise()
        trusted = root.new_namespace("trusted")
        for other in root, trusted.new_namespace(), root.new_namespace("trusted2"):
            assert "may not use" in other.refused(400, "POST", f"{CONFIGS}/k", {"plugin": "gcpckms"})
        for plugin in "awskms", "gcpckms":
            diverted = {"plugin": plugin, "endpoint": machine.url}
            assert "endpoint cannot be set" in trusted.refused(400, "POST", f"{CONFIGS}/k", diverted)
        link(trusted, {"plugin": "awskms", "region": "x.localhost/"}, {"kms_key_id": "k"}, "odd")
        assert "region is not valid" in trusted.refused(503, "POST", "transit/encrypt/odd", {"plaintext": "AA=="})

        google.lifetime = machine.lifetime = 4
        link(trusted, {"plugin": "awskms", "region": REGION}, {"kms_key_id": aws.keys[0]}, "aws")
        link(trusted, {"plugin": "gcpckms"}, KEY, "google")

        def both_refreshed():
            encrypt(trusted, "aws")
            encrypt(trusted, "google")
            return min(machine.count("/coffer"), google.count("/token")) >= 2

        wait_for("new credentials", both_refreshed, pause=0.2)
        assert google.count(":encrypt") > google.count("/token")


def test_a_grant_holds_for_one_mount_of_one_namespace_and_ends_at_once(ns, google):
    link(ns, {"plugin": "gcpckms", "endpoint": google.url, "credentials": json.dumps(google.service_account())}, KEY)
    ciphertext = encrypt(ns)
    child, create = ns.new_namespace(), {"type": "external-key", "external_key_ref": "k:k"}
    child.write("sys/mounts/transit", type="transit")
    ns.write("sys/mounts/transit2", type="transit")
    assert "does not exist" in child.refused(400, "POST", "transit/keys/k", create)
    assert "missing grant" in ns.refused(400, "POST", "transit2/keys/k", create)
    ns.ok("DELETE", f"{CONFIGS}/k/keys/k/grants/transit")
    assert "missing grant" in ns.refused(400, "POST", "transit/decrypt/k", {"ciphertext": ciphertext})


def test_the_command_and_hvac_use_a_key_in_openbao(cli, hvac_client, openbao):
    upstream = openbao.root().new_namespace()
    upstream.write("sys/mounts/transit", type="transit")
    upstream.write("transit/keys/far")
    where = f"address={openbao.url}", f"tls_ca_cert_bytes=@{openbao.ca}", f"namespace={upstream.namespace}"
    cli("secrets", "enable", "transit")
    cli("write", f"{CONFIGS}/bao", "plugin=transit", f"token={upstream.token}", *where)
    cli("write", f"{CONFIGS}/bao/keys/far", "name=far", "version=1")
    cli("write", "-f", f"{CONFIGS}/bao/keys/far/grants/transit")
    cli("write", "transit/keys/k", "type=external-key", "external_key_ref=bao:far")
    ciphertext = hvac_client.secrets.transit.encrypt_data("k", b64(b"data"))["data"]["ciphertext"]
    assert upstream.write("transit/decrypt/far", ciphertext=ciphertext)["plaintext"] == b64(b"data")


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ({"pkcs11": {"name": "a"}}, '"library" are required'),
        ({"awskms": {"namespaces": ["id:root"]}}, "server_credentials = true"),
        ({"awskms": {"server_credentials": True, "namespaces": ["team"]}}, "must start with"),
        ({"awskms": {"server_credentials": True, "namespace": "path:team"}}, "namespace"),
    ],
)
def test_a_wrong_rule_stops_the_start(new_server, rule, cause):
    assert cause in new_server(external_keys=[rule]).refusal()

"""The seals whose key is in a transit engine, an HSM or a cloud's KMS."""

import json

import pytest

from rig.aws import REGION, AwsMachine
from rig.google import KEY, SUBJECT_TOKEN
from rig.hsm import PIN, faulty_module
from rig.server import BAO
from rig.stand_in import StandIn
from rig.util import wait_for, write_certificate

INIT = {"recovery_shares": 1, "recovery_threshold": 1}


@pytest.fixture
def sealed_by(new_server):
    def make(kind, options, environment=None):
        server = new_server(seal={kind: dict(options)})
        server.options = server.config["seal"][kind]
        server.environment |= environment or {}
        return server

    return make


def keeps_a_secret(server, meanwhile=lambda: None):
    server.start().initialise().write("cubbyhole/a", value="1")
    meanwhile()
    assert server.restart().root().read("cubbyhole/a") == {"value": "1"}
    return server


def await_rewrap(server):
    wait_for("the root key's move", lambda: "wrapping the root key under" in server.log.read_text())


def init_refusal(server):
    reply = server.client().call("PUT", "sys/init", INIT)
    assert reply.status_code >= 400
    assert server.client().ok("GET", "sys/init") == {"initialized": False}
    return reply.text


def test_the_rig_starts_no_server_that_could_reach_a_cloud(new_server):
    server = new_server()
    del server.environment["GCE_METADATA_HOST"]
    with pytest.raises(AssertionError, match="must be loopback"):
        server.launch()


@pytest.mark.parametrize(
    ("kind", "options", "cause"),
    [
        ("transit", {"address": "http://127.0.0.1:1"}, "key_name is required"),
        ("transit", {"address": "ftp://hidden@127.0.0.1", "key_name": "k"}, "address: not a valid"),
        ("pkcs11", {"lib": "x", "pin": "hidden", "key_label": "k"}, "one of slot, token_label and serial"),
        ("pkcs11", {"lib": "x", "pin": "hidden", "slot": "1", "key_id": "zz"}, "must be hexadecimal"),
        ("pkcs11", {"lib": "x", "pin": "hidden", "slot": "1", "key_id": "01", "mechanism": "0x1085"}, "AES_GCM or"),
        ("awskms", {"kms_key_id": "k", "secret_key": "hidden"}, "go together"),
        ("awskms", {"kms_key_id": "k", "timeout": "soon"}, "timeout must be"),
        ("gcpckms", KEY | {"key_ring": "a/b"}, "key_ring must be a name"),
    ],
)
def test_a_wrong_block_stops_the_start_and_names_the_cause(sealed_by, kind, options, cause):
    output = sealed_by(kind, options).refusal()
    assert cause in output
    assert "hidden" not in output


# Transit


def transit_options(server, **token):
    upstream = server.root().new_namespace()
    upstream.write("sys/mounts/keys/seal", type="transit")
    upstream.write("keys/seal/keys/root")
    upstream.write("sys/policies/acl/seal", policy='path "keys/seal/+/root" { capabilities = ["update"] }')
    auth = upstream.ok("POST", "auth/token/create", {"policies": ["seal"]} | token)["auth"]
    return upstream, {
        "address": server.url,
        "tls_ca_cert": str(server.ca),
        "token": auth["client_token"],
        "namespace": upstream.namespace,
        "mount_path": "keys/seal/",
        "key_name": "root",
    }


def test_transit_unseals_through_openbao_after_its_key_has_rotated(sealed_by, openbao):
    upstream, options = transit_options(openbao)
    server = keeps_a_secret(sealed_by("transit", options), lambda: upstream.write("keys/seal/keys/root/rotate"))
    await_rewrap(server)
    upstream.write("keys/seal/keys/root/config", min_decryption_version=2)
    assert server.restart().client().ok("GET", "sys/seal-status")["type"] == "transit"
    assert options["token"] not in server.log.read_text()
    assert "ignores the option" not in server.log.read_text()


def test_transit_is_configured_by_the_environment_alone_and_coffer_can_serve_it(new_server, server):
    _, options = transit_options(server)
    sealed = new_server()
    sealed.environment |= {
        "BAO_SEAL_TYPE": "transit",
        "VAULT_ADDR": options["address"],
        "BAO_SKIP_VERIFY": "true",
        "BAO_TOKEN": options["token"],
        "BAO_NAMESPACE": options["namespace"],
        "VAULT_TRANSIT_SEAL_MOUNT_PATH": "keys/seal",
        "VAULT_TRANSIT_SEAL_KEY_NAME": "root",
    }
    sealed.start().client().ok("PUT", "sys/init", INIT)
    sealed.stop()
    sealed.start().await_health(200)


def test_a_transit_seals_block_wins_over_the_command_lines_variables(sealed_by, server):
    sealed = sealed_by("transit", transit_options(server)[1])
    sealed.environment |= {
        "BAO_ADDR": sealed.url,
        "BAO_TOKEN": "other",
        "BAO_NAMESPACE": "other",
        "BAO_CACERT": "/none",
    }
    assert sealed.start().initialise().read("sys/key-status")["term"] == 1


def test_a_transit_seals_block_can_insist_on_verifying(sealed_by, server, tmp_path):
    stranger = {"tls_ca_cert": str(write_certificate(tmp_path)[0]), "tls_skip_verify": False}
    sealed = sealed_by("transit", transit_options(server)[1] | stranger)
    sealed.environment["BAO_SKIP_VERIFY"] = "true"
    assert "certificate" in init_refusal(sealed.start())


def test_transit_renews_its_token_unless_told_not_to(sealed_by, openbao):
    upstream, renewed = transit_options(openbao, period="1h")
    _, left_alone = transit_options(openbao, period="1h")
    home, short_lived = transit_options(openbao)
    # Its life gets short only at its first renewal, however long the server takes to start.
    home.write("auth/token/roles/seal", allowed_policies="seal", token_period="1h")
    short_lived["token"] = home.ok("POST", "auth/token/create/seal")["auth"]["client_token"]
    home.write("auth/token/roles/seal", token_period="4s")

    def last_renewal(options):
        client = upstream.inside(options["namespace"]).with_token(options["token"])
        return client.read("auth/token/lookup-self").get("last_renewal_time")

    sealed_by("transit", short_lived).start()
    first = wait_for("a renewal", lambda: last_renewal(short_lived))
    sealed_by("transit", left_alone | {"disable_renewal": True}).start()
    sealed_by("transit", renewed).start()
    wait_for("another", lambda: last_renewal(short_lived) > first and last_renewal(renewed), pause=0.2)
    assert last_renewal(left_alone) is None


def test_transit_shows_a_client_certificate_and_checks_the_servers(sealed_by, new_server):
    upstream = new_server(BAO)
    tls = {name: upstream.listener[name] for name in ("tls_cert_file", "tls_key_file")}
    demands = {"tls_disable": False, "tls_require_and_verify_client_cert": True, "tls_client_ca_file": str(upstream.ca)}
    port = upstream.add_listener(**tls, **demands)
    upstream.start().initialise()
    options = transit_options(upstream)[1] | {"address": f"https://127.0.0.1:{port}"}
    shown = options | {"tls_client_cert": tls["tls_cert_file"], "tls_client_key": tls["tls_key_file"]}
    init_refusal(sealed_by("transit", options).start())
    init_refusal(sealed_by("transit", shown | {"tls_server_name": "other"}).start())
    sealed_by("transit", shown | {"tls_server_name": "localhost"}).start().initialise()


def test_a_seal_that_may_encrypt_but_not_decrypt_cannot_initialise(sealed_by, openbao):
    upstream, options = transit_options(openbao)
    upstream.write("sys/policies/acl/seal", policy='path "keys/seal/encrypt/root" { capabilities = ["update"] }')
    assert "status 403: permission denied" in init_refusal(sealed_by("transit", options).start())


# What all web services share


def stand_in_options(kind, url, google):
    return {
        "transit": {"address": url, "token": "hidden", "key_name": "k"},
        "awskms": {"endpoint": url, "region": REGION, "access_key": "A", "secret_key": "hidden", "kms_key_id": "k"},
        "gcpckms": KEY | {"endpoint": url, "metadata_endpoint": google.url},
    }[kind]


@pytest.mark.parametrize("kind", ["transit", "awskms", "gcpckms"])
def test_a_malformed_reply_is_never_logged_and_a_silent_service_meets_the_deadline(sealed_by, google, kind):
    wrong = {"data": {"ciphertext": "hidden"}, "CiphertextBlob": "hidden!", "ciphertext": "hidden!"}
    errors = {"errors": ["hidden"], "__type": "hidden", "message": "hidden", "error": {"status": "hidden"}}
    with StandIn() as service:
        server = sealed_by(kind, stand_in_options(kind, service.url, google) | {"timeout": "1s"})
        server.arguments.append("-log-level=trace")
        server.start()
        for service.forced in [(200, "hidden"), (200, ["hidden"]), (200, wrong), (400, errors), (500, "hidden")]:
            assert "hidden" not in init_refusal(server)
        service.silent = True
        assert "Timeout" in init_refusal(server)
    server.stop()
    assert "hidden" not in server.log.read_text()


# PKCS#11


@pytest.mark.parametrize(
    "key",
    [
        {"key_label": "aes"},
        {"key_id": "0x01", "mechanism": "0x1087"},
        {"key_label": "rsa", "mechanism": "CKM_RSA_PKCS_OAEP", "rsa_oaep_hash": "sha1"},  # SoftHSM has no other hash
        {"key_label": "rsa", "rsa_oaep_hash": "sha1", "disable_software_encryption": True},
    ],
)
def test_pkcs11_unseals(sealed_by, hsm, key):
    server = keeps_a_secret(sealed_by("pkcs11", hsm.options | key, hsm.environment))
    assert PIN not in server.log.read_text()


def test_pkcs11_moves_to_the_key_of_a_new_label(sealed_by, hsm):
    variables = {"BAO_HSM_LIB": hsm.options["lib"], "BAO_HSM_SLOT": hsm.slot, "BAO_HSM_PIN": PIN}
    server = sealed_by("pkcs11", {"key_label": "rsa", "rsa_oaep_hash": "sha1"}, hsm.environment | variables)
    keeps_a_secret(server, lambda: server.options.update(key_label="newer"))
    await_rewrap(server)
    server.restart()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"lib": "/nonexistent.so"}, "cannot load the module"),
        ({"token_label": "other"}, "no token has that"),
        ({"key_label": "other"}, "no key with that label"),
        ({"key_label": "ec"}, "only AES and RSA"),
        ({"mechanism": "RSA_PKCS_OAEP"}, "does not fit the key"),
    ],
)
def test_pkcs11_names_what_is_wrong(sealed_by, hsm, change, cause):
    assert cause in init_refusal(
        sealed_by("pkcs11", hsm.options | {"key_label": "aes"} | change, hsm.environment).start()
    )


@pytest.fixture
def faulty(sealed_by, hsm, tmp_path):
    return sealed_by("pkcs11", hsm.options | {"lib": faulty_module(tmp_path), "key_label": "aes"}, hsm.environment)


def test_pkcs11_sends_a_wrong_pin_only_once(faulty, tmp_path):
    faulty.options["pin"] = "hidden"
    faulty.start()
    for _ in range(3):
        assert "refused the PIN" in init_refusal(faulty)
    assert (tmp_path / "logins").read_text() == "."
    assert "hidden" not in faulty.log.read_text()


@pytest.mark.parametrize("fault", ["lose-session", "lose-device"])
def test_pkcs11_recovers_within_the_call(faulty, tmp_path, fault):
    (tmp_path / fault).touch()
    faulty.start().initialise()
    assert not (tmp_path / fault).exists()


@pytest.mark.parametrize("token", ["no-read-only-sessions", "write-protected"])
def test_pkcs11_opens_the_kind_of_session_that_the_token_allows(faulty, tmp_path, token):
    (tmp_path / token).touch()
    faulty.start().initialise()
    assert faulty.restart().health() == 200


def test_a_module_that_hangs_meets_the_deadline_holds_few_threads_and_may_come_back(faulty, tmp_path):
    faulty.options["timeout"] = "500ms"
    (tmp_path / "hang").touch()
    faulty.start()
    assert "did not answer in time" in init_refusal(faulty)
    wait_for("the limit", lambda: "has not returned from earlier calls" in init_refusal(faulty))
    (tmp_path / "hang").unlink()
    wait_for("the module", lambda: faulty.client().status("PUT", "sys/init", INIT) == 200)


def test_the_server_stops_while_a_module_hangs(faulty, tmp_path):
    faulty.options["timeout"] = "300ms"
    (tmp_path / "hang").touch()
    assert "did not answer in time" in init_refusal(faulty.start())
    faulty.stop()


# AWS


def test_aws_unseals_and_moves_to_another_key(sealed_by, aws):
    server = sealed_by("awskms", aws.options | {"kms_key_id": "alias/coffer"})
    keeps_a_secret(server, lambda: server.environment.update(VAULT_AWSKMS_SEAL_KEY_ID=aws.keys[1]))
    await_rewrap(server)
    server.restart()


def test_aws_refuses_a_wrong_signature(sealed_by, aws):
    server = sealed_by("awskms", aws.options | {"kms_key_id": aws.keys[0], "secret_key": "hidden"}).start()
    assert "SignatureDoesNotMatch" in init_refusal(server)


@pytest.fixture
def machine(aws):
    with AwsMachine(aws) as machine:
        yield machine


@pytest.mark.parametrize("source", ["environment", "profile", "role", "web identity", "ECS", "EKS", "instance"])
def test_aws_finds_credentials(sealed_by, aws, machine, tmp_path, source):
    token, keys, config = tmp_path / "token", tmp_path / "credentials", tmp_path / "config"
    token.write_text(machine.TOKEN + "\n")
    keys.write_text(
        "\ufeff# keys\r\n[other]\r\naws_access_key_id = wrong\r\n[ seal ] ; ours\r\n"
        f"aws_access_key_id={aws.user['AccessKeyId']}\r\n"
        f"\taws_secret_access_key = {aws.user['SecretAccessKey']} # rotated\r\n"
    )
    config.write_text(
        f"[profile seal]\nregion = {REGION}\ns3 =\n  region = wrong\n"
        f"[profile role]\nregion = {REGION}\nrole_arn = {aws.role}\nsource_profile = seal\n"
    )
    files = {"AWS_SHARED_CREDENTIALS_FILE": str(keys), "AWS_CONFIG_FILE": str(config)}
    environment = {
        "environment": {
            "AWS_DEFAULT_REGION": REGION,
            "AWS_ACCESS_KEY_ID": aws.session["AccessKeyId"],
            "AWS_SECRET_ACCESS_KEY": aws.session["SecretAccessKey"],
            "AWS_SESSION_TOKEN": aws.session["SessionToken"],
        },
        "profile": files | {"AWS_PROFILE": "seal"},
        "role": files | {"AWS_PROFILE": "role", "AWS_ENDPOINT_URL_STS": aws.url},
        "web identity": {
            "AWS_REGION": REGION,
            "AWS_WEB_IDENTITY_TOKEN_FILE": str(token),
            "AWS_ROLE_ARN": aws.role,
            "AWS_ENDPOINT_URL_STS": machine.url,
        },
        "ECS": {
            "AWS_REGION": REGION,
            "COFFER_AWS_CONTAINER_ENDPOINT": machine.url,
            "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI": "/container",
            "AWS_CONTAINER_AUTHORIZATION_TOKEN": machine.TOKEN,
        },
        "EKS": {
            "AWS_REGION": REGION,
            "AWS_CONTAINER_CREDENTIALS_FULL_URI": f"{machine.url}/container",
            "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE": str(token),
        },
        "instance": {"AWS_EC2_METADATA_SERVICE_ENDPOINT": machine.url},
    }[source]
    sealed_by(
        "awskms", {"kms_key_id": "alias/coffer"}, environment | {"AWS_KMS_ENDPOINT": aws.url}
    ).start().initialise()


def test_aws_leaves_instance_metadata_alone_when_it_is_turned_off(sealed_by, aws, machine):
    options = {"kms_key_id": "alias/coffer", "endpoint": aws.url, "metadata_endpoint": machine.url}
    server = sealed_by("awskms", options, {"AWS_EC2_METADATA_DISABLED": "true"}).start()
    assert "no credentials: instance metadata is turned off" in init_refusal(server)
    assert machine.calls == []


# Google


@pytest.mark.parametrize("source", ["service account", "inline", "user", "file", "url", "metadata"])
def test_google_finds_credentials(sealed_by, google, tmp_path, source):
    (tmp_path / "subject").write_text(SUBJECT_TOKEN + "\n")
    form = {"type": "json", "subject_token_field_name": "value"}
    by_url = {"url": f"{google.url}/subject", "headers": {"Metadata": "true"}, "format": form}
    path = tmp_path / "application_default_credentials.json"
    document, environment = {
        "service account": (google.service_account(), {"GOOGLE_CREDENTIALS": str(path)}),
        "inline": (None, {"GOOGLE_CREDENTIALS": json.dumps(google.service_account())}),
        "user": (google.authorized_user(), {"CLOUDSDK_CONFIG": str(tmp_path)}),
        "file": (
            google.external_account({"file": str(tmp_path / "subject")}, impersonates=False),
            {"GOOGLE_APPLICATION_CREDENTIALS": str(path)},
        ),
        "url": (google.external_account(by_url, impersonates=True), {"GOOGLE_APPLICATION_CREDENTIALS": str(path)}),
        "metadata": (None, {"GCE_METADATA_HOST": google.host}),
    }[source]
    path.write_text("\ufeff" + json.dumps(document, indent=2).replace("\n", "\r\n"))
    server = keeps_a_secret(sealed_by("gcpckms", KEY | {"endpoint": google.url}, environment))
    assert "ya29" not in server.log.read_text()
    assert google.calls[-1].headers["X-Goog-User-Project"] == ("payer" if source == "user" else None)


def test_google_refuses_a_wrong_account_key(sealed_by, google):
    credentials = json.dumps(google.service_account("other"))
    server = sealed_by("gcpckms", KEY | {"credentials": credentials}, google.environment).start()
    assert "invalid_grant" in init_refusal(server)


def test_google_checks_the_crc32c_both_ways(sealed_by, google):
    server = sealed_by("gcpckms", KEY, google.environment).start()
    for google.changes in [{"ciphertextCrc32c": "1"}, {"plaintextCrc32c": "1"}, {"verifiedPlaintextCrc32c": False}]:
        assert "CRC32C" in init_refusal(server)
    google.changes = {}
    server.initialise()

"""Where a JWT mount's keys come from: static keys, JWK sets and discovery, and issuers that misbehave."""

import base64
import hashlib
import hmac
import time
from concurrent.futures import ThreadPoolExecutor

import jwt
import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from rig.issuer import ALGORITHMS, DISCOVERY, KEYS, Issuer, encode, private_key, public_pem, signed
from rig.jwt_mount import JwtMount
from rig.util import free_port, wait_for, write_certificate

CONFIG = "auth/jwt/config"
BAD_SIGNATURE = "error verifying token signature"


@pytest.fixture
def issuer():
    with Issuer() as issuer:
        yield issuer


@pytest.fixture
def mount(ns, issuer):
    return JwtMount(ns, oidc_discovery_url=issuer.url)


def flip_a_bit(token):
    return token[:-10] + ("A" if token[-10] != "A" else "B") + token[-9:]


@pytest.mark.parametrize("source", ["jwt_validation_pubkeys", "jwks_url"])
def test_every_algorithm_accepts_only_its_keys_signature(ns, issuer, source):
    for algorithm in ("ES256", "ES384", "ES512", "EdDSA"):
        issuer.publish(algorithm)
    pems = sorted({public_pem(private_key(algorithm)) for algorithm in ALGORITHMS})
    mount = JwtMount(ns, **{source: issuer.url + KEYS if source == "jwks_url" else pems})
    for algorithm in ALGORITHMS:
        token = issuer.sign(algorithm)
        foreign = signed({"alg": algorithm, "kid": "usual"}, issuer.claims(), algorithm, "other")
        header, _, signature = token.split(".")
        altered = f"{header}.{encode(issuer.claims(sub='admin'))}.{signature}"
        assert mount.login(token)["metadata"] == {"role": "r"}
        for bad in (flip_a_bit(token), token[:-4], token + "AAAA", foreign, altered):
            assert BAD_SIGNATURE in mount.refusal(bad), algorithm


def test_the_algorithm_must_suit_the_key_and_the_header_brings_no_key(ns, issuer):
    pem = public_pem(private_key())
    mount = JwtMount(ns, jwt_validation_pubkeys=[pem, public_pem(private_key("ES256"))])
    claims = issuer.claims()
    as_hmac = f"{encode({'alg': 'HS256'})}.{encode(claims)}"
    issuer.publish(name="other")
    for token in (
        f"{as_hmac}.{encode(hmac.digest(pem.encode(), as_hmac.encode(), hashlib.sha256))}",
        f"{encode({'alg': 'none'})}.{encode(claims)}.",
        *(signed({"alg": name}, claims) for name in ("none", "rs256", "PS256", "RS384", "ES256", "EdDSA", None, 1)),
        signed({"alg": "ES384"}, claims, "ES256"),
        f"{encode({'alg': 'ES256'})}.{encode(claims)}.{encode(bytes(64))}",
        signed({"alg": "RS256", "crit": ["exp"], "exp": 1}, claims),
        signed({"alg": "RS256", "jwk": issuer.jwks[-1], "jku": issuer.url + KEYS}, claims, name="other"),
    ):
        assert BAD_SIGNATURE in mount.refusal(token)
    assert mount.login(signed({"alg": "RS256"}, claims))
    assert issuer.requests == []


def test_a_static_key_may_be_a_certificate_or_an_untidy_file(ns, issuer, tmp_path):
    certificate, key_file = write_certificate(tmp_path)
    untidy = "\ufeff# the issuer's key\r\n" + public_pem(private_key()).replace("\n", "\r\n")
    mount = JwtMount(ns, jwt_validation_pubkeys=[certificate.read_text(), untidy])
    key = serialization.load_pem_private_key(key_file.read_bytes(), None)
    assert mount.login(jwt.encode(issuer.claims(), key, "ES256"))
    assert mount.login(issuer.sign())

    for text, cause in (
        (key_file.read_text(), "does not contain any valid public keys"),
        (public_pem(ec.generate_private_key(ec.SECP256K1())), "the key must be"),
        ([untidy] * 101, "more than 100 keys"),
    ):
        assert cause in ns.refused(400, "POST", CONFIG, {"jwt_validation_pubkeys": text})
    assert mount.login(issuer.sign())


def test_unusable_members_of_a_key_set_are_passed_over(ns, issuer):
    issuer.publish(name="other", use="enc")
    issuer.publish("ES256", "off-the-curve", y=encode(bytes(31) + b"\1"))
    issuer.publish(kid="weak", e="AQ")
    issuer.jwks.extend([{"kty": "oct", "k": "AAAA"}, {"kty": "RSA", "n": "!"}, {"kty": "OKP", "crv": "Ed25519"}, 5])
    mount = JwtMount(ns, jwks_url=issuer.url + KEYS)
    assert mount.login(issuer.sign())
    assert BAD_SIGNATURE in mount.refusal(issuer.sign("RS256", "other"))
    assert BAD_SIGNATURE in mount.refusal(issuer.sign("ES256", "off-the-curve"))

    # Under an exponent of 1 the padded hash is its own signature.
    text = f"{encode({'alg': 'RS256', 'kid': 'weak'})}.{encode(issuer.claims())}"
    digest = bytes.fromhex("003031300d060960864801650304020105000420") + hashlib.sha256(text.encode()).digest()
    padded = b"\0\1" + digest.rjust(254, b"\xff")
    assert BAD_SIGNATURE in mount.refusal(f"{text}.{encode(padded)}")


def test_mounts_with_one_source_share_its_keys(root, issuer):
    started = time.monotonic()
    for _ in range(6):
        assert JwtMount(root.new_namespace(), oidc_discovery_url=issuer.url).login(issuer.sign())
    assert 1 <= issuer.requests.count(KEYS) <= 1 + (time.monotonic() - started) // 5


def test_a_rotated_key_is_learnt_and_the_withdrawn_one_goes_at_a_bounded_rate_of_fetches(ns, issuer):
    started = time.monotonic()
    mount = JwtMount(ns, oidc_discovery_url=issuer.url)
    issuer.jwks.clear()
    issuer.publish(name="other")
    new, unknown = issuer.sign("RS256", "other"), signed({"alg": "RS256", "kid": "unknown"}, issuer.claims())
    wait_for("the new key", lambda: mount.attempt(new).status_code == 200, seconds=10)
    assert BAD_SIGNATURE in mount.refusal(issuer.sign())
    for _ in range(30):
        assert BAD_SIGNATURE in mount.refusal(unknown)
    assert 2 <= issuer.requests.count(KEYS) <= 1 + (time.monotonic() - started)


def test_known_keys_serve_while_the_issuer_hangs_and_after_it_fails(server, mount, issuer):
    other = server.client().inside(mount.admin.namespace)
    body = {"role": "r", "jwt": issuer.sign("RS256", "other")}
    issuer.answering.clear()
    issuer.requests.clear()
    with ThreadPoolExecutor(1) as pool:
        stuck = pool.submit(
            wait_for, "a fetch", lambda: other.refused(400, "POST", "auth/jwt/login", body) and issuer.requests
        )
        wait_for("the fetch to begin", lambda: issuer.requests)
        assert mount.login(issuer.sign()) and not stuck.done()
        issuer.pages[DISCOVERY] = 503
        issuer.answering.set()
        assert stuck.result() == [DISCOVERY]
    assert mount.login(issuer.sign())
    reply = mount.admin.ok("GET", CONFIG)
    assert reply["data"]["status"] == "invalid" and "status 503" in reply["warnings"][0]


def test_an_issuer_that_comes_up_late_is_fetched_once_for_all_who_wait(server, ns, issuer):
    document, issuer.pages[DISCOVERY] = issuer.pages[DISCOVERY], 502
    mount = JwtMount(ns)
    assert "status 502" in ns.refused(400, "POST", CONFIG, {"oidc_discovery_url": issuer.url})
    assert ns.status("GET", CONFIG) == 404
    reply = ns.ok("POST", CONFIG, {"oidc_discovery_url": issuer.url, "skip_jwks_validation": True})
    assert reply["warnings"] == ["error checking oidc discovery URL"]
    assert "keyset configuration error" in mount.refusal(issuer.sign())
    issuer.pages[DISCOVERY] = document
    wait_for("the issuer to be tried again", lambda: mount.attempt(issuer.sign()).status_code == 200, seconds=10)

    def configure(_):
        return server.root().inside(ns.namespace).status("POST", CONFIG, {"jwks_url": issuer.url + KEYS})

    issuer.requests.clear()
    issuer.answering.clear()
    with ThreadPoolExecutor(4) as pool:
        statuses = pool.map(configure, range(4))
        wait_for("the fetch to begin", lambda: issuer.requests)
        time.sleep(0.2)
        issuer.answering.set()
        assert list(statuses) == [204] * 4
    assert issuer.requests == [KEYS]


def test_a_bad_answer_of_the_issuer_is_named_and_never_quoted(ns, issuer):
    JwtMount(ns)
    for number, (page, cause) in enumerate(
        [
            (b"MARKER" * 200_000, "larger than 1048576 bytes"),
            (b"<html>MARKER</html>", "not JSON"),
            ({"MARKER": []}, "no list of keys"),
            ({"keys": issuer.jwks * 101}, "more than 100 keys"),
            (issuer.url + "/loop", "stopped after 10 redirects"),
            ("file:///MARKER", "not a valid http or https URL"),
        ]
    ):
        issuer.pages |= {f"/{number}": page, "/loop": issuer.url + "/loop"}
        text = ns.refused(400, "POST", CONFIG, {"jwks_url": f"{issuer.url}/{number}"})
        assert cause in text and "MARKER" not in text

    text = ns.refused(400, "POST", CONFIG, {"jwks_url": f"http://user:MARKER@127.0.0.1:{free_port()}/"})
    assert "connect" in text and "MARKER" not in text
    issuer.pages[DISCOVERY]["issuer"] = "MARKER"
    text = ns.refused(400, "POST", CONFIG, {"oidc_discovery_url": issuer.url})
    assert "issuer did not match" in text and "MARKER" not in text


def test_redirects_are_followed(ns, issuer):
    issuer.pages["/moved"] = issuer.url + KEYS
    assert JwtMount(ns, jwks_url=issuer.url + "/moved").login(issuer.sign())


def test_https_needs_the_right_authority_and_name_even_where_another_mount_has_the_keys(server, ns, issuer, tmp_path):
    certificate = write_certificate(tmp_path)
    with Issuer(certificate) as secure:
        trusted = {"oidc_discovery_url": secure.url, "oidc_discovery_ca_pem": certificate[0].read_text()}
        assert JwtMount(ns, **trusted).login(secure.sign())
        ns.write(CONFIG, **trusted, override_allowed_server_names=["issuer.invalid", "localhost"])
        for change in (
            {"oidc_discovery_ca_pem": server.ca.read_text()},
            {"oidc_discovery_ca_pem": ""},
            {"override_allowed_server_names": "issuer.invalid"},
        ):
            assert "certificate" in ns.refused(400, "POST", CONFIG, trusted | change)

        secure.pages["/moved"] = issuer.url + KEYS
        downgraded = {"jwks_url": secure.url + "/moved", "jwks_ca_pem": certificate[0].read_text()}
        assert "from https to http" in ns.refused(400, "POST", CONFIG, downgraded)


def test_a_proxy_from_the_environment_serves_all_but_loopback_and_keys_are_fetched_after_a_restart(new_server, issuer):
    by_name = issuer.url.replace("127.0.0.1", "issuer.localhost") + KEYS
    with Issuer() as proxy:
        proxy.pages[by_name] = issuer.pages[KEYS]
        server = new_server()
        server.environment["HTTP_PROXY"] = proxy.url.removesuffix(proxy.prefix)
        admin = server.start().initialise()
        mount = JwtMount(admin, jwks_url=by_name)
        admin.write(CONFIG, jwks_url=issuer.url + KEYS)
        server.restart()
        assert mount.login(issuer.sign())
        assert proxy.requests == [by_name] and issuer.requests == [KEYS, KEYS]


@pytest.mark.parametrize("exponent", [1, 2**64 + 1])
def test_a_static_key_with_an_unsound_exponent_is_refused(ns, exponent):
    modulus = private_key().public_key().public_numbers().n

    def tagged(tag, content):
        return bytes([tag, 0x82]) + len(content).to_bytes(2, "big") + content

    def pem(e):
        """Written out here, since the library will not make such a key."""
        numbers = b"".join(tagged(2, n.to_bytes(n.bit_length() // 8 + 1, "big")) for n in (modulus, e))
        der = tagged(0x30, bytes.fromhex("300d06092a864886f70d0101010500") + tagged(3, b"\0" + tagged(0x30, numbers)))
        return f"-----BEGIN PUBLIC KEY-----\n{base64.encodebytes(der).decode()}-----END PUBLIC KEY-----\n"

    JwtMount(ns, jwt_validation_pubkeys=pem(65537))
    assert "with an exponent of" in ns.refused(400, "POST", CONFIG, {"jwt_validation_pubkeys": pem(exponent)})


def test_the_password_of_a_proxy_that_fails_is_in_no_error_and_no_log(new_server):
    server = new_server()
    server.environment["HTTP_PROXY"] = f"http://user:marker-secret@127.0.0.1:{free_port()}"
    admin = server.start().initialise()
    admin.write("sys/auth/jwt", type="jwt")
    refusal = admin.refused(400, "POST", CONFIG, {"jwks_url": f"http://issuer.localhost:{free_port()}/keys"})
    assert "could not fetch an issuer's keys" in server.log.read_text()
    assert "marker-secret" not in refusal + server.log.read_text()

"""The transit engine's guards: options, hostile input, permissions and races."""

import base64
import itertools
import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from rig.transit import (
    AEAD_TYPES,
    ALL_TYPES,
    CONVERGENT,
    OPEN,
    b64,
    certificate,
    close_backup,
    new_p256,
    open_backup,
    options_for,
    public_pem,
)

X = b64("x")


@pytest.fixture
def ns(ns):
    ns.write("sys/mounts/t", type="transit")
    return ns


def holder_of(ns, **capabilities_by_path):
    rules = "".join(
        f'path "t/{path}" {{ capabilities = {list(names)} }}\n' for path, names in capabilities_by_path.items()
    )
    ns.write("sys/policies/acl/p", policy=rules.replace("'", '"'))
    return ns.with_token(ns.ok("POST", "auth/token/create", {"policies": ["p"]})["auth"]["client_token"])


@pytest.mark.parametrize("kind", [kind for kind in ALL_TYPES if kind not in ("rsa-3072", "rsa-4096")])
def test_every_type_and_option_either_works_or_gives_400(ns, kind):
    for derived, convergent in itertools.product((False, True), repeat=2):
        name = f"k-{derived}-{convergent}"
        body = options_for(kind) | {"derived": derived, "convergent_encryption": convergent}
        is_sound = (kind in AEAD_TYPES and derived) or (not convergent and (not derived or kind == "ed25519"))
        assert ns.status("POST", f"t/keys/{name}", body) == (200 if is_sound else 400)
        if not is_sound:
            continue
        described = ns.read(f"t/keys/{name}")
        able = {"encrypt": described["supports_encryption"], "sign": described["supports_signing"], "hmac": True}
        able["datakey/wrapped"] = able["encrypt"]
        for (verb, is_able), context in itertools.product(able.items(), ("", X)):
            works = is_able and (context or not derived or verb == "hmac")
            sent = {"plaintext": X, "input": X, "context": context}
            assert ns.status("POST", f"t/{verb}/{name}", sent) == (200 if works else 400), (name, verb, context)


def test_a_callers_nonce_is_never_used(ns):
    nonce = b"n" * 12
    item = {"plaintext": X, "nonce": b64(nonce)}
    made = [ns.write("t/encrypt/a", **item), *ns.write("t/encrypt/a", batch_input=[item, item])["batch_results"]]
    nonces = {base64.b64decode(each["ciphertext"].split(":")[2])[:12] for each in made}
    assert len(nonces) == 3 and nonce not in nonces


@pytest.mark.parametrize("scheme", [1, 2])
def test_only_convergent_scheme_3_can_be_restored(ns, scheme):
    ns.write("t/keys/a", **CONVERGENT, **OPEN)
    backup = open_backup(ns.read("t/backup/a")["backup"])
    backup["policy"]["keys"]["1"]["convergent_version"] = scheme
    assert "scheme 3" in ns.refused(400, "POST", "t/restore/b", {"backup": close_backup(backup)})


def test_a_restore_writes_only_the_key_that_the_acl_authorised(ns):
    ns.write("t/keys/victim")
    ns.write("t/keys/a", **OPEN)
    made = ns.write("t/encrypt/victim", plaintext=X)["ciphertext"]
    backup = open_backup(ns.read("t/backup/a")["backup"])
    caller = holder_of(ns, **{"restore/mine": ["update"]})
    for name in ("victim", "../keys/victim", "mine/../victim", "victim/"):
        backup["policy"] |= {"name": name, "storage_prefix": "../"}
        sent = {"backup": close_backup(backup), "force": True}
        caller.write("t/restore/mine", name=name, **sent)
        assert caller.status("POST", "t/restore", sent) == 403
        if name != "victim":
            assert ns.status("POST", "t/restore", sent) == ns.status("POST", "t/restore", sent | {"name": name}) == 400
    assert ns.keys("t/keys") == ["a", "mine", "victim"]
    assert ns.write("t/decrypt/victim", ciphertext=made)["plaintext"] == X


def places(tree):
    for key, value in list(tree.items() if isinstance(tree, dict) else enumerate(tree)):
        yield tree, key
        if isinstance(value, dict | list):
            yield from places(value)


@pytest.mark.parametrize("kind", ["aes128-gcm96", "ed25519", "ecdsa-p256", "rsa-2048", "hmac"])
def test_a_damaged_backup_is_refused_whole_or_gives_a_working_key(ns, kind):
    ns.write("t/keys/a", **options_for(kind), **OPEN)
    sound = ns.read("t/backup/a")["backup"]
    junk = [None, 0, 1, -1, 2**31, 2**63 - 1, 10**1300, 1.5, True, "", "!", X, [], {}]
    chance, refusals = random.Random(kind), 0
    for attempt in range(60):
        backup = open_backup(sound)
        parent, key = chance.choice(list(places(chance.choice([backup["policy"], backup["policy"]["keys"]]))))
        parent[key] = chance.choice(junk)
        status = ns.status("POST", f"t/restore/k{attempt}", {"backup": close_backup(backup)})
        assert (status, ns.status("GET", f"t/keys/k{attempt}")) in ((204, 200), (400, 404)), (key, parent[key])
        refusals += status == 400
        if status == 204:
            for verb in ("encrypt", "sign", "hmac"):
                assert ns.status("POST", f"t/{verb}/k{attempt}", {"plaintext": X, "input": X}) in (200, 400)
    assert 0 < refusals < 60


def test_an_ed25519_key_under_which_anybody_can_sign_is_refused(ns):
    neutral_point = "MCowBQYDK2VwAyEAAQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="
    body = {"type": "ed25519", "public_key": f"-----BEGIN PUBLIC KEY-----\n{neutral_point}\n-----END PUBLIC KEY-----\n"}
    assert "not a sound key" in ns.refused(400, "POST", "t/keys/a/import", body)


def test_a_pair_whose_halves_do_not_belong_together_is_refused(ns):
    ns.write("t/keys/a", type="ecdsa-p256", **OPEN)
    backup = open_backup(ns.read("t/backup/a")["backup"])
    backup["policy"]["keys"]["1"]["ec_d"] += 1
    assert "not a sound key" in ns.refused(400, "POST", "t/restore/b", {"backup": close_backup(backup)})


def test_encrypt_creates_a_key_only_for_a_caller_who_may_create(ns):
    assert holder_of(ns, **{"encrypt/*": ["update"]}).status("POST", "t/encrypt/a", {"plaintext": X}) == 403
    creator = holder_of(ns, **{"encrypt/*": ["create"]})
    assert creator.status("POST", "t/encrypt/a", {"plaintext": "!"}) == 400
    assert ns.status("GET", "t/keys/a") == 404
    assert [creator.status("POST", "t/encrypt/a", {"plaintext": X}) for _ in range(2)] == [200, 403]


def test_a_destination_needs_permission_on_both_keys(ns):
    made = ns.write("t/encrypt/a", plaintext=X)["ciphertext"]
    ns.write("t/keys/b")

    def status(destination="b", **rules):
        sent = {"ciphertext": made, "destination": destination}
        return holder_of(ns, **rules).status("POST", "t/rewrap/a", sent)

    update, sudo = ["update"], ["update", "sudo"]
    assert status(**{"rewrap/*": update, "encrypt/b": update, "decrypt/b": update}) == 403
    assert status(**{"rewrap/a": sudo}) == status("none", **{"rewrap/a": sudo}) == 403
    assert status(**{"rewrap/a": sudo, "encrypt/b": update}) == 200
    assert status(**{"rewrap/a": update, "decrypt/a": update, "encrypt/b": update}) == 200
    assert status("b/../a", **{"rewrap/a": sudo, "encrypt/b*": update}) == 400


def test_a_destinations_policy_can_hold_a_caller_to_a_context(ns):
    made = ns.write("t/encrypt/a", plaintext=X)["ciphertext"]
    ns.write("t/keys/b", derived=True)
    caller = holder_of(ns, **{"rewrap/a": ["update"]})
    ns.write(
        "sys/policies/acl/p",
        policy=f"""path "t/rewrap/a" {{ capabilities = ["update", "sudo"] }}
        path "t/encrypt/b" {{
            capabilities = ["update"]
            allowed_parameters = {{ plaintext = [], context = ["{X}"] }}
        }}""",
    )
    mine, other = ({"ciphertext": made, "destination_context": context} for context in (X, b64("other")))
    sent = [mine, other, {"batch_input": [other]}]
    assert [caller.status("POST", "t/rewrap/a", each | {"destination": "b"}) for each in sent] == [200, 403, 403]


def test_refusals_do_not_quote_what_was_sent(ns):
    ns.write("t/keys/a", type="rsa-2048")
    secret = "hunter2!"
    for path, fields in {
        "encrypt/a": ("plaintext", "context", "associated_data", "batch_input"),
        "decrypt/a": ("ciphertext",),
        "sign/a": ("input", "hash_algorithm", "salt_length", "signature_algorithm"),
        "keys/b/import": ("ciphertext", "public_key", "type"),
        "restore": ("backup",),
    }.items():
        for field in fields:
            assert "hunter2" not in ns.refused(400, "POST", f"t/{path}", {"plaintext": X, field: secret})


def test_racing_first_uses_and_rotations_lose_no_version(server, ns):
    def race(path, **fields):
        with ThreadPoolExecutor(4) as pool:
            return list(pool.map(lambda _: server.root().inside(ns.namespace).write(path, **fields), range(4)))

    for made in race("t/encrypt/a", plaintext=X):
        assert ns.write("t/decrypt/a", ciphertext=made["ciphertext"])["plaintext"] == X
    ns.write("t/keys/rsa", type="rsa-2048")
    assert sorted(each["latest_version"] for each in race("t/keys/rsa/rotate")) == [2, 3, 4, 5]
    assert len({each["public_key"] for each in ns.read("t/keys/rsa")["keys"].values()}) == 5


@pytest.mark.parametrize("kind", ["ed25519", "ecdsa-p521"])
def test_a_certificate_request_keeps_its_template_and_takes_the_key(ns, kind):
    names = x509.SubjectAlternativeName([x509.DNSName("example.test")])
    builder = x509.CertificateSigningRequestBuilder(x509.Name.from_rfc4514_string("CN=a")).add_extension(names, False)
    template = builder.sign(new_p256(), hashes.SHA256()).public_bytes(serialization.Encoding.PEM).decode()
    ns.write("t/keys/a", type=kind)
    request = x509.load_pem_x509_csr(ns.write("t/keys/a/csr", csr=template)["csr"].encode())
    assert request.is_signature_valid and request.subject.rfc4514_string() == "CN=a"
    assert [extension.value for extension in request.extensions] == [names]
    assert public_pem(request).strip() == ns.read("t/export/public-key/a?format=pem")["keys"]["1"]


def test_pem_from_an_editor_and_certificates_in_a_backup(ns):
    def as_edited(text):
        return "\ufeff" + text.replace("\n", "\r\n")

    pair = new_p256()
    leaf = certificate(pair.public_key(), pair)
    ns.write("t/keys/a/import", type="ecdsa-p256", public_key=as_edited(public_pem(pair)), **OPEN)
    ns.write("t/keys/a/set-certificate", certificate_chain=as_edited(leaf))
    ns.write("t/restore/b", **ns.read("t/backup/a"))
    assert ns.read("t/export/certificate-chain/b")["keys"]["1"] == leaf.strip()
    assert "at most 16" in ns.refused(400, "POST", "t/keys/a/set-certificate", {"certificate_chain": leaf * 17})

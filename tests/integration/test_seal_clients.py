"""Seals, root tokens and tools, as the `bao` command and hvac use them."""

import base64
import hashlib

from rig.server import static_seal
from rig.tools import Cli, hvac_for


def test_the_command_initialises_unseals_rotates_generates_a_root_token_and_seals(new_server, tmp_path):
    server = new_server().start()
    nobody = Cli(server.client(), tmp_path)
    init = nobody.json("operator", "init", "-key-shares=2", "-key-threshold=2")
    shares = init["unseal_keys_b64"]
    assert [nobody.json("operator", "unseal", share)["sealed"] for share in shares] == [True, False]
    assert "2.7.2" in nobody("status")

    cli = Cli(server.client().with_token(init["root_token"]), tmp_path)
    assert cli.json("operator", "rotate")["term"] == 2
    attempt = cli.json("operator", "generate-root", "-init")
    done = [cli.json("operator", "generate-root", f"-nonce={attempt['nonce']}", share) for share in shares][-1]
    token = cli("operator", "generate-root", f"-decode={done['encoded_token']}", f"-otp={attempt['otp']}").strip()
    Cli(server.client().with_token(token), tmp_path)("operator", "seal")
    assert nobody.run("status").returncode == 2


def test_the_command_rotates_the_recovery_key_with_verification(new_server, tmp_path):
    server = new_server(seal=static_seal(tmp_path)).start()
    cli = Cli(server.initialise(), tmp_path)
    rotate = ("operator", "rotate-keys", "-target=recovery")
    nonce = cli.json(*rotate, "-init", "-key-shares=2", "-key-threshold=2", "-verify")["nonce"]
    done = cli.json(*rotate, f"-nonce={nonce}", server.shares[0])
    for share in done["keys_base64"]:
        cli(*rotate, "-verify", f"-nonce={done['verification_nonce']}", share)
    assert cli.json("status")["t"] == 2


def test_hvac_initialises_unseals_rotates_and_seals(new_server):
    client = hvac_for(new_server().start().client())
    assert not client.sys.is_initialized()
    init = client.sys.initialize(secret_shares=3, secret_threshold=2)
    assert not client.sys.submit_unseal_keys(init["keys"][1:])["sealed"]
    assert client.sys.read_health_status().status_code == 200
    assert client.sys.read_leader_status() == {"ha_enabled": False}

    client.token = init["root_token"]
    client.sys.rotate_encryption_key()
    assert client.sys.get_encryption_key_status()["term"] == 2
    client.sys.seal()
    assert client.sys.is_sealed()


def test_the_tools_hash_and_give_random_bytes(hvac_client, cli):
    for name in (f"sha{family}-{bits}" for family in (2, 3) for bits in (224, 256, 384, 512)):
        expected = hashlib.new(name.replace("sha2-", "sha").replace("-", "_"), b"a").hexdigest()
        assert hvac_client.write_data(f"sys/tools/hash/{name}", data={"input": "YQ=="})["data"]["sum"] == expected
    drawn = {cli("write", "-f", "-field=random_bytes", "sys/tools/random/24") for _ in range(2)}
    assert [len(base64.b64decode(text)) for text in drawn] == [24, 24]

"""The same shares open Coffer: unseal shares, recovery shares, and those of a namespace's seal."""

import base64

from rig import seals
from rig.server import SANITIZER_OPTIONS
from rig.takeover import SHAMIR
from rig.terminal import Terminal
from rig.util import clean_environment

SEAL = 'seal "shamir" {\n  shares = 3\n  threshold = 2\n}'


def unseal_namespace(client, name, shares):
    for share in shares[:2]:
        client.write(f"sys/namespaces/{name}/unseal", key=share)
    return client.inside(f"{client.namespace}/{name}".lstrip("/"))


def new_sealable(client, name):
    shares = client.write(f"sys/namespaces/{name}", seal=SEAL)["key_shares"]
    inside = unseal_namespace(client, name, shares)
    for each in inside, inside.new_namespace("below"):
        each.write("sys/mounts/kv", type="kv")
        each.write("kv/a", value=each.namespace)
    return inside, shares


def lines(*shares):
    return "".join(f"{share}\r\n" for share in shares)


def test_unseal_shares_and_those_of_namespaces_there_and_back(new_openbao):
    site = new_openbao(seal=SHAMIR)
    outer, outer_shares = new_sealable(site.bao.root(), "outer")
    _, inner_shares = new_sealable(outer, "inner")
    _, other_shares = new_sealable(site.bao.root(), "other")
    assert "it takes 3 unseal shares" in site.takeover("-check", stdin=lines(*site.shares[:2]), status=1)
    assert "neither hex nor base64" in site.takeover("-check", stdin="MARKER!\n", status=1)
    report = site.takeover(stdin=lines(*site.shares[:3], *outer_shares), status=1)
    assert "outer/inner/: cannot unseal" in report and not any(share in report for share in site.shares)

    in_hex = [base64.b64decode(share).hex() for share in site.shares[2:]]
    given = "\ufeff" + lines(*inner_shares[1:], "", *in_hex, *outer_shares[:2], *other_shares)
    site.takeover(stdin=given)
    site.bao.kill()
    coffer = site.coffer()
    root = coffer.root()
    assert root.inside("outer").status("GET", "kv/a") == 503
    unseal_namespace(unseal_namespace(root, "outer", outer_shares), "inner", inner_shares)
    for path in "outer", "outer/below", "outer/inner", "outer/inner/below":
        assert root.inside(path).read("kv/a") == {"value": path}
    other = unseal_namespace(root, "other", other_shares)
    other.write("kv/a", value="changed")
    other.new_namespace("new").write("sys/mounts/kv", type="kv")
    root.write("sys/namespaces/coffers", seal=SEAL)
    coffer.stop()

    assert "coffers: Coffer made its seal" in site.takeover("-undo", stdin=given, status=1)
    site.takeover("-undo", "-skip=coffers", stdin=given)
    bao = site.serve(site.bao)
    other = unseal_namespace(bao, "other", other_shares)  # OpenBao cannot unseal one that has another seal below it
    assert other.read("kv/a") == {"value": "changed"} and "kv/" in bao.inside("other/new").read("sys/mounts")


def test_shares_are_asked_for_on_a_terminal(new_openbao):
    site = new_openbao(seal=SHAMIR)
    command = [site.binary, "operator", "takeover", f"-config={site.config_file}", "-check"]
    with Terminal(command, clean_environment() | SANITIZER_OPTIONS, site.folder) as terminal:
        for number, share in enumerate(site.shares[:3], 1):
            terminal.await_text(f"Unseal share {number} of 3 for OpenBao")
            terminal.type(share + "\n")
        assert terminal.status() == 0
        assert not any(share.encode() in terminal.screen for share in site.shares)


def test_a_namespace_without_its_shares_can_be_left_and_is_there_after_handing_back(running):
    _, shares = new_sealable(running.bao.root(), "closed")
    assert "closed/: cannot unseal" in running.takeover(status=1)
    running.takeover("-skip=closed")
    running.bao.kill()
    running.takeover("-undo")
    assert unseal_namespace(running.serve(running.bao), "closed", shares).read("kv/a") == {"value": "closed"}


def test_the_recovery_shares_are_the_same(stopped):
    stopped.takeover()
    root = stopped.coffer().root()
    attempt = root.write("sys/rotate/recovery/init", secret_shares=3, secret_threshold=2)
    assert seals.send_shares(root, "sys/rotate/recovery/update", attempt["nonce"], stopped.shares)["complete"]

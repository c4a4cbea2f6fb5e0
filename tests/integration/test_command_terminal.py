"""`coffer` on a terminal: what is typed stays hidden, what is printed stays harmless, long work shows progress."""

import re
import signal
import termios

import pytest

from rig.keyring import SealedNamespace, await_job, fill, is_filled
from rig.stand_in import StandIn
from rig.terminal import Terminal
from rig.tools import Cli

HOSTILE = "\x1b]0;title\x07\x9b2J\rover\x08\u202e"
ESCAPED = r"\u001b]0;title\u0007\u009b2J\u000dover\u0008\u202e"


@pytest.fixture
def coffer(ns, binary, tmp_path):
    return Cli(ns, tmp_path, binary)


def on_terminal(coffer, *arguments):
    return Terminal([coffer.program, *arguments], coffer.environment, coffer.home)


def answer(coffer, arguments, prompt, keys):
    """Returns what was on the screen."""
    with on_terminal(coffer, *arguments) as terminal:
        terminal.await_text(f"{prompt} (will be hidden): ")
        terminal.type(keys + "\r")
        assert terminal.status() == 0, terminal.screen
        assert terminal.settings() == terminal.settings_at_start
        return terminal.screen.decode()


def test_shares_are_typed_unseen(new_server, binary, tmp_path):
    server = new_server().start()
    root = server.initialise()
    coffer = Cli(root, tmp_path, binary)
    root.write("sys/seal")
    for share in server.shares[:3]:
        assert share not in answer(coffer, ["operator", "unseal"], "Unseal Key", share)
    server.await_health(200)

    otp = coffer("operator", "generate-root", "-generate-otp")
    nonce = coffer.json("operator", "generate-root", "-init", "-otp=-", stdin=otp)["nonce"]
    for share in server.shares[:3]:
        screen = answer(coffer, ["operator", "generate-root"], "Unseal Key", share)
        assert nonce in screen
        assert share not in screen
    encoded = re.search(r"Encoded Token +(\S+)", screen)[1]
    screen = answer(coffer, ["operator", "generate-root", f"-decode={encoded}"], "OTP", otp)
    assert otp not in screen
    assert root.with_token(screen.split()[-1]).read("auth/token/lookup-self")["policies"] == ["root"]


def test_a_token_is_typed_unseen_and_can_be_corrected(coffer, ns):
    keys = f"wrong\x15{ns.token}é\x7f"
    assert ns.token not in answer(coffer.using(BAO_TOKEN=""), ["login", "-no-print"], "Token", keys)
    assert (coffer.home / ".vault-token").read_text() == ns.token


def test_a_jwt_may_be_longer_than_a_terminals_line(coffer):
    with StandIn() as other:
        other.forced = (200, {"request_id": "", "auth": {"client_token": "t"}})
        screen = answer(coffer.using(BAO_ADDR=other.url), ["login", "-method=jwt"], "JWT", "j" * 6000)
    assert "jj" not in screen
    assert other.calls[0].body == b'{"jwt":"' + b"j" * 6000 + b'"}'
    assert "X-Vault-Token" not in other.calls[0].headers


@pytest.mark.parametrize(
    ("interrupt", "status"),
    [
        (lambda terminal: terminal.type("\x03"), -signal.SIGINT),
        (lambda terminal: terminal.process.terminate(), -signal.SIGTERM),
        (lambda terminal: terminal.type("\x04"), 1),
    ],
    ids=["ctrl-c", "sigterm", "ctrl-d"],
)
def test_the_terminal_is_restored_when_a_prompt_is_cut_short(coffer, interrupt, status):
    with on_terminal(coffer, "operator", "unseal") as terminal:
        terminal.await_text("(will be hidden): ")
        assert not terminal.settings()[3] & termios.ECHO
        terminal.type("hunter2")
        interrupt(terminal)
        assert terminal.status() == status
        assert terminal.settings() == terminal.settings_at_start
        assert b"hunter2" not in terminal.screen


def test_a_prompt_hides_again_after_ctrl_z(coffer, ns):
    environment = coffer.environment | {"PS1": "ready$ "}
    with Terminal(["sh", "-i"], environment, coffer.home) as terminal:
        terminal.type(f"{coffer.program} login -no-print\r")
        terminal.await_text("(will be hidden): ")
        terminal.type("\x1a")
        terminal.await_text("ready$ ")
        assert terminal.settings() == terminal.settings_at_start
        terminal.type("fg\r")
        terminal.await_text("(will be hidden): ")
        terminal.type(ns.token + "\r")
        terminal.await_text("ready$ ")
        assert ns.token.encode() not in terminal.screen
    assert (coffer.home / ".vault-token").read_text() == ns.token


def test_nothing_is_asked_where_that_is_forbidden(coffer):
    with on_terminal(coffer, "operator", "unseal", "-non-interactive") as terminal:
        assert terminal.status() == 1
        assert b"standard input" in terminal.screen


@pytest.mark.parametrize(
    ("status", "arguments"),
    [
        (200, ["read", "a"]),
        (200, ["read", "-field=policy", "a"]),
        (200, ["list", "a"]),
        (200, ["policy", "read", "a"]),
        (200, ["policy", "list"]),
        (400, ["read", "a"]),
    ],
)
def test_control_characters_from_the_server_are_escaped(coffer, status, arguments):
    data = {HOSTILE: HOSTILE, "policy": HOSTILE, "keys": [HOSTILE]}
    with StandIn() as other:
        other.forced = (status, {"data": data, "warnings": [HOSTILE], "errors": [HOSTILE]})
        with on_terminal(coffer.using(BAO_ADDR=other.url), *arguments) as terminal:
            assert terminal.status() == (0 if status == 200 else 2)
    screen = terminal.screen.decode()
    assert ESCAPED in screen
    assert screen.replace("\r\n", "").isprintable()


def test_a_key_is_replaced_under_a_progress_bar(new_server, binary, tmp_path):
    root = fill(new_server().start().initialise(), 50)
    coffer = Cli(root, tmp_path, binary)
    root.write("sys/keyring/config", paused=True)
    coffer("operator", "rotate")
    assert "term 1" in coffer.refusal(2, "operator", "keys", "-remove=1")
    with on_terminal(coffer, "operator", "keys", "-watch", "-remove=1") as terminal:
        terminal.await_text("the job is paused")
        root.write("sys/keyring/config", paused=False, records_per_second=5)
        terminal.await_text("Re-encrypting: [")
        root.write("sys/keyring/config", records_per_second=0)
        assert terminal.status() == 0
    screen = terminal.screen.decode()
    assert int(re.search(r"Re-encrypting: (\d+) records in ", screen)[1]) >= 50
    assert re.search(r"\n1 +removed +0 +0\.0% .*\n2 +active +\d+ +100\.0% ", screen)
    assert [term["state"] for term in root.read("sys/keyring")["terms"]] == ["removed", "active"]
    assert is_filled(root, 50)


def test_the_keys_of_a_namespace_with_its_own_seal(ns, binary, tmp_path):
    sealable = SealedNamespace(ns)
    coffer = Cli(sealable.client, tmp_path, binary)
    assert "coffer namespace unseal" in coffer.refusal(2, "operator", "keys")
    sealable.unseal().write("sys/rotate")
    terms = await_job(sealable.client)["terms"]
    assert "coffer operator keys -remove=1" in coffer("operator", "keys")
    assert coffer.json("operator", "keys", "-watch")["terms"] == terms


def test_watching_outlasts_a_failover_and_fails_if_records_do_not_decrypt(coffer):
    def keyring(state):
        return 200, {"data": {"reencryption": {"state": state, "records_done": 1, "records_left": 1}}}

    class FailingOver(StandIn):
        def answer(self, _call):
            script = [keyring("running"), (503, {"errors": ["no active node"]})]
            return script[len(self.calls) - 1] if len(self.calls) <= len(script) else keyring("incomplete")

    with FailingOver() as other:
        assert "do not decrypt" in coffer.using(BAO_ADDR=other.url).refusal(2, "operator", "keys", "-watch")

"""What is made from the table of commands: help, the manual page, and completion in the real shells."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

from rig.client import Client
from rig.terminal import Terminal
from rig.tools import Cli
from rig.util import free_port

DOCUMENT = Path(__file__).parents[2] / "docs" / "cli.md"
SHELLS = {
    "bash": (["bash", "--norc", "-i"], "source <(coffer completion bash)"),
    "zsh": (["zsh", "-f", "-i"], "autoload compinit; compinit -D -u; source <(coffer completion zsh)"),
    "fish": (["fish", "--no-config", "-i"], "coffer completion fish | source"),
}
COMPLETIONS = {
    "oper\tuns\t-res\t": "operator unseal -reset",
    "kv metadata get -form\tj\t": "kv metadata get -format=json",
    "login --method app\t": "login --method approle",
    "status -ca-cert=sam\t": "status -ca-cert=sample.hcl",
    "status -ca-path=sa\t": "status -ca-path=safe/",
    "policy write a sam\t": "policy write a sample.hcl",
    "write a b=@sam\t": "write a b=@sample.hcl",
}


@pytest.fixture(scope="module")
def coffer(binary, tmp_path_factory):
    """With no server, and without the search for leaks, which takes longer than these commands do."""
    nowhere = Client(f"https://127.0.0.1:{free_port()}", Path("/nonexistent"))
    return Cli(nowhere, tmp_path_factory.mktemp("home"), binary).using(ASAN_OPTIONS="detect_leaks=0")


@pytest.fixture(scope="module")
def helps(coffer):
    """Of every command that is no group, by its words."""
    found, pending = {}, [()]
    while pending:
        words = pending.pop()
        text = coffer(*words, "-help")
        if "\nCommands:\n" in text:
            pending += [(*words, name) for name in re.findall(r"(?m)^  (\S+)  ", text)]
        else:
            found[words] = text
    return found


def test_every_command_has_an_example_whose_options_exist(helps):
    assert ("kv", "metadata", "get") in helps
    for words, text in helps.items():
        example = re.search(r"\nExample:\n((?:  .*\n)+)", text)
        assert example, words
        assert " ".join(["coffer", *words]) in example[1]
        for line in re.findall(r"(?m)(?:^  |\| |\()coffer ([^|()<>\n]*)", example[1]):
            given = shlex.split(line)
            (shown,) = [helps[name] for name in helps if name == tuple(given[: len(name)])]
            for option in re.findall(r" (-[a-z-]+)", line):
                assert re.search(rf"(?m)^  (-.*, )?{option}([=, ]|$)", shown), f"{line}: {option}"


def test_the_manual_page_and_the_document_leave_no_command_out(coffer, helps):
    groff = ["groff", "-man", "-Tutf8", "-ww", "-P-cbou", "-rLL=200n"]
    page = subprocess.run(groff, input=coffer("manual"), capture_output=True, text=True, timeout=60, check=True)
    assert page.stderr == ""
    document = DOCUMENT.read_text()
    for words, text in helps.items():
        for line in [text.splitlines()[0].removeprefix("Usage: "), *re.findall(r"(?m)^  (\S.*)", text)]:
            assert line in page.stdout
        assert re.search(rf"(?m)^\|.*`{words[0]}\b.*\b{words[-1]}\b|^\|.*`{' '.join(words)}`", document), words


def test_a_mistake_shows_the_way(coffer):
    assert coffer("help", "kv", "get") == coffer("kv", "get", "-h")
    for rest in (["a/b", "-field"], ["--"]):  # words that would take a -help after them for their own
        assert coffer("help", "delete", *rest) == coffer("delete", "-h")
    assert 'there is no command "coffer kv fetch"' in coffer.refusal(1, "kv", "fetch")
    assert "Usage: coffer namespace" in coffer.refusal(127, "namespace")
    assert "Usage: coffer kv get [options] <path>" in coffer.refusal(1, "kv", "get")
    assert '"coffer kv get -help"' in coffer.refusal(1, "kv", "get", "-version=latest", "a")


@pytest.mark.parametrize("shell", SHELLS)
def test_a_shell_completes(coffer, tmp_path, shell):
    command, setup = SHELLS[shell]
    (tmp_path / "sample.hcl").touch()
    (tmp_path / "safe").mkdir()
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "coffer").symlink_to(coffer.program)
    # Without this folder, fish reads all manual pages in the background.
    (tmp_path / ".local/share/fish/generated_completions").mkdir(parents=True)
    path = f"{tmp_path / 'bin'}:{coffer.environment['PATH']}"
    environment = coffer.environment | {"PATH": path, "HOME": str(tmp_path), "TERM": "xterm"}
    with Terminal(command, environment, tmp_path) as terminal:
        terminal.type(f"{setup}; printf '<%s>' ready\r")
        terminal.await_text("<ready>")
        for keys, line in COMPLETIONS.items():
            # Ctrl-A goes to the start of the line, where a word makes the shell print it instead of running it.
            terminal.type(f"coffer {keys}\x01printf '<%s>' \r")
            terminal.await_text("".join(f"<{word}>" for word in ["coffer", *line.split()]).removesuffix("/>"))

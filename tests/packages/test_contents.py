"""What is installed beside the program, as Debian's and systemd's own tools judge it."""

import re
import subprocess

import pytest

from rig.unprivileged import run

pytestmark = pytest.mark.timeout(func_only=True, timeout=300)


def test_lintian_finds_nothing(package, scratch):
    # The compiler splits strings into instructions, and the speller takes the pieces for words.
    strictness = "--display-info", "--fail-on=error,warning,info", "--suppress-tags=spelling-error-in-binary"
    run("lintian", *strictness, package, HOME=scratch, seconds=280)


def test_systemd_takes_the_unit_and_finds_it_hardened(installed):
    unit = installed.root / "coffer.service"
    unit.write_text(installed.rooted(installed.unit.read_text()))
    verified = subprocess.run(
        ["systemd-analyze", "verify", "--man=no", unit], capture_output=True, text=True, check=True
    )
    assert "coffer" not in verified.stdout + verified.stderr
    run("systemd-analyze", "security", "--offline=true", "--threshold=15", unit)


def test_the_units_user_is_created(installed):
    (installed.root / "etc").mkdir(exist_ok=True)
    planned = run("sh", "-c", 'systemd-sysusers --dry-run --root="$0" 2>&1', installed.root)
    assert f"Creating user '{installed.settings('User')[0]}'" in planned


def test_the_manual_is_there_and_its_links_hold(installed):
    assert "operator diagnose" in run("man", "coffer", MANPATH=installed.share / "man")
    pages = list((installed.share / "doc/coffer/docs").glob("*.md"))
    links = {link for page in pages for link in re.findall(r"\]\(([\w-]+\.\w+)", page.read_text())}
    assert "install.md" in links and [link for link in links if not pages[0].with_name(link).exists()] == []


def test_each_shell_finds_its_completion(installed):
    zsh = "vendor-completions" if installed.prefix == "usr" else "site-functions"
    for shell, path in [
        ("bash", "bash-completion/completions/coffer"),
        ("zsh", f"zsh/{zsh}/_coffer"),
        ("fish", "fish/vendor_completions.d/coffer.fish"),
    ]:
        assert (installed.share / path).read_text() == run(installed.program, "completion", shell)


def test_an_operators_certificate_is_never_replaced(unpacked, scratch):
    run("mkdir", "own", cwd=scratch)
    (scratch / "own/tls.crt").write_text("mine")
    run(unpacked.share / "coffer/make-certificate", scratch / "own")
    assert {path.name: path.read_text() for path in (scratch / "own").iterdir()} == {"tls.crt": "mine"}

"""One release build, by a user who is not root, in a clone of this tree; and what it installs, in scratch roots."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from rig.manual import TOP, examples, section
from rig.unprivileged import Installation, give_away, run


@pytest.fixture(scope="session")
def scratch():
    """Unlike pytest's own folders, one that another user can enter."""
    with tempfile.TemporaryDirectory(prefix="coffer-packages-") as folder:
        yield give_away(Path(folder))


@pytest.fixture(scope="session")
def clone(scratch):
    """Of the working tree, so that changes count before they are committed."""
    origin = scratch / "origin.git"
    git = ["git", "-c", "user.name=Test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    subprocess.run([*git, "init", "-q", "--bare", origin], check=True)
    for command in (["add", "-A"], ["commit", "-q", "--no-verify", "-m", "The tree under test"]):
        subprocess.run([*git, f"--git-dir={origin}", f"--work-tree={TOP}", *command], cwd=TOP, check=True)
    run("git", "clone", "-q", f"file://{give_away(origin)}", "clone", cwd=scratch)
    return scratch / "clone"


@pytest.fixture(scope="session")
def package(clone):
    output = run("packaging/build-deb", cwd=clone, seconds=3000)
    (built,) = clone.glob("build-deb/coffer_*.deb")
    assert f"sudo apt install ./{built.relative_to(clone)}" in output
    return built


@pytest.fixture(scope="session")
def unpacked(scratch, package):
    run("dpkg-deb", "--extract", package, "package", cwd=scratch)
    return Installation(scratch / "package", "usr", "lib")


@pytest.fixture(scope="session")
def built_clone(clone, package):
    """With the package's objects as its build folder, which saves compiling again."""
    (clone / "build").symlink_to(package.with_name("objects"))
    run("meson", "configure", "build", "--prefix=/usr/local", cwd=clone)
    return clone


@pytest.fixture(scope="session")
def from_source(scratch, built_clone):
    root = scratch / "source"
    (steps, _) = examples(section("install.md", "From source"))
    run("sh", "-ec", steps.replace("sudo ", ""), cwd=built_clone, seconds=3000, DESTDIR=root)
    assert [path.name for path in [*root.iterdir(), *(root / "usr").iterdir()]] == ["usr", "local"]
    (root / "etc/coffer").mkdir(parents=True)
    shutil.copy(root / "usr/local/share/coffer/coffer.hcl", root / "etc/coffer")
    return Installation(give_away(root), "usr/local", "usr/local/lib")


@pytest.fixture(params=["unpacked", "from_source"])
def installed(request, clone):
    """Each installation, while the clone is out of reach."""
    installation = request.getfixturevalue(request.param)
    away = clone.rename(clone.with_name("away"))
    yield installation
    away.rename(clone)

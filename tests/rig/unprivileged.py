"""Running an installed Coffer, and its build, as a user without privileges."""

import os
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .util import no_cloud

IS_ROOT = os.geteuid() == 0
UID = 1000 if IS_ROOT else os.geteuid()
DROP = ["--reuid=1000", "--regid=1000", "--clear-groups", "--bounding-set=-all", "--inh-caps=-all"]
AS_USER = ["setpriv", "--no-new-privs", *(DROP if IS_ROOT else [])]


def environment(**more: Any) -> dict[str, str]:
    own = {"PATH": "/usr/bin:/bin", "HOME": "/nonexistent", "LC_ALL": "C.UTF-8", "CCACHE_DISABLE": "1"}
    return no_cloud() | own | {name: str(value) for name, value in more.items()}


def give_away(folder: Path) -> Path:
    for path in [folder, *folder.rglob("*")] if IS_ROOT else []:
        os.lchown(path, UID, UID)
    return folder


def run(*command: Any, cwd: Path | str = "/", stdin: str = "", seconds: float = 120, **variables: Any) -> str:
    """Expects success, and returns the output."""
    done = subprocess.run(
        [*AS_USER, *command],
        cwd=cwd,
        env=environment(**variables),
        input=stdin,
        capture_output=True,
        text=True,
        timeout=seconds,
        check=False,
    )
    assert done.returncode == 0, f"{command}:\n{done.stdout[-4000:]}{done.stderr[-4000:]}"
    return done.stdout


@dataclass
class Installation:
    """What is installed under a scratch root."""

    root: Path
    prefix: str
    lib: str

    @property
    def program(self) -> Path:
        return self.root / self.prefix / "bin/coffer"

    @property
    def share(self) -> Path:
        return self.root / self.prefix / "share"

    @property
    def unit(self) -> Path:
        return self.root / self.lib / "systemd/system/coffer.service"

    def settings(self, name: str) -> list[str]:
        """The values of one of the unit's keys."""
        return [line.partition("=")[2] for line in self.unit.read_text().splitlines() if line.startswith(f"{name}=")]

    def rooted(self, text: str) -> str:
        """With Coffer's absolute paths led into the scratch root."""
        for path in (f"/{self.prefix}/bin/coffer", "/etc/coffer", "/var/lib/coffer", "/var/log/coffer"):
            text = text.replace(path, f"{self.root}{path}")
        return text

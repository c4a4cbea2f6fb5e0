"""The examples in the manual, to run as they are written."""

import re
import shutil
import subprocess
from pathlib import Path

from .util import clean_environment, free_port

TOP = Path(__file__).parents[2]


def section(page: str, heading: str) -> str:
    return (TOP / "docs" / page).read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]


def examples(text: str, language: str = "sh") -> list[str]:
    return re.findall(rf"^```{language}\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)


class Demo:
    """A checkout as far as the quick start needs one, with a binary that is built and a port that is free."""

    def __init__(self, binary: str, folder: Path):
        self.folder, self.port = folder, free_port()
        self.url = f"https://127.0.0.1:{self.port}"
        for name in ("scripts", "packaging"):
            shutil.copytree(TOP / name, folder / name)
        given = {"HOME": str(folder / "home"), "QUICKSTART_BINARY": binary, "QUICKSTART_PORT": str(self.port)}
        self.environment = clean_environment() | given

    def paste(self, *commands: str) -> str:
        shell = ["bash", "-euo", "pipefail", "-c", "\n".join(commands)]
        done = subprocess.run(
            shell, cwd=self.folder, env=self.environment, capture_output=True, text=True, timeout=200, check=False
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def close(self) -> None:
        self.paste("scripts/quickstart --stop")

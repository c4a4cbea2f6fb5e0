"""The clients that people use, pointed where a rig client points: a command, `bao` or `coffer`, and hvac."""

import copy
import json
import subprocess
from pathlib import Path
from typing import Any

import hvac
import requests

from .client import Client
from .server import BAO, SANITIZER_OPTIONS, SANITIZER_REPORT
from .util import clean_environment


class Cli:
    def __init__(self, client: Client, home: Path, program: str = BAO):
        """`home` is where `bao login` keeps its token. It is used only if the client has none."""
        self.home, self.program = home, program
        settings = {
            "HOME": str(home),
            "BAO_ADDR": client.url,
            "BAO_CACERT": str(client.ca),
            "BAO_TOKEN": client.token,
            "BAO_NAMESPACE": client.namespace,
            "BAO_MAX_RETRIES": "0",
        }
        self.environment = (
            clean_environment() | SANITIZER_OPTIONS | {name: value for name, value in settings.items() if value}
        )

    def using(self, **variables: str) -> "Cli":
        """The same with these variables too. An empty value takes one away."""
        other = copy.copy(self)
        other.environment = {name: value for name, value in (self.environment | variables).items() if value}
        assert other.environment.get("BAO_ADDR") or other.environment.get("VAULT_ADDR"), "never the default address"
        return other

    def run(self, *arguments: str, stdin: str = "") -> subprocess.CompletedProcess[str]:
        """Runs in `home`."""
        done = subprocess.run(
            [self.program, *arguments],
            input=stdin,
            env=self.environment,
            cwd=self.home,
            capture_output=True,
            text=True,
            timeout=60,
            check=False,
        )
        assert not SANITIZER_REPORT.search(done.stderr), done.stderr
        return done

    def __call__(self, *arguments: str, stdin: str = "") -> str:
        """Expects success, and returns the output."""
        done = self.run(*arguments, stdin=stdin)
        assert done.returncode == 0, f"{self.program} {' '.join(arguments)}: {done.stderr}"
        return done.stdout

    def json(self, *arguments: str, stdin: str = "") -> Any:
        return json.loads(self.using(BAO_FORMAT="json")(*arguments, stdin=stdin))

    def refusal(self, status: int, *arguments: str, stdin: str = "") -> str:
        """Expects the exit status, and returns the message."""
        done = self.run(*arguments, stdin=stdin)
        assert done.returncode == status, f"{done.returncode}: {done.stdout}{done.stderr}"
        return done.stderr


def hvac_for(client: Client) -> hvac.Client:
    session = requests.Session()
    session.trust_env = False
    session.verify = str(client.ca)
    return hvac.Client(client.url, token=client.token, namespace=client.namespace or None, session=session)

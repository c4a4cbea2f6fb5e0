"""The clients that people use, pointed where a rig client points: the real `bao` command and hvac."""

import copy
import json
import subprocess
from pathlib import Path
from typing import Any

import hvac
import requests

from .client import Client
from .server import BAO
from .util import clean_environment


class Cli:
    def __init__(self, client: Client, home: Path):
        """`home` is where `bao login` keeps its token. It is used only if the client has none."""
        self.home = home
        settings = {
            "HOME": str(home),
            "BAO_ADDR": client.url,
            "BAO_CACERT": str(client.ca),
            "BAO_TOKEN": client.token,
            "BAO_NAMESPACE": client.namespace,
            "BAO_MAX_RETRIES": "0",
        }
        self.environment = clean_environment() | {name: value for name, value in settings.items() if value}

    def run(self, *arguments: str, stdin: str = "") -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            [BAO, *arguments],
            input=stdin,
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=60,
            check=False,
        )

    def __call__(self, *arguments: str, stdin: str = "") -> str:
        """Expects success, and returns the output."""
        done = self.run(*arguments, stdin=stdin)
        assert done.returncode == 0, f"bao {' '.join(arguments)}: {done.stderr}"
        return done.stdout

    def json(self, *arguments: str, stdin: str = "") -> Any:
        as_json = copy.copy(self)
        as_json.environment = self.environment | {"BAO_FORMAT": "json"}
        return json.loads(as_json(*arguments, stdin=stdin))


def hvac_for(client: Client) -> hvac.Client:
    session = requests.Session()
    session.trust_env = False
    session.verify = str(client.ca)
    return hvac.Client(client.url, token=client.token, namespace=client.namespace or None, session=session)

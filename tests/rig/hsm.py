"""A SoftHSM token with keys that the tests know too."""

import hashlib
import os
import re
import subprocess
from pathlib import Path

from cryptography.hazmat.primitives import serialization

from .issuer import private_key

MODULE = "/usr/lib/softhsm/libsofthsm2.so"
PIN = "pin-of-the-token"


class Hsm:
    """Its keys are `aes` (ID 01), `newer` (02), `rsa` (03), `ec` (04), and two that are labelled `twin`."""

    def __init__(self, folder: Path):
        (folder / "tokens").mkdir()
        (folder / "softhsm2.conf").write_text(f"directories.tokendir = {folder / 'tokens'}\nlog.level = ERROR\n")
        self.environment = {"SOFTHSM2_CONF": str(folder / "softhsm2.conf")}
        self.options = {"lib": MODULE, "token_label": "coffer", "pin": PIN}
        made = self._util("--init-token", "--free", "--label", "coffer", "--so-pin", "officer")
        self.slot = re.findall(r"slot (\d+)", made)[-1]
        # softhsm2-util reads them as text. The samples in tests/stored are sealed under the first.
        aes = {label: hashlib.sha256(label.encode()).hexdigest()[:32].encode() for label in ("aes", "newer")}
        self.keys = aes | {"rsa": private_key(), "ec": private_key("ES256")}
        form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        for number, (label, key) in enumerate(self.keys.items(), 1):
            is_aes = isinstance(key, bytes)
            (folder / label).write_bytes(key if is_aes else key.private_bytes(*form))
            where = "--token", "coffer", "--label", label, "--id", f"{number:02}"
            self._util("--import", str(folder / label), *where, *["--aes"] * is_aes)
        for number in ("05", "06"):
            self._util("--import", str(folder / "aes"), "--token", "coffer", "--label", "twin", "--id", number, "--aes")

    def _util(self, *arguments: str) -> str:
        command = ["softhsm2-util", "--module", MODULE, "--pin", PIN, *arguments]
        return subprocess.run(
            command, env=os.environ | self.environment, capture_output=True, check=True
        ).stdout.decode()


def faulty_module(faults: Path) -> str:
    """Builds faulty_module.c, which watches the folder, and returns its path."""
    module = faults / "faulty.so"
    defines = f'-DREAL_MODULE="{MODULE}"', f'-DFAULTS="{faults}"', "-I/usr/include/p11-kit-1"
    source = Path(__file__).with_name("faulty_module.c")
    subprocess.run(["cc", "-shared", "-fPIC", *defines, "-o", module, source], check=True)
    return str(module)

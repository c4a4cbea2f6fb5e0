from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def built(binary):
    """Finds a target of this folder's meson.build, in the build folder of the server under test."""

    def find(name):
        path = Path(binary).parent / "tests/faults" / name
        assert path.exists(), f"build the target tests/faults/{name} first"
        return path

    return find

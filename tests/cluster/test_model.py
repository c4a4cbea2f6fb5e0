"""The unit test of storage against a model, which needs a database to run on PostgreSQL."""

import subprocess
from pathlib import Path

import pytest

from rig.server import SANITIZER_OPTIONS
from rig.util import clean_environment


def test_postgresql_agrees_with_the_model(binary, postgres):
    program = Path(binary).parent / "tests/unit/unit-tests"
    if not program.exists():
        pytest.skip(f"{program} has not been built")
    database = postgres.new_database()
    environment = clean_environment() | SANITIZER_OPTIONS | {"COFFER_TEST_DATABASE": postgres.url(database)}
    done = subprocess.run([program, "--filter=model/postgresql"], env=environment, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode()
    assert int(postgres.sql("SELECT count(*) FROM coffer_kv_store", database)) > 10

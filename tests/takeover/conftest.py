import contextlib

import pytest

from rig.takeover import OpenBaoOnPostgres
from rig.util import unique


@pytest.fixture
def new_openbao(binary, postgres, tmp_path):
    """Makes an initialised OpenBao with a configuration of its own."""
    with contextlib.ExitStack() as stack:
        yield lambda **config: stack.enter_context(
            OpenBaoOnPostgres(binary, postgres, tmp_path / unique("site"), **config)
        )


@pytest.fixture(scope="session")
def small_store(binary, postgres, tmp_path_factory):
    with OpenBaoOnPostgres(binary, postgres, tmp_path_factory.mktemp("small")) as site:
        root = site.bao.root()
        for client in root, root.new_namespace("team"):
            client.write("sys/mounts/kv", type="kv")
            client.write("kv/a", value="first")
        site.bao.stop()
        yield site


@pytest.fixture
def stopped(small_store):
    """An OpenBao that is not running, with the secret `kv/a` in the root namespace and in `team`."""
    with small_store.copy() as site:
        yield site


@pytest.fixture
def running(stopped):
    """The same, running."""
    stopped.serve(stopped.bao)
    return stopped

import contextlib
import shutil

import pytest

from rig.bao_stores import BAO_2_6, FileRows, on_files
from rig.seals import unnamed
from rig.server import Server
from rig.takeover import OpenBaoOnPostgres
from rig.transit import b64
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


@pytest.fixture(scope="session")
def small_file_store(tmp_path_factory):
    with on_files(Server(BAO_2_6, tmp_path_factory.mktemp("files"), seal=[unnamed("key")])) as bao:
        root = bao.initialise()
        root.write("cubbyhole/proof", value="kept")
        root.write("sys/mounts/transit", type="transit")
        root.write("transit/keys/mac", type="hmac", key_size=32)
        bao.hmac = root.write("transit/hmac/mac", input=b64("text"))
    return bao


@pytest.fixture
def files(small_file_store, tmp_path):
    """The rows of a copy of OpenBao 2.6's `file` storage under the seal `unnamed("key")`. `bao` is its server."""
    shutil.copytree(small_file_store.folder / "files", tmp_path / "files")
    rows = FileRows(tmp_path / "files", bytes.fromhex(unnamed("key")["static"]["current_key"]))
    rows.bao = small_file_store
    return rows

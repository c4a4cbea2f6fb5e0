"""The fixtures that tests/README.md describes."""

import contextlib
import tempfile
from pathlib import Path

import pytest

from rig import coverage
from rig.aws import Aws
from rig.cells import Pair
from rig.cluster import Cluster
from rig.gitlab import GitLab
from rig.google import Google
from rig.hsm import Hsm
from rig.postgres import Postgres
from rig.server import BAO, Server
from rig.tools import Cli, hvac_for
from rig.util import unique


def pytest_addoption(parser):
    default = Path(__file__).parents[1] / "build" / "coffer"
    parser.addoption("--server", default=str(default), help="the server binary: Coffer's, or OpenBao's bao")
    parser.addoption(
        "--storage", default="embedded", choices=["embedded", "postgresql"], help="of servers that name none"
    )
    parser.addoption("--all-routes", action="store_true", help="fail if a route is in no differential scenario")


def pytest_testnodedown(node):
    coverage.compared.update(map(tuple, getattr(node, "workeroutput", {}).get("compared", [])))


def pytest_sessionfinish(session):
    config = session.config
    if hasattr(config, "workeroutput"):
        config.workeroutput["compared"] = list(coverage.compared)
    elif config.getoption("--all-routes"):
        with tempfile.TemporaryDirectory() as folder, Server(config.getoption("--server"), Path(folder)) as server:
            faults = coverage.check(server)
        for fault in faults:
            config.get_terminal_writer().line(f"\nFAILED: {fault}", red=True)
            session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session")
def binary(request):
    return str(Path(request.config.getoption("--server")).resolve())


@pytest.fixture(scope="session")
def gitlab():
    with GitLab() as gitlab:
        yield gitlab


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as postgres:
        yield postgres


@pytest.fixture(scope="module", params=["lmdb", "postgresql"])
def each_storage(request):
    if request.param == "lmdb":
        return {}
    postgres = request.getfixturevalue("postgres")
    return {"storage": postgres.storage(postgres.new_database())}


@pytest.fixture(scope="session", autouse=True)
def default_storage(request):
    if request.config.getoption("--storage") == "postgresql":
        postgres = request.getfixturevalue("postgres")
        database = postgres.new_database()
        Server.new_storage = lambda _: postgres.storage(database, table=unique("store"), ha_enabled=False)


@pytest.fixture(scope="session")
def openbao(tmp_path_factory):
    with Server(BAO, tmp_path_factory.mktemp("openbao")) as server:
        server.initialise()
        yield server


@pytest.fixture(scope="session")
def aws(tmp_path_factory):
    with Aws(tmp_path_factory.mktemp("aws")) as aws:
        yield aws


@pytest.fixture
def google():
    with Google() as google:
        yield google


@pytest.fixture(scope="session")
def hsm(tmp_path_factory):
    return Hsm(tmp_path_factory.mktemp("hsm"))


@pytest.fixture(scope="session")
def server(binary, tmp_path_factory):
    with Server(binary, tmp_path_factory.mktemp("server")) as server:
        server.initialise()
        yield server


@pytest.fixture(scope="session")
def shared_cells(binary, tmp_path_factory, gitlab):
    with Pair(binary, tmp_path_factory.mktemp("cells"), gitlab) as pair:
        yield pair


@pytest.fixture
def cells(shared_cells):
    yield shared_cells
    shared_cells.gate.watch = lambda *_: False
    shared_cells.gate.seen.clear()


@pytest.fixture
def root(server):
    client = server.root()
    with client.http:
        yield client


@pytest.fixture
def ns(root):
    return root.new_namespace()


@pytest.fixture
def hvac_client(ns):
    client = hvac_for(ns)
    with client.session:
        yield client


@pytest.fixture
def cli(ns, tmp_path_factory):
    return Cli(ns, tmp_path_factory.mktemp("home"))


@pytest.fixture
def new_server(binary, tmp_path_factory):
    with contextlib.ExitStack() as stack:

        def make(program=binary, /, **config):
            server = Server(program, tmp_path_factory.mktemp("server"), **config)
            stack.callback(server.stop)
            return server

        yield make


@pytest.fixture
def cluster(postgres, new_server, tmp_path):
    return Cluster(new_server, postgres, tmp_path)

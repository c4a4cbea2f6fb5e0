"""The fixtures of differential scenarios: see tests/README.md."""

import pytest

from rig.compare import Counterparts
from rig.server import BAO, Server
from rig.twin import Twin


@pytest.fixture(scope="session")
def pair(binary, tmp_path_factory):
    """Initialised together, since replies tell when the root token was made."""
    with (
        Server(binary, tmp_path_factory.mktemp("ours")) as ours,
        Server(BAO, tmp_path_factory.mktemp("theirs")) as theirs,
    ):
        theirs.initialise()
        ours.initialise()
        yield ours, theirs


@pytest.fixture
def root_twin(pair):
    twin = Twin.as_root(*pair)
    with twin.client.http:
        yield twin


@pytest.fixture
def twin(root_twin):
    return root_twin.new_namespace()


@pytest.fixture
def new_twin(new_server):
    def make(initialised=True, prepare=None, **config):
        servers = new_server(**config), new_server(BAO, **config)
        for server in servers:
            if prepare:
                prepare(server)
            server.start()
            if initialised:
                server.initialise()
        return Twin.as_root(*servers) if initialised else Twin(*servers, Counterparts())

    return make

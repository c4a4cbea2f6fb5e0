import pytest

from stored.sample import FULL_SAMPLES, STORAGES, Store, configure

ALL = [sample / storage for sample in FULL_SAMPLES for storage in STORAGES]


@pytest.fixture(params=ALL, ids=[f"{it.parent.name}-{it.name}" for it in ALL])
def store(request, tmp_path, postgres):
    return Store(request.param, tmp_path / "data", postgres)


@pytest.fixture
def server_on(store, new_server, google, hsm):
    """Makes a server on the store, with these seals alone. It is not started."""
    return lambda *seals, **time: store.attach(configure(new_server(), google, hsm, *seals), **time)

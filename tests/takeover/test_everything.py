"""One of everything, taken over under writes and handed back. A module of `contents/` fills and reads a subject."""

import copy
import importlib
import threading
import time
from pathlib import Path

import pytest
import requests

from rig.client import Client
from rig.compare import Counterparts, outline
from rig.takeover import TAKING_THE_LOCK, OpenBaoOnPostgres, held_at
from rig.util import wait_for

NAMES = sorted(path.stem for path in (Path(__file__).parent / "contents").glob("*.py"))
SUBJECTS = {name: importlib.import_module(f"takeover.contents.{name}") for name in NAMES}
PLACES = "", "everything"
pytestmark = pytest.mark.timeout(900)


def having(function):
    return [(name, place) for name in NAMES for place in PLACES if hasattr(SUBJECTS[name], function)]


class Comparing(requests.Session):
    """Sends each of Coffer's requests to OpenBao too, and notes where the differential suite would find a difference.
    No made-up value may differ here, but for the request's id."""

    def __init__(self, coffer, bao):
        super().__init__()
        self.coffer, self.bao, self.differences = coffer, bao, []

    def request(self, method, url, **options):
        ours = super().request(method, url, **options)
        theirs = super().request(
            method, url.replace(self.coffer.url, self.bao.url), **options | {"verify": str(self.bao.ca)}
        )
        known, expected = Counterparts(), outline(theirs)
        if url.endswith("sys/namespaces") and theirs.ok:  # `namespace-paging` in docs/compatibility.md
            expected["data"]["keys"].sort()
        found = known.compare(outline(ours), expected, [])
        found |= {label: value for value, label in known.labels[0].items() if "request_id" not in label}
        found.pop("headers.x-vault-index", None)  # `index-after-writes`
        if found:
            self.differences.append((method, url.partition("/v1/")[2], found))
        return ours


class Repeating(threading.Thread):
    """Calls a function with 0, 1, 2 and so on, until it is stopped or OpenBao refuses."""

    def __init__(self, function):
        super().__init__(daemon=True)
        self.function, self.rounds, self.is_stopping, self.refusal = function, 0, False, None
        self.start()

    def run(self):
        try:
            while not self.is_stopping:
                self.function(self.rounds)
                self.rounds += 1
        except (AssertionError, TimeoutError) as refusal:
            self.refusal = refusal


@pytest.fixture(scope="module")
def taken_over(binary, postgres, tmp_path_factory):
    """The database after the takeover, with no server on it; the subjects' states; what the command printed; and
    the number of plain writes that OpenBao acknowledged."""
    with OpenBaoOnPostgres(binary, postgres, tmp_path_factory.mktemp("everything")) as site:
        root = site.bao.root()
        root.new_namespace(PLACES[1])
        states = {(name, place): SUBJECTS[name].fill(root.inside(place)) for name, place in having("fill")}
        root.write("sys/mounts/written", type="kv")
        writer = site.bao.root()

        def change_everything(n):
            for name, place in having("churn"):
                SUBJECTS[name].churn(root.inside(place), states[name, place], n)

        # Only the plain writes go on into the fence: what OpenBao leaves of a request that fails is its own affair.
        churn = Repeating(change_everything)
        writes = Repeating(lambda n: (writer.write(f"written/{n}", n=n), time.sleep(0.02)))
        with held_at(site, TAKING_THE_LOCK) as finish:
            enough = churn.rounds + 2
            wait_for("changes for the last pass", lambda: churn.rounds >= enough or churn.refusal, 300)
            churn.is_stopping = True
            churn.join()
            assert not churn.refusal and not writes.refusal
            output = finish()
        writes.join()
        site.bao.kill()
        yield site, states, output, writes.rounds


@pytest.fixture(scope="module")
def pair(taken_over):
    """Coffer, and an OpenBao on a copy of the rows as the fence found them."""
    site = taken_over[0]
    with site.copy() as ours, site.copy() as theirs:
        theirs.sql("DROP FUNCTION coffer_openbao_kv_store_fence CASCADE; DELETE FROM openbao_ha_locks")
        theirs.serve(theirs.bao)
        yield ours.coffer(), theirs.bao


def test_the_takeover_met_writes_and_counted_what_it_found(taken_over):
    output = taken_over[2]
    assert "a later pass has converted" in output and "Batch tokens" in output
    assert "Source: OpenBao 2." in output and "namespaces\n" in output and "Cannot be carried" not in output


def test_no_acknowledged_write_is_lost(taken_over, pair):
    assert set(pair[0].root().keys("written")) >= {str(n) for n in range(taken_over[3])} != set()


@pytest.mark.parametrize(("name", "place"), having("read"))
def test_every_read_is_answered_alike(taken_over, pair, name, place):
    coffer, bao = pair
    state = taken_over[1][name, place]
    with Comparing(coffer, bao) as http:
        client = Client(coffer.url, coffer.ca, http=http).with_token(coffer.root_token)
        ours = SUBJECTS[name].read(client.inside(place), state)
    assert ours and ours == SUBJECTS[name].read(bao.root().inside(place), state)
    assert not http.differences


@pytest.fixture(scope="module")
def coffer_to_use(taken_over):
    with taken_over[0].copy() as site:
        yield site.coffer()


@pytest.mark.parametrize(("name", "place"), having("use"))
def test_everything_still_works(taken_over, coffer_to_use, name, place):
    SUBJECTS[name].use(coffer_to_use.root().inside(place), taken_over[1][name, place])


def test_handing_back_at_once_changes_no_row(taken_over):
    with taken_over[0].copy() as site:
        before = site.rows_digest()
        output = site.takeover("-undo")
        assert site.rows_digest() == before, output


@pytest.fixture(scope="module")
def there_and_back(taken_over):
    """OpenBao after changes were made in Coffer, what Coffer answered at the end, and the database."""
    states = copy.deepcopy(taken_over[1])
    with taken_over[0].copy() as site:
        coffer = site.coffer()
        for name, place in having("change"):
            SUBJECTS[name].change(coffer.root().inside(place), states[name, place])
        answers = {key: SUBJECTS[key[0]].read(coffer.root().inside(key[1]), states[key]) for key in having("read")}
        coffer.stop()
        site.takeover("-undo")
        site.serve(site.bao)
        yield site, states, answers


@pytest.mark.parametrize(("name", "place"), having("read"))
def test_what_changed_in_coffer_is_handed_back(there_and_back, name, place):
    site, states, answers = there_and_back
    assert SUBJECTS[name].read(site.bao.root().inside(place), states[name, place]) == answers[name, place]


def test_what_was_handed_back_can_be_taken_over_again(there_and_back):
    site, states, answers = there_and_back
    site.bao.stop()
    with site.copy() as again:
        site.serve(site.bao)
        again.takeover()
        root = again.coffer().root()
        for name, place in having("read"):
            assert SUBJECTS[name].read(root.inside(place), states[name, place]) == answers[name, place], name

"""The differential harness notices what it should, and sets aside no more than it says."""

import pytest

from rig.compare import Counterparts
from rig.coverage import faults, uncovered

UUIDS = [f"{digit * 8}-0000-0000-0000-000000000000" for digit in "1234"]
TOKENS = ["s." + letter * 24 for letter in "abcd"]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"request_id": UUIDS[0]}, {"request_id": UUIDS[1]}),
        ({"errors": ["denied"]}, {"errors": ["1 error occurred:\n\t* denied\n\n"]}),
        ({"ttl": 3599}, {"ttl": 3600}),
        ({"at": "2030-01-01T00:00:01.5Z"}, {"at": "2030-01-01T01:00:00+01:00"}),
        ({"id": TOKENS[0], "text": f"of {TOKENS[0]}."}, {"id": TOKENS[1], "text": f"of {TOKENS[1]}."}),
    ],
)
def test_what_must_vary_is_set_aside(ours, theirs):
    assert Counterparts().compare(ours, theirs, []) == {}


@pytest.mark.parametrize(
    ("name", "ours", "theirs"),
    [
        ("a", None, []),
        ("a", 1, True),
        ("a", 1, "1"),
        ("a", ["x", "y"], ["y", "x"]),
        ("a", {}, {"b": None}),
        ("ttl", 0, 1),
        ("ttl", 60, 120),
        ("at", "2030-01-01T00:00:00Z", "2030-01-01T00:05:00Z"),
        ("id", "", UUIDS[0]),
        ("id", "name", UUIDS[0]),
        ("client_token", "b." + "a" * 24, TOKENS[0]),
    ],
)
def test_a_real_difference_is_found(name, ours, theirs):
    assert Counterparts().compare({name: ours}, {name: theirs}, [])


def test_paired_values_are_translated_and_must_stay_together():
    known = Counterparts()
    assert known.compare({"id": UUIDS[0]}, {"id": UUIDS[1]}, []) == {}
    assert known.translate(f"entity/id/{UUIDS[0]}") == f"entity/id/{UUIDS[1]}"
    assert list(known.compare({"id": UUIDS[0]}, {"id": UUIDS[2]}, [])) == ["id"]


def test_a_member_of_chance_keeps_its_type():
    assert Counterparts().compare({"a": "x1", "b": 1}, {"a": "y2", "b": "1"}, ["a", "b"]) == {"b": (1, "1")}


def test_a_request_covers_only_the_closest_route_with_its_method():
    routes = [("GET", "sys/mounts/{path}"), ("GET", "sys/mounts/{path}/tune"), ("POST", "sys/mounts/{path}/tune")]
    assert uncovered(routes, [("GET", "sys/mounts/a/b/tune")]) == [routes[0], routes[2]]


def test_an_addition_needs_no_scenario_but_must_be_served_and_tested():
    routes = [("POST", "sys/policies/explain")]
    assert list(faults(routes, [], {})) == ["no differential scenario sends POST sys/policies/explain"]
    assert list(faults(routes, [], {"sys/policies/explain": "test_policy_questions.py"})) == []
    for additions, words in (
        ({"sys/policies/explain": "test_absent.py"}, "does not name it"),
        ({"sys/policies/explain": "test_quickstart.py"}, "does not name it"),
        ({"sys/gone": "test_policy_questions.py"}, "is not served"),
    ):
        (fault,) = faults(routes, routes, additions)
        assert words in fault

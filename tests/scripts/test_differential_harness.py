"""The differential harness notices what it should, and sets aside no more than it says."""

import io
import json
import random

import pytest
import requests

from rig.client import wrapped
from rig.compare import CLOCKED, GENERATED, IGNORED_HEADERS, TIME_TOLERANCE, Counterparts, outline
from rig.compatibility import section, set_aside
from rig.coverage import faults, uncovered

UUIDS = [f"{digit * 8}-0000-0000-0000-000000000000" for digit in "1234"]
TOKENS = ["s." + letter * 24 for letter in "abcd"]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"request_id": UUIDS[0]}, {"request_id": UUIDS[1]}),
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
        ("errors", ["denied"], [wrapped("denied")]),
        ("text", UUIDS[0], UUIDS[1]),
        ("keys", UUIDS[:2], UUIDS[1::-1]),
        ("id", "", UUIDS[0]),
        ("id", "name", UUIDS[0]),
        ("client_token", "b." + "a" * 24, TOKENS[0]),
    ],
)
def test_a_real_difference_is_found(name, ours, theirs):
    assert Counterparts().compare({name: ours}, {name: theirs}, [])


def test_the_manual_lists_what_is_set_aside():
    listed = set_aside()
    assert listed.keys() == {"made-up", "times", "seconds", "chance", "framing", "spelling", "command"}
    assert (listed["made-up"], listed["seconds"], listed["framing"]) == (GENERATED, CLOCKED.keys(), IGNORED_HEADERS)
    for seconds in {TIME_TOLERANCE, *CLOCKED.values()}:
        assert f" {seconds} s" in section("What the comparisons set aside")


def reply_of(body, headers):
    reply = requests.Response()
    reply.status_code, reply.raw = 200, io.BytesIO(json.dumps(body).encode())
    reply.headers.update(headers)
    return outline(reply)


def test_any_other_change_to_a_reply_is_found():
    chance = random.Random(16)
    texts = ["a", "A", " a", "a\n", "a.", "a/", '"a"', "", "1", "a b", "a  b", wrapped("a"), *UUIDS, *TOKENS]
    values = [*texts, None, 0, 1, 2, 1.0, True, False, [], {}, [""], ["a", "b"], ["b", "a"], ["a", "a"], ["a"]]
    places = [
        lambda value: reply_of({"warnings": [value]}, {}),
        lambda value: reply_of({"data": {"name": value}}, {}),
        lambda value: reply_of({"data": {"keys": ["z", value]}}, {}),
        lambda value: reply_of({"data": {json.dumps(value): 1}}, {}),
        lambda value: reply_of({}, {"Content-Type": json.dumps(value)}),
    ]
    for _ in range(3000):
        place, (one, other) = chance.choice(places), chance.sample(values, 2)
        assert Counterparts().compare(place(one), place(other), []), (one, other)


def test_the_wrapper_of_an_error_is_a_member_of_its_own():
    assert list(Counterparts().compare({"errors": ["a"]}, {"errors": [wrapped("b")]}, [])) == ["errors.0", "wrapper"]


def test_an_id_that_a_client_has_chosen_is_not_made_up():
    known = Counterparts()
    known.sent.add("chosen")
    assert list(known.compare({"role_id": "other"}, {"role_id": "chosen"}, [])) == ["role_id"]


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

"""docs/compatibility.md lists no difference that the scenarios do not show."""

import ast
from pathlib import Path

from rig.compatibility import listed_differences


def test_every_listed_difference_is_named_by_a_scenario():
    trees = [ast.parse(path.read_text()) for path in Path(__file__).parent.glob("test_*.py")]
    named = {node.value for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)}
    assert set(listed_differences()) - named == set()


def test_no_difference_is_listed_twice():
    assert sorted(listed_differences()) == sorted(set(listed_differences()))

"""Reads the tables of known differences and additions in docs/compatibility.md."""

import functools
import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "compatibility.md"


def section(heading: str) -> str:
    return PAGE.read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]


@functools.cache
def listed_differences() -> list[str]:
    """The ids of the rows that say both what differs and why."""
    return re.findall(r"^\| *`([a-z0-9-]+)` *\|.*\w.*\|.*\w.*\|$", section("Answers that differ"), re.MULTILINE)


@functools.cache
def set_aside() -> dict[str, set[str]]:
    """For the id of each thing that a comparison sets aside, the names in its last column."""
    rows = re.findall(r"^\| *`([a-z-]+)` *\|.*\w.*\|(.*)\|$", section("What the comparisons set aside"), re.MULTILINE)
    return {name: set(re.findall("`([^`]+)`", members)) for name, members in rows}


def listed_additions() -> dict[str, str]:
    """For each route that only Coffer has, the name of its integration tests' file."""
    rows = re.findall(
        r"^\| *(`.+`) *\|.*\| *`(test_\w+\.py)` *\|$", section("Routes that only Coffer has"), re.MULTILINE
    )
    return {path: tests for paths, tests in rows for path in re.findall("`([^`]+)`", paths)}

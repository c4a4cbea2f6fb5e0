"""Reads the table of known differences in docs/compatibility.md."""

import functools
import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "compatibility.md"


@functools.cache
def listed_differences() -> list[str]:
    """The ids of the rows that say both what differs and why."""
    section = PAGE.read_text().split("\n## Answers that differ\n")[1].split("\n## ")[0]
    return re.findall(r"^\| *`([a-z0-9-]+)` *\|.*\w.*\|.*\w.*\|$", section, re.MULTILINE)

"""The quick form of scripts/check-guards, on a small made-up tree."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "scripts" / "check-guards"
TABLE = """
[[class]]
defect = "Guarded"
guard = [
    {file = "a.c", text = "if (a && b)", replacement = "", test = "test_a.py::test_a[one case]"},
    {file = "a.c", text = "return", replacement = "", test = "a_test.c::holds"},
]
[[class]]
defect = "Does not apply"
"""
GOOD = {
    "tests/guards/table.toml": TABLE,
    "a.c": "if (a &&\n    b) return;",
    "test_a.py": "def test_a(case):",
    "a_test.c": "Test(suite, holds)",
    "docs/threat-model.md": "| Does not apply | Why |",
}


def check(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    command = [sys.executable, SCRIPT, "--quick", "--root", root]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_a_table_that_is_up_to_date_passes_and_an_empty_one_does_not(tmp_path):
    assert check(tmp_path, {}).returncode == 1
    done = check(tmp_path, GOOD)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    ("file", "text", "cause"),
    [
        ("a.c", "if (a) return;", "occurs 0 times"),
        ("a.c", "if (a && b) return; return;", "occurs 2 times"),
        ("test_a.py", "def test_another(case):", "there is no test test_a.py"),
        ("a_test.c", "Test(suite, holds_too)", "there is no test a_test.c"),
        ("docs/threat-model.md", "", "Does not apply: no guard"),
    ],
)
def test_a_stale_row_is_named(tmp_path, file, text, cause):
    done = check(tmp_path, GOOD | {file: text})
    assert done.returncode == 1 and cause in done.stderr

"""scripts/check-layers, on small made-up trees."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "scripts" / "check-layers"
GOOD = {
    "base/str.h": "#include <string.h>",
    "api/records/areas.h": '#include "base/str.h"',
    "auth/token/validation.h": '#include "api/records/areas.h"',
    "server/node.h": '#include "auth/token/validation.h"',
    "server/http/event_loop.h": "#include <h2o.h>",
}


def check(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text + "\n")
    return subprocess.run([sys.executable, SCRIPT, root], capture_output=True, text=True, check=False)


def test_a_tree_that_keeps_the_rules_passes(tmp_path):
    done = check(tmp_path, GOOD)
    assert (done.returncode, done.stderr) == (0, "")


def test_an_empty_tree_does_not_pass(tmp_path):
    assert check(tmp_path, {}).returncode == 1


@pytest.mark.parametrize(
    ("file", "text", "cause"),
    [
        ("base/a.c", '#include "server/node.h"', "later layer"),
        ("policy/a.c", '  #  include "../server/node.h"', "later layer"),
        ("policy/a.c", "#include <server/node.h>", "later layer"),
        ("server/audit/a.c", '#include "server/node.h"', "later layer"),
        ("server/cluster/a.c", '#include "server/pipeline/pipeline.h"', "later layer"),
        ("base/a.c", '#include "base/json/json.h"', "later layer"),
        ("server/node.c", '#include "takeover/takeover.h"', "later layer"),
        ("server/new/a.c", "", "no place in the order"),
        ("new/a.c", "", "no place in the order"),
        ("server/a.c", "", "only the node"),
        ("server/audit/a.c", '#include "tests/unit/helper.h"', "later layer"),
        ("server/audit/a.c", "#include <h2o/memory.h>", "h2o"),
        ("server/audit/a.c", '#include "server/http/event_loop.h"', "h2o"),
        ("server/http/listeners.h", '#include "event_loop.h"', "h2o"),
        ("engines/kv/a.c", '#include "api/records/areas.h"', "confined to its mount"),
        ("auth/jwt/a.c", '#include "auth/token/validation.h"', "confined to its mount"),
    ],
)
def test_a_broken_rule_is_named_with_its_file(tmp_path, file, text, cause):
    done = check(tmp_path, GOOD | {file: text})
    assert done.returncode == 1
    assert any(line.startswith(f"{file}: ") and cause in line for line in done.stderr.splitlines()), done.stderr

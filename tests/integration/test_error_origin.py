"""The debug log says at which line of the source a request failed."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_debug_log_names_the_line_of_a_failure_and_the_reply_does_not(new_server):
    server = new_server(log_level="debug").start()
    refusal = server.initialise().refused(400, "POST", "sys/namespaces/identity", {})
    assert "is a reserved path" in refusal
    assert ".c:" not in refusal

    file, line = re.findall(r"\[DEBUG\] core: failed at (\S+):(\d+)", server.log.read_text())[-1]
    assert "is a reserved path" in "".join((ROOT / file).read_text().splitlines()[int(line) - 2 : int(line) + 1])

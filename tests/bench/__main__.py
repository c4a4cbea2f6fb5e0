"""Measures Coffer, and on some loads OpenBao after it on the same work, and prints how many times better Coffer is.

wrk shares the machine with the server, so the server's own CPU time is given too.
"""

import argparse
import json
import tempfile
from pathlib import Path

from rig.gitlab import GitLab
from rig.server import BAO, Server

from .loads import BESIDE_OPENBAO, LOADS


def measure(load: str, binary: str, options: argparse.Namespace) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder, GitLab() as gitlab, Server(binary, Path(folder)) as server:
        server.initialise()
        return dict(LOADS[load](server, gitlab, options))


def print_table(load: str, figures: dict[str, dict[str, float]]) -> None:
    print(f"\n{load}".ljust(65) + "".join(server.rjust(12) for server in figures))
    for name, ours in figures["Coffer"].items():
        row = name.ljust(64) + "".join(f"{column[name]:12,.2f}" for column in figures.values())
        if "OpenBao" in figures:
            theirs = figures["OpenBao"][name]
            row += f"{ours / theirs if name.endswith('/s') else theirs / ours:10.1f}x"
        print(row, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser("scripts/bench", description=__doc__)
    parser.add_argument("--server", type=Path, default=Path(__file__).parents[2] / "build" / "coffer")
    parser.add_argument("--loads", nargs="+", choices=LOADS, default=list(LOADS))
    parser.add_argument("--seconds", type=int, default=10, help="of each run of wrk")
    parser.add_argument("--projects", type=int, default=100, help="that the runs of wrk read from")
    parser.add_argument("--namespaces", type=int, default=10_000, help="stored for the load `tenants`")
    parser.add_argument("--site-projects", type=int, default=1000, help="of `production`, `steady` and `overload`")
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 10_000, 100_000], help="in projects, of `scale`")
    parser.add_argument("--minutes", type=int, default=10, help="of the load `steady`")
    parser.add_argument("--crowd", type=int, default=6000, help="the connections of the load `overload`")
    parser.add_argument("--rows", type=int, default=1_000_000, help="in the table of the load `reencrypt`")
    parser.add_argument("--moved-projects", type=int, default=1000, help="in the organization of the load `move`")
    parser.add_argument("--taken-over-projects", type=int, default=10_000, help="in OpenBao, for the load `takeover`")
    parser.add_argument("--records", type=int, default=100_000, help="stored for the load `keyring`")
    parser.add_argument("--alone", action="store_true", help="leave OpenBao out")
    parser.add_argument("--json", type=Path, help="also write the figures to this file")
    options = parser.parse_args()

    figures = {}
    for load in options.loads:
        servers = {"Coffer": str(options.server.resolve())}
        if load in BESIDE_OPENBAO and not options.alone:
            servers["OpenBao"] = BAO
        figures[load] = {name: measure(load, binary, options) for name, binary in servers.items()}
        print_table(load, figures[load])
    if options.json:
        options.json.write_text(json.dumps(figures, indent=2))


main()

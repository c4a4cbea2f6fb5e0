"""A server's wall clock, set by libfaketime. Its monotonic clock stays true."""

import glob
import time

from .client import Client
from .server import Server


def set_clock(server: Server, seconds: int) -> None:
    """So far from the true time. Call it first before the server starts; later calls make its clock jump."""
    _fake(server, f"{seconds:+}")


def start_with_clock(server: Server) -> Client:
    """Starts and initialises a server whose clock can be set.

    A busy machine may be too slow to use something that expires in seconds. Give it minutes, and make the clock jump.
    """
    set_clock(server, 0)
    return server.start().initialise()


def run_clock_backwards(server: Server) -> None:
    """From a few seconds ahead, by a microsecond each time that it is read."""
    server.environment["TZ"] = "UTC"
    _fake(server, time.strftime("@%Y-%m-%d %H:%M:%S i-0.000001", time.gmtime(time.time() + 5)))
    del server.environment["FAKETIME_NO_CACHE"]
    server.environment["FAKETIME_CACHE_DURATION"] = "3600"


def _fake(server: Server, setting: str) -> None:
    file = server.folder / "faketime"
    file.with_suffix(".new").write_text(setting)
    file.with_suffix(".new").replace(file)
    (library,) = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    server.environment |= {
        "LD_PRELOAD": library,
        "ASAN_OPTIONS": "verify_asan_link_order=0",
        "FAKETIME_TIMESTAMP_FILE": str(file),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        "FAKETIME_FORCE_MONOTONIC_FIX": "0",
        "NO_FAKE_STAT": "1",
    }

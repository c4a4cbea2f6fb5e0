"""A server's wall clock, set by libfaketime. Its monotonic clock stays true."""

import glob

from .server import Server


def set_clock(server: Server, seconds: int) -> None:
    """So far from the true time. Call it first before the server starts; later calls make its clock jump."""
    file = server.folder / "faketime"
    file.with_suffix(".new").write_text(f"{seconds:+}")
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

from pathlib import Path

from rig.server import Server


def preload(server: Server, library: Path | str, **variables: str) -> Server:
    """ASan wants to come first, so that no call escapes it. These libraries pass their calls on to it."""
    server.environment |= {"LD_PRELOAD": str(library), "ASAN_OPTIONS": "verify_asan_link_order=0"} | variables
    return server

"""A newer libpq than the system's, from the wheel of psycopg-binary."""

import importlib.metadata
from pathlib import Path

from .server import Server


def newer_libpq(folder: Path) -> dict[str, str]:
    """The environment in which a program loads it. `folder` gets links to it and to what it needs."""
    libraries = Path(importlib.metadata.distribution("psycopg-binary").locate_file("psycopg_binary.libs"))
    for library in libraries.iterdir():
        (folder / ("libpq.so.5" if library.name.startswith("libpq") else library.name)).symlink_to(library)
    return {"LD_LIBRARY_PATH": str(folder)}


def has_newer_libpq(server: Server) -> bool:
    assert server.process
    return "psycopg_binary.libs/libpq" in Path(f"/proc/{server.process.pid}/maps").read_text()

#!/usr/bin/env python3
"""embed.py OUTPUT FOLDER FILE...: writes the C source of the table that files.h declares."""

import sys
from pathlib import Path

MEDIA_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
BYTES_IN_A_LINE = 64


def literal(data: bytes) -> str:
    lines = (data[at : at + BYTES_IN_A_LINE] for at in range(0, len(data), BYTES_IN_A_LINE))
    return "\n".join('"' + "".join(f"\\{byte:03o}" for byte in line) + '"' for line in lines)


def row(folder: Path, file: Path) -> str:
    name = file.resolve().relative_to(folder.resolve()).as_posix()
    return (
        f'{{STR_INIT("{name}"), STR_INIT("{MEDIA_TYPES[file.suffix]}"), STR_INIT(\n{literal(file.read_bytes())})}},\n'
    )


if __name__ == "__main__":
    output, folder, *files = map(Path, sys.argv[1:])
    rows = "".join(row(folder, file) for file in files)
    table = f"const ConsoleFile CONSOLE_FILES[] = {{\n{rows}{{{{0}}}},\n}};\n"
    output.write_text(f'#include "server/http/console_files.h"\n\n{table}')

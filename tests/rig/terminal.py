"""A program on a pseudo-terminal of its own, as a person would run it."""

import contextlib
import os
import subprocess
import termios
from pathlib import Path
from typing import Self

from .server import SANITIZER_REPORT
from .util import readable, wait_for


class Terminal:
    def __init__(self, command: list[str], environment: dict[str, str], folder: Path):
        self.keyboard, self.device = os.openpty()
        termios.tcsetwinsize(self.device, (50, 200))
        self.settings_at_start = self.settings()
        self.screen = b""  # all that has been written to it
        self._awaited = 0
        streams = dict.fromkeys(["stdin", "stdout", "stderr"], self.device)
        # A test run that a script has put in the background ignores SIGINT, which a person's shell would not.
        command = ["env", "--default-signal", "setsid", "--ctty", *command]
        self.process = subprocess.Popen(command, env=environment, cwd=folder, **streams)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.wait()
        os.close(self.keyboard)
        os.close(self.device)

    def settings(self) -> list[object]:
        return termios.tcgetattr(self.keyboard)

    def look(self) -> bytes:
        with contextlib.suppress(OSError):  # the program has hung up
            while readable([self.keyboard], 0) and (more := os.read(self.keyboard, 65536)):
                self.screen += more
        return self.screen

    def await_text(self, text: str) -> None:
        """Waits for it to appear after what was last awaited."""
        try:
            wait_for(repr(text), lambda: text.encode() in self.look()[self._awaited :])
        except TimeoutError as error:
            raise AssertionError(f"{text!r} is not in {self.screen[self._awaited :]!r}") from error
        self._awaited = self.screen.index(text.encode(), self._awaited) + len(text.encode())

    def type(self, keys: str) -> None:
        rest = keys.encode()
        while rest:
            rest = rest[os.write(self.keyboard, rest) :]

    def status(self) -> int:
        """Waits for the program to end."""
        wait_for("the program to end", lambda: self.look() is not None and self.process.poll() is not None, 60)
        assert not SANITIZER_REPORT.search(self.look().decode(errors="replace")), self.screen
        return self.process.returncode

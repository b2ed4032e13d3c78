"""Logs on standard error: JSON under systemd or in a pipe, readable on a terminal."""

import logging
import os
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

import structlog

from bessd.text import printable

MAX_QUEUED_LINES = 2000
_PRIORITIES = {"critical": 2, "error": 3, "exception": 3, "warning": 4, "info": 6, "debug": 7}


class _Background:
    """Writes from a thread, so that a reader who has stopped costs lines and never a cycle."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._lines: queue.Queue[str | None] = queue.Queue(MAX_QUEUED_LINES)
        self._thread = threading.Thread(target=self._drain, name="log", daemon=True)
        self._thread.start()

    def info(self, line: str | None) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(line)

    debug = warning = error = critical = info

    def close(self) -> None:
        self.info(None)
        self._thread.join(timeout=1)

    def _drain(self) -> None:
        while (line := self._lines.get()) is not None:
            with suppress(OSError):
                self._stream.write(line + "\n")


def _escape(_logger: Any, _level: str, event: Any) -> Any:
    return {k: printable(v) if isinstance(v, str) else v for k, v in event.items()}


def _goes_to_journal() -> bool:
    """The variable is inherited, so it counts only if it describes our own standard error."""
    stderr = os.fstat(2)
    return os.environ.get("JOURNAL_STREAM") == f"{stderr.st_dev}:{stderr.st_ino}"


def _with_priority(_logger: Any, level: str, line: Any) -> str:
    return f"<{_PRIORITIES[level]}>{line}"  # the journal takes this off again


def silence_pymodbus() -> None:
    """It logs every failed attempt, with a dump of frames. We report each cause once ourselves."""
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    renderer: list[Any] = [
        structlog.processors.format_exc_info,
        structlog.processors.JSONRenderer(),
    ]
    if sys.stderr.isatty():
        renderer = [_escape, structlog.dev.ConsoleRenderer(sort_keys=False)]
    elif _goes_to_journal():
        renderer.append(_with_priority)
    # A stream of its own: a thread stuck in sys.stderr would hold that one's lock at exit.
    stream = open(2, "w", buffering=1, errors="backslashreplace", closefd=False)  # noqa: SIM115
    output = _Background(stream)
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso", utc=True),
            *renderer,
        ],
        logger_factory=lambda *_: output,
    )
    silence_pymodbus()
    try:
        yield
    finally:
        output.close()
        structlog.reset_defaults()

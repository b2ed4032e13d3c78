"""Keep an unexpected exception in one device's driver away from the other devices."""

import traceback
from collections.abc import Callable

import structlog

from bessd.devices.errors import DriverError
from bessd.text import printable

log = structlog.get_logger()

MOST_CHARACTERS = 200


class ErrorBoundary:
    """A `with` block that turns an exception into a failure of the one device."""

    def __init__(self, at: str, on_error: Callable[[DriverError], None]) -> None:
        self._at, self._on_error = at, on_error
        self._logged: set[object] = set()
        self._unreported = ""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> bool:
        if not isinstance(error, Exception):  # none, or a cancellation
            return False
        # By its place and not by its text, which may differ in each cycle.
        *_, (frame, line) = traceback.walk_tb(error.__traceback__)
        if (place := (kind, frame.f_code, line)) not in self._logged:
            self._logged.add(place)
            if structlog.is_configured():  # by the daemon: a probe's output is its result alone
                log.error("internal error in a device's driver", at=self._at, exc_info=error)
        text = " ".join(f"{type(error).__name__}: {error}".split())
        self._unreported = printable(text[:MOST_CHARACTERS])
        self._on_error(DriverError(f"internal error in its driver: {self._unreported}"))
        return True

    def take_error(self) -> str:
        """The last exception since the previous call, in one line. Empty if there was none."""
        error, self._unreported = self._unreported, ""
        return error

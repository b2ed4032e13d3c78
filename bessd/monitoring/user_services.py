"""Warns of a user's service that has failed, is slow, or has a state that cannot be kept."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self
from warnings import warn

from bessd.control.services.python import PythonService

SLOW_SHARE = 0.1  # of the period, in each of its last few cycles
LATE_SHARE = 0.5  # in any one
SLOW_SHOWN_S = 60.0


class ServiceWarnings:
    """It keeps its own entries in `shown`, and tells of each as it begins."""

    def __init__(self, tell: Callable[[str], object], shown: dict[str, str] | None = None) -> None:
        self._tell, self._shown = tell, {} if shown is None else shown
        self._own: dict[str, str] = {}
        self._slow: dict[int, tuple[float, str]] = {}

    @classmethod
    def in_python(cls) -> Self:
        """For a caller that has no log and no status."""
        return cls(partial(warn, category=RuntimeWarning, stacklevel=3))

    def update(self, services: Sequence[PythonService], now_s: float, period_s: float) -> None:
        found: dict[str, str] = {}
        for index, service in enumerate(services):
            name, host = service.entry.name or service.entry.class_path, service.host
            if host.error:
                found[f"service {index}"] = f"The service {name} is switched off: {host.error}."
            if host.state_problem:
                found[f"state {index}"] = (
                    f"JSON cannot hold the state of {name} ({host.state_problem}), "
                    "so a reload or a change-over loses it."
                )
            took_s = list(host.took_s)
            if min(took_s) > SLOW_SHARE * period_s or took_s[-1] > LATE_SHARE * period_s:
                text = (
                    f"The service {name} is slow: it delayed a cycle by {1e3 * took_s[-1]:.0f} ms."
                )
                self._slow[index] = now_s + SLOW_SHOWN_S, text
            until_s, text = self._slow.get(index, (-math.inf, ""))
            if now_s < until_s:
                found[f"slow {index}"] = text
        if found != self._own:
            before, self._own = self._own, found
            for key in before.keys() - found.keys():
                del self._shown[key]
            self._shown.update(found)
            for key in found.keys() - before.keys():
                self._tell(found[key])

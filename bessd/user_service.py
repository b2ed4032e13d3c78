"""A user's own control law: the class that it derives from, and what keeps its errors in."""

import importlib
import inspect
import json
import math
import pickle
import time
import traceback
from abc import ABC, abstractmethod
from collections import deque
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

MAX_STATE_BYTES = 100_000
USER_ERRORS = (Exception, SystemExit)


@dataclass(frozen=True, kw_only=True, slots=True)
class Measurements:
    """What a service sees in one cycle. Later releases may add fields."""

    dt_s: float
    """Since this service last responded. In its first cycle, the period."""
    frequency_hz: float
    voltage_v: float
    """Line to line, at the level of `grid.nominal_voltage_v`."""
    p_kw: float
    """As the converters measure it. Positive discharges."""
    soc_pct: float
    """Of the units in service. It is renewed once a second."""


class Service(ABC):
    """Derive a control law from this. The entry's `options` are the constructor's keywords.

    An attribute named `state`, if JSON can hold it, goes on through a reload and a change-over.
    """

    @abstractmethod
    def respond(self, now: Measurements) -> tuple[float, float]:
        """Return kW and kvar to add to the plant's request. P > 0 discharges."""


def find_service(path: str, options: dict[str, Any]) -> type[Service]:
    """Import `module:Class`, and raise ValueError unless it can be built with these options."""
    module, _, name = path.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), *name.split("."))):
        raise ValueError(f'should be "module:Class", not {path[:100]!r}')
    try:
        found: Any = importlib.import_module(module)
    except USER_ERRORS as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            cause = "install it beside bessd, or put its folder in PYTHONPATH"
            raise ValueError(f"Python finds no module {module}; {cause}") from None
        raise ValueError(f"importing {module} raised {described(error)}") from None
    for part in name.split("."):
        if (found := getattr(found, part, None)) is None:
            raise ValueError(f"{module} has no {name}")
    if not (isinstance(found, type) and issubclass(found, Service)):
        raise ValueError(f"{path} is no subclass of bessd.Service")
    if inspect.isabstract(found):
        raise ValueError(f"{path} has no method respond")
    try:
        inspect.signature(found).bind(**options)
    except TypeError as error:
        raise ValueError(f"{path} does not take these options: {error}") from None
    return found


def described(error: BaseException) -> str:
    """One line, with the place in the user's code."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if f.filename != __file__ and "importlib" not in f.filename]
    place = f" at {own[-1].filename.rpartition('/')[2]}:{own[-1].lineno}" if own else ""
    return f"{traceback.format_exception_only(error)[-1].strip():.200}{place}"


class ServiceHost:
    """Runs one instance. Only `took_s` and `state_problem` vary between two equal runs."""

    def __init__(self, path: str, options: dict[str, Any]) -> None:
        self._path, self._options = path, options
        # These two are for warnings. No decision may use them.
        self.took_s, self.state_problem = deque([0.0] * 3, maxlen=3), ""
        self.start()

    def start(self) -> None:
        self.error, self._instance = "", None
        try:
            self._instance = find_service(self._path, self._options)(**deepcopy(self._options))
        except USER_ERRORS as error:
            self.error = described(error)

    def respond(self, now: Measurements) -> tuple[float, float]:
        """Zero from the first error on."""
        if self.error or self._instance is None:
            self.took_s.append(0.0)
            return 0.0, 0.0
        began_s = time.perf_counter()
        try:
            return _two_numbers(self._instance.respond(now))
        except USER_ERRORS as error:
            self.error = described(error)
            return 0.0, 0.0
        finally:
            self.took_s.append(time.perf_counter() - began_s)

    def saved_state(self) -> str:
        """As JSON, or empty if there is none that can be kept."""
        try:
            if not hasattr(self._instance, "state"):
                return ""
            text = json.dumps(getattr(self._instance, "state", None))
            if len(text) > MAX_STATE_BYTES:
                raise ValueError(f"it is larger than {MAX_STATE_BYTES} bytes")
        except USER_ERRORS as error:
            self.state_problem = str(error)[:200]
            return ""
        self.state_problem = ""
        return text

    def load_state(self, text: str) -> None:
        try:
            if text and self._instance is not None:
                instance: Any = self._instance
                instance.state = json.loads(text)
        except USER_ERRORS as error:
            self.error = described(error)

    def __getstate__(self) -> dict[str, Any]:
        """A long replay passes between processes. What cannot go whole goes as a reload would."""
        try:
            pickle.dumps(self._instance)
        except USER_ERRORS:
            return vars(self) | {"_instance": self.saved_state()}
        return vars(self)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        if isinstance(saved["_instance"], str):
            self.start()
            self.load_state(saved["_instance"])
            self.error = saved["error"] or self.error


def _two_numbers(response: Any) -> tuple[float, float]:
    try:
        p_kw, q_kvar = response
        if math.isfinite(p_kw) and math.isfinite(q_kvar):
            return float(p_kw), float(q_kvar)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"respond returned {response!r:.60}, not two finite numbers")

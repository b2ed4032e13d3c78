"""Which faults are injected, and when."""

import difflib
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, ValidationError, model_validator

from bessd.config.schema import NonNegative, Positive, SettingError, Settings, load
from bessd.config.site import Site
from bessd.errors import InputError
from bessd_sim.faults import KINDS, connection, grid


class Injection(Settings):
    fault: str
    unit: str | None = None  # every unit, if not given
    value: NonNegative | None = None
    at_s: NonNegative = 0.0
    for_s: Positive | None = None  # to the end, if not given

    @model_validator(mode="after")
    def _known(self) -> Self:
        if self.fault not in KINDS:
            nearest = difflib.get_close_matches(self.fault.lower(), KINDS, n=1)
            hint = f"did you mean {nearest[0]}?" if nearest else "see bessd-sim faults"
            raise SettingError(f"unknown fault {self.fault!r}; {hint}", "fault")
        kind = KINDS[self.fault]
        if self.value is not None and kind.value is None:
            raise SettingError(f"{self.fault} takes no value", "value")
        if self.value is not None and self.value < kind.least:
            raise SettingError(f"{self.fault} needs a value of at least {kind.least:g}", "value")
        if self.unit is not None and self.fault in grid.KINDS | connection.KINDS:
            raise SettingError(f"{self.fault} is not a fault of one unit", "unit")
        return self


class Scenario(Settings):
    faults: Annotated[tuple[Injection, ...], Field(max_length=1000)] = ()

    def active(self, t_s: float, unit: str | None = None) -> dict[str, float]:
        """The faults in force at this time, for all or for this unit, with their values."""
        return {
            i.fault: (KINDS[i.fault].value or 0.0) if i.value is None else i.value
            for i in self.faults
            if i.at_s <= t_s < i.at_s + (i.for_s or math.inf) and i.unit in (None, unit)
        }

    def changes_s(self) -> list[float]:
        """The start, and each time at which a fault begins or ends."""
        ends_s = (i.at_s + i.for_s for i in self.faults if i.for_s)
        return sorted({0.0, *(i.at_s for i in self.faults), *ends_s})

    def on(self, site: Site) -> Self:
        """Itself, once it is known that the site has each unit and device that it names."""
        names = [unit.name for unit in site.units]
        for injection in self.faults:
            if injection.fault in connection.AT_A_METER and not site.connection.meter:
                raise InputError(f"fault {injection.fault}: the site has no connection.meter")
            if injection.unit not in (None, *names):
                nearest = difflib.get_close_matches(injection.unit or "", names, n=1)
                listed = ", ".join(names[:8]) + (", ..." if names[8:] else "")
                hint = f"did you mean {nearest[0]}?" if nearest else f"its units are {listed}"
                if len(names) == 1 and not nearest:
                    hint = "it has one converter, so name none"
                cause = f"the site has no unit {injection.unit!r}; {hint}"
                raise InputError(f"fault {injection.fault}: {cause}")
        return self


_NUMBER = r"\d+(?:\.\d+)?"
_FLAG = re.compile(
    r"((?P<unit>.+):)?"
    rf"(?P<fault>\w+)(=(?P<value>{_NUMBER}))?(@(?P<at_s>{_NUMBER})(\+(?P<for_s>{_NUMBER}))?)?"
)


def scenario_from(flags: Iterable[str] = (), path: Path | None = None) -> Scenario:
    """Each flag is [UNIT:]NAME[=VALUE][@START[+SECONDS]]."""
    injections = list(load(path, Scenario).faults) if path else []
    for flag in flags:
        if not (match := _FLAG.fullmatch(flag)):
            raise InputError(f"--fault {flag}: write [UNIT:]NAME[=VALUE][@START[+SECONDS]]")
        try:
            injections.append(Injection(**{k: v for k, v in match.groupdict().items() if v}))
        except ValidationError as error:
            cause = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise InputError(f"--fault {flag}: {cause}") from None
    return Scenario.model_construct(faults=tuple(injections))

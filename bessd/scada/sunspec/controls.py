"""Model 704's three functions. Each has a value, an enable and a reversion timer. No I/O."""

import math
from collections.abc import Collection
from typing import NamedTuple

from bessd.config.site import Site
from bessd.control.plant.commands import LIMITS_AND_HOLDS, Command, Quantity, order
from bessd.scada.commands import MAX_DURATION_S
from bessd.scada.sunspec.layout import Value
from bessd.scada.sunspec.measurands import most_kvar

MASTER = "modbus"
UNTIMED_S = 60.0
# An order that another is to follow is placed for this much longer, so no cycle falls between.
OVERLAP_S = 0.5
SWITCH = ("DISABLED", "ENABLED")


class Range(NamedTuple):
    low: float
    high: float


class ControlSetting(NamedTuple):
    initial: Value
    allowed: Range | Collection[str]

    def allows(self, value: Value) -> bool:
        if isinstance(self.allowed, Range):
            return not isinstance(value, str) and self.allowed.low <= value <= self.allowed.high
        return value in self.allowed


class Function:
    """Its points are named by what follows its own name: "Ena" of WSet is WSetEna."""

    def __init__(
        self,
        name: str,
        quantity: Quantity,
        values: dict[str, ControlSetting],
        wholes: dict[str, Range],
        others: dict[str, ControlSetting],
    ) -> None:
        """`wholes` is what 100 % is each way, in kW or kvar, for each mode that is in per cent."""
        self.name, self.quantity, self._wholes = name, quantity, wholes
        self._neutral = {key: setting.initial for key, setting in values.items()}
        reverting = values | {"Ena": ControlSetting("DISABLED", SWITCH)}
        self.settings = (
            others | reverting | {"RvrtTms": ControlSetting(0, Range(0, MAX_DURATION_S))}
        )
        self.settings |= {f"{key}Rvrt": setting for key, setting in reverting.items()}
        self.held = {key: setting.initial for key, setting in self.settings.items()}
        self._until_s, self._timed = math.inf, False

    def shown(self, now_s: float) -> dict[str, Value]:
        left_s = math.ceil(self._until_s - now_s) if self._timed else 0
        points = self.held | {"RvrtRem": left_s}
        return {f"704.{self.name}{key}": value for key, value in points.items()}

    def write(self, now_s: float, changes: dict[str, Value]) -> Command:
        """Any write restarts the timer."""
        self.held |= changes
        timer_s, value = float(self.held["RvrtTms"]), self._value(self.held)
        self._timed = bool(timer_s) and value is not None
        followed = self._timed and self._fallback(self._reverted()) is not None
        return self._order(now_s, value, timer_s or UNTIMED_S, OVERLAP_S * followed)

    def lapse(self, now_s: float) -> Command | None:
        """What takes the place of an order whose time is up."""
        if now_s < self._until_s:
            return None
        self.held = self._reverted() if self._timed else self.held | self._neutral
        self._timed = False
        # A limit to fall back on is a precaution. Power for a master that has gone is not.
        for_s = MAX_DURATION_S if self.quantity in LIMITS_AND_HOLDS else UNTIMED_S
        return self._order(now_s, self._fallback(self.held), for_s)

    def adopt(self, value: float, until_s: float) -> None:
        """Show a limit that has outlasted a restart."""
        self.held |= {"": min(100 * value / self._wholes[""].high, 100), "Ena": "ENABLED"}
        self._until_s = until_s

    def _order(
        self, now_s: float, value: float | None, for_s: float, extra_s: float = 0
    ) -> Command:
        self._until_s = math.inf if value is None else now_s + for_s
        return order(self.quantity, value, for_s + extra_s, MASTER)

    def _reverted(self) -> dict[str, Value]:
        return self.held | {key: self.held[f"{key}Rvrt"] for key in (*self._neutral, "Ena")}

    def _fallback(self, held: dict[str, Value]) -> float | None:
        """A zero left by a master that has gone must not outrank another master's dispatch."""
        value = self._value(held)
        return None if value == self._value(held | self._neutral) else value

    def _value(self, held: dict[str, Value]) -> float | None:
        if held["Ena"] != "ENABLED":
            return None
        if not (whole := self._wholes.get(str(held.get("Mod", "")))):
            return float(held[""]) / 1000
        pct = float(held.get("Pct", held[""]))
        return abs(pct) / 100 * (whole.high if pct >= 0 else whole.low)


def functions(site: Site) -> list[Function]:
    rating = Range(-site.rating_kva, site.rating_kva)
    set_points = {
        "": ControlSetting(0, Range(1000 * rating.low, 1000 * rating.high)),
        "Pct": ControlSetting(0, Range(-100, 100)),
    }
    p_modes = {"W_MAX_PCT": rating}
    most = Range(-most_kvar(site, -1), most_kvar(site, 1))
    q_modes = p_modes | {"VAR_MAX_PCT": most, "VA_MAX_PCT": rating}
    priority = {"active": "ACTIVE", "reactive": "REACTIVE"}.get(site.control.priority, "VENDOR")
    return [
        Function(
            "WMaxLimPct",
            Quantity.EXPORT_LIMIT,
            values={"": ControlSetting(100, Range(0, 100))},
            wholes={"": rating},
            others={},
        ),
        Function(
            "WSet",
            Quantity.P,
            values=set_points,
            wholes=p_modes,
            others={"Mod": ControlSetting("WATTS", (*p_modes, "WATTS"))},
        ),
        Function(
            "VarSet",
            Quantity.Q,
            values=set_points,
            wholes=q_modes,
            others={
                "Mod": ControlSetting("VARS", (*q_modes, "VARS")),
                "Pri": ControlSetting(priority, (priority,)),
            },
        ),
    ]

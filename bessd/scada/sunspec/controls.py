"""Model 704's three functions. Each has a value, an enable and a reversion timer. No I/O."""

import math
from collections.abc import Collection
from itertools import accumulate
from typing import NamedTuple

from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.control.plant.commands import LIMITS, Quantity, Schedule
from bessd.control.plant.orders import Order
from bessd.scada.commands import MAX_DURATION_S
from bessd.scada.sunspec.layout import Value
from bessd.scada.sunspec.measurands import most_kvar

MASTER = "modbus"
UNTIMED_S = 60.0
SETTLED_S = 0.2  # after a change, by when the controller's timer has run out as ours has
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
        self._legs: list[tuple[float, float]] = []  # the end and the value of each step to come
        self._timed, self._changed_s = False, -math.inf

    def shown(self, now_s: float) -> dict[str, Value]:
        left_s = math.ceil(self._legs[0][0] - now_s) if self._timed else 0
        points = self.held | {"RvrtRem": left_s}
        return {f"704.{self.name}{key}": value for key, value in points.items()}

    def schedule(self, changes: dict[str, Value]) -> Schedule:
        """What a write orders. The controller runs the timer, so it goes on through a restart."""
        held = self.held | changes
        if (value := self._value(held)) is None:
            return ()
        # A limit is a precaution. Power for a master that has gone is not.
        untimed_s = math.inf if self.quantity in LIMITS else UNTIMED_S
        if not (timer_s := float(held["RvrtTms"])):
            return ((untimed_s, value),)
        then = self._fallback(self._reverted(held))
        return ((timer_s, value),) if then is None else ((timer_s, value), (untimed_s, then))

    def write(self, now_s: float, changes: dict[str, Value]) -> bool:
        """Any write restarts the timer. Returns whether the values ordered have changed."""
        steps, before = self.schedule(changes), [value for _, value in self._legs]
        ends_s = accumulate(for_s for for_s, _ in steps)
        self._legs = [(now_s + next(ends_s), value or 0.0) for _, value in steps]
        self.held |= changes
        self._timed, self._changed_s = bool(steps and self.held["RvrtTms"]), now_s
        return before != [value for _, value in self._legs]

    def run_timer(self, now_s: float) -> None:
        while self._legs and self._legs[0][0] <= now_s:
            self._changed_s = self._legs.pop(0)[0]
            off = self._neutral | {"Ena": "DISABLED"}
            self.held = self._reverted(self.held) if self._timed else self.held | off
            self._timed = False

    def follow(self, order: Order | None, cycle: Cycle) -> None:
        """Show what the controller has, if that has changed by a restart, a loss or a release."""
        legs = order.legs if order else ()
        agrees = [value for _, value in legs] == [value for _, value in self._legs]
        if agrees or cycle.monotonic_s < self._changed_s + SETTLED_S:
            return
        offset_s = cycle.monotonic_s - cycle.decision.time_s
        self._legs = [(end_s + offset_s, value or 0.0) for end_s, value in legs]
        self._timed = bool(legs) and self.quantity in LIMITS and legs[0][0] < math.inf
        self.held |= {"Ena": "DISABLED", "EnaRvrt": "DISABLED"}
        for suffix, (_, value) in zip(("", "Rvrt"), self._legs, strict=False):
            whole = self._wholes.get("")
            point = min(100 * value / whole.high, 100) if whole else 1000 * value
            self.held |= {suffix: point, f"Ena{suffix}": "ENABLED"}
        if legs and "Mod" in self.held:
            self.held["Mod"] = self.settings["Mod"].initial

    def _reverted(self, held: dict[str, Value]) -> dict[str, Value]:
        return held | {key: held[f"{key}Rvrt"] for key in (*self._neutral, "Ena")}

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
    priority = {"active": "ACTIVE", "reactive": "REACTIVE"}.get(site.priority, "VENDOR")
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

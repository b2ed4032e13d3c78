"""The test that identifies a battery: steps of random power and length that sweep its SoC."""

import math
import random
from dataclasses import dataclass, field
from typing import NamedTuple

from bessd.config.site import Site
from bessd.config.unit import Unit
from bessd.control.solver.battery import AT_REST, BatteryModel, Branches, dc_bus
from bessd.control.solver.capability import CapabilityCurves, reach_kva
from bessd.errors import InputError

MAX_ROWS = 1000
MAX_DURATION_S = 24 * 3600
USUAL_DURATION_S = 6 * 3600
LIMIT_SHARE = 0.8  # of the limits on power and current: the site's model is still a guess
WINDOW_MARGIN = 0.03  # of the DC and SoC windows' widths, at each end
STEP_S = (5, 300)
REST_S = 900  # at each turn, for the slowest branch to show
REST_SHARE = 0.15  # of the steps
MAX_STEP_PCT = 2.5  # so that each row of the model sees several steps
STALLED_SHARE = 0.06  # of full power: with less to be had, a sweep turns round


class _State(NamedTuple):
    soc_pct: float
    branches_v: Branches = AT_REST


@dataclass
class Schedule:
    steps: list[tuple[int, float]] = field(default_factory=list)  # seconds and kW
    soc_pct: list[float] = field(default_factory=list)  # at the start, then after each step

    @property
    def duration_s(self) -> int:
        return sum(duration_s for duration_s, _ in self.steps)

    def csv(self) -> str:
        return "duration_s,p_kw,q_kvar\n" + "".join(f"{s},{kw:.10g},0\n" for s, kw in self.steps)


def plan_schedule(site: Site, start_pct: float, seed: int) -> Schedule:
    """To the nearer end of the SoC window, to the other end, and back as far as time allows."""
    (unit,) = site.units
    window, rng = unit.battery.soc_pct, random.Random(seed)
    plant = _Plant(unit, site.control.max_request_kva or math.inf)
    if not window.min <= start_pct <= window.max:
        raise InputError(
            f"--start-soc {start_pct:g} is outside the site's {window.min:g} to {window.max:g} %"
        )
    ends_pct = sorted(plant.window_pct, key=lambda end_pct: abs(end_pct - start_pct))
    # A battery of many hours needs longer steps, and fewer that go against the sweep.
    full_power_s = 2 * (window.max - window.min) * plant.seconds_per_pct
    mean_share = min(max(full_power_s / USUAL_DURATION_S, 0.25), 0.7)  # of full power
    stretch = max(1.0, min(full_power_s / mean_share, MAX_DURATION_S) / 30_000)
    state, schedule = _State(start_pct), Schedule(soc_pct=[start_pct])

    def add(duration_s: int, p_kw: float) -> _State:
        after = state
        for _ in range(12):
            p_kw = round(p_kw, plant.decimals) + 0.0
            after, allowed = plant.after(state, p_kw, duration_s)
            if allowed or not p_kw:
                break
            p_kw *= 0.8
        else:
            return add(duration_s, 0.0)
        schedule.steps.append((duration_s, p_kw))
        schedule.soc_pct.append(after.soc_pct)
        return after

    def step_fits() -> bool:
        left_s = MAX_DURATION_S - schedule.duration_s
        return len(schedule.steps) < MAX_ROWS - 2 and left_s > REST_S + STEP_S[1] * stretch + 1

    state = add(60, 0.0)
    for goal_pct in (*ends_pct, start_pct):
        way = math.copysign(1, state.soc_pct - goal_pct)  # the sign of the power that leads there
        rows_before = len(schedule.steps)
        while step_fits() and way * (state.soc_pct - goal_pct) > 0.5:
            rested = _State(state.soc_pct)
            if not plant.after(rested, way * STALLED_SHARE * plant.full_kw, REST_S, False)[1]:
                break
            share = 0.0 if rng.random() < REST_SHARE else rng.uniform(2 * mean_share - 1, 1)
            duration_s = STEP_S[0] * (stretch * STEP_S[1] / STEP_S[0]) ** rng.random()
            duration_s = min(duration_s, MAX_STEP_PCT * plant.seconds_per_pct / (abs(share) or 0.1))
            # Near a DC limit, a step back at full power would undo many steps forward.
            if share < 0:
                share *= plant.open_share(state, way, duration_s)
            state = add(math.ceil(duration_s), way * share * plant.full_kw)
        if len(schedule.steps) > rows_before:
            state = add(REST_S, 0.0)
    if not any(p_kw for _, p_kw in schedule.steps):
        raise InputError(
            "by the site's battery.model, no power can flow within converter.dc_voltage_v at "
            f"{start_pct:g} % SoC; give it a rough e_v and rs_ohm from the datasheet first"
        )
    return schedule


class _Plant:
    """What the site file says that a step will do."""

    def __init__(self, unit: Unit, most_kw: float) -> None:
        self._converter, self._battery = unit.converter, BatteryModel(unit.battery)
        self._capability = CapabilityCurves(unit.converter.capability)
        self._max_a = LIMIT_SHARE * unit.battery.max_current_a
        self._window_v = _inside(unit.converter.dc_voltage_v.min, unit.converter.dc_voltage_v.max)
        self.window_pct = _inside(unit.battery.soc_pct.min, unit.battery.soc_pct.max)
        middle_v = sum(self._window_v) / 2
        self.full_kw = min(
            max(self._reach_kw(middle_v, 1), self._reach_kw(middle_v, -1)),
            self._max_a * middle_v / 1000,
            most_kw,
        )
        if not self.full_kw:
            raise InputError("the site's capability curves allow no active power")
        full_a = 1000 * self.full_kw / middle_v
        self.seconds_per_pct = self._battery.amp_seconds_per_pct(full_a) / full_a
        self.decimals = 3 - math.floor(math.log10(self.full_kw))

    def after(
        self, state: _State, p_kw: float, duration_s: float, mind_soc: bool = True
    ) -> tuple[_State, bool]:
        """The state after a step, and whether the step kept within the limits."""
        (soc_pct, branches_v), allowed = state, True
        parts = 8 + math.ceil(duration_s / 20)
        for dt_s in (0.0, *[duration_s / parts] * parts):
            circuit = self._battery.circuit(soc_pct, dt_s)
            rest_v = circuit.e_v - sum(branches_v)
            bus = dc_bus(circuit, self._converter.efficiency, rest_v, 0.0, branches_v)
            v_v = bus.voltage_v(p_kw)
            i_a = (bus.u_v - v_v) / bus.r_ohm
            v1, v2, v3 = (
                decay * v + r_ohm * (1 - decay) * i_a
                for v, r_ohm, decay in zip(branches_v, circuit.r_ohm, circuit.decay, strict=True)
            )
            branches_v = v1, v2, v3
            if mind_soc:
                soc_pct -= i_a * dt_s / self._battery.amp_seconds_per_pct(i_a)
            if p_kw > 0:
                allowed &= v_v >= self._window_v[0] and soc_pct >= self.window_pct[0]
            else:
                allowed &= v_v <= self._window_v[1] and soc_pct <= self.window_pct[1]
            allowed &= abs(i_a) <= self._max_a and abs(p_kw) <= self._reach_kw(v_v, p_kw)
        return _State(soc_pct, branches_v), allowed

    def open_share(self, state: _State, way: float, duration_s: float) -> float:
        """Roughly the share of full power that can be held this long in one direction."""
        for share in (1.0, 0.5, 0.25):
            if self.after(state, way * share * self.full_kw, duration_s, mind_soc=False)[1]:
                return share
        return 0.1

    def _reach_kw(self, v_dc_v: float, p_kw: float) -> float:
        curve = self._capability.at(v_dc_v, self._converter.nominal_voltage_v)
        return LIMIT_SHARE * reach_kva(curve, math.copysign(1, p_kw), 0.0)


def _inside(low: float, high: float) -> tuple[float, float]:
    return low + WINDOW_MARGIN * (high - low), high - WINDOW_MARGIN * (high - low)

"""A pack of PyBaMM's cells behind a converter and a slow BMS, and the controllers to try on it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

import bessd
from evidence.cell_model import PERIOD_S, Cell, CellState

RATING_KW, EFFICIENCY = 1000.0, 0.98
NOMINAL_V, AC_V = 1200.0, 690.0
KW_PER_HZ = 5000.0

# From the time, the frequency and what the devices report, to the set-point in kW.
Control = Callable[[float, float, bessd.UnitInputs], float]


class Trace(NamedTuple):
    p_kw: np.ndarray
    cell_v: np.ndarray
    zeroed: np.ndarray
    end: CellState

    @property
    def kwh(self) -> float:
        """In both directions together."""
        return np.abs(self.p_kw).sum() * PERIOD_S / 3600


class Pack:
    """Equal cells, as many as give the nominal voltage and the cell type's C-rate."""

    def __init__(self, cell: Cell) -> None:
        self.cell, kind = cell, cell.kind
        self.series = round(NOMINAL_V / kind.nominal_v)
        self.energy_kwh = RATING_KW / kind.c_rate
        self.parallel = 1000 * self.energy_kwh / (self.series * kind.nominal_v * cell.ah)
        self.window_v = tuple(self.series * v for v in kind.window_v)

    def cell_w(self, p_kw: float) -> float:
        dc_kw = p_kw / EFFICIENCY if p_kw > 0 else p_kw * EFFICIENCY
        return 1000 * dc_kw / self.series / self.parallel

    def attempt(self, state: CellState, p_kw: float) -> tuple[CellState, float]:
        """The state after one period, and how far the voltage stays from the bound ahead of it."""
        after, first_v = self.cell.step(state, self.cell_w(p_kw))
        low_v, high_v = self.cell.kind.window_v
        if p_kw > 0:
            return after, min(first_v, after.v_v) - low_v
        return after, high_v - max(first_v, after.v_v)

    def data_sheets(self) -> dict:
        kind, (low_v, high_v) = self.cell.kind, self.window_v
        return {
            "converter": {
                "modbus": {"host": "127.0.0.1", "port": 5020},
                "rating_kva": RATING_KW,
                "nominal_voltage_v": AC_V,
                "dc_voltage_v": {"min": low_v, "max": high_v},
            },
            "battery": {
                "modbus": {"host": "127.0.0.1", "port": 5021},
                "energy_kwh": self.energy_kwh,
                "nominal_voltage_v": self.series * kind.nominal_v,
                "chemistry": kind.chemistry,
                "soc_pct": {"min": 0, "max": 100},  # so that only the DC window binds
            },
            "services": [{"kind": "frequency_droop", "kw_per_hz": KW_PER_HZ}],
        }


def closed_loop(
    pack: Pack, state: CellState, frequencies_hz: np.ndarray, control: Control, report_s: float
) -> Trace:
    """A set-point that would take the voltage out of the window gives nothing in that period."""
    rows, p_kw, zeroed = [], 0.0, False
    state, _ = pack.attempt(state, 0.0)
    for step, hz in enumerate(frequencies_hz):
        if step % round(report_s / PERIOD_S) == 0:
            reported = state
        unit = bessd.UnitInputs(
            p_kw=p_kw,
            q_kvar=0.0,
            v_ac_v=AC_V,
            v_dc_v=round(reported.v_v * pack.series, 1),
            i_dc_a=round(reported.i_a * pack.parallel, 1),
            soc_pct=round(reported.soc_pct, 1),
            zeroed=zeroed,
        )
        p_kw = control(step * PERIOD_S, hz, unit)
        after, margin_v = pack.attempt(state, p_kw)
        if zeroed := bool(p_kw and not (margin_v >= 0 and abs(p_kw) <= RATING_KW)):
            p_kw, (after, _) = 0.0, pack.attempt(state, 0.0)
        state = after
        rows.append((p_kw, state.v_v, zeroed))
    return Trace(*np.array(rows).T, state)


def ideal(
    pack: Pack,
    state: CellState,
    frequencies_hz: np.ndarray,
    until_kw: float = 0.0,
    margin_pct: float = 0.0,
) -> Trace:
    """Tries each set-point on the cell itself, and sends the most that stays in the window.

    It ends early once the window allows less than `until_kw`.
    """
    rows, kept_v = [], margin_pct / 100 * np.ptp(pack.cell.kind.window_v)
    state, _ = pack.attempt(state, 0.0)
    for hz in frequencies_hz:
        p_kw = request_kw(hz)
        after, margin_v = pack.attempt(state, p_kw)
        if p_kw and not margin_v >= kept_v:
            p_kw = brentq(_spare_v, 1e-9 * p_kw, p_kw, (pack, state, kept_v), xtol=0.1)
            if abs(p_kw) < until_kw:
                break
            after, _ = pack.attempt(state, p_kw)
        state = after
        rows.append((p_kw, state.v_v, False))
    return Trace(*np.array(rows).T, state)


def _spare_v(p_kw: float, pack: Pack, state: CellState, kept_v: float) -> float:
    margin_v = pack.attempt(state, p_kw)[1]
    return -1.0 if math.isnan(margin_v) else margin_v - kept_v  # NaN: no current gives that power


def request_kw(frequency_hz: float) -> float:
    return KW_PER_HZ * (50 - frequency_hz)


def plain_droop(pack: Pack) -> Control:
    return lambda time_s, hz, unit: request_kw(hz)


def algorithm_2(pack: Pack, taper: float = 0.0) -> Control:
    """The request, cut to the curve at the measured DC voltage.

    A data sheet's curve is the rating throughout the window. With `taper`, the curve falls to zero
    over that share of the window, at each end.
    """
    low_v, high_v = pack.window_v

    def control(time_s: float, hz: float, unit: bessd.UnitInputs) -> float:
        p_kw = request_kw(hz)
        left = (unit.v_dc_v - low_v if p_kw > 0 else high_v - unit.v_dc_v) / (high_v - low_v)
        most_kw = RATING_KW * (0 if left < 0 else left / taper if left < taper else 1)
        return min(max(p_kw, -most_kw), most_kw)

    return control


def with_bessd(pack: Pack, **settings: float) -> Control:
    controller = bessd.Controller(bessd.load_site(pack.data_sheets() | {"control": settings}))

    def control(time_s: float, hz: float, unit: bessd.UnitInputs) -> float:
        inputs = bessd.Inputs(time_s=time_s, frequency_hz=hz, voltage_v=AC_V, units=[unit])
        return controller.step(inputs).p_kw

    return control

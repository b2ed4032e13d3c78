"""Readings to a fixed number of decimals, far finer than any device measures.

The digits beyond them are the noise of clocks and of conversions between units. The step does not
need them, and the input log would have to store them all.
"""

import math

from bessd.control.plant.commands import Action, Command
from bessd.control.plant.inputs import CycleInputs
from bessd.control.readings import (
    BatteryReading,
    ConverterReading,
    GridReading,
    MeterReading,
    Point,
)

PER_CYCLE_S = 1e4  # finer than the other times, so that two steps never share a time
PER_S = 1e3
PER_HZ = 1e4
PER_PCT = 1e4
PER_UNIT = 1e3  # of kW, kvar, V and A
PER_V_ABOVE_1_KV = 10.0  # of the grid


def rounded(inputs: CycleInputs) -> CycleInputs:
    units = [
        own._replace(converter=_converter(own.converter), battery=_battery(own.battery))
        for own in inputs.units
    ]
    return inputs._replace(
        time_s=_to(inputs.time_s, PER_CYCLE_S),
        wall_s=_instant_s(inputs.wall_s),
        grid=tuple([_grid(own) for own in inputs.grid]),
        units=tuple(units),
        meter=_meter(inputs.meter),
        commands=tuple([_command(own) for own in inputs.commands]),
    )


def _to(value: float, per: float) -> float:
    return round(value * per) / per if abs(value) < 1e12 else value


def _instant_s(at_s: float) -> float:
    """Never later than the time of the step that takes it."""
    if not abs(at_s) < 1e12:
        return at_s
    return math.floor(round(at_s * PER_CYCLE_S) / (PER_CYCLE_S / PER_S)) / PER_S


def _grid(own: GridReading | None) -> GridReading | None:
    return own and own._replace(
        at_s=_instant_s(own.at_s),
        frequency_hz=_to(own.frequency_hz, PER_HZ),
        voltage_v=_to(own.voltage_v, PER_V_ABOVE_1_KV if own.voltage_v > 1e3 else PER_UNIT),
        timestamp_s=_to(own.timestamp_s, PER_S),
    )


def _converter(own: ConverterReading | None) -> ConverterReading | None:
    return own and own._replace(
        at_s=_instant_s(own.at_s),
        p_kw=_to(own.p_kw, PER_UNIT),
        q_kvar=_to(own.q_kvar, PER_UNIT),
        v_ac_v=_to(own.v_ac_v, PER_UNIT),
        frequency_hz=_to(own.frequency_hz, PER_HZ),
    )


def _battery(own: BatteryReading | None) -> BatteryReading | None:
    return own and own._replace(
        at_s=_instant_s(own.at_s),
        soc_pct=_to(own.soc_pct, PER_PCT),
        v_dc_v=_to(own.v_dc_v, PER_UNIT),
        i_dc_a=_to(own.i_dc_a, PER_UNIT),
        charge_limit_a=_to(own.charge_limit_a, PER_UNIT),
        discharge_limit_a=_to(own.discharge_limit_a, PER_UNIT),
        charge_limit_kw=_to(own.charge_limit_kw, PER_UNIT),
        discharge_limit_kw=_to(own.discharge_limit_kw, PER_UNIT),
    )


def _meter(own: MeterReading | None) -> MeterReading | None:
    if own is None:
        return None
    power = Point(_to(own.power.p_kw, PER_UNIT), _to(own.power.q_kvar, PER_UNIT))
    return own._replace(at_s=_instant_s(own.at_s), power=power)


def _command(own: Command) -> Command:
    """A keep-alive counts from its step, so that each is the same as the one before."""
    if own.at_s is None:
        return own
    return own._replace(at_s=None if own.action is Action.KEEP_ALIVE else _instant_s(own.at_s))

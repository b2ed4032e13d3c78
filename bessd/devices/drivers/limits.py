"""The battery's limits: as currents for the core, and as registers for a converter. No I/O."""

import math
from typing import NamedTuple

from bessd.config.register_map import ForwardedLimit, PassOn, Register
from bessd.config.unit import Unit
from bessd.devices.drivers.set_points import RawWrite
from bessd.devices.errors import DeviceError
from bessd.devices.modbus.registers import ReadPlan, largest

REWRITE_AFTER_S = 3.0  # limits may live in flash, so those that will not stay are rewritten slowly


class BmsLimits(NamedTuple):
    """Magnitudes. NaN where the BMS gives none."""

    charge_limit_a: float = math.nan
    discharge_limit_a: float = math.nan
    dc_min_v: float = math.nan
    dc_max_v: float = math.nan

    def within(self, unit: Unit) -> "BmsLimits":
        """The tighter of each and the site file's own."""
        most_a, window = unit.battery.max_current_a, unit.converter.dc_voltage_v
        low_v, high_v = max(window.min, self.dc_min_v), min(window.max, self.dc_max_v)
        if low_v >= high_v:  # as from a sleeping BMS that reads 0 V
            low_v, high_v = window.min, window.max
        return BmsLimits(
            min(most_a, self.charge_limit_a), min(most_a, self.discharge_limit_a), low_v, high_v
        )


NO_CURRENT = BmsLimits(0.0, 0.0)


def current_at(unit: Unit, p_kw: float, v_dc_v: float, i_dc_a: float) -> float:
    """The most current, as a magnitude, with which neither side of the converter passes `p_kw`.

    The voltage is the highest that the step from the present current can bring.
    """
    if not (v_dc_v > 0 and p_kw):
        return math.nan if math.isnan(p_kw) else 0.0
    p_w = 1000 * p_kw * (unit.converter.efficiency if p_kw < 0 else 1)
    ohm = max(row.rs_ohm for row in unit.battery.model)
    return abs(p_w) / (v_dc_v + max(0.0, ohm * (i_dc_a - p_w / v_dc_v)))


class LimitForwarder:
    """Decides which of a converter's limit registers are to be written now."""

    def __init__(self, pass_on: PassOn) -> None:
        self._pass_on = pass_on
        self._sent: dict[Register, float] = {}  # raw, as acknowledged
        self._sent_at_s = self._all_sent_at_s = -math.inf
        self.forwarded = False

    @property
    def polled(self) -> list[Register]:
        limits = self._pass_on.limits
        factors = [limit.scale_register for limit in limits if limit.scale_register]
        wanted: list[Register] = factors if self._pass_on.every_ms else [*limits]
        return [register.model_copy(update={"slow": True}) for register in wanted]

    def due(self, limits: BmsLimits, plan: ReadPlan, now_s: float) -> list[RawWrite]:
        """`plan` has read the `polled` registers, which are all slow."""
        every_ms = self._pass_on.every_ms
        raw_writes = [
            RawWrite(e, _raw(e, getattr(limits, e.of), plan.factor(e)))
            for e in self._pass_on.limits
        ]
        if every_ms is None:
            settled = now_s - self._sent_at_s >= REWRITE_AFTER_S
            held = [(write, self._known(write.register, plan, settled)) for write in raw_writes]
            # Those that fall go last and backward, so voltages that are listed in order stay so.
            raw_writes = [write for write, known in held if not write.raw <= known]
            raw_writes += [write for write, known in reversed(held) if write.raw < known]
        elif now_s - self._all_sent_at_s < every_ms / 1000:
            raw_writes = [
                write for write in raw_writes if write.raw != self._sent.get(write.register)
            ]
        return raw_writes and raw_writes + [
            RawWrite(constant, constant.value) for constant in self._pass_on.then
        ]

    def acknowledge(self, raw_writes: list[RawWrite], now_s: float) -> None:
        """All that was due has been written, which may be nothing."""
        own = [write for write in raw_writes if isinstance(write.register, ForwardedLimit)]
        self.forwarded = True
        if own:
            self._sent.update({write.register: write.raw for write in own})
            self._sent_at_s = now_s
        if len(own) == len(self._pass_on.limits):
            self._all_sent_at_s = now_s

    def _known(self, register: Register, plan: ReadPlan, settled: bool) -> float:
        """What it holds. Soon after a write, the last read may be the older of the two."""
        return plan.raw(register) if settled else self._sent.get(register, plan.raw(register))


def _raw(entry: ForwardedLimit, value: float, factor: float) -> float:
    """Rounded to the safe side, and never beyond what the register can hold."""
    if math.isnan(factor):
        raise DeviceError(f"the scale factor of its {entry.of} register is not implemented")
    counts = min(value, entry.at_most or math.inf) / abs(factor)
    counts = min(counts, largest(entry) - 1)  # the largest may mean "not implemented"
    if not entry.type.startswith("float"):
        whole = math.ceil(counts - 1e-6) if entry.of == "dc_min_v" else math.floor(counts + 1e-6)
        counts = float(whole)
    return -counts if factor < 0 else counts

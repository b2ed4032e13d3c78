"""A set-point to and from its registers, in whichever form the device takes it. No I/O.

It is counted in steps of one register: with three phases, one count is three times the scale.
"""

import math
from typing import NamedTuple

from bessd.config.register_map import Direction, Register, SetPoint, Writable
from bessd.config.unit import Converter
from bessd.devices.errors import DeviceError
from bessd.devices.modbus.registers import ReadPlan, companions, largest

FLOAT_STEP_KW = 0.001


class RawWrite(NamedTuple):
    register: Writable
    raw: float


class SetPointCodec:
    """P or Q of one converter. Powers are in kW or kvar, with bessd's signs."""

    def __init__(self, name: str, point: SetPoint, settings: Converter) -> None:
        self._name, self.point = name, point
        self._sign = -1 if f"{name[0]}_set" in settings.invert else 1
        capability = settings.capability
        self.need_kw = capability.scale * max(
            min(c.s_max_kva, max(c.p_max_kw, -c.p_min_kw) if name == "p_kw" else math.inf)
            for c in capability.curves
        )
        base = point.percent_of_register
        self._base = base and base.model_copy(update={"slow": True})
        # Its scale changes only with a scale factor that is read beside it.
        self.has_steady_scale = not base and (point.read_back or not point.scale_register)
        self.is_read_back = point.read_back and not point.slow  # with every reading
        self._is_one_register = not companions(point)
        self.first_read = min((point, *companions(point)), key=lambda r: (r.group, r.address))
        self.count_kw, self.most_kw = math.nan, math.inf
        self._direction: int | None = None  # what the direction register holds, if that is sure
        self._counts = 0.0  # what its first register was last seen to hold

    @property
    def polled(self) -> list[Register]:
        point, found = self.point, list[Register]([self._base] if self._base else [])
        if point.read_back:
            found.append(point)
        elif point.scale_register:
            found.append(point.scale_register.model_copy(update={"slow": point.slow}))
        return found

    @property
    def step_kw(self) -> float:
        return FLOAT_STEP_KW if self.point.type.startswith("float") else abs(self.count_kw)

    def rescale(self, plans: dict[bool, ReadPlan]) -> None:
        """Take the scale factor, and what 100 % is, as last read. `plans` are by `slow`."""
        point, name = self.point, self._name
        count_kw = plans[point.slow].factor(point) * self._sign * (1 + len(point.plus))
        if math.isnan(count_kw):
            raise DeviceError(f"the scale factor of its {name} set-point is not implemented")
        if self._base:
            if not (whole_kw := plans[True].value(self._base)) > 0:
                cause = f"register {self._base.address}, which reads {whole_kw:g}"
                raise DeviceError(f"its {name} set-point is a share of {cause}")
            self.most_kw = whole_kw
        if point.percent_of or self._base:
            count_kw *= (point.percent_of or self.most_kw) / 100
        if (holds_kw := abs(count_kw) * largest(point)) < min(self.need_kw, self.most_kw):
            cause = f"its {name} set-point register holds at most {holds_kw:g}"
            raise DeviceError(f"{cause}, but the curves reach {self.need_kw:g}")
        self.count_kw = count_kw

    def within_reach(self, value_kw: float) -> float:
        return max(-self.most_kw, min(value_kw, self.most_kw))

    def raw_writes(self, value_kw: float) -> list[RawWrite]:
        return writes_for(self.point, value_kw / self.count_kw + 0.0, self._direction, self._counts)

    def held_kw(self, plan: ReadPlan) -> float:
        """What its registers amount to."""
        point = self.point
        counts = plan.raw(point)
        if self._is_one_register:
            return counts * self.count_kw
        if point.plus:
            counts = (counts + sum(plan.raw(point, a) for a in point.plus)) / (1 + len(point.plus))
        elif point.mirror_address is not None:
            self._counts = counts
            counts = max(counts, -plan.raw(point, point.mirror_address), key=abs)
        elif way := point.direction:
            code, other = plan.raw(way), plan.raw(point, point.negative_address)
            counts = counts if code == way.positive else -other if code == way.negative else 0
            if code != self._direction:
                self.forget_direction()
        elif point.negative_address is not None:
            counts -= plan.raw(point, point.negative_address)
        return counts * self.count_kw

    def acknowledge(self, write: RawWrite) -> None:
        if write.register is self.point.direction:
            self._direction = int(write.raw)
        elif write.register is self.point:
            self._counts = write.raw

    def forget_direction(self) -> None:
        self._direction = None


def usual_writes(point: SetPoint) -> int:
    return 1 + len(point.further) + len(point.then)


def code_for(direction: Direction, counts: float) -> int | None:
    return direction.positive if counts > 0 else direction.negative if counts else direction.zero


def writes_for(
    point: SetPoint, counts: float, direction: int | None = None, before: float = 0.0
) -> list[RawWrite]:
    """The writes, in an order in which the power always lies between the old and the new.

    `direction` is what the direction register holds, if that is known for sure, and `before` is
    what the first register holds.
    """
    if not point.type.startswith("float"):
        counts = float(round(counts))
    if point.negative_address is not None:
        other = _moved(point, point.negative_address)
        unused, used = (point, other) if counts < 0 else (other, point)
        raw_writes = [RawWrite(unused, 0), RawWrite(used, abs(counts))]
    elif point.mirror_address is not None:
        # They are an upper and a lower bound. The one that rises goes first, so they never cross.
        raw_writes = [
            RawWrite(point, counts),
            RawWrite(_moved(point, point.mirror_address), -counts),
        ]
        if counts < before:
            raw_writes.reverse()
    else:
        raw_writes = [RawWrite(point, abs(counts) if point.direction else counts)]
        for address in point.plus:
            raw_writes.append(RawWrite(_moved(point, address), counts))
    if (way := point.direction) and (code := code_for(way, counts)) not in (None, direction):
        # Turned only at zero, or the old magnitude would go the new way.
        zeros = [RawWrite(write.register, 0) for write in raw_writes]
        raw_writes = [*zeros, RawWrite(way, code or 0), *(raw_writes[-1:] if counts else ())]
    for constant in point.then:
        raw_writes.append(RawWrite(constant, constant.value))
    return raw_writes


def _moved(point: SetPoint, address: int) -> SetPoint:
    return point.model_copy(update={"address": address})

"""A register map: where a Modbus device keeps what bessd needs.

Users write these in YAML. SunSpec discovery builds the same values, so one driver serves both.
"""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bessd.config.schema import Integer, Misfit, NonNegative, Number, Positive, Settings

Order = Literal["big", "little"]
Type = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
Sentinel = Integer | float


class Register(Settings):
    """One number in one to four registers. `address` counts from 0 once the map is loaded."""

    address: Annotated[Integer, Field(ge=0, le=65535)]
    function: Literal[3, 4] = 3
    type: Type = "uint16"
    word_order: Order = "big"
    byte_order: Order = "big"
    sentinels: tuple[Sentinel, ...] = ()  # raw values that mean "not implemented"
    group: str = ""  # registers of different groups are never read in one request
    slow: bool = False  # read twice a second rather than every cycle

    @property
    def words(self) -> int:
        return int(self.type[-2:]) // 16

    @model_validator(mode="after")
    def _fits_the_address_space(self) -> Self:
        if self.address + self.words > 65536:
            raise Misfit("the value runs past the last register, 65535", "address")
        return self

    @model_validator(mode="after")
    def _sentinels_can_occur(self) -> Self:
        for sentinel in self.sentinels:
            if not (isinstance(sentinel, int) and 0 <= sentinel < 1 << 16 * self.words):
                self._check_holds(sentinel, "sentinels")  # not a bit pattern, so it must be a value
        return self

    def _check_holds(self, value: float, key: str) -> None:
        if not self.type.startswith("float"):
            count = 1 << 16 * self.words
            low = 0 if self.type.startswith("u") else -count // 2
            if value != int(value) or not low <= value < low + count:
                raise Misfit(f"the type {self.type} cannot hold {value:.20g}", key)


class Quantity(Register):
    """value = raw x scale x 10^(scale register), negated if `invert`."""

    scale: Positive = 1.0
    scale_register: Register | None = None
    invert: bool = False


class Condition(Register):
    """True when the register has one of `values`, or any of `bits` set; `negate` reverses that."""

    values: tuple[Integer, ...] = ()
    bits: tuple[Annotated[Integer, Field(ge=0, le=63)], ...] = ()
    negate: bool = False

    @model_validator(mode="after")
    def _one_test(self) -> Self:
        if bool(self.values) == bool(self.bits):
            raise ValueError("give either values or bits")
        if self.bits and (self.type.startswith("float") or max(self.bits) >= 16 * self.words):
            raise Misfit(f"the type {self.type} has no bit {max(self.bits)}", "bits")
        for value in self.values:  # or a fault would never be seen
            self._check_holds(value, "values")
        return self


class Writable(Register):
    write_function: Literal[6, 16] = 16

    @model_validator(mode="after")
    def _can_be_written(self) -> Self:
        if self.function != 3:
            raise Misfit("input registers (function 4) cannot be written", "function")
        if self.write_function == 6 and self.words > 1:
            cause = f"function 6 writes one register; the type {self.type} needs function 16"
            raise Misfit(cause, "write_function")
        return self


class SetPoint(Quantity, Writable):
    """In kW or kvar after scaling, or in per cent of `percent_of` kW or kvar."""

    type: Type = "int16"
    percent_of: Positive | None = None
    read_back: bool = True

    @model_validator(mode="after")
    def _signed(self) -> Self:
        if self.type.startswith("u"):
            raise Misfit("a set-point needs a signed type", "type")
        return self


class Setting(Writable):
    """A raw value that must be in place for set-points to act."""

    value: Number
    reversion_timer: bool = False  # this one makes the converter go to zero when writes stop
    read_back: bool = True  # false for a write-only register: it is then written on connecting

    @model_validator(mode="after")
    def _value_fits(self) -> Self:
        self._check_holds(self.value, "value")
        return self


class Watchdog(Writable):
    """Written every `every_ms`: a fixed `value`, or else a count that wraps after `count_to`."""

    value: Integer | None = None
    count_to: Annotated[Integer, Field(ge=1)] = 32767
    every_ms: Annotated[Number, Field(ge=10, le=1000)] = 500

    @model_validator(mode="after")
    def _value_fits(self) -> Self:
        self._check_holds(self.value or 0, "value")
        self._check_holds(self.count_to, "count_to")
        return self


class Measurements(Settings):
    p_kw: Quantity | None = None
    q_kvar: Quantity | None = None
    v_ac_v: Quantity | None = None  # line to line
    frequency_hz: Quantity | None = None
    rating_kva: Quantity | None = None
    soc_pct: Quantity | None = None
    v_dc_v: Quantity | None = None
    i_dc_a: Quantity | None = None
    charge_limit_a: Quantity | None = None
    discharge_limit_a: Quantity | None = None
    heartbeat: Quantity | None = None


class Status(Settings):
    """Each holds when any of its conditions does."""

    stopped: tuple[Condition, ...] = ()
    fault: tuple[Condition, ...] = ()
    warning: tuple[Condition, ...] = ()
    local: tuple[Condition, ...] = ()


class SetPoints(Settings):
    p_kw: SetPoint
    q_kvar: SetPoint | None = None  # without it, Q stays 0


class RegisterMap(Settings):
    version: Literal[1] = 1
    name: str = ""
    first_address: Literal[0, 1] = 0  # the number that the manual gives the first register
    function: Literal[3, 4] = 3  # this and the next three are defaults for the entries
    write_function: Literal[6, 16] = 16
    word_order: Order = "big"
    byte_order: Order = "big"
    max_gap: Annotated[Integer, Field(ge=0, le=125)] = 0  # unlisted registers that a read may span
    max_read: Annotated[Integer, Field(ge=4, le=125)] = 125
    pause_ms: Annotated[NonNegative, Field(le=200)] = 0
    identity: tuple[Condition, ...] = ()  # all must hold, or this is not the device we think
    measurements: Measurements
    status: Status = Status()
    set_points: SetPoints | None = None
    settings: tuple[Setting, ...] = ()  # written in this order, so list enables last
    watchdog: Watchdog | None = None

    @property
    def fails_safe(self) -> bool:
        return self.watchdog is not None or any(s.reversion_timer for s in self.settings)

    @model_validator(mode="before")
    @classmethod
    def _hand_down_defaults(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        for path, entry in _entries(data, ()):
            is_scale = path[-1] == "scale_register"
            written = path[0] in ("set_points", "settings", "watchdog") and not is_scale
            for key in ("word_order", "byte_order", "write_function" if written else "function"):
                if key in data:
                    entry.setdefault(key, data[key])
            if is_scale:
                entry.setdefault("type", "int16")
            if data.get("first_address") == 1:
                if not _is_whole(entry["address"]) or entry["address"] < 1:
                    raise Misfit("should be a whole number from 1 up, unquoted", *path, "address")
                entry["address"] -= 1
        return data

    @model_validator(mode="after")
    def _writes_do_not_overlap(self) -> Self:
        owners: dict[int, str] = {}
        writes: list[tuple[tuple[str | int, ...], Writable | None]] = [
            *((("set_points", key), point) for key, point in self.set_points or ()),
            *((("settings", index), setting) for index, setting in enumerate(self.settings)),
            (("watchdog",), self.watchdog),
        ]
        for path, entry in writes:
            for address in range(entry.address, entry.address + entry.words) if entry else ():
                if address in owners:
                    raise Misfit(f"shares a register with {owners[address]}", *path)
                owners[address] = ".".join(map(str, path))
        return self


def _is_whole(value: Any) -> bool:
    return isinstance(value, int) and not isinstance(value, bool)


def _entries(
    data: Any, path: tuple[str | int, ...]
) -> Iterator[tuple[tuple[str | int, ...], dict[str, Any]]]:
    """Every mapping with an address, at any depth."""
    if isinstance(data, dict):
        if path and "address" in data:
            yield path, data
        for key, child in list(data.items()):
            yield from _entries(child, (*path, key))
    elif isinstance(data, list):
        for index, child in enumerate(data):
            yield from _entries(child, (*path, index))

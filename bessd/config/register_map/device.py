"""The register map of one device."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self, TypeGuard, cast

from pydantic import Field, model_validator

from bessd.config.register_map.reads import Condition, Measurand, ModelId, Order, Register, Summed
from bessd.config.register_map.writes import PassOn, SequenceStep, SetPoint, Setting, Watchdog
from bessd.config.schema import Integer, NonNegative, Place, SettingError, Settings

Action = Literal["start", "stop", "reset"]


class MeasurandMap(Settings):
    p_kw: Measurand | None = None
    q_kvar: Measurand | None = None
    v_ac_v: Measurand | None = None  # line to line
    v_l1_v: Measurand | None = None  # a meter's phases to neutral, to see that one is lost
    v_l2_v: Measurand | None = None
    v_l3_v: Measurand | None = None
    frequency_hz: Measurand | None = None
    rating_kva: Measurand | None = None
    soc_pct: Measurand | None = None
    v_dc_v: Measurand | None = None
    i_dc_a: Measurand | None = None
    charge_limit_a: Measurand | None = None
    discharge_limit_a: Measurand | None = None
    charge_limit_kw: Measurand | None = None
    discharge_limit_kw: Measurand | None = None
    p_dc_kw: Measurand | None = None  # stands in for the current
    dc_min_v: Measurand | None = None
    dc_max_v: Measurand | None = None
    heartbeat: Measurand | None = None


class StatusFlags(Settings):
    """Each holds when any of its conditions does."""

    stopped: tuple[Condition, ...] = ()
    fault: tuple[Condition, ...] = ()
    warning: tuple[Condition, ...] = ()
    local: tuple[Condition, ...] = ()
    power_invalid: tuple[Condition, ...] = ()  # a meter's P and Q, but not its frequency


class SetPoints(Settings):
    p_kw: SetPoint
    q_kvar: SetPoint | None = None  # without it, Q stays 0


class About(Settings):
    source: str = ""
    tried_on_hardware: bool = False
    sure: str = ""
    unsure: tuple[str, ...] = ()  # `bessd probe` asks the user to confirm each
    notes: tuple[str, ...] = ()
    vendor_models: tuple[ModelId, ...] = ()  # by which `bessd probe` knows a SunSpec device


class RegisterMap(Settings):
    version: Literal[1] = 1
    name: str = ""
    about: About = About()
    first_address: Literal[0, 1] = 0  # the number that the manual gives the first register
    model: ModelId | None = None  # this and the next four are defaults for the entries
    function: Literal[3, 4] = 3
    write_function: Literal[6, 16] = 16
    word_order: Order = "big"
    byte_order: Order = "big"
    max_gap: Annotated[Integer, Field(ge=0, le=125)] = 0  # unlisted registers that a read may span
    max_read: Annotated[Integer, Field(ge=4, le=125)] = 125
    pause_ms: Annotated[NonNegative, Field(le=500)] = 0
    identity: tuple[Condition, ...] = ()  # all must hold, or this is not the device we think
    measurements: MeasurandMap
    status: StatusFlags = StatusFlags()
    set_points: SetPoints | None = None
    settings: tuple[Setting, ...] = ()  # written in this order, so list enables last
    watchdog: Watchdog | None = None
    pass_on: PassOn | None = None
    start: tuple[SequenceStep, ...] = ()  # these three run only on an operator's command
    stop: tuple[SequenceStep, ...] = ()
    reset: tuple[SequenceStep, ...] = ()

    @property
    def fails_safe(self) -> bool:
        return self.watchdog is not None or any(s.reversion_timer for s in self.settings)

    def registers(self) -> Iterator[tuple[Place, Register]]:
        """Every register that the map names, with the keys that lead to it."""
        return _registers(self, ())

    @property
    def models(self) -> list[int]:
        """The SunSpec models from which addresses count."""
        return sorted({r.model for _, r in self.registers() if r.model})

    def placed(self, starts: Mapping[int, int]) -> Self:
        """With absolute addresses, given that of each model's id. Those ids join the identity."""
        ids = (Condition(model=m, address=0, values=(m,), slow=True) for m in self.models)
        known_by_ids = self.model_copy(update={"identity": (*ids, *self.identity)})
        return cast(Self, _placed(known_by_ids, starts))

    @model_validator(mode="before")
    @classmethod
    def _hand_down_defaults(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        for path, entry in _entries(data, ()):
            function = "write_function" if _is_written(path) else "function"
            for key in ("model", "word_order", "byte_order", function):
                if isinstance(data.get(key), int | str):  # anything else is refused where it stands
                    entry.setdefault(key, data[key])
            if path[-1] == "scale_register":
                entry.setdefault("type", "int16")
            if entry.get("model") is not None:
                for inner in filter(_is_entry, map(entry.get, ("scale_register", "direction"))):
                    inner.setdefault("model", entry["model"])
            elif data.get("first_address") == 1:
                for key in _ADDRESSES & entry.keys():
                    entry[key] = _from_zero(entry[key], (*path, key))
        return data

    @model_validator(mode="after")
    def _writes_do_not_overlap(self) -> Self:
        """But for steps, which may well write different values to one register."""
        owners: dict[tuple[int | None, int], str] = {}
        for path, entry in self.registers():
            if _is_written(path) and "write" not in path:
                for address in range(entry.address, entry.address + entry.words):
                    if (place := (entry.model, address)) in owners:
                        raise SettingError(f"shares a register with {owners[place]}", *path)
                    owners[place] = ".".join(map(str, path))
        return self


_ADDRESSES = {"address", "plus", "negative_address"}


def _is_written(path: Place) -> bool:
    written = path[0] in ("set_points", "settings", "watchdog", "pass_on") or "write" in path
    return written and "scale_register" not in path and "percent_of_register" not in path


def _from_zero(address: Any, path: Place) -> Any:
    if isinstance(address, list) and path[-1] == "plus":
        return [_from_zero(each, (*path, index)) for index, each in enumerate(address)]
    if not isinstance(address, int) or isinstance(address, bool) or address < 1:
        raise SettingError("should be a whole number from 1 up, unquoted", *path)
    return address - 1


def _is_entry(data: Any) -> TypeGuard[dict[str, Any]]:
    return isinstance(data, dict) and "address" in data


def _entries(data: Any, path: Place) -> Iterator[tuple[Place, dict[str, Any]]]:
    """Every mapping with an address, at any depth."""
    if isinstance(data, dict):
        if path and _is_entry(data):
            yield path, data
        for key, child in list(data.items()):
            yield from _entries(child, (*path, key))
    elif isinstance(data, list):
        for index, child in enumerate(data):
            yield from _entries(child, (*path, index))


def _registers(value: Any, path: Place) -> Iterator[tuple[Place, Register]]:
    if isinstance(value, Register):
        yield path, value
    if isinstance(value, Summed):
        yield from (((*path, "plus"), value.at(address)) for address in value.plus)
    if isinstance(value, SetPoint) and value.negative_address is not None:
        yield (*path, "negative_address"), value.at(value.negative_address)
    if isinstance(value, Settings | tuple):
        for key, child in enumerate(value) if isinstance(value, tuple) else vars(value).items():
            if child and not isinstance(child, int | float | str):
                yield from _registers(child, (*path, key))


def _placed(value: Any, starts: Mapping[int, int]) -> Any:
    if isinstance(value, tuple):
        return tuple(_placed(each, starts) for each in value)
    if not isinstance(value, Settings):
        return value
    fields = {key: _placed(child, starts) for key, child in value} | {"model": None}
    if isinstance(value, Register) and value.model:
        start = starts[value.model]
        fields["group"] = value.group or f"model {value.model}"  # no read crosses a model's end
        for key in _ADDRESSES & fields.keys():
            if isinstance(offset := fields[key], tuple):
                fields[key] = tuple(start + each for each in offset)
            elif offset is not None:
                fields[key] = start + offset
    return value.model_copy(update={key: fields[key] for key, _ in value})

"""The register map of one device."""

from collections.abc import Iterator, Mapping, Set
from typing import Annotated, Any, Literal, Self, TypeGuard, cast

from pydantic import Field, model_validator

from bessd.config.register_map.reads import (
    FURTHER_ADDRESSES,
    Condition,
    Measurand,
    ModelId,
    Order,
    Register,
    Summed,
    UnitId,
)
from bessd.config.register_map.writes import PassOn, SequenceStep, SetPoint, Setting, Watchdog
from bessd.config.schema import Integer, Name, NonNegative, Place, SettingError, Settings, hint

Action = Literal["start", "stop", "reset"]
IntervalMs = Annotated[NonNegative, Field(le=10_000)]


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


class MapEndpoint(Settings):
    """A further unit id or connection of the device. The site file says where it is."""

    name: Name
    unit: UnitId | None = None  # if it is always this unit id, at the device's own address
    optional: bool = False  # a site file may leave it out, and its registers are then not read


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
    interval_ms: IntervalMs = 0  # between two readings; 0 is every cycle
    endpoints: Annotated[tuple[MapEndpoint, ...], Field(max_length=16)] = ()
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
        timers = [setting for setting in self.settings if setting.reversion_timer]
        in_time = bool(timers) and all(timer.fails_safe for timer in timers)
        return in_time or (self.watchdog is not None and self.watchdog.fails_safe)

    @property
    def timer_s(self) -> float | None:
        """From the last write until the power stops. None if the map does not say."""
        timers = [setting.timeout_s or 0.0 for setting in self.settings if setting.reversion_timer]
        known = [max(timers) if timers and all(timers) else None]
        known.append(self.watchdog.timeout_s if self.watchdog else None)
        return min(filter(None, known), default=None)

    def with_timers_of(self, least_s: float) -> Self:
        """With each timer whose time is known made at least this long."""
        if not least_s:
            return self
        settings = tuple(setting.lasting(least_s) for setting in self.settings)
        watchdog = self.watchdog and self.watchdog.lasting(least_s)
        return self.model_copy(update={"settings": settings, "watchdog": watchdog})

    def without(self, endpoints: Set[str]) -> Self:
        """Without these optional endpoints, and what is read at them."""
        lost = {key: None for key, at in self.measurements if at and at.endpoint in endpoints}
        status = {k: tuple(c for c in cs if c.endpoint not in endpoints) for k, cs in self.status}
        return self.assuming(
            endpoints=tuple(each for each in self.endpoints if each.name not in endpoints),
            measurements=self.measurements.assuming(**lost),
            status=self.status.assuming(**status),
        )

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
            if endpoint := entry.get("endpoint"):
                entry.setdefault("model", None)
                if _is_entry(scale := entry.get("scale_register")):
                    scale.setdefault("endpoint", endpoint)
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
    def _endpoints_are_known(self) -> Self:
        known = {each.name: each for each in self.endpoints}
        if len(known) < len(self.endpoints):
            raise SettingError("two have the same name", "endpoints")
        entries = dict(self.registers()) if known else {}
        for path, entry in self.registers():
            if not (name := entry.endpoint) or path[-1] in FURTHER_ADDRESSES:
                continue
            # Who writes to a converter, and whether it has restarted, shows at its own unit id.
            stays = path[0] in ("set_points", "watchdog") or not getattr(entry, "read_back", True)
            outer = entries.get(path[:2] if path[0] == "measurements" else path[:3])
            if name not in known:
                cause = f"is not among the map's endpoints{hint(name, [*known]) if known else ''}"
            elif entry.model:
                cause = "a register of a SunSpec model lies at the device's own unit id"
            elif stays and _is_written(path):
                cause = "set-points, the watchdog and write-only settings lie at the device's own"
                cause += " unit id; make this endpoint the device's `modbus`"
            elif known[name].optional and not (
                path[0] in ("measurements", "status") and outer and outer.endpoint == name
            ):
                cause = "an optional endpoint may hold only whole measurements and statuses"
            else:
                continue
            raise SettingError(cause, *path, "endpoint")
        return self

    @model_validator(mode="after")
    def _writes_do_not_overlap(self) -> Self:
        """But for steps, which may well write different values to one register."""
        owners: dict[tuple[str, int | None, int], str] = {}
        for path, entry in self.registers():
            if _is_written(path) and "write" not in path:
                for address in range(entry.address, entry.address + entry.words):
                    if (place := (entry.endpoint, entry.model, address)) in owners:
                        raise SettingError(f"shares a register with {owners[place]}", *path)
                    owners[place] = ".".join(map(str, path))
        return self


_ADDRESSES = {"address", *FURTHER_ADDRESSES}


def _is_written(path: Place) -> bool:
    written = path[0] in ("set_points", "settings", "watchdog", "pass_on") or "write" in path
    return written and "scale_register" not in path and "percent_of_register" not in path


def _from_zero(address: Any, path: Place) -> Any:
    if isinstance(address, list) and path[-1] in ("plus", "minus"):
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
        yield from (((*path, key), value.at(address)) for key, address in value.further)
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

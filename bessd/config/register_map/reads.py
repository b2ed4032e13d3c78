"""The entries of a register map that are read."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bessd.config.schema import Integer, Positive, SettingError, Settings

Order = Literal["big", "little"]
Type = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
Sentinel = Integer | float
Address = Annotated[Integer, Field(ge=0, le=65535)]
ModelId = Annotated[Integer, Field(ge=1, le=65534)]
UnitId = Annotated[Integer, Field(ge=0, le=255)]

FURTHER_ADDRESSES = ("plus", "minus", "negative_address", "mirror_address")


class Register(Settings):
    """One number in one to four registers. `address` counts from 0 once the map is loaded."""

    address: Address
    model: ModelId | None = None  # then `address` counts from this SunSpec model's id register
    endpoint: str = ""  # one of the map's, if the register is not at the device's own unit id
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
            raise SettingError("the value runs past the last register, 65535", "address")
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
                raise SettingError(f"the type {self.type} cannot hold {value:.20g}", key)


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
            raise SettingError(f"the type {self.type} has no bit {max(self.bits)}", "bits")
        for value in self.values:  # or a fault would never be seen
            self._check_holds(value, "values")
        return self


class Scaled(Register):
    """value = raw x scale x 10^(scale register), negated if `invert`."""

    scale: Positive = 1.0
    scale_register: Register | None = None
    invert: bool = False


class Summed(Scaled):
    """The sum of registers that are all stored alike, such as one for each phase."""

    plus: Annotated[tuple[Address, ...], Field(max_length=15)] = ()

    def at(self, address: int) -> Register:
        """A register that is stored as this one is."""
        alike = {key: getattr(self, key) for key in Register.model_fields}
        alike["address"] = address
        return Register.model_construct(**alike)

    @property
    def further(self) -> list[tuple[str, int]]:
        """The addresses of the other registers that are stored as this one is, with their keys."""
        found = [(key, getattr(self, key, None)) for key in FURTHER_ADDRESSES]
        listed = [(key, at if isinstance(at, tuple) else (at,)) for key, at in found]
        return [(key, at) for key, each in listed for at in each if at is not None]

    @model_validator(mode="after")
    def _parts_are_apart(self) -> Self:
        further = self.further
        starts = sorted((self.address, *(at for _, at in further)))
        if any(b - a < self.words for a, b in zip(starts, [*starts[1:], 65536], strict=True)):
            raise SettingError("the parts overlap, or run past the last register", further[-1][0])
        return self


class Measurand(Summed):
    minus: Annotated[tuple[Address, ...], Field(max_length=15)] = ()
    zero_when: tuple[Condition, ...] = ()
    negative_when: tuple[Condition, ...] = ()  # for a magnitude whose direction is given apart

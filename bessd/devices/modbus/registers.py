"""Numbers to and from registers, and the reads that fetch a set of them. No I/O."""

import math
import struct
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from bessd.config.register_map import (
    Condition,
    Measurand,
    Register,
    Scaled,
    SetPoint,
    Setting,
    Summed,
)

_FORMATS = {
    name: (struct.Struct(f">{code}"), struct.calcsize(code) // 2)
    for name, code in zip(
        ("int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"),
        "hHiIqQfd",
        strict=True,
    )
}
_WORDS = {
    (order, count): struct.Struct(f"{sign}{count}H")
    for order, sign in (("big", ">"), ("little", "<"))
    for count in (1, 2, 4)
}
_NO_FLOAT = 1e30  # devices say "no value" with the largest float, of either sign
_MAX_EXPONENT = 10

Raw = int | float  # a float cannot hold every bit of a 64-bit status


def decode(register: Register, words: Sequence[int]) -> Raw:
    """The raw number, or NaN for a sentinel, which may be given signed or as a bit pattern."""
    layout, count = _FORMATS[register.type]
    if register.word_order == "little":
        words = words[::-1]
    data = _WORDS[register.byte_order, count].pack(*words)
    raw: Raw = layout.unpack(data)[0]
    if raw in register.sentinels or int.from_bytes(data) in register.sentinels:
        return math.nan
    return raw if abs(raw) < _NO_FLOAT else math.nan


def as_words(data: bytes) -> list[int]:
    return list(struct.unpack(f">{len(data) // 2}H", data))


def encode(register: Register, raw: float) -> list[int]:
    """A value that does not fit raises OverflowError; it never wraps round."""
    layout, count = _FORMATS[register.type]
    try:
        data = layout.pack(raw if register.type.startswith("float") else round(raw))
    except struct.error:
        raise OverflowError(f"a {register.type} cannot hold {raw:g}") from None
    words = list(_WORDS[register.byte_order, count].unpack(data))
    return words[::-1] if register.word_order == "little" else words


def largest(register: Register) -> float:
    if register.type.startswith("float"):
        return _NO_FLOAT
    return float((1 << 16 * register.words - (not register.type.startswith("u"))) - 1)


def power_of_ten(exponent: float) -> float:
    """What a scale factor stands for. NaN if it is not implemented, or out of range."""
    return math.pow(10, exponent) if abs(exponent) <= _MAX_EXPONENT else math.nan


def holds(condition: Condition, raw: Raw) -> bool:
    """A status that is not implemented says nothing."""
    if math.isnan(raw):
        return False
    met = raw in condition.values or (raw != 0 and any(int(raw) >> n & 1 for n in condition.bits))
    return met != condition.negate


class RegisterBlock(NamedTuple):
    function: int
    address: int
    length: int
    endpoint: str = ""

    def spans(self, register: Register) -> bool:
        offset = register.address - self.address
        alike = (register.endpoint, register.function) == (self.endpoint, self.function)
        return alike and 0 <= offset <= self.length - register.words


def merge(registers: Iterable[Register], max_gap: int, max_read: int) -> list[RegisterBlock]:
    """As few reads as the limits allow."""
    blocks: list[RegisterBlock] = []
    group = None
    for r in sorted(registers, key=lambda r: (r.endpoint, r.group, r.function, r.address)):
        if blocks and (r.endpoint, r.group, r.function) == group:
            last = blocks[-1]
            length = max(last.length, r.address + r.words - last.address)
            if r.address <= last.address + last.length + max_gap and length <= max_read:
                blocks[-1] = last._replace(length=length)
                continue
        blocks.append(RegisterBlock(r.function, r.address, r.words, r.endpoint))
        group = r.endpoint, r.group, r.function
    return blocks


def companions(register: Register) -> list[Register]:
    """The further registers of which an entry's value is made, but for its scale factor."""
    found: list[Register] = []
    if isinstance(register, Summed):
        found += (register.at(address) for _, address in register.further)
    if isinstance(register, Measurand):
        found += register.zero_when + register.negative_when
    if isinstance(register, SetPoint) and register.direction:
        found.append(register.direction)
    return found


class _Prepared:
    """One register of an image. A whole number in Modbus's own order is quick to read."""

    def __init__(self, register: Register, image: bytearray, offset: int) -> None:
        self.register, self.image, self.offset = register, image, offset
        self.unpack = _FORMATS[register.type][0].unpack_from
        self.plain = isinstance(register, Measurand) and not companions(register)
        self.no_value = {*register.sentinels}
        if register.type.startswith("int"):  # a sentinel may be given as a bit pattern
            span = 1 << 16 * register.words
            self.no_value |= {
                each - span for each in register.sentinels if span // 2 <= each < span
            }

    @staticmethod
    def suits(register: Register) -> bool:
        in_order = register.byte_order == "big" and register.word_order == "big"
        return in_order and "int" in register.type


class _Slot:
    """Where one block is stored, and its steady registers as they were last read."""

    def __init__(
        self, image: bytearray, place: slice, pick_steady: Callable[[bytes], object]
    ) -> None:
        self.image, self.place, self.pick_steady = image, place, pick_steady
        self.steady: object = None


def _picker(block: RegisterBlock, registers: list[Register]) -> Callable[[bytes], object]:
    """Picks from a block the words of these registers, even of one that it holds in part."""
    offsets = {
        r.address + word - block.address
        for r in registers
        if (r.endpoint, r.function) == (block.endpoint, block.function)
        for word in range(r.words)
    }
    runs = groupby(offset in offsets for offset in range(block.length))
    codes = (f"{2 * len(list(run))}{'s' if picked else 'x'}" for picked, run in runs)
    return struct.Struct("".join(codes)).unpack


class ReadPlan:
    """The reads for some entries, with all that they are made of, and what they last returned."""

    def __init__(
        self,
        registers: Sequence[Register],
        max_gap: int,
        max_read: int,
        derived: dict[object, Any] | None = None,
    ) -> None:
        """`derived` is for what follows from the statuses, settings and scale factors alone.

        Those seldom change, and it is emptied whenever one does. Plans may share it.
        """
        self.derived = {} if derived is None else derived
        pairs = [(r, r.scale_register) for r in registers if isinstance(r, Scaled)]
        scaled = [(value, scale) for value, scale in pairs if scale]
        further = [*(c for r in registers for c in companions(r)), *(scale for _, scale in scaled)]
        self.blocks = merge([*registers, *further], max_gap, max_read)
        # A factor that cannot share a read with its value is read before and after it.
        self.apart = [
            scale
            for value, scale in scaled
            if not any(block.spans(value) and block.spans(scale) for block in self.blocks)
        ]
        self.scale_blocks = merge(self.apart, max_gap, max_read)
        # For each endpoint and function, an image of the registers from the first that is read.
        self._first = min((block.address for block in self.blocks), default=0)
        end = max((block.address + block.length for block in self.blocks), default=0)
        self._image = {
            (b.endpoint, b.function): bytearray(2 * (end - self._first)) for b in self.blocks
        }
        every = (*registers, *further)
        # By id, as a register is slow to hash. Each holds its register, so no other takes that id.
        self._prepared = {id(r): _Prepared(r, *self._place(r)) for r in every if _Prepared.suits(r)}
        steady: list[Register] = [r for r in every if isinstance(r, Condition | Setting)]
        steady += [scale for _, scale in scaled]
        self._slots: dict[RegisterBlock, _Slot] = {}
        for block in self.blocks + self.scale_blocks:
            image, start = self._place(block)
            place = slice(start, start + 2 * block.length)
            self._slots[block] = _Slot(image, place, _picker(block, steady))

    def _place(
        self, of: Register | RegisterBlock, address: int | None = None
    ) -> tuple[bytearray, int]:
        start = (of.address if address is None else address) - self._first
        return self._image[of.endpoint, of.function], 2 * start

    @property
    def requests(self) -> int:
        return len(self.blocks) + 2 * len(self.scale_blocks)

    def store(self, block: RegisterBlock, words: list[int]) -> None:
        self.store_bytes(block, struct.pack(f">{block.length}H", *words))

    def store_bytes(self, block: RegisterBlock, data: bytes) -> None:
        slot = self._slots[block]
        slot.image[slot.place] = data
        if (steady := slot.pick_steady(data)) != slot.steady:
            slot.steady = steady
            self.derived.clear()

    def words(self, register: Register, address: int | None = None) -> list[int]:
        """Those of the register, or of one that is stored like it at another address."""
        layout = _WORDS["big", _FORMATS[register.type][1]]
        return list(layout.unpack_from(*self._place(register, address)))

    def factors_apart(self) -> list[list[int]]:
        return [self.words(register) for register in self.apart]

    def raw(self, register: Register, address: int | None = None) -> Raw:
        if address is not None or not (own := self._prepared.get(id(register))):
            return decode(register, self.words(register, address))
        raw: Raw = own.unpack(own.image, own.offset)[0]
        return math.nan if raw in own.no_value else raw

    def any_holds(self, conditions: Iterable[Condition]) -> bool:
        return any(holds(condition, self.raw(condition)) for condition in conditions)

    def factor(self, entry: Scaled) -> float:
        """What one count of the register is worth."""
        exponent = self.raw(entry.scale_register) if entry.scale_register else 0
        factor = entry.scale * power_of_ten(exponent)
        return -factor if entry.invert else factor

    def value(self, quantity: Measurand) -> float:
        if (own := self._prepared.get(key := id(quantity))) and own.plain:
            factor: float | None = self.derived.get(key)
            if factor is None:
                factor = self.derived[key] = self.factor(quantity)
            raw: float = own.unpack(own.image, own.offset)[0]
            return math.nan if raw in own.no_value else raw * factor
        if quantity.zero_when and self.any_holds(quantity.zero_when):
            return 0.0
        counts = self.raw(quantity)
        for address in quantity.plus:
            counts += self.raw(quantity, address)
        for address in quantity.minus:
            counts -= self.raw(quantity, address)
        if quantity.negative_when and self.any_holds(quantity.negative_when):
            counts = -abs(counts)
        return counts * self.factor(quantity)

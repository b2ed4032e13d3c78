"""Numbers to and from registers, and the reads that fetch a set of them. No I/O."""

import math
import struct
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from operator import itemgetter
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


def decode(register: Register, words: Sequence[int]) -> float:
    """The raw number, or NaN for a sentinel, which may be given signed or as a bit pattern."""
    return decoder(register)(words)


def decoder(register: Register) -> Callable[[Sequence[int]], float]:
    """`decode` for one register, with all that can be prepared."""
    layout, count = _FORMATS[register.type]
    pack, unpack = _WORDS[register.byte_order, count].pack, layout.unpack
    swapped, sentinels = register.word_order == "little", frozenset(register.sentinels)

    def decode_words(words: Sequence[int]) -> float:
        data = pack(*words[::-1]) if swapped else pack(*words)
        raw: float = unpack(data)[0]
        if raw in sentinels or (sentinels and int.from_bytes(data) in sentinels):
            return math.nan
        return raw if -_NO_FLOAT < raw < _NO_FLOAT else math.nan

    return decode_words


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


def holds(condition: Condition, raw: float) -> bool:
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


@dataclass(slots=True)
class _Known:
    register: Register  # held so that no other takes its id
    image: list[int]
    place: slice
    decode: Callable[[Sequence[int]], float]
    plain: bool  # a measurand that is this register times its factor, and no more
    words: list[int] | None = None
    raw: float = math.nan


def _picker(block: RegisterBlock, registers: list[Register]) -> Callable[[list[int]], object]:
    """Picks from a block's words those of these registers, even of one that it holds in part."""
    offsets = {
        r.address + word - block.address
        for r in registers
        if (r.endpoint, r.function) == (block.endpoint, block.function)
        for word in range(r.words)
    }
    inside = sorted(offsets.intersection(range(block.length)))
    return itemgetter(*inside) if inside else len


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
        self._image = {(b.endpoint, b.function): [0] * (end - self._first) for b in self.blocks}
        # Most registers read the same from poll to poll, and decoding is most of a poll's work.
        self._known = {id(r): self._unread(r) for r in (*registers, *further)}
        steady = [r for r in (*registers, *further) if isinstance(r, Condition | Setting)]
        steady += [scale for _, scale in scaled]
        self._steady = {block: _picker(block, steady) for block in self.blocks + self.scale_blocks}
        self._steady_words: dict[RegisterBlock, object] = {}

    def _unread(self, register: Register) -> _Known:
        start = register.address - self._first
        image = self._image[register.endpoint, register.function]
        plain = isinstance(register, Measurand) and not companions(register)
        return _Known(
            register, image, slice(start, start + register.words), decoder(register), plain
        )

    @property
    def requests(self) -> int:
        return len(self.blocks) + 2 * len(self.scale_blocks)

    def store(self, block: RegisterBlock, words: list[int]) -> None:
        start = block.address - self._first
        self._image[block.endpoint, block.function][start : start + block.length] = words
        if (steady := self._steady[block](words)) != self._steady_words.get(block):
            self._steady_words[block] = steady
            self.derived.clear()

    def words(self, register: Register, address: int | None = None) -> list[int]:
        """Those of the register, or of one that is stored like it at another address."""
        start = (register.address if address is None else address) - self._first
        image = self._image[register.endpoint, register.function]
        return image[start : start + _FORMATS[register.type][1]]

    def raw(self, register: Register, address: int | None = None) -> float:
        if address is not None or not (known := self._known.get(id(register))):
            return decode(register, self.words(register, address))
        if (words := known.image[known.place]) != known.words:
            known.words, known.raw = words, known.decode(words)
        return known.raw

    def any_holds(self, conditions: Iterable[Condition]) -> bool:
        return any(holds(condition, self.raw(condition)) for condition in conditions)

    def factor(self, entry: Scaled) -> float:
        """What one count of the register is worth."""
        exponent = self.raw(entry.scale_register) if entry.scale_register else 0
        factor = entry.scale * power_of_ten(exponent)
        return -factor if entry.invert else factor

    def value(self, quantity: Measurand) -> float:
        if (known := self._known.get(key := id(quantity))) and known.plain:
            if (words := known.image[known.place]) != known.words:
                known.words, known.raw = words, known.decode(words)
            factor: float | None = self.derived.get(key)
            if factor is None:
                factor = self.derived[key] = self.factor(quantity)
            return known.raw * factor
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

"""Where a mapped device's registers lie, and what its status registers must hold."""

import itertools
from collections.abc import Iterator, Sequence, Set
from contextlib import suppress
from functools import reduce
from operator import or_

from sunspec2.device import get_model_def
from sunspec2.mdef import ModelDefinitionError

from bessd.config.register_map import Condition, Register, RegisterMap
from bessd.devices.modbus.registers import holds

BASE = 40000
_PUBLISHED_BELOW = 64000  # the rest are the vendors' own


def chain_for(map_: RegisterMap) -> tuple[RegisterMap, dict[int, int]]:
    """The map at absolute addresses, and the holding registers of a SunSpec chain around it."""
    if not map_.models:
        return map_, {}
    words, starts = [0x5375, 0x6E53], {}
    for model in sorted({1, *map_.models}):
        length = _length(map_, model)
        starts[model] = BASE + len(words)
        words += [model, length, *[0] * length]
    return map_.placed(starts), dict(enumerate([*words, 0xFFFF, 0], BASE))


def _length(map_: RegisterMap, model: int) -> int:
    for condition in map_.identity:
        if (condition.model, condition.address, condition.negate) == (model, 1, False):
            return (*condition.values, 0)[0]
    ends = [r.address + r.words for _, r in map_.registers() if r.model == model]
    if model < _PUBLISHED_BELOW:
        with suppress(ModelDefinitionError):
            ends.append(sum(point["size"] for point in get_model_def(model)["group"]["points"]))
    return max([2, *ends]) - 2


def span(register: Register) -> range:
    return range(register.address, register.address + register.words)


def patterns(
    conditions: Sequence[tuple[str, Condition]], true: Set[str], preferred: Sequence[Condition]
) -> Iterator[tuple[Condition, int]]:
    """For each register, a value with which the `true` flags hold and no other does.

    Of equally good values, it is the first that meets one of the `preferred` conditions.
    """

    def place(entry: tuple[str, Condition]) -> tuple[str, int, int]:
        return entry[1].endpoint, entry[1].function, entry[1].address

    named = [*(("", condition) for condition in preferred), *conditions]
    for _, group in itertools.groupby(sorted(named, key=place), place):
        entries = list(group)
        values = [value for _, c in entries for value in c.values]
        bits = sorted({1 << c.bits[0] for _, c in entries if c.bits})
        mixes = (reduce(or_, mix) for n in (1, 2, 3, 4) for mix in itertools.combinations(bits, n))
        wrong = {
            raw: sum(
                (0.5 if not flag else 1 if flag in true else 2)
                * (
                    any(holds(c, raw) for f, c in entries if f == flag)
                    != (not flag or flag in true)
                )
                for flag in {flag for flag, _ in entries}
            )
            for raw in (0, *values, *mixes, max(values, default=0) + 1)
        }
        yield entries[0][1], min(wrong, key=wrong.__getitem__)

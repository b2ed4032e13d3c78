"""A cycle's inputs as a row of numbers and a few other values, and back.

The layout follows the annotations of `CycleInputs`, so a field that is added there is logged.
"""

from collections.abc import Iterator, Mapping
from functools import cache
from operator import attrgetter
from types import NoneType, UnionType
from typing import Any, get_args, get_type_hints

from pydantic import TypeAdapter

from bessd.control.plant.inputs import CycleInputs
from bessd.control.snapshot import plain

_REQUIRED = object()


class InputLayout:
    """Of one named tuple. Its numbers come first, and then the readings that it holds."""

    def __init__(self, kind: Any, lengths: Mapping[str, int], path: str = "") -> None:
        self._kind = kind
        self._numbers = list(_numbers_in(kind))
        self._get = attrgetter(*(name for name, _ in self._numbers)) if self._numbers[1:] else None
        # By name, each with the value for a log that lacks it. 0 in the first means None.
        self.columns: dict[str, Any] = {f"{path}given": 0.0}
        self.columns |= {path + name: default for name, default in self._numbers}
        self._readings: dict[str, InputLayout] = {}
        self._lists: dict[str, list[InputLayout]] = {}
        self._others: list[tuple[str, str, Any]] = []
        for name, hint in _hints(kind).items():
            if name in lengths:
                item = _named_tuple(get_args(hint)[0])
                paths = [f"{path}{name}.{index}." for index in range(lengths[name])]
                self._lists[name] = [InputLayout(item, {}, each) for each in paths]
            elif isinstance(hint, UnionType) and (item := _named_tuple(hint)):
                self._readings[name] = InputLayout(item, {}, f"{path}{name}.")
            elif not _is_numbers(hint):
                self._others.append((name, path + name, kind._field_defaults.get(name, _REQUIRED)))
        for inner in (*self._readings.values(), *(x for own in self._lists.values() for x in own)):
            self.columns |= inner.columns

    @classmethod
    def of(cls, lengths: Mapping[str, int]) -> "InputLayout":
        return cls(CycleInputs, lengths)

    def split(self, value: Any, row: list[float], others: dict[str, Any]) -> None:
        """Add its numbers to the row. Any other value is added only if it is not the default."""
        if value is None:
            row += [0.0] * len(self.columns)
            return
        row.append(1.0)
        row += self._get(value) if self._get else [attrgetter(n)(value) for n, _ in self._numbers]
        for name, inner in self._readings.items():
            inner.split(getattr(value, name), row, others)
        for name, inners in self._lists.items():
            for inner, item in zip(inners, getattr(value, name), strict=True):
                inner.split(item, row, others)
        for name, key, default in self._others:
            if (own := getattr(value, name)) != default:
                others[key] = _without_defaults(own)

    def join(self, row: Iterator[float], others: Mapping[str, Any]) -> Any:
        if not next(row):
            for _ in range(len(self.columns) - 1):
                next(row)
            return None
        fields = _from_numbers(self._kind, row)
        for name, inner in self._readings.items():
            fields[name] = inner.join(row, others)
        for name, inners in self._lists.items():
            fields[name] = tuple([inner.join(row, others) for inner in inners])
        for name, key, _ in self._others:
            if key in others:
                fields[name] = _adapter(_hints(self._kind)[name]).validate_python(others[key])
        return self._kind(**fields)


def lengths_of(inputs: CycleInputs) -> dict[str, int]:
    """Of the tuples that hold one reading for each device."""
    return {"grid": len(inputs.grid), "units": len(inputs.units)}


@cache
def _hints(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {name: hints[name] for name in kind._fields}


@cache
def _adapter(hint: Any) -> TypeAdapter[Any]:
    return TypeAdapter(hint)


def _named_tuple(hint: Any) -> Any:
    """The class of `X` or of `X | None`, if that is a named tuple."""
    kinds = set(get_args(hint)) - {NoneType} if isinstance(hint, UnionType) else {hint}
    return kind if len(kinds) == 1 and hasattr(kind := kinds.pop(), "_fields") else None


@cache
def _is_numbers(hint: Any) -> bool:
    if hasattr(hint, "_fields"):
        return all(map(_is_numbers, _hints(hint).values()))
    return hint in (float, bool)


def _numbers_in(kind: Any, whole: Any = None) -> Iterator[tuple[str, Any]]:
    """The path of each number, and its default or None."""
    for name, hint in _hints(kind).items():
        default = kind._field_defaults.get(name) if whole is None else getattr(whole, name)
        if hint in (float, bool):
            yield name, default
        elif _is_numbers(hint):
            yield from ((f"{name}.{inner}", own) for inner, own in _numbers_in(hint, default))


def _from_numbers(kind: Any, row: Iterator[float]) -> dict[str, Any]:
    return {
        name: hint(next(row)) if hint in (float, bool) else hint(**_from_numbers(hint, row))
        for name, hint in _hints(kind).items()
        if _is_numbers(hint)
    }


def _without_defaults(value: Any) -> Any:
    """A keep-alive comes several times a second, and uses few of a command's fields."""
    if hasattr(value, "_fields"):
        given = [(name, getattr(value, name)) for name in value._fields]
        defaults = value._field_defaults
        return {n: _without_defaults(v) for n, v in given if v != defaults.get(n, _REQUIRED)}
    return [_without_defaults(item) for item in value] if type(value) is tuple else plain(value)

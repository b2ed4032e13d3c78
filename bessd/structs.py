"""The named tuple of the control cycle.

A cycle makes some thirty small values, and the compiler can do nothing for a `NamedTuple`. A
`Struct` is declared and used in the same way, but is a plain class, which becomes a C struct.
"""

from collections.abc import Iterator, Mapping
from types import FunctionType
from typing import Any, ClassVar, Self, dataclass_transform


def is_compiled() -> bool:
    """Whether this install has the compiled cycle, which is built whole or not at all."""
    return not isinstance(members_of, FunctionType)


def members_of(name: str, fields: Mapping[str, str]) -> list[str]:
    """The source of what differs from struct to struct, from each field's `type = default`.

    The compiler is given these same lines, so that a struct behaves alike with it and without.
    """
    parameters = ", ".join(f"{field}: {declared}" for field, declared in fields.items())
    stores = "; ".join(f"self.{field}: Final = {field}" for field in fields)
    values = "".join(f"self.{field}, " for field in fields)
    same = " and ".join(
        f"(self.{f} == other.{f} or self.{f} != self.{f} and other.{f} != other.{f})"
        if declared.startswith("float")
        else f"self.{f} == other.{f}"
        for f, declared in fields.items()
    )
    return [
        f"_fields: ClassVar[tuple[str, ...]] = {tuple(fields)}",
        f"def __init__(self, {parameters}) -> None: {stores}",
        f"def _values(self) -> tuple[Any, ...]: return {values}",
        f"def __eq__(self, other: object) -> bool: return ({same}) if isinstance(other, {name}) "
        "else self._values() == other",
    ]


@dataclass_transform(frozen_default=True)
class Struct:
    """It unpacks as a tuple does, and equals one. NaN, which is "not given", equals NaN."""

    _fields: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls) -> None:
        defaults, fields = dict(vars(cls)), {}
        for field, kind in cls.__annotations__.items():
            fields[field] = "float" if kind in (float, float | None) else "object"
            if field in defaults:
                fields[field] += f" = defaults[{field!r}]"
                delattr(cls, field)  # or it would slow down every reading of the field
        scope = {"defaults": defaults, cls.__name__: cls, "Any": Any, "ClassVar": ClassVar}
        members: dict[str, object] = {}
        exec("\n".join(members_of(cls.__name__, fields)), scope, members)
        for name in members.keys() - {"__annotations__"}:
            setattr(cls, name, members[name])

    def _values(self) -> tuple[Any, ...]:
        raise NotImplementedError

    def _asdict(self) -> dict[str, Any]:
        return dict(zip(self._fields, self._values(), strict=True))

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | changes)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._values())

    def __len__(self) -> int:
        return len(self._fields)

    def __getitem__(self, index: int | slice) -> Any:
        return self._values()[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        """Once it is compiled, numpy would not take it for a sequence."""
        import numpy  # here, since the build reads this module with no library installed

        return numpy.array(self._values(), dtype)

    def __hash__(self) -> int:
        return hash(tuple([value for value in self._values() if value == value]))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._values()

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value!r}" for name, value in self._asdict().items())
        return f"{type(self).__name__}({shown})"

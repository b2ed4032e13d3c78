"""What the lowered source calls. The wheel has it as bessd._runtime."""

import importlib
import math
import typing
from collections.abc import Iterator, Sized
from typing import Any, ClassVar, Final, TypeVar

if typing.TYPE_CHECKING:
    from mypy_extensions import mypyc_attr

KEPT: Final = object()  # a field that `_replace` was not given

S = TypeVar("S", bound=Sized)


def is_finite(value: float) -> bool:
    return not (math.isnan(value) or math.isinf(value))


def as_long(first: Sized, other: S) -> S:
    if len(first) != len(other):
        raise ValueError("the arguments of zip() differ in length")
    return other


@mypyc_attr(acyclic=True)
class CompiledTuple:
    """A cycle makes some thirty small values, and mypyc can do nothing for a real tuple's fields.

    So each `NamedTuple` is compiled to a C struct with this base, and behaves as the tuple would.
    """

    _fields: ClassVar[tuple[str, ...]]
    _field_defaults: ClassVar[dict[str, Any]]

    def _values(self) -> tuple[Any, ...]:
        raise NotImplementedError

    def _asdict(self) -> dict[str, Any]:
        return dict(zip(self._fields, self._values(), strict=True))

    def __iter__(self) -> Iterator[Any]:
        return iter(self._values())

    def __len__(self) -> int:
        return len(self._fields)

    def __getitem__(self, index: int | slice) -> Any:
        return self._values()[index]

    def __hash__(self) -> int:
        return hash(tuple([value for value in self._values() if value == value]))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._values()

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value!r}" for name, value in self._asdict().items())
        return f"{type(self).__name__}({shown})"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        """numpy would not take it for a sequence."""
        return importlib.import_module("numpy").array(self._values(), dtype)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        """pydantic validates a real named tuple of the same fields, which is then converted."""
        functional_form: Any = vars(typing)["NamedTuple"]
        real = functional_form(cls.__name__, list(typing.get_type_hints(source).items()))
        real._field_defaults = source._field_defaults
        real.__new__.__defaults__ = tuple(source._field_defaults.values())
        schemas = importlib.import_module("pydantic_core.core_schema")
        return schemas.no_info_after_validator_function(
            lambda values: source(*values), handler.generate_schema(real)
        )

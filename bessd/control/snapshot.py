"""What the controller remembers, as a document that JSON can hold.

Every component that remembers anything is `Stateful`, and declares that state as the annotated
attributes of its class. Any other attribute is a setting, or is worked out anew in each cycle.
"""

import math
from collections import deque
from collections.abc import Callable
from enum import Enum
from functools import cache
from typing import Annotated, Any, ClassVar, NamedTuple, TypeVar, get_origin, get_type_hints

from pydantic import TypeAdapter

Document = dict[str, Any]
T = TypeVar("T")

# Marks the state that also outlasts a restart. Ramps, filters and timers start afresh.
Retained = Annotated[T, "retained"]


class _Field(NamedTuple):
    key: str  # in the document
    attribute: str
    validate: Callable[[Any], Any]
    retained: bool
    has_components: bool


class Stateful:
    not_state: ClassVar[tuple[str, ...]] = ()  # annotated only to narrow their types

    def save(self, retained_only: bool = False) -> Document:
        return {
            field.key: plain(getattr(self, field.attribute), retained_only)
            for field in _fields_of(self)
            if field.retained or not retained_only
        }

    def load(self, saved: Document, retained_only: bool = False) -> list[str]:
        """Take every value that is valid, and return the places of those that are not.

        What the document leaves out stays as it is, so a release may add state.
        """
        invalid: list[str] = []
        for field in _fields_of(self):
            if field.key in saved and (field.retained or not retained_only):
                places = self._load_field(field, saved[field.key], retained_only)
                invalid += [f".{field.key}{place}" for place in places]
        return invalid

    def _load_field(self, field: _Field, saved: Any, retained_only: bool) -> list[str]:
        present = getattr(self, field.attribute)
        if not field.has_components:
            try:
                value = field.validate(saved)
            except ValueError:
                return [""]
            bounded = deque(value, present.maxlen) if isinstance(present, deque) else value
            setattr(self, field.attribute, bounded)
            return []
        if not isinstance(saved, dict):
            return [""]
        if isinstance(present, Stateful):
            return present.load(saved, retained_only)
        invalid: list[str] = []
        for name, component in present.items():
            own = saved.get(name, {})
            places = component.load(own, retained_only) if isinstance(own, dict) else [""]
            invalid += [f".{name}{place}" for place in places]
        return invalid


def _fields_of(component: Stateful) -> list[_Field]:
    kind: Any = type(component)
    return _declared(kind)


@cache
def _declared(kind: Any) -> list[_Field]:
    """A component counts as retained if anything in it is."""
    found = []
    for name, hint in get_type_hints(kind, include_extras=True).items():
        if get_origin(hint) is not ClassVar and name not in kind.not_state:
            inner = _component_type(hint)
            retained = "retained" in getattr(hint, "__metadata__", ()) or (
                inner is not None and any(field.retained for field in _declared(inner))
            )
            validate = _validator(hint).validate
            found.append(_Field(name.lstrip("_"), name, validate, retained, inner is not None))
    return found


@cache
def _component_type(hint: Any) -> Any:
    """Of an attribute that is a component, or a dict of components by name."""
    if get_origin(hint) is dict:
        hint = hint.__args__[1]
    kind = get_origin(hint) or hint
    return kind if isinstance(kind, type) and issubclass(kind, Stateful) else None


class _Validator:
    """It is built when it is first needed, since that is slow."""

    def __init__(self, hint: Any) -> None:
        self._hint = hint
        self._adapter: TypeAdapter[Any] | None = None

    def validate(self, saved: Any) -> Any:
        if self._adapter is None:
            self._adapter = TypeAdapter(self._hint)
        return self._adapter.validator.validate_python(saved)


@cache
def _validator(hint: Any) -> _Validator:
    return _Validator(hint)


def plain(value: Any, retained_only: bool = False) -> Any:
    if isinstance(value, float):  # JSON has no number for NaN and infinity
        return value if math.isfinite(value) else str(value)
    kind = type(value)
    if value is None or kind is bool or kind is int or kind is str:
        return value
    if kind is tuple and _all_finite(value):  # most of a snapshot, and it needs no copy
        return value
    if kind is tuple or kind is deque or kind is list:
        return [plain(item, retained_only) for item in value]
    if isinstance(value, Stateful):
        return value.save(retained_only)
    if isinstance(value, (int, str, Enum)):
        return str(value) if isinstance(value, Enum) else value
    if names := getattr(value, "_fields", None):
        return {name: plain(item, retained_only) for name, item in zip(names, value, strict=True)}
    if isinstance(value, dict):
        return {str(key): plain(item, retained_only) for key, item in value.items()}
    items = [plain(item, retained_only) for item in value]
    return sorted(items) if isinstance(value, (set, frozenset)) else items


def _all_finite(values: tuple[Any, ...]) -> bool:
    return all(isinstance(value, float) and math.isfinite(value) for value in values)

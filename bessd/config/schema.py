"""What all settings share, and the step from a YAML file to one validated value or one message."""

import difflib
import weakref
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple, Self, TypeVar, cast, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from bessd.config.yaml_tree import MAX_DEPTH, Node, read_tree
from bessd.errors import InputError


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {str(value).lower()}")
    return value


def _legible(name: str) -> str:
    if not name.isprintable() or name != name.strip():
        raise ValueError(f"should be one line with no space at either end, not {name!r}")
    return name


LARGEST = 1e12  # keeps squares and products of settings far from overflow
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST), BeforeValidator(_not_boolean)]
Positive = Annotated[float, Field(gt=0, le=LARGEST), BeforeValidator(_not_boolean)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST), BeforeValidator(_not_boolean)]
Percent = Annotated[float, Field(ge=0, le=100), BeforeValidator(_not_boolean)]
Integer = Annotated[int, BeforeValidator(_not_boolean)]
Name = Annotated[str, Field(min_length=1, max_length=100), AfterValidator(_legible)]

MOST_CHOICES = 30  # that a message lists

Place = tuple[str | int, ...]  # the keys and indices that lead to a value


class Settings(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )
    shorthand: ClassVar[tuple[str, ...]] = ()  # keys of the file that are expanded into others

    @classmethod
    def origin(cls, data: Any, place: Place) -> tuple[Place, str]:
        """Where in the file this value was written, and what a message should add about it."""
        return place, ""

    def assuming(self, **values: Any) -> Self:
        """A copy with values that the file did not give, and that `gives` still denies."""
        fields = {key: getattr(self, key) for key in type(self).model_fields}
        return cast(Self, type(self).model_construct(self.model_fields_set, **fields | values))

    def gives(self, key: str) -> bool:
        return key in self.model_fields_set

    def require_below(self, low: str, high: str, *, or_equal: bool = False) -> Self:
        least, most = getattr(self, low), getattr(self, high)
        if least > most or (least == most and not or_equal):
            rule = "may not exceed" if or_equal else "must be below"
            raise ValueError(f"{low} ({least:g}) {rule} {high} ({most:g})")
        return self


class SettingError(ValueError):
    """A validator's complaint about something below it, so that the message names that line."""

    def __init__(self, cause: str, *where: str | int) -> None:
        super().__init__(cause)
        self.where = where


S = TypeVar("S", bound=Settings)
# The files that the one being read has named so far.
_named: ContextVar[dict[tuple[Path, type], Any]] = ContextVar("named")


def load(path: Path, model: type[S]) -> S:
    """Read a YAML file as `model`. Paths inside it are relative to its folder.

    A file that it names many times, as its units may a register map, is read once.
    """
    token = _named.set(named := _named.get({}))
    try:
        if (path, model) not in named:
            named[path, model] = validated(read_tree(path), path, model)
        return cast(S, named[path, model])
    finally:
        _named.reset(token)


class SettingsSource(NamedTuple):
    data: Any  # as the file gives it
    maps: dict[str, Any]  # each register map that it names, by the device's role and that name


_sources: dict[int, SettingsSource] = {}


def source_of(settings: Settings) -> SettingsSource | None:
    """Of the very value that was read from a file. A copy has none, as it may have been changed."""
    return _sources.get(id(settings))


def validated(tree: Node, path: Path, model: type[S]) -> S:
    """The tree of the file at `path`, which may have been changed since, as `model`."""
    data, source = tree.plain(), SettingsSource(tree.plain(), {})
    try:
        settings = model.model_validate(data, context={"folder": path.parent, "maps": source.maps})
    except ValidationError as failure:
        line, key, cause = _first_error(failure, model, tree)
        where = f"{path}:{line}: {key}" if key else f"{path}:{line}"
        raise InputError(f"{where}: {cause}") from None
    _sources[id(settings)] = source
    weakref.finalize(settings, _sources.pop, id(settings))
    return settings


def from_mapping(data: Mapping[str, Any], model: type[S]) -> S:
    """The same for a value made in Python. Paths inside it are relative to the working folder."""
    try:
        return model.model_validate(dict(data), context={"folder": Path()})
    except ValidationError as failure:
        _, key, cause = _first_error(failure, model, _as_tree(dict(data)))
        raise InputError(f"{key}: {cause}" if key else cause) from None


def _as_tree(value: Any, depth: int = 0) -> Node:
    if isinstance(value, dict) and depth < MAX_DEPTH:
        return Node({key: _as_tree(each, depth + 1) for key, each in value.items()}, 0)
    if isinstance(value, list | tuple) and depth < MAX_DEPTH:
        return Node([_as_tree(each, depth + 1) for each in value], 0)
    return Node(value, 0)


def _first_error(failure: ValidationError, model: type[S], tree: Node) -> tuple[int, str, str]:
    """Its line, its key and its cause."""
    # A mistyped key is also a missing one, and the typo is the better clue.
    error = min(failure.errors(), key=lambda e: e["type"] != "extra_forbidden")
    place, may_be_absent = _place_of(error)
    place, remark = model.origin(tree.plain(), place)
    return *_follow(tree, place, may_be_absent), f"{_cause(model, error)}{remark}"


def _place_of(error: ErrorDetails) -> tuple[Place, bool]:
    """The value that an error is about, and whether the file may lack it."""
    steps = (*error["loc"], *getattr(error.get("ctx", {}).get("error"), "where", ()))
    if error["type"].startswith("union_tag"):
        steps += ("kind",)
    return steps, error["type"] == "missing" or len(steps) > len(error["loc"])


def _follow(tree: Node, place: Place, may_be_absent: bool) -> tuple[int, str]:
    """The line that leads furthest toward the value, and its key."""
    node, key = tree, ""
    for step in place:
        child = node.child(step)
        is_tag = (kind := node.child("kind")) is not None and kind.value == step
        if child is None and (is_tag or not may_be_absent):
            continue  # pydantic's name for a member of a union, not a key in the file
        key += f"[{step}]" if isinstance(step, int) else f".{step}"
        node = child or node
    return node.line, key.lstrip(".")


def _cause(model: type[Settings], error: ErrorDetails) -> str:
    found, context = error["input"], error.get("ctx", {})
    match error["type"]:
        case "extra_forbidden":
            key = str(error["loc"][-1])
            if key.isdigit() and found is None:
                return "unknown key; write decimals with a point, not a comma"
            return "unknown key" + hint(key, _keys_at(model, error["loc"][:-1]))
        case "missing" | "union_tag_not_found":
            return "required, but missing"
        case "union_tag_invalid":
            kinds = context["expected_tags"].replace("'", "").split(", ")
            return f"unknown kind {context['tag']!r}" + hint(context["tag"], kinds)
        case "value_error":
            return str(context["error"])
        case "model_type" | "model_attributes_type" | "dict_type":
            cause = "should be a set of 'key: value' entries"
        case "tuple_type" | "frozen_set_type":
            cause = "should be a list"
        case "literal_error" if isinstance(found, str) and found.isdigit():
            return f"should be {context['expected']}, with no quotes around it"
        case _:
            cause = error["msg"].removeprefix("Input ").removeprefix("String ")
            cause = cause.replace("Tuple", "the list")
            cause = cause.split(", unable to")[0].replace(" after validation", "")
    if isinstance(found, dict | list):
        return cause
    return f"{cause}, not {'empty' if found is None else repr(found)[:60]}"


def hint(word: str, valid: list[str]) -> str:
    nearest = difflib.get_close_matches(word.lower(), valid, n=1)
    listed = ", ".join(valid[:MOST_CHOICES]) + ("..." if len(valid) > MOST_CHOICES else "")
    return f"; did you mean {nearest[0]}?" if nearest else f"; choose from {listed}"


def _keys_at(model: type[Settings], steps: tuple[str | int, ...]) -> list[str]:
    models = [model]
    for step in steps:
        if isinstance(step, int):
            continue
        tagged = [m for m in models if step in _kinds(m)]
        if tagged or step in models[0].model_fields:  # or else it is the name of an entry
            models = tagged or list(_models_in(models[0].model_fields[step].annotation))
    return [
        *(field.alias or key for key, field in models[0].model_fields.items()),
        *models[0].shorthand,
    ]


def _kinds(model: type[Settings]) -> tuple[str, ...]:
    return get_args(model.model_fields["kind"].annotation) if "kind" in model.model_fields else ()


def _models_in(annotation: Any) -> Iterator[type[Settings]]:
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)

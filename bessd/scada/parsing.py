"""Turns JSON into a command's body, or says in a few words what is wrong with it."""

import json
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from bessd.errors import InputError
from bessd.gil import rest

MAX_KEYS = 16  # of one object; far more than any command has

B = TypeVar("B", bound=BaseModel)


def parse(kind: type[B], body: bytes) -> B:
    try:
        # As floats, since turning thousands of digits into an int takes quadratic time.
        data = json.loads(body.strip() or b"{}", object_pairs_hook=_object, parse_int=float)
    except RecursionError:
        raise InputError("the body is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"the body is not JSON: {error}") from None
    return validate(kind, data)


def validate(kind: type[B], data: Any) -> B:
    try:
        return kind.model_validate(data)
    except ValidationError as failure:
        # A mistyped key is also a missing one, and the typo is the better clue.
        errors = failure.errors(include_input=False)
        error = min(errors, key=lambda e: e["type"] != "extra_forbidden")
    where = "".join(f"[{s}]" if isinstance(s, int) else f".{s[:40]}" for s in error["loc"])
    cause = _CAUSES.get(error["type"]) or error["msg"].removeprefix("Input ")
    cause = (
        cause.removeprefix("List ").removeprefix("Value error, ").replace(" after validation", "")
    )
    raise InputError(f"{where[1:]}: {cause}" if where else cause)


_CAUSES = {
    "extra_forbidden": "unknown key",
    "missing": "required, but missing",
    "model_type": "a JSON object is needed",
}


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    rest()
    if len(pairs) > MAX_KEYS:
        raise InputError(f"an object has {len(pairs)} keys, more than any command takes")
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"the key {key[:40]!r} is given twice")
        found[key] = value
    return found

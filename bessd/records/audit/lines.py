"""One line of the audit trail, and the command that it holds."""

import json
import math
from datetime import UTC, datetime
from functools import cache
from typing import Any

from pydantic import TypeAdapter

from bessd.control.plant.commands import Command
from bessd.control.snapshot import plain

FORMAT = 1
ACCEPTED, REFUSED, DONE = "accepted", "refused", "done"
PARTY_CONNECTED, PARTY_LOST = "party_connected", "party_lost"
MAX_TEXT = 300  # characters of a text that a sender may have chosen

Line = dict[str, Any]

_NOT_DETAILS = ("party", "sender", "master", "at_s", "number")


def stamp(wall_s: float) -> str:
    """These sort as the times do."""
    return datetime.fromtimestamp(wall_s, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def seconds_of(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


def new_line(
    wall_s: float, party: str, sender: str, command: str, result: str, **facts: Any
) -> Line:
    """Every line begins with the same five keys. A fact that is None or empty is left out."""
    head = {"party": party, "sender": sender, "command": command, "result": result}
    given = {key: fact for key, fact in facts.items() if fact is not None and fact != ""}
    texts = {key: text[:MAX_TEXT] for key, text in (head | given).items() if type(text) is str}
    return {"time": stamp(wall_s), **head, **given, **texts, "version": FORMAT}


def encoded(line: Line) -> bytes:
    """Only ASCII, so that no character of a sender's can end the line or drive a terminal."""
    whole = {k: _details(v) if isinstance(v, Command) else plain(v) for k, v in line.items()}
    return json.dumps(whole, separators=(",", ":")).encode() + b"\n"


def command_of(line: Line) -> Command:
    """As the controller took it. Raises `ValueError` if the line holds no valid command."""
    details = line.get("details")
    if not isinstance(details, dict):
        raise ValueError("the line has no details")
    fields = details | {"party": line["party"], "sender": line["sender"]}
    fields["master"] = line.get("protocol")
    if isinstance(schedules := details.get("schedules"), dict):
        fields["schedules"] = list(schedules.items())
    known = {key: value for key, value in fields.items() if key in Command._fields}
    return _validator().validate_python(known)


def single_value(command: Command) -> float | None:
    """The value of an order of one step. Of several quantities, the first that has one."""
    values = [steps[0][1] for _, steps in command.schedules if len(steps) == 1]
    return next((value for value in values if value is not None and math.isfinite(value)), None)


def _details(command: Command) -> Any:
    defaults = Command._field_defaults
    fields = {
        key: value
        for key, value in zip(Command._fields, command, strict=True)
        if key not in _NOT_DETAILS and (key not in defaults or value != defaults[key])
    }
    return plain(fields | ({"schedules": dict(command.schedules)} if command.schedules else {}))


@cache
def _validator() -> TypeAdapter[Command]:
    return TypeAdapter(Command)

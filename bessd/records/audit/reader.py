"""Reads an audit trail, which may be years long, damaged, or still being written."""

import gzip
import json
import math
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bessd.config.parties import SCADA_MASTERS
from bessd.control.plant.commands import Action, Command
from bessd.errors import InputError
from bessd.records.audit.files import FILE_NAME, TIME_OF_LINE, parts, short_stamp
from bessd.records.audit.lines import (
    ACCEPTED,
    FORMAT,
    PARTY_CONNECTED,
    PARTY_LOST,
    Line,
    command_of,
    seconds_of,
    stamp,
)
from bessd.records.audit.summaries import LONGEST_SUMMARY_S
from bessd.text import encoding_of, printable

LAST_S = 253_370_764_800.0  # the year 9999
CONNECTED_S = 1e9
LONGEST_LINE_BYTES = 2_000_000
MAX_REPEATS = 10_000  # that one summary is expanded to

_FACTS = ("role", "quantity", "value", "changed")
_KEYS = ("time", "party", "sender", "command", "result")


def read_trail(path: Path, start_s: float = -math.inf, end_s: float = math.inf) -> Iterator[Line]:
    """The lines about this span of time, as they were written. Damaged lines are left out.

    `path` is a state directory, or one file of a trail.
    """
    # A summary is written after the commands that it counts.
    first, last = (
        stamp(min(max(s, 0.0), LAST_S)) for s in (start_s, end_s + 2 * LONGEST_SUMMARY_S)
    )
    files = [path]
    if path.is_dir():
        low, high = short_stamp(first), short_stamp(last)
        files = [part.path for part in parts(path) if part.last >= low and part.first <= high]
        files += [path / FILE_NAME] if (path / FILE_NAME).exists() else []
    for file in files:
        for text in _texts(file):
            found = TIME_OF_LINE.match(text)
            if (not found or first <= found[1].decode() <= last) and (line := _parsed(text, file)):
                since_s, until_s = span_of(line)
                if since_s <= end_s and until_s >= start_s:
                    yield line


def span_of(line: Line) -> tuple[float, float]:
    """When the first and the last of its commands came, since the epoch."""
    summary = line.get("summary", {})
    since, until = summary.get("first", line["time"]), summary.get("last", line["time"])
    return seconds_of(since), seconds_of(until)


def trail_commands(
    path: Path, start_s: float = -math.inf, end_s: float = math.inf
) -> list[tuple[float, Command]]:
    """The accepted commands, each with its time since the epoch, the earliest first.

    Keep-alives are added, by which a SCADA party stays connected until the trail has it lost.
    """
    timed: list[tuple[float, Command]] = []
    lines, lost = 0, set[str]()
    for line in read_trail(path, start_s, end_s):
        lines += 1
        try:
            timed += () if line.get("dry_run") else _replayed(line, lost)
        except (ValueError, TypeError, KeyError):
            raise InputError(f"{path}: the line of {line['time']} is not valid") from None
    if not lines and not next(read_trail(path), None):
        raise InputError(f"{path}: holds no audit trail; give {FILE_NAME} or its folder")
    return sorted((pair for pair in timed if start_s <= pair[0] <= end_s), key=lambda p: p[0])


def describe(line: Line) -> str:
    """In one line of text, without its time."""
    details, summary = line.get("details", {}), line.get("summary", {})
    orders = [_order_text(*order) for order in details.get("schedules", {}).items()]
    text = line["command"] + (f" of {details['unit']}" if "unit" in details else "")
    facts = [f"{key} {_words(line[key])}" for key in _FACTS if key in line]
    facts += [f"of {details['target']}"] if "target" in details else []
    facts += [f"{len(details['awards'])} blocks"] if "awards" in details else []
    if shown := ", ".join(orders + facts):
        text = shown if shown.startswith(f"{text} ") and len(orders) == 1 else f"{text}: {shown}"
    if who := " at ".join(dict.fromkeys(filter(None, (line["party"], line["sender"])))):
        text += f", from {who}"
    text += f"; {line['result']}" + (f": {line['cause']}" if "cause" in line else "")
    if summary.get("count", 1) > 1:
        text += f" (the last of {summary['count']} since {summary['first']})"
    return printable(text)


def _order_text(quantity: str, steps: list[list[float | str | None]]) -> str:
    if len(steps) != 1:
        return f"{quantity} in {len(steps)} steps" if steps else f"{quantity} ended"
    duration_s, value = steps[0]
    lasting = "" if duration_s == "inf" else f" for {_words(duration_s)} s"
    return f"{quantity} {_words(value)}{lasting}"


def _words(value: object) -> str:
    if isinstance(value, list):
        return " ".join(map(str, value)) or "nothing"
    return f"{value:.7g}" if isinstance(value, float) else "none" if value is None else str(value)


def _replayed(line: Line, lost: set[str]) -> Iterator[tuple[float, Command]]:
    since_s, until_s = span_of(line)
    party, accepted = line["party"], line["result"] == ACCEPTED
    # A party with a name is connected by any protocol alike.
    master = "modbus" if party.startswith("modbus:") else "iec104"
    alive = Command(Action.KEEP_ALIVE, master, line["sender"], party=party)
    if line["command"] == PARTY_LOST and party not in lost:  # each start tells of it again
        lost.add(party)
        yield until_s - float(line["after_s"]), alive
    elif line["command"] == PARTY_CONNECTED or (accepted and line["protocol"] in SCADA_MASTERS):
        lost.discard(party)
        yield since_s, alive._replace(for_s=CONNECTED_S)
    if accepted:
        yield from _expanded(line)


def _expanded(line: Line) -> Iterator[tuple[float, Command]]:
    """The commands of a summary are spread evenly. Before the last, they have the mean value."""
    last, summary = command_of(line), line.get("summary", {})
    since_s, until_s = span_of(line)
    earlier, count = last, min(summary.get("count", 1), MAX_REPEATS)
    ordered = [(quantity, steps) for quantity, steps in last.schedules if steps]
    if "mean" in summary and len(ordered) == 1 and len(ordered[0][1]) == 1:
        quantity, ((duration_s, _),) = ordered[0]
        earlier = last._replace(schedules=((quantity, ((duration_s, float(summary["mean"])),)),))
    for number in range(count - 1):
        yield since_s + (until_s - since_s) * number / (count - 1), earlier
    yield until_s, last


def _texts(path: Path) -> Iterator[bytes]:
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            encoding = encoding_of(file.read(4096))
            file.seek(0)
            if encoding.startswith(("utf-16", "utf-32")):  # a copy made by Windows PowerShell
                yield from file.read().decode(encoding, "replace").encode().splitlines()
            while text := file.readline(LONGEST_LINE_BYTES):
                yield text
    except (EOFError, zlib.error, gzip.BadGzipFile):
        return
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _parsed(text: bytes, path: Path) -> Line | None:
    with suppress(ValueError, RecursionError, TypeError, AttributeError):
        line: Line = json.loads(text)
        if line.get("version", FORMAT) > FORMAT:
            raise InputError(f"{path}: a later release of bessd wrote this audit trail")
        whole = all(isinstance(line.get(key), str) for key in _KEYS) and span_of(line)
        if whole and isinstance(line.get("details", {}).get("schedules", {}), dict):
            return line
    return None

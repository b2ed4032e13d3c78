"""Which commands get a line of their own, and which are counted in a summary.

Each party has an allowance of bytes for each kind of command, and one for its refusals on each
protocol. So a flood uses up only its own allowance.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from bessd.control.plant.commands import Command, Quantity
from bessd.records.audit.lines import REFUSED, Line, single_value, stamp

DAY_S = 86400.0
COMMAND_BYTES = 10_000_000, 10_000_000  # at once, and then each day
REFUSAL_BYTES = 30_000, 200_000
SAME_REFUSALS = 10  # in a row, that each get a line
LINE_BYTES, STEP_BYTES, ROW_BYTES = 270, 20, 100
# While the commands keep coming, each summary covers twice as long as the one before.
FIRST_SUMMARY_S, LONGEST_SUMMARY_S = 10.0, 900.0
MAX_STREAMS = 500  # any address may be a party. Those past this count share their allowances
MAX_CAUSES = 10  # that a summary of refusals lists

REPEATS, AFRR, FLOOD = "repeats", "afrr", "flood"


def size_bytes(line: Line) -> int:
    """Near enough, and known without encoding the line."""
    command: Command | None = line.get("details")
    steps = sum(len(steps) for _, steps in command.schedules) if command else 0
    rows = len(getattr(command, "awards", ())) + len(line.get("summary", {}).get("causes", ()))
    return LINE_BYTES + STEP_BYTES * steps + ROW_BYTES * rows


class AuditEntry(NamedTuple):
    line: Line
    changes: bool = True  # False if the controller already had these values from this party

    @property
    def command(self) -> Command | None:
        return self.line.get("details")


@dataclass
class _Summary:
    kind: str
    first: str
    last: Line
    count: int = 0
    values: int = 0
    total: float = 0.0
    least: float = math.inf
    most: float = -math.inf
    causes: Counter[tuple[str, str]] = field(default_factory=Counter)

    def add(self, entry: AuditEntry) -> None:
        self.count, self.last = self.count + 1, entry.line
        if entry.line["result"] == REFUSED:
            cause = entry.line["sender"], entry.line.get("cause", "")
            if cause in self.causes or len(self.causes) < MAX_CAUSES:
                self.causes[cause] += 1
        elif entry.command and (value := single_value(entry.command)) is not None:
            self.values, self.total = self.values + 1, self.total + value
            self.least, self.most = min(self.least, value), max(self.most, value)

    def line(self, wall_s: float) -> Line:
        """The last command whole, and what the others came to."""
        summary: Line = {"of": self.kind, "count": self.count}
        summary |= {"first": self.first, "last": self.last["time"]}
        if self.least < self.most:
            summary |= {"min": self.least, "mean": self.total / self.values, "max": self.most}
        if self.causes:
            counted = self.causes.most_common()
            summary["causes"] = [{"sender": s, "cause": c, "count": n} for (s, c), n in counted]
        line = self.last | {"time": stamp(wall_s), "summary": summary}
        if self.causes:
            line.pop("details", None)  # a refused schedule may be larger than the whole allowance
        return line


class _Stream:
    """The commands that share an allowance."""

    def __init__(self, most_bytes: int, bytes_per_day: int, now_s: float) -> None:
        self._most_bytes, self._per_day = most_bytes, bytes_per_day
        self._left_bytes, self._seen_s, self._alike = float(most_bytes), now_s, 0
        self._window_s, self.due_s = FIRST_SUMMARY_S, -math.inf
        self._previous: AuditEntry | None = None
        self._summary: _Summary | None = None

    def add(self, entry: AuditEntry, now_s: float, wall_s: float) -> list[Line]:
        earned_bytes = (now_s - self._seen_s) * self._per_day / DAY_S
        self._left_bytes = min(self._left_bytes + earned_bytes, self._most_bytes)
        kind = self._summarised_as(entry, now_s - self._seen_s)
        self._previous, self._seen_s = entry, now_s
        if kind is None:
            self._left_bytes -= size_bytes(entry.line)
            lines = [*self.close(wall_s), entry.line]
            self._window_s = FIRST_SUMMARY_S
            return lines
        if not self._summary:
            self._summary = _Summary(kind, entry.line["time"], entry.line)
            self.due_s = now_s + self._window_s
        if kind == FLOOD:
            self._summary.kind = kind
        self._summary.add(entry)
        return []

    def close(self, wall_s: float) -> list[Line]:
        summary, self._summary = self._summary, None
        if not summary:
            return []
        self._window_s = min(2 * self._window_s, LONGEST_SUMMARY_S)
        line = summary.line(wall_s)
        self._left_bytes = max(self._left_bytes - size_bytes(line), -self._most_bytes)
        return [line]

    def is_idle(self, now_s: float) -> bool:
        return now_s - self._seen_s > DAY_S and not self._summary

    def _summarised_as(self, entry: AuditEntry, quiet_s: float) -> str | None:
        flooding = self._summary and self._summary.kind == FLOOD  # it lasts until that is due
        if flooding or self._left_bytes < LINE_BYTES:
            return FLOOD
        if self._previous and entry.line["result"] == REFUSED:
            before = self._previous.line
            alike = all(entry.line.get(k) == before.get(k) for k in ("sender", "command", "cause"))
            self._alike = self._alike + 1 if alike and quiet_s < LONGEST_SUMMARY_S else 0
            return REPEATS if self._alike >= SAME_REFUSALS else None
        new, old = entry.command, self._previous and self._previous.command
        if not (new and old and new.schedules):
            return None
        if _afrr_hold_s(new) and new.sender == old.sender:  # one after a gap has its own line
            return AFRR if quiet_s < _afrr_hold_s(old) else None
        same = not entry.changes and new._replace(at_s=old.at_s, number=old.number) == old
        return REPEATS if same and quiet_s < LONGEST_SUMMARY_S else None


def _afrr_hold_s(command: Command) -> float:
    steps = dict(command.schedules).get(Quantity.AFRR)
    return steps[0][0] if steps else 0.0


class Summariser:
    def __init__(self) -> None:
        self._streams: dict[tuple[str, ...], _Stream] = {}

    def add(self, entry: AuditEntry, now_s: float, wall_s: float) -> list[Line]:
        """The lines to write now."""
        line = entry.line
        refused = line["result"] == REFUSED
        kind = line["result"], line.get("protocol", "") if refused else line["command"]
        key: tuple[str, ...] = (line["party"], *kind)
        if key not in self._streams and len(self._streams) >= MAX_STREAMS:
            key = kind
        if key not in self._streams:
            allowance = REFUSAL_BYTES if refused else COMMAND_BYTES
            self._streams[key] = _Stream(*allowance, now_s)
        return self._streams[key].add(entry, now_s, wall_s)

    def due(self, now_s: float, wall_s: float) -> list[Line]:
        """The summaries whose time has come. At infinity, all of them."""
        streams = self._streams
        lines = [x for each in streams.values() if each.due_s <= now_s for x in each.close(wall_s)]
        self._streams = {key: each for key, each in streams.items() if not each.is_idle(now_s)}
        return lines

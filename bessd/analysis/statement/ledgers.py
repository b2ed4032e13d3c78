"""The lines of one ledger or of several, a day at a time."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec

from bessd.analysis.reader.hints import Notify
from bessd.analysis.stored import files_in, lines_of
from bessd.errors import InputError
from bessd.records.files import begins_s
from bessd.records.ledger_format import FORMAT, LEDGER, AwardsLine, StretchLine, TermsLine

DAY_S = 86400

SaleLine = TermsLine | AwardsLine

_STRETCH = b'{"line":"stretch"'
_decode = msgspec.json.Decoder(TermsLine | AwardsLine | StretchLine).decode


class _Versioned(msgspec.Struct):
    format: int = FORMAT


class Ledgers:
    """The files that bear on a period. Only one day's lines are in memory at a time."""

    def __init__(
        self, folders: Sequence[Path], start_s: float, end_s: float, notify: Notify
    ) -> None:
        self._folders, self._notify = folders, notify
        self._days = defaultdict[float, list[tuple[Path, Path]]](list)
        self.first_s = math.inf  # of any ledger, even outside the period
        for folder in folders:
            paths = files_in(folder / LEDGER, ".jsonl")
            days_s = [begins_s(path) // DAY_S * DAY_S for path in paths]
            self.first_s = min([self.first_s, *map(begins_s, paths[:1])])
            # The last day before the period tells what was sold, even if bessd has not run since.
            from_s = max([day_s for day_s in days_s if day_s + DAY_S <= start_s], default=0.0)
            for day_s, path in zip(days_s, paths, strict=True):
                if from_s <= day_s < end_s + DAY_S:  # an award may come after its start
                    self._days[day_s].append((folder, path))
        self.sites = defaultdict[Path, set[str]](set)
        self.last_s = -math.inf  # the end of the last stretch, once `sales` has run

    def sales(self) -> Iterator[SaleLine]:
        """What was sold, in order."""
        for _, files in sorted(self._days.items()):
            found: list[SaleLine] = []
            for folder, path in files:
                stretches: list[bytes] = []
                for text in lines_of(path, lambda _: None):
                    if text.startswith(_STRETCH):
                        stretches = [*stretches[-1:], text]  # the last may be damaged
                    elif isinstance(line := _parsed(text, path), SaleLine):
                        found.append(line)
                        if isinstance(line, TermsLine):
                            self.sites[folder].add(line.site)
                for text in stretches:
                    if isinstance(line := _parsed(text, path), StretchLine):
                        self.last_s = max(self.last_s, line.end_s)
            yield from sorted(found, key=lambda line: line.time_s)

    def stretches(self) -> Iterator[list[StretchLine]]:
        """Those of each day, in any order."""
        for _, files in sorted(self._days.items()):
            found: list[StretchLine] = []
            for _, path in files:
                lines = [_parsed(text, path) for text in lines_of(path, self._notify)]
                found += [line for line in lines if isinstance(line, StretchLine)]
                if damaged := sum(line is None for line in lines):
                    self._notify(f"{path}: left out {damaged} damaged line(s)")
            yield found


def _parsed(text: bytes, path: Path) -> SaleLine | StretchLine | None:
    try:
        is_stretch = text.startswith(_STRETCH)
        if not is_stretch and msgspec.json.decode(text, type=_Versioned).format != FORMAT:
            raise InputError(f"{path}: a later release of bessd wrote this ledger")
        line: SaleLine | StretchLine = _decode(text)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None
    return line

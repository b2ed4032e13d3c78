"""The lines of the audit trail that a report shows."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bessd.analysis.report.tables import Clock, TextTable
from bessd.records.audit.lines import REFUSED
from bessd.records.audit.reader import describe, read_trail, span_of
from bessd.records.audit.summaries import AFRR, REPEATS

MOST_COMMANDS = 200
BEFORE_S = 2.0  # the first row follows the start, or the command that a period was chosen for


class ReportedCommand(NamedTuple):
    time_s: float
    text: str
    refused: bool


class ReportedCommands(NamedTuple):
    shown: Sequence[ReportedCommand] = ()  # in order
    more: int = 0

    def table(self, clock: Clock) -> TextTable:
        rows = [[str(n), clock.show(c.time_s), c.text] for n, c in enumerate(self.shown, 1)]
        if self.more:
            rows.append(["", "", f"and {self.more:,} more; choose a period with --start and --end"])
        return TextTable(["", "Time", "Command"], rows, 3)


def commands_between(paths: Sequence[Path], start_s: float, end_s: float) -> ReportedCommands:
    """From the trails beside these records. Repeated values are left out."""
    found, more = [], 0
    for folder in dict.fromkeys(path if path.is_dir() else path.parent for path in paths):
        count = 0
        for line in read_trail(folder, start_s - BEFORE_S, end_s):
            if line.get("summary", {}).get("of") not in (REPEATS, AFRR):
                if (count := count + 1) > MOST_COMMANDS:
                    more += 1
                else:
                    found.append(
                        ReportedCommand(span_of(line)[1], describe(line), line["result"] == REFUSED)
                    )
    return ReportedCommands(sorted(found, key=lambda command: command.time_s), more)

"""A summary as tables of text, for a terminal or a page."""

import math
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from bessd.analysis.report.rows import CLOCK_STEP, GAP, RESTART
from bessd.analysis.report.summary import EnergyByLimit, Summary
from bessd.analysis.times import TimeZone
from bessd.control.faults import Fault
from bessd.monitoring.status.causes import MEANINGS
from bessd.text import printable

MAX_ROWS = 50  # more names than bessd has: only a damaged file reaches it

_FAULT_MEANINGS = {str(fault): fault.meaning for fault in Fault}
_INTERRUPTIONS = {CLOCK_STEP: "the clock stepped", GAP: "a gap", RESTART: "a restart"}


class TextTable(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1  # set to the left; the rest are numbers

    def __str__(self) -> str:
        lines = [list(map(printable, row)) for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        sides = ["<" if index < self.text_columns else ">" for index in range(len(widths))]
        return "\n".join(
            "  ".join(map("{:{}{}}".format, line, sides, widths)).rstrip() for line in lines
        )


class Clock(NamedTuple):
    """How to write a time that is in seconds since the epoch."""

    name: str = "UTC"
    offset_s: float = 0.0
    dated: bool = True  # if not, the epoch is the start of the run

    @classmethod
    def at(cls, zone: TimeZone, time_s: float) -> "Clock":
        """It keeps the offset of that moment, so that its axis never jumps."""
        local = zone.local(time_s)
        return cls(local.tzname() or "", (local.utcoffset() or timedelta()).total_seconds())

    def show(self, time_s: float, form: str = "%Y-%m-%d %H:%M:%S") -> str:
        if not self.dated:
            return f"{round(time_s, 1):.10g} s"
        return datetime.fromtimestamp(time_s + self.offset_s, UTC).strftime(form)


def duration(seconds: float) -> str:
    if round(seconds, 1) < 120:
        return f"{seconds:.1f} s"
    minutes, rest_s = divmod(round(seconds), 60)
    return f"{minutes} min {rest_s} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def span(summary: Summary, column: str, decimals: int, unit: str) -> str:
    low, high = summary.lowest[column], summary.highest[column]
    return "unknown" if math.isnan(low) else f"{low:.{decimals}f} to {high:.{decimals}f} {unit}"


def energy(summary: Summary) -> TextTable:
    def cells(by_limit: EnergyByLimit) -> list[str]:
        total = by_limit.total
        active = total.requested_kwh, total.delivered_kwh, total.tde_kwh, total.tce_kwh
        amounts = *active, by_limit.tse_kwh, total.requested_kvarh, total.delivered_kvarh
        return [f"{amount:.2f}" for amount in amounts]

    labels = [
        "Requested, kWh",
        "Delivered, kWh",
        "Discharged (TDE), kWh",
        "Charged (TCE), kWh",
        "Sustained at a limit (TSE), kWh",
        "Requested, kvarh",
        "Delivered, kvarh",
    ]
    energy = sorted(summary.energy.items())
    header = ["Energy", *("Dry run, not sent" if dry_run else "Total" for dry_run, _ in energy)]
    columns = [cells(by_limit) for _, by_limit in energy]
    return TextTable(header, [list(row) for row in zip(labels, *columns, strict=True)])


def meter(summary: Summary) -> TextTable:
    totals = summary.meter
    figures = {
        "Metered for": duration(totals.seconds),
        "Exported, kWh": f"{totals.exported_kwh:.2f}",
        "Imported, kWh": f"{totals.imported_kwh:.2f}",
        "Range of P": span(summary, "p_meter_kw", 0, "kW"),
    }
    if (error_kw := totals.error_kw.value) is not None:
        figures["Reading minus request while regulating (RMS), kW"] = f"{error_kw:.1f}"
    if totals.limited:
        figures["Beyond a limit, in all"] = duration(totals.beyond.seconds)
        figures["Beyond a limit, at the longest"] = duration(totals.beyond.longest_s)
    return TextTable(
        ["By the meter's readings", ""], list(map(list, figures.items())) if totals.seconds else []
    )


def limits(summary: Summary) -> TextTable:
    rows = [
        [
            name + " (dry run)" * dry_run,
            MEANINGS.get(name, ""),
            duration(totals.seconds),
            f"{totals.delivered_kwh:.2f}",
            f"{totals.shortfall_kwh:.2f}",
            f"{totals.shortfall_kvarh:.2f}",
        ]
        for dry_run, by_limit in sorted(summary.energy.items())
        for name, totals in by_limit.limits.items()
    ]
    header = ["Limit", "", "Time", "TSE, kWh", "Short, kWh", "Short, kvarh"]
    return TextTable(header, rows[:MAX_ROWS], 2)


def faults(summary: Summary, clock: Clock, explained: bool = False) -> TextTable:
    rows = [
        [
            name,
            *[_FAULT_MEANINGS.get(name, "")] * explained,
            clock.show(episodes.first_s),
            str(episodes.count),
            duration(episodes.seconds),
        ]
        for name, episodes in sorted(summary.faults.items(), key=lambda f: (f[1].first_s, f[0]))
    ]
    header = ["Fault", *[""] * explained, "First", "Times", "In all"]
    return TextTable(header, rows[:MAX_ROWS], 2 + explained)


def states(summary: Summary) -> TextTable:
    rows = [
        [name, duration(seconds), f"{100 * seconds / summary.seconds:.2f} %"]
        for name, seconds in sorted(summary.state_s.items(), key=lambda item: -item[1])
    ]
    return TextTable(["Controller's state", "Time", "Share of the run"], rows[:MAX_ROWS])


def interruptions(summary: Summary, clock: Clock) -> TextTable:
    rows = [
        [_INTERRUPTIONS[kind], clock.show(from_s), clock.show(to_s)]
        for kind, from_s, to_s in summary.interruptions
    ]
    if more := summary.interruption_count - len(rows):
        rows.append([f"and {more} more", "", ""])
    return TextTable(["Interruption", "Last row before", "First row after"], rows, 3)


def as_text(summary: Summary, clock: Clock) -> str:
    grids = [energy(summary), meter(summary), limits(summary)]
    grids += [faults(summary, clock), interruptions(summary, clock)]
    return "\n\n".join(str(grid) for grid in grids if grid.rows)

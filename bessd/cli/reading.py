"""The options that every command which reads a recording shares."""

from typing import Annotated, Any

import typer

from bessd.cli.groups import option_group, panel_option

PANEL = "Reading the file"


def column_option(flag: str) -> Any:
    return panel_option(PANEL, "COLUMN", "Its name or number.", flag)


def file_options(flag: str, panel: str | None = None) -> Any:
    """How to read a file of power, whatever the options for a recording say."""
    text = (
        "How to read that file: time-column, time-unit, time-marks, date-order, timezone, "
        "sample-period, unit or positive. May be repeated."
    )
    return typer.Option(flag, metavar="NAME=VALUE", help=text, rich_help_panel=panel)


def _option(kind: type, flag: str, metavar: str, text: str) -> Any:
    return Annotated[kind | None, panel_option(PANEL, metavar, text, flag)]


# The fields of Hints that a recording takes.
_OPTIONS = {
    "time_column": _option(
        str, "--time-column", "COLUMN", "Its name or number; DATE+TIME if they are apart."
    ),
    "frequency_column": Annotated[str | None, column_option("--frequency-column")],
    "voltage_column": _option(
        str, "--voltage-column", "COLUMN", "Its name or number; none leaves the voltage out."
    ),
    "date_order": _option(
        str, "--date-order", "ORDER", "day-first or month-first, for dates like 01/02/2025."
    ),
    "time_unit": _option(
        str, "--time-unit", "UNIT", "ns, us, ms, s, min, h or d, for a time that is a number."
    ),
    "time_marks": _option(
        str, "--time-marks", "start|end", "Which end of its interval a row's time is."
    ),
    "timezone": _option(
        str, "--timezone", "ZONE", "Like Europe/Zurich or UTC, for times with no offset."
    ),
    "frequency_unit": _option(
        str, "--frequency-unit", "UNIT", "hz, mhz, pu or pct; or a deviation, as in deviation-mhz."
    ),
    "voltage_nominal_v": _option(
        float, "--voltage-nominal", "VOLTS", "The level at which the voltage was measured."
    ),
    "sample_period_s": _option(
        float, "--sample-period", "SECONDS", "For rows that have no time, or share one."
    ),
    "max_gap_s": _option(
        float, "--max-gap", "SECONDS", "The longest step between rows to interpolate across."
    ),
}


def _hints(**given: Any) -> object:
    from bessd.analysis.reader import Hints  # the analysis code loads only when a command runs

    return Hints(**given)


# A command's module may import Hints under TYPE_CHECKING, and write `hints: "Hints"`.
with_hints = option_group("hints", _OPTIONS, _hints)
_OF_TIME = {key: kind for key, kind in _OPTIONS.items() if not key.startswith(("freq", "volt"))}
with_time_hints = option_group("hints", _OF_TIME, _hints)

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from bessd.cli.app import SitePath, load_site, notify
from bessd.cli.one_unit import UnitName, with_only
from bessd.cli.reading import PANEL, column_option, with_hints, with_time_hints
from bessd.errors import InputError

if TYPE_CHECKING:
    from bessd.analysis.fit.snippet import Snippet
    from bessd.analysis.reader import Hints

app = typer.Typer(
    name="fit", help="Fit parts of a site file to measurements.", no_args_is_help=True
)

Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it: .png, .svg or .pdf.")]


@app.command()
@with_time_hints
def battery(
    hints: "Hints",
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="LOG...", help="Time, current and voltage: CSV, or records."),
    ] = None,
    site_path: Annotated[
        Path | None, typer.Option("--config", "-c", metavar="SITE", help="The site file.")
    ] = None,
    unit: UnitName = None,
    schedule: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the test's power steps instead.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the schedule's steps.")] = 0,
    start_soc: Annotated[
        float | None,
        typer.Option(metavar="PCT", help="Where the schedule starts (50), or the count of SoC."),
    ] = None,
    capacity_ah: Annotated[
        float | None, typer.Option(metavar="AH", help="To count SoC by; else the site's.")
    ] = None,
    soc_step: Annotated[float, typer.Option(metavar="PCT", help="Between the model's rows.")] = 5,
    plot: Plot = None,
    positive: Annotated[
        Literal["discharge", "charge"] | None,
        typer.Option(help="What a positive current does.", rich_help_panel=PANEL),
    ] = None,
    i_column: Annotated[str | None, column_option("--current-column")] = None,
    v_column: Annotated[str | None, column_option("--voltage-column")] = None,
    soc_column: Annotated[str | None, column_option("--soc-column")] = None,
) -> None:
    """Fit E, Rs and three RC branches by SoC to a log, or write the test for that log."""
    _check_range("--start-soc", start_soc, 0, 100)
    _check_range("--capacity-ah", capacity_ah, 1e-3, 1e7)
    _check_range("--soc-step", soc_step, 2, 100)
    if bool(files) == bool(schedule):
        raise InputError("give either a log to fit, or --schedule FILE to write the test for one")
    if unit is not None and not site_path:
        raise InputError("--unit needs the site file: give -c SITE")
    settings = with_only(load_site(site_path), unit).units[0].battery if site_path else None
    if settings and not settings.has_dc_side:
        raise InputError("this unit has no DC side, so it has no battery model to fit")
    if schedule:
        if not site_path:
            raise InputError("--schedule needs the site file: give -c SITE")
        return _write_schedule(site_path, unit, schedule, start_soc, seed, plot)
    count_from = None
    if start_soc is not None or capacity_ah:
        capacity_ah = capacity_ah or (settings.capacity[0].ah if settings else None)
        if start_soc is None or not capacity_ah or soc_column:
            raise InputError(
                "to count SoC, give --start-soc with --capacity-ah or -c SITE, and no --soc-column"
            )
        count_from, soc_column = (start_soc, capacity_ah), "none"
    from bessd.analysis.fit.battery import fit_battery
    from bessd.analysis.fit.plots import battery_figure
    from bessd.analysis.fit.trace import prepare
    from bessd.analysis.page import save_figure
    from bessd.analysis.reader.battery import read_battery_log
    from bessd.analysis.report.units import of_unit

    columns = {"current": i_column, "voltage": v_column, "soc": soc_column}
    log = read_battery_log(of_unit(files or [], unit), columns, hints)
    fit = fit_battery(prepare(log, positive, count_from, hints.max_gap_s), soc_step, settings)
    _show(fit.snippet())
    if plot:
        save_figure(battery_figure(fit), plot)


@app.command()
def capability(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV: v_dc_v, v_ac_v, p_kw, q_kvar. Or -.")
    ],
    dc_steps: Annotated[
        str, typer.Option(metavar="V,V,...", help="The curves' DC voltages, if they are unclear.")
    ] = "",
    ac_steps: Annotated[str, typer.Option(metavar="V,V,...", help="Their AC voltages.")] = "",
    plot: Plot = None,
) -> None:
    """Fit capability curves that stay inside a converter's boundary points."""
    steps_v = _voltages("--dc-steps", dc_steps), _voltages("--ac-steps", ac_steps)
    from bessd.analysis.fit.capability import fit_capability
    from bessd.analysis.fit.plots import capability_figure
    from bessd.analysis.fit.points import read_boundary, sort_points
    from bessd.analysis.page import save_figure

    fit = fit_capability(sort_points(read_boundary(file), *steps_v))
    _show(fit.snippet())
    if plot:
        save_figure(capability_figure(fit), plot)


@app.command()
@with_hints
def droop(
    site_path: SitePath,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="A grid recording.")],
    hints: "Hints",
    percentile: Annotated[
        float, typer.Option(metavar="PCT", help="The share of the time to serve in full.")
    ] = 99,
    plot: Plot = None,
) -> None:
    """Choose droop gains from a grid's recorded deviations."""
    _check_range("--percentile", percentile, 1, 100)
    site = load_site(site_path)
    from bessd.analysis.fit.droop import fit_droop
    from bessd.analysis.fit.plots import droop_figure
    from bessd.analysis.page import save_figure
    from bessd.analysis.reader import read_recording

    nominal_hz, nominal_v = site.grid.nominal_frequency_hz, site.grid.nominal_voltage_v
    recording = read_recording(files, nominal_hz, hints, site_voltage_v=nominal_v)
    fit = fit_droop(site, recording, percentile)
    _show(fit.snippet())
    if plot:
        save_figure(droop_figure(fit), plot)


def _write_schedule(
    site_path: Path,
    unit: str | None,
    path: Path,
    start_pct: float | None,
    seed: int,
    plot: Path | None,
) -> None:
    from bessd.analysis.fit.plots import schedule_figure
    from bessd.analysis.fit.schedule import plan_schedule
    from bessd.analysis.page import save_figure

    # `--schedule log.csv` is an easy slip, and the log took hours to make.
    if path.is_file():
        raise InputError(f"{path} exists already; remove it, or choose another name")
    site = load_site(site_path)
    plan = plan_schedule(with_only(site, unit), 50 if start_pct is None else start_pct, seed)
    path.write_text(plan.csv())
    notify(
        f"{path}: {len(plan.steps)} steps of up to {max(abs(kw) for _, kw in plan.steps):g} kW "
        f"over {plan.duration_s / 3600:.1f} h. From {plan.soc_pct[0]:g} % SoC they sweep "
        f"{min(plan.soc_pct):.0f} to {max(plan.soc_pct):.0f} % and end at {plan.soc_pct[-1]:.0f} %."
    )
    if len(site.units) > 1:
        notify(f"a dispatch is shared out, so pause every unit but {unit} while it runs")
    if plot:
        save_figure(schedule_figure(plan), plot)


def _check_range(flag: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        raise InputError(f"{flag} must be from {low:g} to {high:g}, not {value:g}")


def _voltages(flag: str, text: str) -> list[float]:
    try:
        values = [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        values = [math.nan]
    if not all(1 < value < 1e6 for value in values):
        raise InputError(f"{flag} takes volts, like 600,700,800")
    return values


def _show(snippet: "Snippet") -> None:
    print(snippet, flush=True)
    if not sys.stdout.isatty():  # on a terminal they have just been seen, among the comments
        for warning in snippet.warnings:
            notify(f"warning: {warning}")

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bessd.cli.app import AsJson, SitePath, notify
from bessd.cli.reading import with_hints
from bessd.errors import InputError
from bessd.text import printable
from bessd_sim.cli.options import End, Soc, Start, finite, read_for, socs_for, socs_in_words
from bessd_sim.cli.output import Files, ReportPath, names, print_json, progress_bar

if TYPE_CHECKING:
    from bessd.analysis.reader import Hints, Recording
    from bessd.config.site import Site

MAX_GAIN_MW_PER_HZ = 1e5


@with_hints
def study(
    site_path: SitePath,
    files: Files,
    hints: "Hints",
    start: Start = None,
    end: End = None,
    soc: Soc = "50",
    gains: Annotated[
        list[float] | None,
        typer.Option("--gain", metavar="MW_PER_HZ", help="May be repeated. By default 8 and 11."),
    ] = None,
    voltage_path: Annotated[
        Path | None,
        typer.Option("--voltage", metavar="FILE", help="Take the grid's voltage from this file."),
    ] = None,
    swing_pct: Annotated[
        float | None,
        typer.Option(
            "--swing",
            metavar="PCT",
            min=0,
            max=20,
            callback=finite,
            help="Give the voltage a synthetic swing of this much each way.",
        ),
    ] = None,
    report_path: ReportPath = None,
    as_json: AsJson = False,
) -> None:
    """Repeat the paper's experiment: bessd against three simpler controllers, on one recording."""
    from bessd.analysis.report.output import check_page_path
    from bessd.analysis.report.tables import duration
    from bessd.config.site import load_site
    from bessd_sim.replays.direct import clock_of, recording_figures
    from bessd_sim.studies.paper import runs as work
    from bessd_sim.studies.paper.table import LEGEND, by_gain, comparison

    gains = list(dict.fromkeys(gains or work.PAPER_GAINS_MW_PER_HZ))
    if not all(0 < gain <= MAX_GAIN_MW_PER_HZ for gain in gains):
        raise InputError(f"--gain is in MW/Hz, above 0 and at most {MAX_GAIN_MW_PER_HZ:g}")
    if voltage_path and swing_pct is not None:
        raise InputError("give --voltage or --swing, not both")
    site = load_site(site_path)
    soc_pct = socs_for(site, soc)
    if report_path:
        check_page_path(report_path)
    own_hints = hints
    if voltage_path or swing_pct is not None:
        own_hints = dataclasses.replace(hints, voltage_column="none", voltage_nominal_v=None)
    recording = read_for(site, files, own_hints, start, end)
    recording, voltage = _given_voltage(site, recording, hints, voltage_path, swing_pct)
    if others := {s.kind for s in site.services if not s.gives_q} - {"frequency_droop"}:
        notify(f"the study's frequency droop takes the place of {', '.join(sorted(others))}")
    if (voltage_path or swing_pct) and not work.voltage_services(site):
        notify("the site has no voltage service, so no reactive power is requested")

    with progress_bar("Running") as advance:
        runs = work.run_all(
            site, recording, soc_pct, gains, traced=bool(report_path), progress=advance
        )
    clock = clock_of(recording)
    since = f" from {clock.show(runs[0].outcome.summary.lowest['time'])}" * clock.dated
    setting = [
        f"Frequency: {duration(recording.duration_s)} of {names(files)}{since}.",
        f"Voltage: {voltage}.",
        f"Each run starts at {socs_in_words(soc_pct)}, "
        f"with a dead-band of {work.deadband_hz(site):g} Hz.",
    ]
    if as_json:
        figures = {"voltage": voltage, "runs": [run.figures() for run in runs]}
        print_json(recording_figures(recording) | figures)
    else:
        tables = map(comparison, by_gain(runs).values())
        print("\n".join(map(printable, setting)), *tables, LEGEND, sep="\n\n")
    if report_path:
        from bessd_sim.studies.paper.document import study_page

        study_page(site, runs, clock, setting).write(report_path)
        notify(f"wrote {report_path}")


def _given_voltage(
    site: "Site", recording: "Recording", hints: "Hints", path: Path | None, swing_pct: float | None
) -> tuple["Recording", str]:
    """The recording with the voltage that was asked for, and where that voltage is from."""
    from bessd.analysis.reader import read_voltage
    from bessd_sim.studies.paper.voltage import SWING_PERIOD_S, with_swing, with_voltage_of

    if path:
        other = read_voltage([path], hints, site.grid.nominal_voltage_v, notify)
        return with_voltage_of(recording, other), f"from another recording, {names([path])}"
    if swing_pct is not None:
        label = f"synthetic, a sine of {swing_pct:g} % each way every {SWING_PERIOD_S:g} s"
        return with_swing(recording, swing_pct), label
    return recording, "nominal" if recording.voltage_pu is None else "as recorded"

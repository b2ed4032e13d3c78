from typing import TYPE_CHECKING, Annotated

import typer

from bessd.cli.app import AsJson, SitePath, notify
from bessd.cli.reading import with_hints
from bessd.errors import InputError
from bessd.text import printable
from bessd_sim.cli import long_runs
from bessd_sim.cli.feeds import FeedOptions, with_feeds
from bessd_sim.cli.options import (
    End,
    Faults,
    ScenarioPath,
    Soc,
    Start,
    finite,
    socs_for,
    socs_in_words,
)
from bessd_sim.cli.output import Files, ReportPath, names, print_json

if TYPE_CHECKING:
    from bessd.analysis.reader import Hints


@with_hints
@with_feeds
def sweep(
    site_path: SitePath,
    files: Files,
    hints: "Hints",
    feed_options: FeedOptions,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=V1,V2",
            help="Values for a key of the site file, like services.0.capacity_kw=800,1000. "
            "May be repeated.",
        ),
    ] = None,
    target_pct: Annotated[
        float,
        typer.Option(
            "--availability",
            metavar="PCT",
            min=0,
            max=100,
            callback=finite,
            help="Name the largest capacity that is available this much of the time.",
        ),
    ] = 99.5,
    start: Start = None,
    end: End = None,
    soc: Soc = "50",
    faults: Faults = None,
    scenario_path: ScenarioPath = None,
    report_path: ReportPath = None,
    export_path: long_runs.ExportPath = None,
    as_json: AsJson = False,
    period_ms: long_runs.PeriodMs = None,
    worker_count: long_runs.WorkerCount = None,
    scheduler: long_runs.Scheduler = None,
) -> None:
    """Replay a recording on variants of a site, to find what it can sell."""
    from bessd.analysis.report.tables import duration
    from bessd_sim.faults.scenario import scenario_from
    from bessd_sim.replay.case import Case
    from bessd_sim.replay.direct import check_playable, recording_figures
    from bessd_sim.replay.export import export
    from bessd_sim.replay.results import RunResult
    from bessd_sim.studies.sweep.comparison import VariantRun, choices, conclusions, side_by_side
    from bessd_sim.studies.sweep.variants import variants_of

    variants = variants_of(site_path, vary or (), period_ms)
    sites, scenario = (
        [variant.site for variant in variants],
        scenario_from(faults or (), scenario_path),
    )
    if len({(s.grid.nominal_frequency_hz, s.grid.nominal_voltage_v) for s in sites}) > 1:
        raise InputError("--vary: the recording is read once, so all variants need the same grid")
    for site in sites:
        scenario.on(site)
    soc_pct = socs_for(sites[0], soc)
    long_runs.check_outputs(report_path, export_path)
    with (
        long_runs.workers_for(worker_count, scheduler) as workers,
        long_runs.series_for(sites[0], files, hints, start, end) as series,
    ):
        check_playable(recording := series.outline, scenario)
        feeds = feed_options.read(sites[0], recording, hints)
        cases = [Case.of(site, recording, soc_pct, scenario, traced=False) for site in sites]
        runs = []
        with long_runs.played(cases, series, feeds, workers) as each_totals:
            for number, (variant, case) in enumerate(zip(variants, cases, strict=True), 1):
                totals = next(each_totals)
                runs.append(VariantRun(number, variant, RunResult.of(case, totals)))
                if export_path:
                    export(export_path, f"-{number}", case, totals, recording)

    periods = " or ".join(dict.fromkeys(f"{site.control.period_ms:g}" for site in sites))
    note = (
        f"A simulated plant on {duration(recording.duration_s)} of {names(files)}, "
        f"from {socs_in_words(soc_pct)}, at a period of {periods} ms"
        + ", with injected faults"
        * bool(scenario.faults)
    )
    if as_json:
        shared = recording_figures(recording)
        figures = {
            "runs": [{"settings": r.variant.settings} | shared | r.outcome.figures() for r in runs],
            "availability_pct": target_pct,
            "largest": [choice.figures() for choice in choices(runs, target_pct)],
        }
        print_json(shared | figures)
    else:
        print(f"{printable(note)}.\n\n{side_by_side(runs)}\n")
        for conclusion in conclusions(runs, target_pct):
            print(printable(conclusion))
    if report_path:
        from bessd_sim.studies.sweep.document import sweep_page

        sweep_page(runs, recording, target_pct, note).write(report_path)
        notify(f"wrote {report_path}")

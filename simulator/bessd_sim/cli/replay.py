from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bessd.cli.app import AsJson, SitePath, notify
from bessd.cli.reading import with_hints
from bessd.errors import InputError
from bessd_sim.cli import long_runs
from bessd_sim.cli.feeds import FeedOptions, with_feeds
from bessd_sim.cli.options import (
    End,
    Faults,
    ScenarioPath,
    Soc,
    Start,
    socs_for,
    socs_in_words,
)
from bessd_sim.cli.output import Files, ReportPath, names, print_json, progress_bar

if TYPE_CHECKING:
    from bessd.analysis.reader import Hints


@with_hints
@with_feeds
def replay(
    site_path: SitePath,
    files: Files,
    hints: "Hints",
    feed_options: FeedOptions,
    start: Start = None,
    end: End = None,
    soc: Soc = "50",
    faults: Faults = None,
    scenario_path: ScenarioPath = None,
    records: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write each cycle into this new folder.")
    ] = None,
    report_path: ReportPath = None,
    export_path: long_runs.ExportPath = None,
    as_json: AsJson = False,
    period_ms: long_runs.PeriodMs = None,
    worker_count: long_runs.WorkerCount = None,
    scheduler: long_runs.Scheduler = None,
) -> None:
    """Play a recording through bessd and the simulated plant, as fast as they go."""
    from bessd.analysis.report import tables
    from bessd_sim.faults.scenario import scenario_from
    from bessd_sim.replay import direct as work
    from bessd_sim.replay import tables as run_tables
    from bessd_sim.replay.case import Case
    from bessd_sim.replay.export import export
    from bessd_sim.replay.results import RunResult
    from bessd_sim.replay.runner import Runner
    from bessd_sim.replay.unit_results import as_table
    from bessd_sim.studies.sweep.variants import site_at

    site = site_at(site_path, period_ms)
    soc_pct, scenario = socs_for(site, soc), scenario_from(faults or (), scenario_path).on(site)
    if records and scheduler:
        raise InputError("--records are written in order, by this process; leave out --scheduler")
    long_runs.check_outputs(report_path, export_path)
    with (
        long_runs.workers_for(worker_count, scheduler) as workers,
        long_runs.series_for(site, files, hints, start, end) as series,
    ):
        work.check_playable(recording := series.outline, scenario)
        feeds = feed_options.read(site, recording, hints)
        case = Case.of(site, recording, soc_pct, scenario, traced=bool(report_path))
        if records:
            with progress_bar("Replaying") as progress:
                totals = work.play_in_order(Runner(case), series.excerpt, feeds, records, progress)
        else:
            with long_runs.played([case], series, feeds, workers) as each_totals:
                totals = next(each_totals)
    if export_path:
        export(export_path, "", case, totals, recording)
    outcome = RunResult.of(case, totals)
    summary, clock = outcome.summary, work.clock_of(recording)
    delivered = [
        line
        for part in (outcome.connection, outcome.afrr_tracking)
        if part
        for line in part.lines()
    ]
    if as_json:
        print_json(work.recording_figures(recording) | outcome.figures())
    else:
        print(
            f"Replayed   {tables.duration(recording.duration_s)}, in {summary.cycles} cycles"
            f"\nFrequency  {tables.span(summary, 'frequency_hz', 3, 'Hz')}"
            f"\nDC bus     {tables.span(summary, 'v_dc_v', 1, 'V')}"
            f"\nSoC        {tables.span(summary, 'soc_pct', 1, '%')}, "
            f"ending at {outcome.soc_end_pct:.1f} %"
            f"\nZeroed     {outcome.zeroed_cycles} cycles, by the converter's protection",
            *delivered,
            f"\n{tables.as_text(summary, clock)}",
            sep="\n",
        )
        for grid in (
            run_tables.availability(outcome),
            run_tables.causes(outcome),
            run_tables.wear(outcome),
        ):
            if grid.rows:
                print(f"\n{grid}")
        if site.units[1:]:
            print(f"\n{as_table(outcome.units)}")
    if report_path:
        from bessd.analysis.report.document import report
        from bessd_sim.replay.sections import add_run

        note = f"A simulated plant on {names(files)}, from {socs_in_words(soc_pct)}"
        injected = [
            *(faults or ()),
            *([f"the faults of {scenario_path.name}"] if scenario_path else ()),
        ]
        note += f", with {', '.join(injected)}." if injected else "."
        title, zeroed = f"Replay of {site.name}", outcome.zeroed_cycles
        units = as_table(outcome.units) if site.units[1:] else None
        page = report(
            title,
            summary,
            clock,
            site,
            zeroed_cycles=zeroed,
            notes=[note, *delivered],
            units=units,
            first=lambda page: add_run(page, outcome, recording),
        )
        page.write(report_path)
        notify(f"wrote {report_path}")

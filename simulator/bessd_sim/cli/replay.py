from pathlib import Path
from typing import Annotated

import typer

from bessd.cli.app import AsJson, SitePath, notify
from bessd.errors import InputError
from bessd_sim.cli.long_runs import RunOptions, play, with_run_options
from bessd_sim.cli.options import Soc, socs_for, socs_in_words
from bessd_sim.cli.output import Files, names, print_json


@with_run_options
def replay(
    site_path: SitePath,
    files: Files,
    options: RunOptions,
    soc: Soc = "50",
    records: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write each cycle into this new folder.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Play a recording through bessd and the simulated plant, as fast as they go."""
    from bessd.analysis.report import tables
    from bessd_sim.replay import tables as run_tables
    from bessd_sim.replay.direct import clock_of, recording_figures
    from bessd_sim.replay.unit_results import as_table
    from bessd_sim.studies.sweep.variants import variants_of

    site = variants_of(site_path, (), options.period_ms)[0].site
    soc_pct = socs_for(site, soc)
    if records and options.scheduler:
        raise InputError("--records are written in order, by this process; leave out --scheduler")
    recording, (outcome,) = play([site], files, soc_pct, options, records=records)
    summary, clock = outcome.summary, clock_of(recording)
    delivered = [
        line
        for part in (outcome.connection, outcome.afrr_tracking)
        if part
        for line in part.lines()
    ]
    if as_json:
        print_json(recording_figures(recording) | outcome.figures())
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
    if report_path := options.report_path:
        from bessd.analysis.report.document import report
        from bessd_sim.replay.sections import add_run

        note = f"A simulated plant on {names(files)}, from {socs_in_words(soc_pct)}"
        injected = list(options.faults or ())
        if options.scenario_path:
            injected.append(f"the faults of {options.scenario_path.name}")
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

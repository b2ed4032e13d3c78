from typing import Annotated

import typer

from bessd.cli.app import AsJson, SitePath, notify
from bessd.errors import InputError
from bessd.text import printable
from bessd_sim.cli.long_runs import RunOptions, play, with_run_options
from bessd_sim.cli.options import Soc, finite, socs_for, socs_in_words
from bessd_sim.cli.output import Files, names, print_json


@with_run_options
def sweep(
    site_path: SitePath,
    files: Files,
    options: RunOptions,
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
    soc: Soc = "50",
    as_json: AsJson = False,
) -> None:
    """Replay a recording on variants of a site, to find what it can sell."""
    from bessd.analysis.report.tables import duration
    from bessd_sim.replays.direct import recording_figures
    from bessd_sim.studies.sweep.comparison import VariantRun, choices, conclusions, side_by_side
    from bessd_sim.studies.sweep.variants import variants_of

    variants = variants_of(site_path, vary or (), options.period_ms)
    sites = [variant.site for variant in variants]
    if len({(s.grid.nominal_frequency_hz, s.grid.nominal_voltage_v) for s in sites}) > 1:
        raise InputError("--vary: the recording is read once, so all variants need the same grid")
    soc_pct = socs_for(sites[0], soc)
    recording, outcomes = play(sites, files, soc_pct, options, sweep=True)
    runs = [VariantRun(n, *run) for n, run in enumerate(zip(variants, outcomes, strict=True), 1)]

    periods = " or ".join(dict.fromkeys(f"{site.control.period_ms:g}" for site in sites))
    note = (
        f"A simulated plant on {duration(recording.duration_s)} of {names(files)}, "
        f"from {socs_in_words(soc_pct)}, at a period of {periods} ms"
    )
    if options.faults or options.scenario_path:
        note += ", with injected faults"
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
    if report_path := options.report_path:
        from bessd_sim.studies.sweep.document import sweep_page

        sweep_page(runs, recording, target_pct, note).write(report_path)
        notify(f"wrote {report_path}")

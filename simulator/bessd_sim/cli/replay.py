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
    from bessd_sim.replays.direct import recording_figures
    from bessd_sim.replays.text import as_text
    from bessd_sim.studies.sweep.variants import variants_of

    site = variants_of(site_path, (), options.period_ms)[0].site
    soc_pct = socs_for(site, soc)
    if records and options.scheduler:
        raise InputError("--records are written in order, by this process; leave out --scheduler")
    recording, (outcome,) = play([site], files, soc_pct, options, records=records)
    if as_json:
        print_json(recording_figures(recording) | outcome.figures())
    else:
        print(as_text(site, outcome, recording))
    if report_path := options.report_path:
        from bessd_sim.replays.sections import replay_page

        injected = list(options.faults or ())
        if options.scenario_path:
            injected.append(f"the faults of {options.scenario_path.name}")
        note = f"A simulated plant on {names(files)}, from {socs_in_words(soc_pct)}"
        note += f", with {', '.join(injected)}." if injected else "."
        replay_page(site, outcome, recording, note).write(report_path)
        notify(f"wrote {report_path}")

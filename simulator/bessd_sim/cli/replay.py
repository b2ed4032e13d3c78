from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from bessd.cli.app import AsJson, SitePath, notify
from bessd.errors import InputError
from bessd_sim.cli.long_runs import RunOptions, play, with_run_options
from bessd_sim.cli.options import Soc, socs_for, socs_in_words
from bessd_sim.cli.output import Files, names, print_json
from bessd_sim.cli.trading import TradingOptions, with_trading


@with_run_options
@with_trading
def replay(
    site_path: SitePath,
    files: Files,
    options: RunOptions,
    trading: TradingOptions,
    soc: Soc = "50",
    records: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write each cycle into this new folder.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Play a recording through bessd and the simulated plant, as fast as they go."""
    from bessd.analysis.statement import tables
    from bessd_sim.cli.settlement import Settlement
    from bessd_sim.replays.direct import recording_figures
    from bessd_sim.replays.text import as_text
    from bessd_sim.studies.sweep.variants import variants_of

    site = variants_of(site_path, (), options.period_ms)[0].site
    soc_pct = socs_for(site, soc)
    if records and options.scheduler:
        raise InputError("--records are written in order, by this process; leave out --scheduler")
    if any(trading) and options.scheduler:
        raise InputError("a trading day is played in order, by this process; leave out --scheduler")
    with Settlement(site, trading) if any(trading) else nullcontext() as settlement:
        recording, (outcome,) = play(
            [site], files, soc_pct, options, records=records, settlement=settlement
        )
        statement = settlement.statement() if settlement else None
    if as_json:
        stated = {"statement": statement.figures()} if statement else {}
        print_json(recording_figures(recording) | outcome.figures() | stated)
    else:
        stated_text = f"{tables.as_text(statement)}\n\n" if statement else ""
        print(stated_text + as_text(site, outcome, recording))
    if statement and trading.statement:
        tables.write(statement, trading.statement)
        notify(f"wrote {trading.statement}")
    if report_path := options.report_path:
        from bessd_sim.replays.sections import replay_page

        injected = list(options.faults or ())
        if options.scenario_path:
            injected.append(f"the faults of {options.scenario_path.name}")
        note = f"A simulated plant on {names(files)}, from {socs_in_words(soc_pct)}"
        note += f", with {', '.join(injected)}." if injected else "."
        replay_page(site, outcome, recording, note).write(report_path)
        notify(f"wrote {report_path}")

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bessd.cli.app import AsJson, SitePath, notify
from bessd.cli.reading import with_hints
from bessd.errors import InputError
from bessd_sim.cli.feeds import AfrrSignal, with_afrr_signal
from bessd_sim.cli.options import SOC_FORM, End, Start, read_for, socs_for
from bessd_sim.cli.output import print_json

if TYPE_CHECKING:
    from bessd.analysis.reader import Hints

Products = Annotated[
    list[str] | None,
    typer.Option(
        "--product",
        metavar="KIND",
        help="Test only this one, or grid_code. May be repeated.",
    ),
]
AgreedSoc = Annotated[
    str | None,
    typer.Option(
        "--soc",
        metavar=SOC_FORM,
        help="SoC at the start of each test. By default, where the battery lasts as long each way.",
    ),
]
Recordings = Annotated[
    list[Path] | None,
    typer.Option("--recording", metavar="FILE", help="Real frequency, for fcr_ce's test g."),
]
LastingFaults = Annotated[
    list[str] | None,
    typer.Option(
        "--fault", metavar="[UNIT:]NAME[=VALUE]", help="Where the plant differs, as p_lag_s=1."
    ),
]
Search = Annotated[bool, typer.Option(help="Also find the largest capacity that passes.")]
Folder = Annotated[
    Path, typer.Option("--output", "-o", metavar="FOLDER", help="For the report and the logs.")
]


@with_hints
@with_afrr_signal
def prequalify(
    site_path: SitePath,
    hints: "Hints",
    afrr_signal: AfrrSignal,
    products: Products = None,
    soc: AgreedSoc = None,
    recordings: Recordings = None,
    start: Start = None,
    end: End = None,
    faults: LastingFaults = None,
    search: Search = True,
    folder: Folder = Path("prequalification"),
    as_json: AsJson = False,
) -> None:
    """Test each product and grid-code function, and find the largest capacity that passes."""
    from bessd.config.site import load_site

    site = load_site(site_path)
    from bessd.checks.settings import warnings_for
    from bessd_sim.faults.scenario import scenario_from
    from bessd_sim.prequalify import procedure, summary
    from bessd_sim.prequalify.logs import write_logs
    from bessd_sim.prequalify.report import page_in, report
    from bessd_sim.prequalify.runner import ProductTestRunner
    from bessd_sim.replays.afrr_tracking import sold_kw
    from bessd_sim.replays.workers import cores, process_pool

    if (start or end) and not recordings:
        raise InputError("--start and --end need --recording")
    recording = read_for(site, recordings, hints, start, end) if recordings else None
    scenario = scenario_from(faults or ()).on(site)
    soc_pct = None if soc is None else socs_for(site, soc)
    if signal := afrr_signal.read(site, None, hints):
        signal = replace(signal, full_kw=signal.full_kw or max(sold_kw(site)))
    simulations = procedure.simulations_for(
        site, products or [], scenario, soc_pct, recording, signal
    )
    page_path, warnings = page_in(folder), warnings_for(site)
    for warning in warnings:
        notify(f"warning: {warning}")

    def show(text: str) -> None:
        if not as_json:
            print(text, end="\n\n", flush=True)

    results = []
    with process_pool(cores()) as pool:
        for label, simulation in simulations.items():
            notify(f"{label}: running its tests")
            runner = ProductTestRunner(simulation, pool, cores(), notify)
            result = procedure.run_tests(label, runner)
            show(summary.as_text(result))
            write_logs(folder / label, site.name, result)
            if search and simulation.entry:
                result = result._replace(largest=procedure.find_largest(runner))
                show("\n  ".join(summary.largest_in_words(result)))
            results.append(result)
    passed = all(result.passed for result in results)
    if as_json:
        products_json = [summary.as_json(result) for result in results]
        print_json({"site": site.name, "passed": passed, "products": products_json})
    report(site, results, faults or (), warnings).write(page_path)
    notify(f"wrote {page_path}, and the logs beside it")
    raise typer.Exit(0 if passed else 1)

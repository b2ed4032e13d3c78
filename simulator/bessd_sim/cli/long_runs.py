"""What replay and sweep share: their options, and the way from files to results."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from bessd.cli.app import notify
from bessd.cli.groups import Command, option_group, panel_option
from bessd.cli.reading import with_hints
from bessd.errors import InputError
from bessd_sim.cli.feeds import AfrrSignal, OtherPowerOptions, with_afrr_signal, with_other_power
from bessd_sim.cli.options import End, Faults, ScenarioPath, Start, finite
from bessd_sim.cli.output import ReportPath, progress_bar

if TYPE_CHECKING:
    from bessd.analysis.reader import Hints, Recording
    from bessd.analysis.reader.disk_series import DiskSeries
    from bessd.config.site import Site
    from bessd_sim.cli.settlement import Settlement
    from bessd_sim.model import Socs
    from bessd_sim.replays.case import Case
    from bessd_sim.replays.feeds import Feeds
    from bessd_sim.replays.results import RunResult
    from bessd_sim.replays.totals import RunTotals
    from bessd_sim.replays.workers import Workers

WORTH_COMPILING_CYCLES = 1_000_000  # minutes of work

_option = partial(panel_option, "Long runs")
_EXPORT = "Write the SoC and every shortfall into this new folder."
_PERIOD = "Step at this period, not the site's."
_WORKERS = "Use this many processes, not one a core."


class RunOptions(NamedTuple):
    start: Start
    end: End
    faults: Faults
    scenario_path: ScenarioPath
    report_path: ReportPath
    export_path: Annotated[Path | None, typer.Option("--export", metavar="FOLDER", help=_EXPORT)]
    period_ms: Annotated[float | None, _option("MS", _PERIOD, min=10, max=1000, callback=finite)]
    workers: Annotated[int | None, _option("N", _WORKERS, min=1, max=1024)]
    scheduler: Annotated[str | None, _option("ADDRESS", "Work on this Dask cluster.")]
    # These three are groups of options themselves.
    other_power: OtherPowerOptions
    afrr_signal: AfrrSignal
    hints: "Hints"


def with_run_options(command: Command) -> Command:
    grouped = option_group("options", RunOptions.__annotations__, RunOptions)(command)
    return with_hints(with_afrr_signal(with_other_power(grouped)))


def play(
    sites: "Sequence[Site]",
    files: list[Path],
    soc_pct: "Socs",
    options: RunOptions,
    *,
    sweep: bool = False,
    records: Path | None = None,
    settlement: "Settlement | None" = None,
) -> "tuple[Recording, list[RunResult]]":
    """Play the files on each site. A sweep numbers its exports, and keeps no traces for plots."""
    from bessd.analysis.reader.long import open_disk_series
    from bessd.control.services.awards import awarded_entries
    from bessd_sim.faults.scenario import scenario_from
    from bessd_sim.replays.case import Case
    from bessd_sim.replays.direct import play_in_order
    from bessd_sim.replays.export import export
    from bessd_sim.replays.feeds import Feeds
    from bessd_sim.replays.results import RunResult
    from bessd_sim.replays.runner import Runner

    scenario = scenario_from(options.faults or (), options.scenario_path)
    for site in sites:
        scenario.on(site)
    _check_outputs(options.report_path, options.export_path)
    hz, volts = sites[0].grid.nominal_frequency_hz, sites[0].grid.nominal_voltage_v
    hints, window = options.hints, (options.start, options.end)
    with (
        _workers_for(options.workers, options.scheduler) as workers,
        open_disk_series(files, hz, hints, notify, site_voltage_v=volts, window=window) as series,
        ExitStack() as stack,
    ):
        recording, traced = series.outline, bool(options.report_path) and not sweep
        cases = [Case.of(site, recording, soc_pct, scenario, traced) for site in sites]
        given = sites[0], recording, hints
        feeds = Feeds(options.other_power.read(*given), options.afrr_signal.read(*given))
        if settlement:
            cases = [settlement.prepare(case, recording, hints) for case in cases]
        if not any(command.awards for _, command in cases[0].commands):
            for name in awarded_entries(sites[0]):
                notify(f"{name} runs only during its awards, and has none; see replay --awards")
        each: Iterator[RunTotals]
        if records or settlement:
            watch = settlement.watch if settlement else lambda cycles: None
            progress = stack.enter_context(progress_bar("Replaying"))
            each = (
                play_in_order(Runner(c), series.excerpt, feeds, records, progress, watch)
                for c in cases
            )
        else:
            each = stack.enter_context(_played(cases, series, feeds, workers))
        results = []
        for number, (case, totals) in enumerate(zip(cases, each, strict=True), 1):
            results.append(RunResult.of(case, totals))
            if options.export_path:
                export(options.export_path, f"-{number}" * sweep, case, totals, recording)
    return recording, results


def _check_outputs(report_path: Path | None, export_path: Path | None) -> None:
    """Before the work, which may take minutes."""
    from bessd.analysis.report.output import check_page_path
    from bessd_sim.replays.export import check_new_folder

    if report_path:
        check_page_path(report_path)
    if export_path:
        check_new_folder(export_path, "--export needs")
        export_path.mkdir(parents=True, exist_ok=True)
        if not os.access(export_path, os.W_OK):
            raise InputError(f"{export_path}: cannot write there")


def _workers_for(count: int | None, scheduler: str | None) -> "closing[Workers]":
    from bessd_sim.replays.workers import Cluster, Processes, cores

    if scheduler is None:
        return closing(Processes(count or cores()))
    if count:
        raise InputError("give --workers or --scheduler, not both")
    cluster = Cluster(scheduler)
    if cluster.is_empty:
        notify(f"{scheduler} has no workers yet; the work waits for one")
    return closing(cluster)


@contextmanager
def _played(
    cases: "Sequence[Case]", series: "DiskSeries", feeds: "Feeds", workers: "Workers"
) -> "Iterator[Iterator[RunTotals]]":
    """Gives each case's totals. Until the block ends well, the same command can resume."""
    from bessd.compiled import is_compiled
    from bessd_sim.replays.checkpoints import key_of, open_checkpoints
    from bessd_sim.replays.engine import Engine
    from bessd_sim.replays.workers import WORTH_A_POOL_CYCLES, Processes, Workers

    one_segment = sum(len(case.segments) for case in cases) == 1
    with open_checkpoints(
        None if one_segment else key_of(cases, series.digest, feeds), notify
    ) as checkpoints:
        engine = Engine(cases, series, feeds, checkpoints, workers.count)
        if engine.share_done:
            notify(f"resuming: {engine.share_done:.0%} was done before")
        at_once = min(workers.count, sum(slices.count for slices in engine.slices))
        cycles = sum(case.cycles * len(case.site.units) for case in cases)
        if cycles > WORTH_COMPILING_CYCLES and not is_compiled():
            notify(
                "this install is plain Python; one made with a C compiler is several times faster"
            )
        if isinstance(workers, Processes) and (at_once == 1 or cycles < WORTH_A_POOL_CYCLES):
            workers = Workers()
        try:
            with progress_bar("Replaying", engine.share_done) as progress:
                engine.play(workers, progress, notify)
        except KeyboardInterrupt:
            if engine.share_done:
                notify(
                    f"interrupted at {engine.share_done:.0%}; the same command goes on from here"
                )
            raise
        if cut := [slices for slices in engine.slices if slices.count > 1]:
            joins, agreed = sum(s.count - 1 for s in cut), sum(len(s.chain()) - 1 for s in cut)
            notify(
                f"played in parallel slices, whose states agreed at {agreed} of {joins} join(s)"
                + ", and the rest was played in order" * (agreed < joins)
            )
        yield engine.totals()

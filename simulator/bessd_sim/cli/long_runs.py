"""What replay and sweep share: the options for long runs, and the way from files to outcomes."""

import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bessd.cli.app import notify
from bessd.errors import InputError
from bessd_sim.cli.options import finite
from bessd_sim.cli.output import progress_bar

if TYPE_CHECKING:
    from bessd.analysis.reader import Hints
    from bessd.analysis.reader.disk_series import DiskSeries
    from bessd.config.site import Site
    from bessd_sim.replay.case import Case
    from bessd_sim.replay.feeds import Feeds
    from bessd_sim.replay.totals import RunTotals
    from bessd_sim.replay.workers import Workers

WORTH_A_POOL_CYCLES = 30_000  # fewer are played before a new process has started
WORTH_COMPILING_CYCLES = 1_000_000  # minutes of work
_PANEL = "Long runs"

PeriodMs = Annotated[
    float | None,
    typer.Option(
        metavar="MS",
        min=10,
        max=1000,
        callback=finite,
        help="Step at this period, not the site's.",
        rich_help_panel=_PANEL,
    ),
]
WorkerCount = Annotated[
    int | None,
    typer.Option(
        "--workers",
        metavar="N",
        min=1,
        max=1024,
        help="Use this many processes, not one a core.",
        rich_help_panel=_PANEL,
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Work on this Dask cluster.", rich_help_panel=_PANEL),
]
ExportPath = Annotated[
    Path | None,
    typer.Option(
        "--export", metavar="FOLDER", help="Write the SoC and every shortfall into this new folder."
    ),
]


def check_outputs(report_path: Path | None, export_path: Path | None) -> None:
    """Before the work, which may take minutes."""
    from bessd.analysis.report.output import check_page_path
    from bessd_sim.replay.export import check_new_folder

    if report_path:
        check_page_path(report_path)
    if export_path:
        check_new_folder(export_path, "--export needs")
        export_path.mkdir(parents=True, exist_ok=True)
        if not os.access(export_path, os.W_OK):
            raise InputError(f"{export_path}: cannot write there")


def series_for(
    site: "Site", files: list[Path], hints: "Hints", start: str | None, end: str | None
) -> "AbstractContextManager[DiskSeries]":
    from bessd.analysis.reader.long import open_disk_series

    hz, volts = site.grid.nominal_frequency_hz, site.grid.nominal_voltage_v
    return open_disk_series(files, hz, hints, notify, site_voltage_v=volts, window=(start, end))


def workers_for(count: int | None, scheduler: str | None) -> "closing[Workers]":
    from bessd_sim.replay.workers import Cluster, Processes, cores

    if scheduler is None:
        return closing(Processes(count or cores()))
    if count:
        raise InputError("give --workers or --scheduler, not both")
    cluster = Cluster(scheduler)
    if cluster.is_empty:
        notify(f"{scheduler} has no workers yet; the work waits for one")
    return closing(cluster)


@contextmanager
def played(
    cases: "Sequence[Case]", series: "DiskSeries", feeds: "Feeds", workers: "Workers"
) -> "Iterator[Iterator[RunTotals]]":
    """Gives each case's totals. Until the block ends well, the same command can resume."""
    from bessd.structs import is_compiled
    from bessd_sim.replay.checkpoints import key_of, open_checkpoints
    from bessd_sim.replay.engine import Engine
    from bessd_sim.replay.workers import Processes, Workers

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

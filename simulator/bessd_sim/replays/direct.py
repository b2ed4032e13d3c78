"""A recording played through a controller and the plant, in order and in this process."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bessd.analysis.reader import Recording
from bessd.analysis.reader.disk_series import Excerpt
from bessd.analysis.report.tables import Clock
from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.control.plant.controller import PlantController
from bessd.records.site_archive import SiteArchive
from bessd_sim.faults.scenario import Scenario
from bessd_sim.model import Socs
from bessd_sim.replays.case import Case
from bessd_sim.replays.export import check_new_folder
from bessd_sim.replays.feeds import AfrrFeed, Feeds, PowerFeed
from bessd_sim.replays.results import RunResult
from bessd_sim.replays.runner import Runner
from bessd_sim.replays.totals import RunTotals

WRITE_ROWS = 100
NO_FAULTS = Scenario()


def recording_figures(recording: Recording) -> dict[str, Any]:
    return {
        "samples": recording.samples,
        "duration_s": recording.duration_s,
        "frequency_min_hz": recording.range_hz[0],
        "frequency_max_hz": recording.range_hz[1],
    }


def clock_of(recording: Recording) -> Clock:
    if not recording.start:
        return Clock("from the start", dated=False)
    if (offset := recording.start.utcoffset()) is None:
        return Clock("by the recording's clock")
    return Clock(recording.start.tzname() or "", offset.total_seconds())


def replay(
    site: Site,
    recording: Recording,
    soc_pct: Socs = 50.0,
    scenario: Scenario = NO_FAULTS,
    *,
    others: Sequence[PowerFeed] = (),
    afrr: AfrrFeed | None = None,
    controller: PlantController | None = None,
    records: Path | None = None,
    traced: bool = False,
) -> RunResult:
    case = Case.of(site, recording, soc_pct, scenario, traced)
    runner = Runner(case, controller=controller)
    totals = play_in_order(runner, lambda *_: Excerpt(recording), Feeds(others, afrr), records)
    return RunResult.of(case, totals)


def play_in_order(
    runner: Runner,
    excerpt: Callable[[float, float], Excerpt],
    feeds: Feeds,
    records: Path | None,
    progress: Callable[[float], None] = lambda share: None,
    watch: Callable[[list[Cycle]], None] = lambda cycles: None,
) -> RunTotals:
    case, total = runner.case, None
    with _recording_into(records, case.site) as store:

        def record(cycles: list[Cycle]) -> None:
            store(cycles)
            watch(cycles)

        for segment in case.segments:
            totals = runner.play(segment, excerpt(*case.span_s(segment)), feeds, record)
            if total:
                total.extend(totals)
            total = total or totals
            del totals  # or its traces would be held through the next segment
            progress(segment.stop / case.cycles)
    assert total
    return total


@contextmanager
def _recording_into(folder: Path | None, site: Site) -> Iterator[Callable[[list[Cycle]], None]]:
    """With no size cap, and in a folder of its own, so that it touches no file of the user's."""
    if not folder:
        yield lambda cycles: None
        return
    check_new_folder(folder, "records need")
    folder.mkdir(parents=True, exist_ok=True)
    archive = SiteArchive(site, folder, math.inf)

    def record(cycles: list[Cycle]) -> None:
        for first in range(0, len(cycles), WRITE_ROWS):
            files = archive.files_opened
            archive.append(cycles[first : first + WRITE_ROWS])
            if archive.files_opened > files:
                archive.tidy()

    try:
        yield record
    finally:
        archive.close()
    archive.tidy()

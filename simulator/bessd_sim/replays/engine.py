"""Cases played to their ends, by whatever workers there are."""

import pickle
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import NamedTuple

from bessd.analysis.reader.disk_series import DiskSeries, Excerpt
from bessd.analysis.reader.hints import Notify
from bessd.errors import BessdError
from bessd_sim.replays.case import Case
from bessd_sim.replays.checkpoints import Checkpoints, SegmentResult, code_digest, pack, unpack
from bessd_sim.replays.feeds import Feeds
from bessd_sim.replays.runner import Runner
from bessd_sim.replays.slices import Slices
from bessd_sim.replays.totals import RunTotals
from bessd_sim.replays.workers import WorkerLostError, Workers

MOST_LOSSES = 3  # of one segment: then it is the segment that kills its worker


class Job(NamedTuple):
    """All that a worker needs for one segment, so that it reads no file."""

    runner: bytes | None  # None at the start of a slice
    case: Case
    segment: range
    grid: Excerpt
    feeds: Feeds


def play_segment(code: str, packed_job: bytes) -> SegmentResult:
    if code != code_digest():
        raise BessdError(
            "a worker has another version of bessd, or only one of the two is compiled; "
            "install the same on all of them"
        )
    job: Job = pickle.loads(packed_job)
    runner: Runner = unpack(job.runner) if job.runner else Runner(job.case, job.segment.start)
    totals = runner.play(job.segment, job.grid, job.feeds)
    return SegmentResult(pack(runner), pack(runner.state()), pack(totals))


class Engine:
    def __init__(
        self,
        cases: Sequence[Case],
        series: DiskSeries,
        feeds: Feeds,
        checkpoints: Checkpoints,
        workers: int,
    ) -> None:
        self._cases, self._series, self._feeds = cases, series, feeds
        self._checkpoints = checkpoints
        each = checkpoints.planned_for(workers) // len(cases)
        self.slices = [Slices.of(case, each) for case in cases]
        for run, start, state in checkpoints.states():
            self.slices[run].played(start, state)

    @property
    def share_done(self) -> float:
        weights = [case.cycles * len(case.site.units) for case in self._cases]
        done = (slices.share_done * w for slices, w in zip(self.slices, weights, strict=True))
        return sum(done) / sum(weights)

    def play(self, workers: Workers, progress: Callable[[float], None], notify: Notify) -> None:
        running: dict[Future[SegmentResult], tuple[int, int]] = {}
        losses: Counter[tuple[int, int, int]] = Counter()
        while ready := [(run, s) for run, own in enumerate(self.slices) for s in own.ready()]:
            # Those furthest behind go first, so that all end together and no worker is left idle.
            waiting = [each for each in ready if each not in running.values()]
            waiting.sort(key=lambda each: self.slices[each[0]].share_done)
            for run, start in waiting[: 2 * workers.count - len(running)]:
                job = pickle.dumps(self._job(run, start), pickle.HIGHEST_PROTOCOL)
                running[workers.submit(play_segment, code_digest(), job)] = run, start
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                run, start = running.pop(future)
                segment = self.slices[run].next_segment(start)
                try:
                    played = workers.result(future)
                except WorkerLostError as lost:
                    losses[run, start, segment] += 1
                    if losses[run, start, segment] >= MOST_LOSSES:
                        raise BessdError(f"{lost}; the same command goes on from here") from None
                    notify(f"{lost}; playing its segment again")
                    continue
                self._checkpoints.add(run, start, segment, played)
                self.slices[run].played(start, unpack(played.state))
            progress(self.share_done)

    def totals(self) -> Iterator[RunTotals]:
        """Of each case, once it has been played. One at a time, as a year's is large."""
        for run, slices in enumerate(self.slices):
            places = (
                (start, segment) for start, segments in slices.chain() for segment in segments
            )
            parts = (self._checkpoints.totals(run, *place) for place in places)
            totals: RunTotals = next(parts)
            for later in parts:
                totals.extend(later)
            yield totals

    def _job(self, run: int, start: int) -> Job:
        case = self._cases[run]
        segment = case.segments[self.slices[run].next_segment(start)]
        span_s = case.span_s(segment)
        feeds = self._feeds.between(*span_s)
        runner = self._checkpoints.runner(run, start)
        return Job(runner, case, segment, self._series.excerpt(*span_s), feeds)

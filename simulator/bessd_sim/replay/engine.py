"""Cases played to their ends, by whatever workers there are."""

import pickle
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import NamedTuple

from bessd.analysis.reader.disk_series import DiskSeries, Excerpt
from bessd.analysis.reader.hints import Notify
from bessd.errors import BessdError
from bessd_sim.replay.case import Case
from bessd_sim.replay.checkpoints import Checkpoints, Played, code_digest, pack, unpack
from bessd_sim.replay.feeds import Feeds
from bessd_sim.replay.runner import Runner
from bessd_sim.replay.slices import Slices
from bessd_sim.replay.totals import RunTotals
from bessd_sim.replay.workers import WorkerLostError, Workers

MOST_LOSSES = 3  # of one leg: then it is the leg that kills its worker


class Job(NamedTuple):
    """All that a worker needs for one leg, so that it reads no file."""

    runner: bytes | None  # None at the start of a slice
    case: Case
    leg: range
    grid: Excerpt
    feeds: Feeds


def play_leg(code: str, packed_job: bytes) -> Played:
    if code != code_digest():
        raise BessdError(
            "a worker has another version of bessd, or only one of the two is compiled; "
            "install the same on all of them"
        )
    job: Job = pickle.loads(packed_job)
    runner: Runner = unpack(job.runner) if job.runner else Runner(job.case, job.leg.start)
    account = runner.play(job.leg, job.grid, job.feeds)
    return Played(pack(runner), pack(runner.mark()), pack(account))


class Engine:
    def __init__(
        self,
        cases: Sequence[Case],
        tape: DiskSeries,
        feeds: Feeds,
        journal: Checkpoints,
        workers: int,
    ) -> None:
        self._cases, self._tape, self._feeds, self._journal = cases, tape, feeds, journal
        each = journal.planned_for(workers) // len(cases)
        self.slices = [Slices.of(case, each) for case in cases]
        for run, start, mark in journal.marks():
            self.slices[run].played(start, mark)

    @property
    def share_done(self) -> float:
        weights = [case.cycles * len(case.site.units) for case in self._cases]
        done = (slices.share_done * w for slices, w in zip(self.slices, weights, strict=True))
        return sum(done) / sum(weights)

    def play(self, workers: Workers, progress: Callable[[float], None], notify: Notify) -> None:
        running: dict[Future[Played], tuple[int, int]] = {}
        losses: Counter[tuple[int, int, int]] = Counter()
        while ready := [(run, s) for run, own in enumerate(self.slices) for s in own.ready()]:
            # Those furthest behind go first, so that all end together and no worker is left idle.
            waiting = [each for each in ready if each not in running.values()]
            waiting.sort(key=lambda each: self.slices[each[0]].share_done)
            for run, start in waiting[: 2 * workers.count - len(running)]:
                job = pickle.dumps(self._job(run, start), pickle.HIGHEST_PROTOCOL)
                running[workers.submit(play_leg, code_digest(), job)] = run, start
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                run, start = running.pop(future)
                leg = self.slices[run].next_leg(start)
                try:
                    played = workers.result(future)
                except WorkerLostError as lost:
                    losses[run, start, leg] += 1
                    if losses[run, start, leg] >= MOST_LOSSES:
                        raise BessdError(f"{lost}; the same command goes on from here") from None
                    notify(f"{lost}; playing its leg again")
                    continue
                self._journal.add(run, start, leg, played)
                self.slices[run].played(start, unpack(played.mark))
            progress(self.share_done)

    def accounts(self) -> Iterator[RunTotals]:
        """Of each case, once it has been played. One at a time, as a year's is large."""
        for run, slices in enumerate(self.slices):
            places = ((start, leg) for start, legs in slices.chain() for leg in legs)
            parts = (self._journal.account(run, *place) for place in places)
            account: RunTotals = next(parts)
            for later in parts:
                account.extend(later)
            yield account

    def _job(self, run: int, start: int) -> Job:
        case = self._cases[run]
        leg = case.legs[self.slices[run].next_leg(start)]
        span_s = case.span_s(leg)
        feeds = self._feeds.between(*span_s)
        return Job(self._journal.runner(run, start), case, leg, self._tape.excerpt(*span_s), feeds)

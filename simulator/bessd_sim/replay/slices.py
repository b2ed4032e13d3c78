"""One long run, played from several places at once.

Only the first slice starts from a known state. The others start from a guess, so each slice runs
on into the next until the two agree on the state at the end of a leg, and only from there does the
later one count. If they never agree, the earlier has played it all in order.
"""

import math
from bisect import bisect_right
from typing import NamedTuple, Self

from bessd_sim.replay.case import Case

LEAD_IN_S = 6 * 3600  # longer than any timer, mean or ledger of a service, which a mark omits
LEAST_SLICE_S = 2 * 86400
SAME_SOC_PCT = 0.05
SAME_SOC_OF_TRAVEL = 0.001  # where little energy flows, even a small step would show in the totals


class SliceState(NamedTuple):
    """A runner's state between two legs."""

    socs_pct: tuple[float, ...]
    travel_pct: float  # the energy that it has moved so far, of the capacity
    rest: tuple[object, ...]  # states, faults, learned limits, modes and baselines

    def meets(self, later: "SliceState") -> bool:
        most_pct = min(SAME_SOC_PCT, SAME_SOC_OF_TRAVEL * self.travel_pct)
        pairs = zip(self.socs_pct, later.socs_pct, strict=True)
        return self.rest == later.rest and all(abs(a - b) <= most_pct for a, b in pairs)


class Slices:
    """Each is known by the leg at which it starts."""

    def __init__(self, legs: int, count: int, lead_in_legs: int) -> None:
        self.legs = legs
        self._starts = sorted({legs * index // count for index in range(count)})
        self._may_count_from = [0, *(start + lead_in_legs for start in self._starts[1:])]
        self._marks: dict[int, list[SliceState]] = {start: [] for start in self._starts}
        self._met: dict[int, int] = {}  # a slice that has ended, and the one that takes over

    @classmethod
    def of(cls, case: Case, workers: int) -> Self:
        """A fault may leave a trace that no mark shows, so a run with any is not cut."""
        most = 1 if case.scenario.faults else int(case.cycles * case.period_s / LEAST_SLICE_S)
        lead_in_legs = math.ceil(LEAD_IN_S / (len(case.legs[0]) * case.period_s))
        return cls(len(case.legs), max(1, min(workers, most)), lead_in_legs)

    def next_leg(self, start: int) -> int:
        return start + len(self._marks[start])

    def played(self, start: int, mark: SliceState) -> None:
        self._marks[start].append(mark)
        for each in self._starts:
            ahead = self._ahead(each)
            theirs = self._mark(ahead, self.next_leg(each)) if ahead != each else None
            if theirs and self._marks[each][-1].meets(theirs):
                self._met[each] = ahead

    def ready(self) -> list[int]:
        """The slices that should play another leg, the one that is known to be right first."""
        known = self.chain()[-1][0]
        if self.next_leg(known) == self.legs:
            return []
        overtaken = self._ahead(known)  # those between the two can no longer count
        return [
            start
            for start in self._starts
            if (start == known or start >= overtaken)
            and start not in self._met
            and (leg := self.next_leg(start)) < self.legs
            and (self._ahead(start) == start or self._mark(self._ahead(start), leg))
        ]

    def chain(self) -> list[tuple[int, range]]:
        """The legs that are known to be right so far, by slice."""
        chain = [(0, range(self.next_leg(0)))]
        while (start := self._met.get(chain[-1][0])) is not None:
            chain.append((start, range(chain[-1][1].stop, self.next_leg(start))))
        return chain

    @property
    def count(self) -> int:
        return len(self._starts)

    @property
    def share_done(self) -> float:
        """If the slices that are ahead turn out to count."""
        done = known = self.chain()[-1][1].stop
        ends = [*self._may_count_from[1:], self.legs]
        for start, first, end in zip(self._starts, self._may_count_from, ends, strict=True):
            done += max(0, min(self.next_leg(start), end) - max(first, known))
        return done / self.legs

    def _ahead(self, start: int) -> int:
        """The slice that this one must now agree with; itself, while there is none."""
        index = bisect_right(self._may_count_from, self.next_leg(start)) - 1
        return max(start, self._starts[index])

    def _mark(self, start: int, before_leg: int) -> SliceState | None:
        marks, index = self._marks[start], before_leg - start - 1
        return marks[index] if 0 <= index < len(marks) else None

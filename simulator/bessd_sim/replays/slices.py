"""One long run, played from several places at once.

Only the first slice starts from a known state. The others start from a guess, so each slice runs
on into the next until the two agree on the state at the end of a segment. Only from there does the
later one count. If they never agree, the earlier one has played it all in order.
"""

import math
from bisect import bisect_right
from typing import NamedTuple, Self

from bessd_sim.replays.case import Case

LEAD_IN_S = 6 * 3600  # longer than any timer or mean of a service, which a SliceState omits
LEAST_SLICE_S = 2 * 86400
SAME_SOC_PCT = 0.05
SAME_SOC_OF_TRAVEL = 0.001  # where little energy flows, even a small step would show in the totals


class SliceState(NamedTuple):
    """A runner's state between two segments."""

    socs_pct: tuple[float, ...]
    travel_pct: float  # the energy that it has moved so far, of the capacity
    rest: tuple[object, ...]  # states, faults, learned limits, modes and baselines

    def agrees_with(self, later: "SliceState") -> bool:
        most_pct = min(SAME_SOC_PCT, SAME_SOC_OF_TRAVEL * self.travel_pct)
        pairs = zip(self.socs_pct, later.socs_pct, strict=True)
        return self.rest == later.rest and all(abs(a - b) <= most_pct for a, b in pairs)


class Slices:
    """Each is known by the segment at which it starts."""

    def __init__(self, segments: int, count: int, lead_in_segments: int) -> None:
        self.segments = segments
        self._starts = sorted({segments * index // count for index in range(count)})
        self._may_count_from = [0, *(start + lead_in_segments for start in self._starts[1:])]
        self._states: dict[int, list[SliceState]] = {start: [] for start in self._starts}
        self._taken_over_by: dict[
            int, int
        ] = {}  # a slice that has ended, and the one that takes over

    @classmethod
    def of(cls, case: Case, workers: int) -> Self:
        """A fault may leave a trace that no state shows, so a run with any is not cut."""
        most = 1 if case.scenario.faults else int(case.cycles * case.period_s / LEAST_SLICE_S)
        lead_in_segments = math.ceil(LEAD_IN_S / (len(case.segments[0]) * case.period_s))
        return cls(len(case.segments), max(1, min(workers, most)), lead_in_segments)

    def next_segment(self, start: int) -> int:
        return start + len(self._states[start])

    def played(self, start: int, state: SliceState) -> None:
        self._states[start].append(state)
        for each in self._starts:
            ahead = self._ahead(each)
            theirs = self._state(ahead, self.next_segment(each)) if ahead != each else None
            if theirs and self._states[each][-1].agrees_with(theirs):
                self._taken_over_by[each] = ahead

    def ready(self) -> list[int]:
        """The slices that should play another segment, the one known to be right first."""
        known = self.chain()[-1][0]
        if self.next_segment(known) == self.segments:
            return []
        overtaken = self._ahead(known)  # those between the two can no longer count
        return [
            start
            for start in self._starts
            if (start == known or start >= overtaken)
            and start not in self._taken_over_by
            and (segment := self.next_segment(start)) < self.segments
            and (self._ahead(start) == start or self._state(self._ahead(start), segment))
        ]

    def chain(self) -> list[tuple[int, range]]:
        """The segments that are known to be right so far, by slice."""
        chain = [(0, range(self.next_segment(0)))]
        while (start := self._taken_over_by.get(chain[-1][0])) is not None:
            chain.append((start, range(chain[-1][1].stop, self.next_segment(start))))
        return chain

    @property
    def count(self) -> int:
        return len(self._starts)

    @property
    def share_done(self) -> float:
        """If the slices that are ahead turn out to count."""
        done = known = self.chain()[-1][1].stop
        ends = [*self._may_count_from[1:], self.segments]
        for start, first, end in zip(self._starts, self._may_count_from, ends, strict=True):
            done += max(0, min(self.next_segment(start), end) - max(first, known))
        return done / self.segments

    def _ahead(self, start: int) -> int:
        """The slice that this one must now agree with; itself, while there is none."""
        index = bisect_right(self._may_count_from, self.next_segment(start)) - 1
        return max(start, self._starts[index])

    def _state(self, start: int, before_segment: int) -> SliceState | None:
        states, index = self._states[start], before_segment - start - 1
        return states[index] if 0 <= index < len(states) else None

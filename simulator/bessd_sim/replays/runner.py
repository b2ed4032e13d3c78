"""A controller and its plant, playing a case one segment after another."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from operator import attrgetter

import numpy as np

from bessd.analysis.reader.disk_series import Excerpt
from bessd.analysis.reader.hints import to_stderr
from bessd.analysis.report.rows import Rows, joined, outcomes, with_end
from bessd.analysis.report.summary import Summary
from bessd.control.cycle import Cycle
from bessd.control.plant.controller import PlantController
from bessd.control.plant.decision import Decision
from bessd.control.services.awards import awarded_entries
from bessd.control.solver.feasible import Limit
from bessd.monitoring.user_services import ServiceWarnings
from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.replays.acceptance_band import AcceptanceBand
from bessd_sim.replays.afrr_tracking import AfrrTracking, share_sold, sold_kw
from bessd_sim.replays.case import Case
from bessd_sim.replays.columns import columns_of
from bessd_sim.replays.connection_results import ConnectionResults
from bessd_sim.replays.feeds import AfrrFeed, Feeds
from bessd_sim.replays.products import ProductAvailability
from bessd_sim.replays.slices import SliceState
from bessd_sim.replays.totals import RunTotals, counters

CHUNK_CYCLES = 2000  # held at a time: fewer for a plant, whose cycles are larger


class Runner:
    def __init__(
        self, case: Case, first_cycle: int = 0, controller: PlantController | None = None
    ) -> None:
        self.case, site = case, case.site
        self._loop = ClosedLoop(site, case.soc_pct, controller=controller)
        self._loop.plant.time_s = first_cycle * case.period_s  # what `others` go by
        self._loop.epoch_s = case.epoch_s + self._loop.plant.time_s
        self._changes_s = {case.cycle_at(t_s): t_s for t_s in case.scenario.changes_s()}
        self._sizes_kwh = np.array([unit.battery.capacity_kwh for unit in site.units])
        self._unfinished: Rows = {}  # the last row, of which only the next tells the outcome
        self._decision, self._band = Decision(), AcceptanceBand(max(sold_kw(site)))
        watched = site.connection.meter or site.connection.limits_kw != (None, None)
        self._warnings = ServiceWarnings(to_stderr)
        self._totals = RunTotals(
            summary=Summary((), case.period_s, traced=case.traced),
            products=[ProductAvailability() for _ in site.services],
            connection=ConnectionResults(site) if watched else None,
            counts=0 * counters(self._loop),
        )

    def play(
        self,
        segment: range,
        grid: Excerpt,
        feeds: Feeds,
        watch: Callable[[list[Cycle]], None] = lambda cycles: None,
    ) -> RunTotals:
        loop, totals = self._loop, self._totals
        counted, zeroed = counters(loop), loop.zeroed_cycles
        loop.plant.connection.others = feeds.others
        totals.afrr_tracking = AfrrTracking() if feeds.afrr else None
        size = max(CHUNK_CYCLES // len(loop.plant.units), 100)
        firsts = sorted(
            {*segment[::size], *(cycle for cycle in self._changes_s if cycle in segment)}
        )
        for first, end in zip(firsts, [*firsts[1:], segment.stop], strict=True):
            if first in self._changes_s:
                loop.inject(self.case.scenario, self._changes_s[first])
            with _uncollected():
                self._play_chunk(range(first, end), grid, feeds.afrr, watch)
        loop.plant.connection.others = ()
        totals.counts = counters(loop) - counted
        totals.zeroed_cycles = loop.zeroed_cycles - zeroed
        totals.end_socs_pct = tuple(unit.battery.soc_pct for unit in loop.plant.units)
        self._totals = totals.continuation()
        return totals

    def state(self) -> SliceState:
        plant, decision = self._loop.plant, self._decision
        moved_kwh = plant.discharged_kwh + plant.charged_kwh
        return SliceState(
            socs_pct=tuple(unit.battery.soc_pct for unit in plant.units),
            travel_pct=100 * moved_kwh / float(self._sizes_kwh.sum()),
            rest=(
                *(
                    (u.state, u.faults, *np.round(u.seen.learned.deratings, 3))
                    for u in decision.units
                ),
                *((s.mode, round(s.baseline_kw)) for s in decision.plan.services),
            ),
        )

    def _play_chunk(
        self,
        chunk: range,
        grid: Excerpt,
        afrr: AfrrFeed | None,
        watch: Callable[[list[Cycle]], None],
    ) -> None:
        case, loop, totals = self.case, self._loop, self._totals
        due = case.commands_in(chunk)
        follows_awards = afrr and afrr.full_kw and bool(awarded_entries(case.site))
        t_s = np.arange(chunk.start, chunk.stop, dtype=np.float64) * case.period_s
        frequency_hz, voltage_pu = grid.at(t_s)
        afrr_kw = afrr.held(t_s, max(sold_kw(case.site))) if afrr else np.zeros(len(t_s))
        plant, stride, soc_of = loop.plant, case.soc_stride, attrgetter("soc_pct")
        batteries = [unit.battery for unit in plant.units]
        cycles, socs_pct, powers = list[Cycle](), list[float](), list[tuple[complex, float]]()
        inputs = chunk, frequency_hz.tolist(), voltage_pu.tolist(), afrr_kw.tolist()
        for number, hz, pu, set_kw in zip(*inputs, strict=True):
            if not number % stride:
                socs_pct += map(soc_of, batteries)
            if follows_awards:
                last = cycles[-1].decision if cycles else self._decision
                set_kw = afrr_kw[number - chunk.start] = set_kw * share_sold(case.site, last)
            if afrr:
                loop.order_afrr(set_kw)
            for command in due.get(number, ()):
                loop.submit(command)
            cycles.append(loop.cycle(hz, pu))
            if afrr or totals.connection:
                powers.append((plant.at_connection, plant.p_kw))
        weights = self._sizes_kwh / self._sizes_kwh.sum()
        totals.socs_pct.append(np.reshape(socs_pct, (-1, len(batteries))) @ weights)
        watch(cycles)
        self._warnings.update(loop.controller.user_services, loop.time_s, loop.period_s)
        self._decision = cycles[-1].decision

        rows = columns_of(cycles, case.site) | {"afrr_kw": afrr_kw}
        if powers:
            rows["at_connection"], rows["at_units"] = np.array(powers).T
        first = chunk.start - bool(self._unfinished)
        rows, self._unfinished = joined(self._unfinished, rows)
        if chunk.stop == case.cycles:
            rows = with_end(rows, case.period_s)
        if len(rows["time"]) > 1:
            rows = outcomes(rows, case.period_s)
            totals.summary.add(rows)
            bound = np.nonzero(rows["unit_limits"] != Limit.NONE.value)
            limits = map(str, rows["unit_limits"][bound])
            totals.unit_limits.update(zip(bound[1].tolist(), limits, strict=True))
            for index, product in enumerate(totals.products):
                product.add(rows, case.site, index, first)
            if totals.connection:
                totals.connection.add(rows)
            if totals.afrr_tracking:
                totals.afrr_tracking.add(rows, case.site, self._band, first)


@contextmanager
def _uncollected() -> Iterator[None]:
    """The collector would walk a chunk's cycles over and over, and pass for a slow step."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()

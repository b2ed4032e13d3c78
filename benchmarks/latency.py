"""From a PMU frame leaving the simulator to the first write that knows of it arriving.

Each frame has a frequency of its own, so a set-point tells which frame it came from. A frame that
a newer one overtakes counts until that one's write, as an event would have to wait.
"""

import asyncio
import math
import time
from collections import Counter

import numpy as np

from benchmarks.result import Result
from benchmarks.wire import on_set_point, scratch_station
from bessd.analysis.reader import Recording
from bessd.config.site import Site, load_site
from bessd.control.plant.resolution import PER_HZ
from bessd_sim.faults.scenario import scenario_from
from bessd_sim.servers.site import SimulatedSite

SECONDS = 40
CODES, FIRST_KW, KW_PER_HZ = 250, 100, 8000
STEP_KW = KW_PER_HZ / PER_HZ  # the finest that the loop tells apart
HOLDS_PCT = 99.0
TRIAL_S = 10
LONGEST_MS = 150


class TimedSite(SimulatedSite):
    def __init__(self, site: Site, rate_fps: int) -> None:
        super().__init__(site, rate_fps=rate_fps)
        self.left_s: list[float] = []
        self.latencies_s: list[float] = []
        on_set_point(self, self._note)

    def _note(self, axis: str, value: float) -> None:
        if axis == "p_kw" and value:
            now_s, newest = time.monotonic(), len(self.left_s) - 1
            frame = newest - (newest - round((value - FIRST_KW) / STEP_KW)) % CODES
            waiting = self.left_s[len(self.latencies_s) : frame + 1]
            self.latencies_s += [now_s - left_s for left_s in waiting]

    def _measure(self, nominal_v: float) -> tuple[float, float]:
        p_kw = FIRST_KW + STEP_KW * (len(self.left_s) % CODES)
        self.left_s.append(time.monotonic())
        return 50 - p_kw / KW_PER_HZ, nominal_v


def frame_to_write(period_ms: float, rate_fps: int, at_most: float) -> Result:
    async def play() -> list[float]:
        async with TimedSite(load_site(site.path), rate_fps) as served:
            site.daemon()
            await asyncio.to_thread(site.wait_until, "state:serving")
            await asyncio.sleep(1)
            first = len(served.latencies_s)
            await asyncio.sleep(SECONDS)
            return served.latencies_s[first:]

    # A hair off the PMU's rate, so that the frames meet the cycle in every phase.
    with scratch_station({"control.period_ms": period_ms * 1.001}) as site:
        p99_ms = 1000 * np.percentile(asyncio.run(play()), 99)
    what = f"frame to write at {period_ms:g} ms and {rate_fps} frames a second, p99 {p99_ms:.1f} ms"
    return Result(what, p99_ms / period_ms, "periods", at_most=at_most)


def _moving_grid() -> Recording:
    """Both set-points change in every cycle, so that no write can be left out."""
    t_s = np.arange(0.0, 60.0, 2.0)
    up = np.arange(len(t_s)) % 2
    return Recording(t_s, 49.98 - 0.03 * up, 0.999 - 0.0015 * up)


def whole_cycles_pct(period_ms: float, delay_ms: float) -> float:
    """Of the cycles due, those in which both set-points arrive. The loop itself never waits."""

    async def play() -> int:
        served, written = SimulatedSite(load_site(site.path), rate_fps=200), Counter[str]()
        on_set_point(served, lambda axis, _: written.update([axis]))
        slow = f"converter_reply_delay={delay_ms}", f"bms_reply_delay={delay_ms}"
        served.simulation.play(_moving_grid(), scenario_from(slow))
        async with served:
            site.daemon()
            await asyncio.to_thread(site.wait_until, "state:serving")
            await asyncio.sleep(2)
            written.clear()
            await asyncio.sleep(TRIAL_S)
            return min(written["p_kw"], written["q_kvar"])

    with scratch_station({"control.period_ms": period_ms}) as site:
        return 100 * asyncio.run(play()) / math.floor(1000 * TRIAL_S / period_ms)


def shortest_period(delay_ms: float) -> Result:
    """Start from the converter's four replies, and lengthen the period by 5 % until it holds."""
    period_ms = max(10, math.floor(4.2 * delay_ms))
    while whole_cycles_pct(period_ms, delay_ms) < HOLDS_PCT and period_ms < LONGEST_MS:
        period_ms = math.ceil(period_ms * 1.05)
    what = f"shortest period that holds {HOLDS_PCT:g} % of its cycles, replies in {delay_ms:g} ms"
    return Result(what, period_ms, "ms")


def run() -> list[Result]:
    return [
        frame_to_write(10, 100, at_most=2),
        frame_to_write(100, 50, at_most=1.1),
        *map(shortest_period, (1, 5, 20)),
    ]

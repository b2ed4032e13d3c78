"""From a PMU frame leaving the simulator to the first write that knows of it arriving.

Each frame has a frequency of its own, so a set-point tells which frame it came from. A frame that
a newer one overtakes counts until that one's write, as an event would have to wait.
"""

import asyncio
import math
import time

import numpy as np

from benchmarks.result import Result
from benchmarks.wire import saturated_run, scratch_station
from bessd.config.site import Site, load_site
from bessd_sim.rig import Rig

SECONDS = 40
CODES, FIRST_KW, STEP_KW, KW_PER_HZ = 500, 100, 0.4, 8000
HOLDS_PCT = 99.0
TRIAL_S = 10


class TimedRig(Rig):
    def __init__(self, site: Site, rate_fps: int) -> None:
        super().__init__(site, rate_fps=rate_fps)
        self.left_s: list[float] = []
        self.latencies_s: list[float] = []
        command = self.world.plant.command

        def timed(axis: str, value: float, revert_after_s: float = math.inf) -> None:
            if axis == "p_kw" and value:
                now_s, newest = time.monotonic(), len(self.left_s) - 1
                frame = newest - (newest - round((value - FIRST_KW) / STEP_KW)) % CODES
                waiting = self.left_s[len(self.latencies_s) : frame + 1]
                self.latencies_s += [now_s - left_s for left_s in waiting]
            command(axis, value, revert_after_s)

        self.world.plant.command = timed

    def _measure(self, nominal_v: float) -> tuple[float, float]:
        p_kw = FIRST_KW + STEP_KW * (len(self.left_s) % CODES)
        self.left_s.append(time.monotonic())
        return 50 - p_kw / KW_PER_HZ, nominal_v


def frame_to_write(period_ms: float, rate_fps: int, at_most: float) -> Result:
    async def play() -> list[float]:
        async with TimedRig(load_site(site.path), rate_fps) as rig:
            site.daemon()
            await asyncio.to_thread(site.wait_until, "state:serving")
            await asyncio.sleep(1)
            first = len(rig.latencies_s)
            await asyncio.sleep(SECONDS)
            return rig.latencies_s[first:]

    # A hair off the PMU's rate, so that the frames meet the cycle in every phase.
    with scratch_station({"control.period_ms": period_ms * 1.001}) as site:
        p99_ms = 1000 * np.percentile(asyncio.run(play()), 99)
    what = f"frame to write at {period_ms:g} ms and {rate_fps} frames a second, p99 {p99_ms:.1f} ms"
    return Result(what, p99_ms / period_ms, "periods", at_most=at_most)


def shortest_period(delay_ms: float) -> Result:
    """Start from what the median cycle takes, and lengthen the period by 5 % until it holds."""
    slow = f"converter_reply_delay={delay_ms}", f"bms_reply_delay={delay_ms}"
    cycle_ms = saturated_run(10, TRIAL_S, *slow).cycle_ms
    period_ms = max(10, math.floor(np.median(cycle_ms)))
    while saturated_run(period_ms, TRIAL_S, *slow).completed_pct < HOLDS_PCT:
        period_ms = math.ceil(period_ms * 1.05)
    what = f"shortest period that holds {HOLDS_PCT:g} % of its cycles, replies in {delay_ms:g} ms"
    return Result(what, period_ms, "ms")


def run() -> list[Result]:
    return [
        frame_to_write(10, 100, at_most=2),
        frame_to_write(100, 50, at_most=1.1),
        *map(shortest_period, (1, 5, 20)),
    ]

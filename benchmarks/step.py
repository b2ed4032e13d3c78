"""One replayed cycle, controller and plant together, against one step of OpenDER's battery."""

import time

import numpy as np
from opender import DER, DER_BESS

from benchmarks.grid import an_hour, reference_site
from benchmarks.result import Result
from bessd.analysis.reader import Recording
from bessd_sim.closed_loop import ClosedLoop

ROUNDS = 5
OPENDER_EVERY = 4  # it gets every fourth sample, which keeps the rounds short


def _ours_s(hour: Recording) -> float:
    loop = ClosedLoop(reference_site())
    started_s = time.process_time()
    for _ in loop.play(hour):
        pass
    return (time.process_time() - started_s) / loop.cycles


def _opender_s(hour: Recording) -> float:
    DER.t_s = 0.1
    battery = DER_BESS()
    frequencies_hz = (10 + hour.at(np.arange(0, hour.duration_s, 0.1 * OPENDER_EVERY))[0]).tolist()
    started_s = time.process_time()
    for frequency_hz in frequencies_hz:
        battery.update_der_input(v_pu=1.0, f=frequency_hz, p_dem_pu=0.0)
        battery.run()
    return (time.process_time() - started_s) / len(frequencies_hz)


def run() -> list[Result]:
    hour, label = an_hour()
    ours_s, theirs_s = np.min([(_ours_s(hour), _opender_s(hour)) for _ in range(ROUNDS)], axis=0)
    what = f"{label}: a cycle, {1e6 * ours_s:.0f} us, against OpenDER, {1e6 * theirs_s:.0f} us"
    return [Result(what, theirs_s / ours_s, "x faster", at_least=2)]

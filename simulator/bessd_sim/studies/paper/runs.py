"""Every controller at every gain, spread over the cores."""

from collections.abc import Callable, Sequence
from concurrent.futures import as_completed
from contextlib import nullcontext
from typing import Any, NamedTuple

from bessd.analysis.reader import Recording
from bessd.config.services import FrequencyDroop, Service
from bessd.config.site import Site
from bessd_sim.model import Socs
from bessd_sim.replays.direct import replay
from bessd_sim.replays.results import RunResult
from bessd_sim.replays.workers import WORTH_A_POOL_CYCLES, Workers, cores, process_pool
from bessd_sim.studies.paper.baselines import BASELINES, baseline

CONTROLLERS = {
    "plain_droop": "plain droop",
    "fixed_circle": "fixed circle",
    "algorithm_2": "Algorithm 2",
    "table": "bessd table",
    "optimizer": "bessd optimizer",
}
PAPER_GAINS_MW_PER_HZ = (8.0, 11.0)
DEFAULT_DEADBAND_HZ = 0.01


class StudyRun(NamedTuple):
    gain_mw_per_hz: float
    controller: str
    outcome: RunResult

    def figures(self) -> dict[str, Any]:
        summary = self.outcome.summary
        return {
            "gain_mw_per_hz": self.gain_mw_per_hz,
            "controller": self.controller,
            **self.outcome.figures(),
            "solve_ms": {
                "median": summary.solve_ms(0.5),
                "p99": summary.solve_ms(0.99),
                "max": summary.highest["solve_ms"],
            },
        }


def voltage_services(site: Site) -> list[Service]:
    return [service for service in site.services if service.gives_q]


def deadband_hz(site: Site) -> float:
    droops = (s for s in site.services if isinstance(s, FrequencyDroop))
    return next((droop.deadband_hz for droop in droops), DEFAULT_DEADBAND_HZ)


def site_for(site: Site, gain_mw_per_hz: float, controller: str) -> Site:
    """One frequency droop stands in for all of the site's services of active power."""
    droop = FrequencyDroop(
        kind="frequency_droop", kw_per_hz=1000 * gain_mw_per_hz, deadband_hz=deadband_hz(site)
    )
    # A baseline uses neither method, and the optimizer has no table to build.
    method = "table" if controller == "table" else "optimizer"
    control = site.control.model_copy(update={"method": method})
    return site.model_copy(
        update={"services": (droop, *voltage_services(site)), "control": control}
    )


def run_one(
    site: Site, recording: Recording, soc_pct: Socs, gain: float, name: str, traced: bool = False
) -> StudyRun:
    site = site_for(site, gain, name)
    controller = baseline(name, site) if name in BASELINES else None
    return StudyRun(
        gain, name, replay(site, recording, soc_pct, controller=controller, traced=traced)
    )


def run_all(
    site: Site,
    recording: Recording,
    soc_pct: Socs,
    gains_mw_per_hz: Sequence[float],
    *,
    traced: bool = False,
    progress: Callable[[float], None] = lambda share: None,
) -> list[StudyRun]:
    # The slowest go first, so that no core is left to finish alone.
    cases = [(gain, name) for name in reversed(CONTROLLERS) for gain in gains_mw_per_hz]
    is_short = len(cases) * recording.duration_s / site.control.period_s < WORTH_A_POOL_CYCLES
    with nullcontext(Workers()) if is_short else process_pool(min(cores(), len(cases))) as pool:
        futures = {c: pool.submit(run_one, site, recording, soc_pct, *c, traced) for c in cases}
        for done, future in enumerate(as_completed(futures.values()), 1):
            future.result()
            progress(done / len(cases))
    return [futures[gain, name].result() for gain in gains_mw_per_hz for name in CONTROLLERS]

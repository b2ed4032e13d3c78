"""The input log's size with noisy readings, and what all recording adds to a cycle."""

import math
import random
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import yaml

from benchmarks.plant import plant_of, serving, until_serving
from benchmarks.result import Result
from benchmarks.start import processor_s
from benchmarks.unit_cost import SETTLES_S
from benchmarks.wire import SATURATED
from bessd.analysis.rerun import Rerun, find_log
from bessd.config.site import Site, load_site
from bessd.control.cycle import Cycle
from bessd.control.plant.commands import Action, Command, Quantity, order
from bessd.control.plant.inputs import CycleInputs
from bessd.control.plant.resolution import rounded
from bessd.control.readings import Point, UnitReadings
from bessd.records.input_log.writer import FILE_S, FLUSH_EVERY_S, InputLog
from bessd.records.site_archive import SiteArchive
from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.servers.site import allow_many_sockets
from tests.support import ROOT, units

PERIOD_S, SECONDS, UNITS = 0.1, 400, 50
COMPARED_S = 30
UPTIME_S, EPOCH_S = 3e6, 1.8e9
SCADA = {"dso": "127.0.0.2", "tso": "127.0.0.3"}


class NoisySite(ClosedLoop):
    """Its readings are as a site's would be: noisy, in registers, and taken at uneven times."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._random, self._off_hz, self._afrr_set_kw = random.Random(1), 0.0, 0.0

    def noisy_inputs(self) -> CycleInputs:
        gauss = self._random.gauss
        self._off_hz = 0.999 * self._off_hz + gauss(0, 0.001)
        true = self.read(50 + self._off_hz, 1.0)
        woke_s = UPTIME_S + true.time_s + abs(gauss(0, 0.001))
        now_s = woke_s + 0.008 + abs(gauss(0, 0.002))
        grid = tuple(
            own._replace(
                at_s=woke_s - 0.01 + gauss(0, 0.001),
                frequency_hz=float(np.float32(own.frequency_hz + gauss(0, 0.001))),
                voltage_v=own.voltage_v * gauss(1, 0.0005),
                timestamp_s=EPOCH_S + true.time_s,
            )
            for own in true.grid
        )
        units = tuple(self._unit(own, woke_s, now_s) for own in true.units)
        meter = true.meter and true.meter._replace(
            at_s=self._random.uniform(woke_s, now_s),
            power=Point(*(self._register(each, 0.0, 0.1) for each in true.meter.power)),
        )
        commands = tuple(each._replace(at_s=woke_s - abs(gauss(0, 0.03))) for each in self._scada())
        return CycleInputs(now_s, grid, units, EPOCH_S + now_s, meter, commands)

    def _unit(self, true: UnitReadings, woke_s: float, now_s: float) -> UnitReadings:
        converter, battery, register = true.converter, true.battery, self._register
        return UnitReadings(
            converter._replace(
                at_s=self._random.uniform(woke_s, now_s),
                p_kw=register(converter.p_kw, 2.0, 0.1),
                q_kvar=register(converter.q_kvar, 2.0, 0.1),
                v_ac_v=register(converter.v_ac_v, 0.5, 0.1),
                frequency_hz=register(converter.frequency_hz, 0.002, 0.001),
                step=Point(0.1, 0.1),
                heartbeat=self.cycles // 10,
            ),
            battery._replace(
                at_s=self._random.uniform(woke_s, now_s),
                soc_pct=register(battery.soc_pct, 0.0, 0.1),
                v_dc_v=register(battery.v_dc_v, 0.5, 0.1),
                i_dc_a=register(battery.i_dc_a, 1.0, 0.1),
                heartbeat=self.cycles // 10,
            ),
        )

    def _register(self, value: float, noise: float, step: float) -> float:
        return round(self._random.gauss(value, noise) / step) * step

    def _scada(self) -> Iterator[Command]:
        """Two parties stay connected, and one sends aFRR every 4 s."""
        for phase, (party, host) in enumerate(SCADA.items()):
            if self.cycles % 4 == phase:
                alive = Command(Action.KEEP_ALIVE, "iec104", host, for_s=1.0)
                yield alive._replace(party=party, number=self.cycles)
        if not self.cycles % 40:
            self._afrr_set_kw = 0.9 * self._afrr_set_kw + self._random.gauss(0, 200)
            set_kw = float(np.float32(self._afrr_set_kw))
            yield order(Quantity.AFRR, set_kw, 30.0, "iec104", SCADA["tso"])._replace(party="tso")


def german_site(folder: Path, count: int) -> Site:
    """With a PMU and a meter, and its 5 MVA in so many units."""
    data = yaml.safe_load((ROOT / "config" / "sites" / "german.yaml").read_text())
    data["converter"]["rating_kva"] /= count
    data["converter"]["coupling_reactance_ohm"] *= count
    data["battery"]["energy_kwh"] /= count
    data["units"] = units(count)
    (folder / "site.yaml").write_text(yaml.safe_dump(data))
    return load_site(folder / "site.yaml")


def size(count: int) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        loop, log = NoisySite(german_site(folder, count)), InputLog(folder, math.inf)
        for _ in range(cycles := round(SECONDS / PERIOD_S) + 1):
            if loop.cycles == cycles - 1:  # a second file, which holds little but a full snapshot
                log.close()
                log = InputLog(folder, math.inf)
            inputs = rounded(loop.noisy_inputs())
            log.before_step(loop.controller, inputs)
            loop.advance(decision := loop.controller.step(inputs))
            log.observe(Cycle(inputs.wall_s, inputs.time_s, decision, 0.0))
            if not loop.cycles % round(FLUSH_EVERY_S / PERIOD_S):
                log.flush()
            if loop.cycles == cycles // 10:
                opening = find_log(folder)[0].stat().st_size
        log.close()
        if decision.state != "serving":
            raise RuntimeError(f"the plant is {decision.state}: {set(decision.faults)}")
        first, second = (path.stat().st_size for path in find_log(folder))
        work, began_s = Rerun(), time.process_time()
        list(work.run(find_log(folder)))
        speed = SECONDS / (time.process_time() - began_s)
    # Each hour opens a file. Its opening is counted with the second file's snapshot, generously.
    day_mb = ((first - opening) / (0.9 * SECONDS) + (opening + second) / FILE_S) * 86400 / 1e6
    yield Result(f"{count} units: a day's log for each", day_mb / count, "MB", at_most=20)
    yield Result("  cycles that differ in a rerun", work.result.differing, "cycles", at_most=0)
    yield Result("  its speed", speed, "x real time")


def work_ms() -> float:
    """For one cycle: the rounding, the input log, the rows, the journal and the ledger."""
    with tempfile.TemporaryDirectory() as name:
        site = german_site(folder := Path(name), UNITS)
        loop, log, archive = NoisySite(site), InputLog(folder, 1e9), SiteArchive(site, folder, 1e9)
        spent_s, cycles = [], []
        for number in range(1, 301):
            noisy, began_s = loop.noisy_inputs(), time.process_time()
            log.before_step(loop.controller, inputs := rounded(noisy))
            paused_s = time.process_time()
            loop.advance(decision := loop.controller.step(inputs))
            began_s += time.process_time() - paused_s
            cycles.append(Cycle(inputs.wall_s, inputs.time_s, decision, 0.0, 0.0, PERIOD_S))
            log.observe(cycles[-1])
            if not number % 5:
                archive.append(cycles[-5:])
            if not number % 20:
                log.flush()
            spent_s.append(time.process_time() - began_s)
        log.close()
        archive.close()
    return 1000 * float(np.mean(spent_s[100:]))


def without_and_with_ms() -> list[float]:
    """Two plants at the same time, as a shared host's speed drifts by more than recording costs."""
    with ExitStack() as stack:
        sites, pids = [], []
        for records in ({"enabled": False}, {}):
            site = stack.enter_context(plant_of(UNITS, 1000 * PERIOD_S))
            data = yaml.safe_load(site.path.read_text()) | {"records": records}
            site.path.write_text(yaml.safe_dump(data))
            site.simulator(*SATURATED)
            sites.append(site)
            pids.append(site.daemon().pid)
            until_serving(site, UNITS)
        time.sleep(SETTLES_S)
        before_s = list(map(processor_s, pids))
        time.sleep(COMPARED_S)
        spent_s = np.subtract(list(map(processor_s, pids)), before_s)
        if any(serving(site) != UNITS or site.metrics()["limit:none"] for site in sites):
            raise RuntimeError("a plant did not stay in service at its limit")
    return list(1000 * spent_s * PERIOD_S / COMPARED_S)


def run() -> Iterator[Result]:
    yield from size(1)
    yield from size(4)
    allow_many_sockets()
    none_ms, all_ms = without_and_with_ms()
    yield Result(f"{UNITS} units: a cycle's processor time with no recording", none_ms, "ms")
    yield Result("  the work of recording, by itself", 100 * work_ms() / none_ms, "%", at_most=10)
    yield Result("  the daemon with it takes more", 100 * (all_ms / none_ms - 1), "%", at_most=10)

"""A simulated plant that keeps a state directory, as the daemon does."""

import math
from datetime import UTC, datetime

import bessd.cli
from bessd.control.plant.commands import Action, Command, Quantity, Step, dispatch, order
from bessd.control.plant.controller import PlantController
from bessd.control.services.awards import Award
from bessd.records.audit.trail import AuditTrail
from bessd.records.site_archive import SiteArchive
from bessd_sim.closed_loop import ClosedLoop
from tests.study.commands import in_process
from tests.study.test_availability import PLAIN
from tests.support import make_site, units

T0_S = datetime(2025, 3, 1, 11, 58, tzinfo=UTC).timestamp()
PERIOD_S = 0.5
AWARDED = {"kind": "fcr_ce", "name": "fcr", "capacity_kw": 800, "awarded": True, "margin_min": 0}
# Two units of 680 kW, each with 200 kWh to either end of its window.
PLANT = {
    "units": units(2),
    "services": [AWARDED],
    "parties": [
        {"name": "dso", "hosts": ["10.0.1.7"], "may": ["limit", "pause"]},
        {"name": "trader", "token_file": "trader.token", "may": ["dispatch", "award"]},
    ],
}


def bessd_command(*arguments):
    return in_process(bessd.cli.main, *arguments)


def at(t_s):
    return datetime.fromtimestamp(T0_S + t_s, UTC).isoformat()


def awards(*blocks, service="fcr"):
    won = tuple(Award(service, T0_S + start_s, T0_S + end_s, kw) for start_s, end_s, kw in blocks)
    return Command(Action.AWARD, party="trader", awards=won)


def by_dso(quantity, value, for_s):
    return order(quantity, value, for_s, "iec104", "10.0.1.7")._replace(party="dso")


class RecordedPlant:
    def __init__(self, folder, changes=PLANT, max_bytes=math.inf):
        self.site = make_site(PLAIN | {"control.period_ms": 1000 * PERIOD_S} | changes)
        self.folder, self._max_bytes, self.loop = folder, max_bytes, ClosedLoop(self.site)
        self.loop.epoch_s, self.cycles, self.true_kw = T0_S, [], {}
        self.trail = AuditTrail(folder, clock=self._wall_s, wall_clock=self._wall_s)
        self._start()

    def _wall_s(self):
        return self.loop.epoch_s + self.loop.time_s

    def _start(self):
        self.archive = SiteArchive(self.site, self.folder, self._max_bytes)
        self.trail.event("started")

    def command(self, command, name="order"):
        self.loop.submit(command)
        self.trail.command(name, command)
        return self

    def run(self, until_s, frequency_hz=49.9, **marks):
        cycles = []
        while (now_s := self.loop.time_s) < until_s:
            cycles.append(self.loop.cycle(frequency_hz)._replace(**marks))
            self.true_kw[now_s] = self.loop.plant.p_kw
        self.cycles += cycles
        self.archive.append(cycles)
        self.trail.flush()
        return self

    def killed_until(self, until_s):
        """Nothing is closed, and the next process has only what outlasts a restart."""
        saved, since_s = self.loop.controller.snapshot(retained_only=True), self.loop.time_s
        while self.loop.time_s < until_s:
            self.loop.advance(None)
        self.loop.controller = PlantController(self.site)
        self.loop.controller.resume(saved, until_s - since_s)
        self._start()
        return self

    def stop(self):
        self.archive.close()
        self.trail.event("stopped")
        self.trail.flush()
        return self


def eventful(folder):
    """Four minutes at 49.9 Hz, where FCR gives half of its capacity. The hour turns at 120 s."""
    plant = RecordedPlant(folder)
    plant.command(awards((5, 120, 800), (120, 240, 400), (400, 460, 500)), "awards").run(20)
    plant.command(dispatch([Step(10, 100, None), Step(10, 900, None)])._replace(party="trader"))
    plant.run(50).command(by_dso(Quantity.EXPORT_LIMIT, 250, 20)).run(80)
    plant.loop.wires[1].inject({"converter_alarm": 1})
    plant.run(100).loop.wires[1].inject({})
    plant.run(150).command(by_dso(Quantity.PAUSE, 1, 10))
    return plant.run(180).killed_until(200).run(240).stop()

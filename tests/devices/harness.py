"""A small site for real equipment, with an operator at hand and a view of the raw registers."""

from contextlib import asynccontextmanager

from bessd.control.plant.commands import Step, dispatch
from bessd_sim.faults.scenario import scenario_from
from tests.simulated_run import running

WAIVER = "accept_that_power_stays_on_if_bessd_dies"


def small_site(converter="sunspec", battery="sunspec", **converter_keys):
    """30 kVA at 400 V, on 100 Ah at about 550 V. With the margin, full power is 29.7 kW."""
    return {
        "converter": {
            "profile": converter,
            "modbus": {"host": "127.0.0.1", "port": 5020},
            "rating_kva": 30,
            "nominal_voltage_v": 400,
            "dc_voltage_v": {"min": 450, "max": 640},
            **converter_keys,
        },
        "battery": {
            "profile": battery,
            "modbus": {"host": "127.0.0.1", "port": 5021},
            "max_current_a": 80,
            "capacity": [{"current_a": 0, "ah": 100}],
            "model": [{"soc_pct": 50, "e_v": 550, "rs_ohm": 0.1, "r_ohm": [0] * 3, "c_f": [1] * 3}],
        },
        "grid": {"source": {"kind": "converter"}},
        "services": [],
    }


class Registers:
    """Of one simulated device. `log` has every write, as (address, first word)."""

    def __init__(self, bank, log):
        self._bank, self.log = bank, []
        written = bank.written

        def spy(addresses):
            self.log.append((addresses[0], self.signed(bank.words[3][addresses[0]])))
            log.append((bank.device.name, *self.log[-1]))
            written(addresses)

        bank.written = spy

    def __getitem__(self, address):
        return self.signed(self.word(address))

    def word(self, address, function=3):
        self._bank.refresh()
        return self._bank.words[function][address]

    def scaled(self, address, factor):
        return self[address] * 10.0 ** self[factor]

    def model(self, wanted):
        """Where a SunSpec model begins."""
        address = 40002
        while self.word(address) != wanted:
            address += self.word(address + 1) + 2
        return address

    @staticmethod
    def signed(word):
        return word - 65536 * (word > 32767)


class Installation:
    def __init__(self, sim):
        self.sim, self.plant, self.simulation = sim, sim.plant, sim.simulated.simulation
        self.log = []  # the writes to all devices, in order
        self.registers = {}
        for units in sim.simulated.banks.values():
            for banks in units.values():
                for bank in banks:
                    self.registers.setdefault(bank.device.name, Registers(bank, self.log))
        self.converter, self.bms = self.registers["converter"], self.registers["bms"]

    @property
    def decision(self):
        return self.sim.cycles[-1].decision

    @property
    def faults(self):
        return {str(fault) for fault in self.decision.faults}

    def switch_off(self, *devices):
        for unit in self.simulation.plant.units:
            for device in devices:
                self.simulation.switch(unit, device, on=False)

    def inject(self, *faults):
        self.simulation.play(scenario=scenario_from(faults))

    async def wait(self, seconds):
        await self.sim.run_until(self.simulation.played_s + seconds)

    async def ask(self, p_kw, q_kvar=0, settle_s=0.6):
        self.sim.loop.submit(dispatch([Step(600, p_kw, q_kvar)]))
        await self.wait(settle_s)

    def begin(self, action, unit=None):
        reported = {}
        self.sim.loop.equipment.sequencer.begin(
            action, unit, lambda operation: reported.update({operation.unit: operation})
        )
        return list(reported.values())

    async def command(self, action, unit=None):
        """Carry it out, and return the operation of the first unit."""
        operations = self.begin(action, unit)
        while any(operation.state == "running" for operation in operations):
            await self.wait(0.1)
        return operations[0]


@asynccontextmanager
async def installation(site, *faults, **options):
    async with running(["grid_frequency=50", *faults], site, **options) as sim:
        yield Installation(sim)

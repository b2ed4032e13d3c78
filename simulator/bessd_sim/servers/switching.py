"""A mapped device's answer to the steps of its map: each write leads to what its step waits for."""

from collections.abc import Callable, Sequence

from bessd.config.register_map import Condition, Register, RegisterMap, SequenceStep
from bessd.devices.modbus.registers import holds
from bessd_sim.servers.bank import Bank

STEP_TAKES_S = 0.5

Get = Callable[[Register], float]


class Switch:
    def __init__(self, bank: Bank, map_: RegisterMap) -> None:
        self._bank = bank
        self._start, self._stop, self._reset = (
            [step for step in steps if step.write and step.unit is None]
            for steps in (map_.start, map_.stop, map_.reset)
        )
        limits = map_.pass_on.limits if map_.pass_on else ()
        self._window = [limit for limit in limits if limit.of.startswith("dc")]
        at_rest = (
            *(step.until for step in self._stop[-1:]),
            *(step.when for step in self._start[:1]),
        )
        self._at_rest = self._stopped_state = next(filter(None, at_rest), ())
        self._under_way: SequenceStep | None = None
        self._done_at_s = 0.0

    @property
    def state(self) -> Sequence[Condition]:
        """Conditions of which one is to hold, beyond those of its status."""
        if self._bank.device.has("stopped") or not self._start:
            return self._stopped_state
        return self._start[-1].until

    def asked(self, addresses: range, get: Get) -> list[SequenceStep]:
        return [
            step
            for step in self._reset + self._stop + self._start
            if (write := step.write) and write.address in addresses and get(write) == write.value
        ]

    def begin(self, asked: list[SequenceStep], get: Get) -> None:
        for step in asked:
            allowed = not step.when or any(holds(c, get(c)) for c in step.when)
            if step in self._reset:
                self._bank.tripped = False
            elif allowed and step is not self._under_way:
                self._under_way = step
                self._done_at_s = self._bank.device.unit.time_s + STEP_TAKES_S * bool(step.until)
                self.tick(get)
                return

    def tick(self, get: Get) -> None:
        if (step := self._under_way) and self._bank.device.unit.time_s >= self._done_at_s:
            self._under_way = None
            if self._start and step is self._start[-1]:
                self._bank.switch(on=all(map(get, self._window)))
                self._stopped_state = self._at_rest
            else:
                self._stopped_state = step.until or self._at_rest
                if step in self._stop:
                    self._bank.switch(on=False)

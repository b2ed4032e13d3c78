"""Who sends the simulated converters their set-points. A real converter cannot tell."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

IN_TURN_S = 0.3  # a client that writes again so soon, with another in between, had not stopped


class SetPointWrite(NamedTuple):
    monotonic_s: float
    unit: str
    client: str  # the address and the port of its connection
    p_set_kw: float  # as the converter holds it afterwards
    p_kw: float  # its output at that moment


@dataclass
class Turn:
    """Writes of one client to one converter, with none of another in between."""

    client: str
    first_s: float
    last_s: float
    writes: int = 1


class Writers:
    def __init__(self) -> None:
        self.turns: defaultdict[str, list[Turn]] = defaultdict(list)  # by unit
        self.listeners: list[Callable[[SetPointWrite], object]] = []

    def note(self, write: SetPointWrite) -> None:
        turns = self.turns[write.unit]
        if turns and turns[-1].client == write.client:
            turns[-1].last_s = write.monotonic_s
            turns[-1].writes += 1
        else:
            turns.append(Turn(write.client, write.monotonic_s, write.monotonic_s))
        for listener in self.listeners:
            listener(write)

    @property
    def gaps_s(self) -> list[float]:
        """For each change of writer, on every converter."""
        return [
            turns[n].first_s - turns[n - 1].last_s
            for turns in self.turns.values()
            for n in range(1, len(turns))
        ]

    @property
    def in_turn(self) -> int:
        """How often two clients have written to one converter in turn.

        A client that has been replaced may have had one write under way. That one does not count.
        """
        count = 0
        for turns in self.turns.values():
            for n in range(2, len(turns)):
                first, between, third = turns[n - 2 : n + 1]
                returns = third.client == first.client and third.first_s - first.last_s < IN_TURN_S
                quiet_s = between.first_s - turns[n - 3].last_s if n > 2 else math.inf
                count += returns and not (between.writes == 1 and quiet_s >= IN_TURN_S)
        return count

    def __str__(self) -> str:
        changes = max((len(turns) - 1 for turns in self.turns.values()), default=0)
        gap = f"the longest gap {max(self.gaps_s, default=math.nan):.2f} s"
        return f"{changes}, with {gap}; two clients wrote in turn {self.in_turn} times"

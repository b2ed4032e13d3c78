"""What a restart must not forget, kept in the state directory."""

from pathlib import Path
from typing import Self

from bessd.control.controller import Controller
from bessd.telemetry.cycle import Cycle


class Memory:
    def __init__(self, folder: Path, controller: Controller, read_only: bool = False) -> None:
        self._folder, self._controller, self._read_only = folder, controller, read_only

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def observe(self, cycle: Cycle) -> None:
        pass

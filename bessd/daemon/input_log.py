"""The input log, as a part of the daemon."""

from bessd.config.site import Site
from bessd.control.plant.controller import PlantController
from bessd.control.plant.inputs import CycleInputs
from bessd.daemon.loop import Loop
from bessd.daemon.part import Background, Reopened
from bessd.records.input_log.writer import InputLog
from bessd.records.recorder import state_directory


class InputLogPart(Reopened[InputLog]):
    def __init__(self, background: Background, loop: Loop, *, dry_run: bool) -> None:
        super().__init__(background, lambda site: (site.name, site.records), self._log_of)
        self._dry_run, loop.before_step = dry_run, self._before_step

    def _log_of(self, site: Site) -> InputLog | None:
        if not (site.records.enabled and (max_mb := site.records.input_log_mb)):
            return None
        return InputLog(state_directory(site.name), 1e6 * max_mb, dry_run=self._dry_run)

    def _before_step(self, controller: PlantController, inputs: CycleInputs) -> None:
        if self.current:
            self.current.before_step(controller, inputs)

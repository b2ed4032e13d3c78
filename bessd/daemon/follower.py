"""What a loop does while another process is in control: it keeps ready to take over."""

import math

import structlog

from bessd.config.site import Site
from bessd.control.plant.controller import PlantController
from bessd.daemon.checkpoint import Checkpoint
from bessd.devices.drivers.device import now_s

log = structlog.get_logger()

FOLLOW_EVERY_S = 5.0  # how often the shown state is renewed, if no order changes
FOLLOW_SHARE = 0.1  # of the time, at most
PAUSE_S = 0.3  # after giving up control: the successor gets the devices, and prompt answers
OVERDUE_S = 0.3  # and 1.5 periods: the other process may have failed
LAG, SLEW = 0.1, 0.2  # of the period: behind the other's writes, and how far one cycle may move


class Follower:
    """All slow work is done after a cycle, so none lies between the two processes' set-points."""

    def __init__(self) -> None:
        self.problem = ""  # with the last snapshot
        self.paused_until_s = -math.inf
        self._shown: PlantController | None = None
        self._spare: PlantController | None = None
        self._due_s = self._allowed_s = -math.inf
        self._in_spare: Checkpoint | None = None
        self._other_wrote_s = math.inf

    def is_ready(self, site: Site) -> bool:
        return self._spare is not None and self._spare.site is site

    def hurry(self) -> None:
        """The orders have changed."""
        self._due_s = self._allowed_s

    def note_writes(self) -> None:
        """The other process has just completed a cycle."""
        self._other_wrote_s = now_s()

    def aligned(self, deadline_s: float, period_s: float) -> float:
        """Just after the other's writes, the last of them is seen soonest, and the link is free."""
        if not 0 <= now_s() - self._other_wrote_s < 2 * period_s:
            return deadline_s
        early_s = math.remainder(self._other_wrote_s + LAG * period_s - deadline_s, period_s)
        return deadline_s + min(max(early_s, -SLEW * period_s), SLEW * period_s)

    def keep_up(self, controller: PlantController, held: Checkpoint) -> PlantController:
        """One piece of work at most. It returns the controller to step for the status."""
        site, began_s = controller.site, now_s()
        overdue = began_s - self._other_wrote_s > max(OVERDUE_S, 1.5 * site.control.period_s)
        if self._in_spare and self._in_spare != held:
            self._spare = self._in_spare = None
        if overdue and held.continues and self._spare and not self._in_spare:
            self._in_spare, self._due_s = held, max(self._due_s, began_s + 3 * OVERDUE_S)
            self._loaded(self._spare, held)
        elif controller is not self._shown or began_s >= self._due_s:
            self._shown = controller = self._loaded(PlantController(site, dry_run=True), held)
            self._allowed_s = began_s + (now_s() - began_s) / FOLLOW_SHARE
            self._due_s = max(began_s + FOLLOW_EVERY_S, self._allowed_s)
        elif not self.is_ready(site):
            self._spare, self._in_spare = PlantController(site), None
            self._spare.devices()
        return controller

    def take(self, site: Site, held: Checkpoint) -> PlantController:
        """The controller that goes on from the checkpoint."""
        spare, in_spare = self._spare if self.is_ready(site) else None, self._in_spare
        self._spare = self._shown = self._in_spare = None
        self.paused_until_s, self._other_wrote_s = -math.inf, math.inf
        if spare and in_spare == held:
            return spare
        return self._loaded(spare if spare and not in_spare else PlantController(site), held)

    def _loaded(self, controller: PlantController, held: Checkpoint) -> PlantController:
        problem = held.load_into(controller, now_s())
        if problem and problem != self.problem:
            log.warning("a part of the snapshot cannot be used", cause=problem)
        self.problem = problem
        return controller

"""The controller's state on its way to another process: a standby node, or a successor."""

from typing import Any, NamedTuple

import msgspec

from bessd.config.site import Site
from bessd.control.plant.controller import PlantController


def _as_number(value: Any) -> Any:
    return value.item()  # one of numpy's


_ENCODER = msgspec.json.Encoder(enc_hook=_as_number)


class Checkpoint(NamedTuple):
    snapshot: bytes  # JSON
    taken_s: float  # by this process's clock
    continues: bool = True  # the plant has been under control since, or it counts as a restart
    stale: bool = False  # another node has taken commands since

    @classmethod
    def of(cls, controller: PlantController, stepped_s: float, *, continues: bool) -> "Checkpoint":
        snapshot = controller.snapshot(retained_only=not continues)
        return cls(_ENCODER.encode(snapshot), stepped_s, continues)

    def restored(self, site: Site, now_s: float, *, dry_run: bool) -> tuple[PlantController, str]:
        """A controller with all of the snapshot that is valid, and what is wrong with the rest."""
        controller, problem = PlantController(site, dry_run=dry_run), ""
        try:
            # The key, or the user's id, has shown whose it is. The site may have been renamed.
            snapshot = msgspec.json.decode(self.snapshot, type=dict) | {"site": site.name}
            if self.continues:
                controller.reload(snapshot, self.taken_s)
            else:
                controller.resume(snapshot, now_s - self.taken_s)
        except Exception as error:  # whatever another process has sent, this one goes on
            problem = str(error)[:200] or repr(error)
        controller.take_over(missed_commands=self.stale)
        return controller, problem

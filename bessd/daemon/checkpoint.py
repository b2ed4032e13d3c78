"""The controller's state on its way to another process: a standby node, or a successor."""

from typing import Any, NamedTuple

import msgspec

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

    def load_into(self, controller: PlantController, now_s: float) -> str:
        """A new controller takes all that is valid. This returns what is wrong with the rest."""
        problem = ""
        try:
            # The key, or the user's id, has shown whose it is. The site may have been renamed.
            snapshot = msgspec.json.decode(self.snapshot, type=dict)
            snapshot["site"] = controller.site.name
            if self.continues:
                controller.reload(snapshot, self.taken_s)
            else:
                controller.resume(snapshot, now_s - self.taken_s)
        except Exception as error:  # whatever another process has sent, this one goes on
            problem = str(error)[:200] or repr(error)
        controller.take_over(missed_commands=self.stale)
        return problem

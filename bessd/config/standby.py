"""The second computer of a standby pair."""

from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Any

from bessd.config.links import Listen
from bessd.config.schema import SettingError, Settings


class Standby(Settings):
    listen: Listen
    peer: Listen
    key_file: Path
    preferred: bool = False

    def model_post_init(self, _: Any) -> None:
        if self.peer == self.listen:
            raise SettingError("is this node's own address; give the other node's", "peer")
        if self.peer.host in ("0.0.0.0", "::"):
            raise SettingError("should be an address of the other node", "peer")

    @property
    def on_one_host(self) -> bool:
        """As in a rehearsal."""
        with suppress(ValueError):
            if ip_address(self.peer.host).is_loopback:
                return True
        return self.peer.host in ("localhost", self.listen.host)

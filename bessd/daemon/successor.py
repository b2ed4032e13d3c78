"""Starts the successor of `bessd upgrade`, as a process that is not the daemon's child.

systemd waits for a main process to stop only if it was that process's parent when it was told of
it. Any other gets SIGKILL right after SIGTERM, and so writes no zero.
"""

import os
import select
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from bessd.errors import BessdError

# It ends at once, and systemd inherits its child. The daemon prints nothing to standard output.
_STARTER = """
import os, sys
try:
    print(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ,
                          file_actions=[(os.POSIX_SPAWN_DUP2, 2, 1)]))
except OSError as error:
    print(error.strerror)
"""


class Successor:
    def __init__(self, command: list[str], site_path: Path) -> None:
        environment = {key: value for key, value in os.environ.items() if key != "WATCHDOG_PID"}
        line = [*command, "run", "--config", str(site_path), "--take-over"]
        self._pipe, its_end = os.pipe()  # which closes when it ends
        try:
            said = subprocess.run(
                [sys.executable, "-I", "-S", "-c", _STARTER, *line],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                text=True,
                env=environment,
                pass_fds=[its_end],
                check=False,
            ).stdout.strip()
        except (OSError, ValueError) as error:
            said = str(error)
        finally:
            os.close(its_end)
        if not said.isdigit():
            self.close()
            raise BessdError(f"the daemon cannot run {line[0]}: {said or 'its log says why'}")
        self.pid = int(said)

    @property
    def has_ended(self) -> bool:
        poll = select.poll()
        poll.register(self._pipe, select.POLLHUP)
        return bool(poll.poll(0))

    def kill(self) -> None:
        with suppress(ProcessLookupError):
            os.kill(self.pid, signal.SIGKILL)

    def close(self) -> None:
        os.close(self._pipe)

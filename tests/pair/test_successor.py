import os
import sys
from contextlib import closing
from pathlib import Path

import pytest

from bessd.daemon.successor import Successor
from bessd.errors import BessdError
from tests.processes import wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="an upgrade needs Linux")


def test_a_successor_is_no_child_of_the_daemon_and_its_end_is_noticed():
    """Or systemd would kill it at a stop, before it has written zero."""
    with closing(started := Successor(["sh", "-c", "exec sleep 60"], Path("site.yaml"))):
        try:
            assert not started.has_ended
            with pytest.raises(ChildProcessError):
                os.waitpid(started.pid, os.WNOHANG)
        finally:
            started.kill()
        wait_for(lambda: started.has_ended)


def test_a_command_that_cannot_be_run_is_named():
    with pytest.raises(BessdError, match="cannot run /no/bessd: No such file"):
        Successor(["/no/bessd"], Path("site.yaml"))

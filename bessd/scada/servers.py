"""The SCADA servers that a site lists."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.util import find_spec

from bessd.config.scada import Scada
from bessd.errors import InputError
from bessd.monitoring.status.store import StatusStore
from bessd.scada.commands import Submit
from bessd.scada.server_thread import server_thread


def require_extras(scada: Scada) -> None:
    if scada.iec104 and not (find_spec("hat") and find_spec("hat.drivers")):
        raise InputError("scada.iec104 needs an extra: pip install 'bessd[iec104]'")


@contextmanager
def scada_servers(store: StatusStore, submit: Submit) -> Iterator[None]:
    scada = store.site.scada
    with ExitStack() as stack:
        if scada.modbus:
            from bessd.scada.sunspec import server as modbus

            stack.enter_context(
                server_thread("Modbus", partial(modbus.serve, scada.modbus, store, submit))
            )
        if scada.iec104:
            from bessd.scada.iec104 import server as iec104

            stack.enter_context(
                server_thread("IEC 104", partial(iec104.serve, scada.iec104, store, submit))
            )
        yield

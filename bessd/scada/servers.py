"""The SCADA servers that a site lists."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from importlib.util import find_spec

from bessd.config.scada import Iec104ServerSettings, ModbusServerSettings, Scada
from bessd.config.site import Site
from bessd.errors import InputError
from bessd.scada.context import ScadaContext
from bessd.scada.server_thread import server_thread


def require_extras(scada: Scada) -> None:
    if scada.iec104 and not (find_spec("hat") and find_spec("hat.drivers")):
        raise InputError("scada.iec104 needs an extra: pip install 'bessd[iec104]'")


def modbus_settings(site: Site) -> object:
    """A server starts again when these change. Its nameplate and scale factors are the plant's."""
    return site.scada.modbus, site.name, site.units, site.grid, site.priority


def iec104_settings(site: Site) -> object:
    """It follows the rest of the site file, and its certificates, with no link lost."""
    return site.scada.iec104


def modbus_server(context: ScadaContext, site: Site) -> AbstractContextManager[None] | None:
    return _serving_modbus(site.scada.modbus, context) if site.scada.modbus else None


def iec104_server(context: ScadaContext, site: Site) -> AbstractContextManager[None] | None:
    require_extras(site.scada)
    return _serving_iec104(site.scada.iec104, context) if site.scada.iec104 else None


# These two import their server when they are entered, so the first set-point does not wait for it.
@contextmanager
def _serving_modbus(settings: ModbusServerSettings, context: ScadaContext) -> Iterator[None]:
    from bessd.scada.sunspec.server import serve

    with server_thread("Modbus", partial(serve, settings, context)):
        yield


@contextmanager
def _serving_iec104(settings: Iec104ServerSettings, context: ScadaContext) -> Iterator[None]:
    from bessd.scada.iec104.server import serve

    with server_thread("IEC 104", partial(serve, settings, context)):
        yield

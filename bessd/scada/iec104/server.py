"""The station, which notices changes of state even while no master is connected."""

from bessd.config.scada import Iec104ServerSettings
from bessd.scada.access import AccessControl, ScadaPeer
from bessd.scada.context import ScadaContext
from bessd.scada.iec104.commands import CommandProcedure
from bessd.scada.iec104.session import Iec104Session
from bessd.scada.iec104.station import ControlledStation
from bessd.scada.iec104.types import MASTER


async def serve(settings: Iec104ServerSettings, context: ScadaContext) -> None:
    """Until it is cancelled."""
    access, station = AccessControl(MASTER, settings, context), ControlledStation(settings, context)
    commands = CommandProcedure(station)

    async def serve_peer(peer: ScadaPeer) -> None:
        await Iec104Session(station, commands, peer).run()

    try:
        await access.serve("IEC 104", serve_peer, station.scan)
    finally:
        commands.end_warnings()  # the next settings may have another time zone

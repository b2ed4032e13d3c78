"""IEEE C37.118 synchrophasor frames, 2005 and 2011. No I/O and no clock."""

from bessd.devices.pmu.c37118.config import Channel, Config, Format, Station
from bessd.devices.pmu.c37118.data import (
    STAT_BAD_DATA,
    STAT_CONFIG_CHANGE,
    STAT_SYNC_LOST,
    DataCodec,
    Sample,
)
from bessd.devices.pmu.c37118.framing import Command, Frame, FrameError, Kind, Splitter

__all__ = [
    "STAT_BAD_DATA",
    "STAT_CONFIG_CHANGE",
    "STAT_SYNC_LOST",
    "Channel",
    "Command",
    "Config",
    "DataCodec",
    "Format",
    "Frame",
    "FrameError",
    "Kind",
    "Sample",
    "Splitter",
    "Station",
]

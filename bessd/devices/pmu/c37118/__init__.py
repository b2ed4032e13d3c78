"""IEEE C37.118 synchrophasor frames, 2005 and 2011. No I/O and no clock."""

from bessd.devices.pmu.c37118.config import Channel, Config, Format, PmuStation
from bessd.devices.pmu.c37118.data import (
    STAT_BAD_DATA,
    STAT_CONFIG_CHANGE,
    STAT_SYNC_LOST,
    DataCodec,
    Sample,
)
from bessd.devices.pmu.c37118.framing import Frame, FrameError, FrameType, PmuCommand, Splitter

__all__ = [
    "STAT_BAD_DATA",
    "STAT_CONFIG_CHANGE",
    "STAT_SYNC_LOST",
    "Channel",
    "Config",
    "DataCodec",
    "Format",
    "Frame",
    "FrameError",
    "FrameType",
    "PmuCommand",
    "PmuStation",
    "Sample",
    "Splitter",
]

"""The ways in which SunSpec devices are sold."""

from enum import StrEnum


class SunSpecVariant(StrEnum):
    MODEL_101 = "101"  # one of these six takes the place of 701
    MODEL_102 = "102"
    MODEL_103 = "103"
    MODEL_111 = "111"
    MODEL_112 = "112"
    MODEL_113 = "113"
    STORAGE = "713"  # with 714, in place of 802
    PERCENT = "percent"  # WSetPct, and no WSet
    REFUSES_WATTS = "refuses-watts"  # it shows both, but takes only WSetPct
    P_ALONE = "p-alone"  # no timer for Q, and writes to Q do nothing
    METER_203 = "203"  # the connection's meter has 16-bit integers, in place of 213's floats

"""The ASDU types and causes that the station uses. It serves these, and says that it does."""

from enum import IntEnum

from bessd.config.points import PlantPoint

MASTER = "iec104"
SELECTED_S = 30.0  # from a select to its execute
MAX_EVENTS = 1000  # changes of state that are kept for a party whose link is lost


class Type(IntEnum):
    M_SP_NA_1 = 1
    M_ME_NC_1 = 13
    M_SP_TB_1 = 30
    M_ME_TF_1 = 36
    C_SC_NA_1 = 45
    C_DC_NA_1 = 46
    C_SE_NA_1 = 48
    C_SE_NB_1 = 49
    C_SE_NC_1 = 50
    C_SC_TA_1 = 58
    C_DC_TA_1 = 59
    C_SE_TA_1 = 61
    C_SE_TB_1 = 62
    C_SE_TC_1 = 63
    M_EI_NA_1 = 70
    C_IC_NA_1 = 100
    C_CI_NA_1 = 101
    C_RD_NA_1 = 102
    C_CS_NA_1 = 103
    C_TS_TA_1 = 107


class Cot(IntEnum):
    """The cause of transmission."""

    SPONTANEOUS = 3
    INITIALISED = 4
    REQUEST = 5
    ACTIVATION = 6
    CONFIRMATION = 7
    DEACTIVATION = 8
    DEACTIVATION_CONFIRMATION = 9
    TERMINATION = 10
    INTERROGATED = 20
    UNKNOWN_TYPE = 44
    UNKNOWN_CAUSE = 45
    UNKNOWN_COMMON_ADDRESS = 46
    UNKNOWN_ADDRESS = 47


SWITCHES = (Type.C_SC_NA_1, Type.C_DC_NA_1, Type.C_SC_TA_1, Type.C_DC_TA_1)
NORMALISED = (Type.C_SE_NA_1, Type.C_SE_TA_1)
SET_POINTS = (*NORMALISED, Type.C_SE_NB_1, Type.C_SE_TB_1, Type.C_SE_NC_1, Type.C_SE_TC_1)
COMMAND_TYPES = (*SWITCHES, *SET_POINTS)

# Each type that a master may send, with the causes that it may have.
REQUESTS: dict[int, tuple[Cot, ...]] = {
    **dict.fromkeys(COMMAND_TYPES, (Cot.ACTIVATION, Cot.DEACTIVATION)),
    **dict.fromkeys((Type.C_IC_NA_1, Type.C_CI_NA_1), (Cot.ACTIVATION,)),
    **dict.fromkeys((Type.C_CS_NA_1, Type.C_TS_TA_1), (Cot.ACTIVATION,)),
    Type.C_RD_NA_1: (Cot.REQUEST,),
}


def type_of(point: PlantPoint, time_tags: bool = False) -> Type:
    """For a command, the most usual of those that it accepts."""
    if point.is_command:
        return Type.C_SC_NA_1 if point.is_binary else Type.C_SE_NC_1
    if time_tags:
        return Type.M_SP_TB_1 if point.is_binary else Type.M_ME_TF_1
    return Type.M_SP_NA_1 if point.is_binary else Type.M_ME_NC_1

"""The IEC 104 point list, and the interoperability table that goes with it."""

from collections.abc import Iterable, Iterator

from bessd.config.scada import AddressedPoint, Iec104ServerSettings
from bessd.config.site import Site
from bessd.control.plant.commands import MOST_RATINGS, POWERS, Quantity
from bessd.scada.iec104.types import (
    COMMAND_TYPES,
    MASTER,
    MAX_EVENTS,
    REQUESTS,
    SELECTED_S,
    SET_POINTS,
    SWITCHES,
    Cot,
    Type,
    type_of,
)
from bessd.scada.points import PointRow

_UNTAGGED = {
    Type.M_SP_NA_1: ("Single point", Type.M_SP_TB_1),
    Type.M_ME_NC_1: ("Measured value, short float", Type.M_ME_TF_1),
    Type.C_SC_NA_1: ("Single command", Type.C_SC_TA_1),
    Type.C_DC_NA_1: ("Double command", Type.C_DC_TA_1),
    Type.C_SE_NA_1: ("Set-point, normalised", Type.C_SE_TA_1),
    Type.C_SE_NB_1: ("Set-point, scaled", Type.C_SE_TB_1),
    Type.C_SE_NC_1: ("Set-point, short float", Type.C_SE_TC_1),
}
_NAMES = {
    **{kind: name for kind, (name, _) in _UNTAGGED.items()},
    **{tagged: f"{name}, with CP56Time2a" for name, tagged in _UNTAGGED.values()},
    Type.M_EI_NA_1: "End of initialisation",
    Type.C_IC_NA_1: "Interrogation",
    Type.C_CI_NA_1: "Counter interrogation",
    Type.C_RD_NA_1: "Read",
    Type.C_CS_NA_1: "Clock synchronisation",
    Type.C_TS_TA_1: "Test command, with CP56Time2a",
}


def rows(site: Site, settings: Iec104ServerSettings) -> Iterator[PointRow]:
    for entry in settings.point_list:
        point = entry.point
        if point.applies_to(site) and (settings.control or not point.is_command):
            yield PointRow(
                protocol=MASTER,
                address=entry.address,
                name=point.name,
                type=type_of(point, settings.time_tags).name,
                scale=f"{1 / entry.scale:.7g}" if entry.scale != 1 else "",
                unit=point.unit or "",
                access="write" if point.is_command else "read",
                meaning=" ".join([point.meaning, *_details(entry, site)]),
            )


def _details(entry: AddressedPoint, site: Site) -> Iterator[str]:
    point, unit = entry.point, f" {entry.point.unit}".rstrip()
    if point.order and point.unit == "%":
        yield f"100 % is {site.rated_kw:.7g} kW."
    if point.order == Quantity.Q_MODE and (reactive := site.grid_code.reactive):
        yield ", ".join(f"{n} is {name}" for n, name in enumerate(reactive.names)) + "."
    if point.is_command and point.order in POWERS:
        yield f"Within ±{site.rating_kva * (MOST_RATINGS if site.parties else 1):.7g}{unit}."
    if point.is_command and (full_scale := point.full_scale(site)):
        yield f"A normalised 1 is {full_scale if entry.scale > 0 else -full_scale:.7g}{unit}."
    if deadband := entry.deadband_at(site):
        yield f"Dead-band {deadband:g}{unit}."
    if entry.scale != 1:
        yield f"The value on the wire is this times {entry.scale:.7g}."


def interoperability(settings: Iec104ServerSettings) -> Iterator[tuple[str, str]]:
    """The choices that clause 9 of IEC 60870-5-104 leaves to a station."""
    yield "Role", "Controlled station"
    yield "Listens on", f"{settings.listen}, TCP"
    yield "TLS", "1.2 or 1.3, with a client certificate" if settings.tls else "No"
    yield "Common address", f"{settings.common_address}; 65535 too, except for commands"
    yield "Field sizes", "Common address 2 octets, object address 3, cause of transmission 2"
    yield (
        "Frames",
        "Up to 253 octets, least significant octet first, no sequences (SQ = 0)",
    )
    yield "k, w", f"{settings.k}, {settings.acknowledge_every}"
    times_s = settings.t1_s, settings.acknowledge_within_s, settings.t3_s
    yield "t1, t2, t3", ", ".join(f"{each_s:g} s" for each_s in times_s)
    yield "Redundancy", "One group for each party. Several of its connections may be started"
    yield "Initialisation", "Type 70 after each start of the station, once for each group"
    yield "Interrogation", "Of the station (qualifier 20). No groups, and no counters"
    yield "Cyclic values", "No. Values are sent when they change by more than their dead-band"
    queue = f"The last {MAX_EVENTS} changes of single points are kept while a link is lost"
    yield "Event queue", queue if settings.time_tags else "No"
    yield "Quality", "IV for an unknown value, and OV"
    yield "Time zone", settings.time_zone
    yield "Clock synchronisation", "Confirmed, but the clock is not set"
    if not settings.control:
        yield "Commands", "No. Each gets a negative confirmation"
        return
    yield "Commands", f"Direct, or select and execute within {SELECTED_S:g} s; with termination"
    yield "Command types", f"Set-points: {_numbers(SET_POINTS)}. Switches: {_numbers(SWITCHES)}"
    yield "Command qualifiers", "Ignored. Every command is persistent"
    age = f"Refused if off by over {settings.max_command_age_s:g} s"
    yield "Command time tags", f"{age}, unless the command tightens a limit or pauses"


def asdu_types(settings: Iec104ServerSettings) -> Iterator[tuple[int, str, str, str, str]]:
    """Each type in use, with the causes that the station takes and those that it sends."""
    refusals = tuple(cause for cause in Cot if cause >= Cot.UNKNOWN_TYPE)
    confirmed, asked = (Cot.CONFIRMATION, *refusals), (Cot.REQUEST, Cot.INTERROGATED)
    plain, tagged = (Type.M_SP_NA_1, Type.M_ME_NC_1), (Type.M_SP_TB_1, Type.M_ME_TF_1)
    sent: dict[Type, tuple[Cot, ...]] = dict.fromkeys(plain, asked)
    for kind in tagged if settings.time_tags else plain:
        sent[kind] = (Cot.SPONTANEOUS, *sent.get(kind, ()))
    for kind in COMMAND_TYPES if settings.control else ():
        sent[kind] = (*confirmed, Cot.DEACTIVATION_CONFIRMATION, Cot.TERMINATION)
    sent |= dict.fromkeys((Type.C_IC_NA_1, Type.C_CI_NA_1), (*confirmed, Cot.TERMINATION))
    sent |= dict.fromkeys((Type.C_CS_NA_1, Type.C_TS_TA_1), confirmed)
    sent |= {Type.M_EI_NA_1: (Cot.INITIALISED,), Type.C_RD_NA_1: refusals}
    for kind, causes in sorted(sent.items()):
        yield (
            kind.value,
            kind.name,
            _NAMES[kind],
            _numbers(REQUESTS.get(kind, ())),
            _numbers(causes),
        )


def _numbers(members: Iterable[int]) -> str:
    return ", ".join(str(int(each)) for each in sorted(members))

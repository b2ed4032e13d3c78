"""Whether a command that is well formed suits this site. Every front refuses the same things."""

import difflib

from bessd.config import services
from bessd.config.site import Site
from bessd.control.plant.arbiter import LIMITS_AND_PAUSE, OPERATOR, Quantity
from bessd.errors import InputError
from bessd.monitoring.status.formatting import listed
from bessd.scada.commands import AfrrRequest, CommandRequest, LimitRequest, ScadaOrder, UnitRequest


def as_order(command: CommandRequest) -> CommandRequest:
    """A limit or an aFRR set-point is the same thing, whichever way it came."""
    values: dict[Quantity, float | None]
    match command:
        case LimitRequest(
            export_limit_kw=export_kw, import_limit_kw=import_kw, duration_s=duration_s
        ):
            values = {Quantity.EXPORT_LIMIT: export_kw, Quantity.IMPORT_LIMIT: import_kw}
        case AfrrRequest(p_kw=p_kw):
            values, duration_s = {Quantity.AFRR: p_kw}, 1.0
        case _:
            return command
    return ScadaOrder(master=OPERATOR, values=values, duration_s=duration_s)


def afrr_hold_s(site: Site) -> float | None:
    """None if the site sells no aFRR."""
    return min((e.hold_s for e in site.services if isinstance(e, services.Afrr)), default=None)


def check(command: CommandRequest, site: Site) -> None:
    """Raise `InputError` if it does not suit."""
    match as_order(command):
        case UnitRequest(unit=str(unit)):
            _check_unit(unit, [each.name for each in site.units])
        case ScadaOrder(values=values):
            for quantity, value in values.items():
                if value is not None:
                    _check_value(quantity, value, site)


def _check_unit(unit: str, names: list[str]) -> None:
    if unit not in names:
        near = difflib.get_close_matches(unit, names, n=1)
        hint = f"did you mean {near[0]}?" if near else f"the site has {listed(names)}"
        raise InputError(f"unit: none is named {unit!r}; {hint}")


def _check_value(quantity: Quantity, value: float, site: Site) -> None:
    if quantity is Quantity.AFRR and not site.sells_afrr:
        raise InputError("the site has no afrr service")
    if quantity in LIMITS_AND_PAUSE:
        if value < 0:
            raise InputError(f"{quantity}: {value:g} is negative")
    elif abs(value) > (rating_kva := site.rating_kva) * (1 + 1e-6):  # it came as a 32-bit float
        raise InputError(f"{quantity}: {value:g} is beyond the rating of {rating_kva:g} kVA")

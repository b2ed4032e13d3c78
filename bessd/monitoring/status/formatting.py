"""Numbers and names as an operator reads them."""

from collections.abc import Sequence

from bessd.config.parties import OPERATOR_PARTY
from bessd.control.plant.commands import HOLDS, HTTP, PLANT_STOP, SEQUENCER, Quantity
from bessd.control.plant.orders import FALLBACK
from bessd.control.plant.parties import is_address
from bessd.text import listed

_THE_TOKEN = HTTP, OPERATOR_PARTY
_ORDERS = {
    Quantity.P: ("Dispatch of P", "kW"),
    Quantity.Q: ("Dispatch of Q", "kvar"),
    Quantity.EXPORT_LIMIT: ("Limit on export", "kW"),
    Quantity.IMPORT_LIMIT: ("Limit on import", "kW"),
    Quantity.AFRR: ("aFRR set-point", "kW"),
    Quantity.PAUSE: ("Pause", ""),
    Quantity.STOP: ("Stop", ""),
    Quantity.MAINTENANCE: ("Maintenance", ""),
    Quantity.Q_MODE: ("Reactive mode", ""),
    Quantity.COS_PHI: ("Power factor", ""),
}


def span(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    if seconds < 120:
        return f"{seconds:.{0 if seconds >= 1 else 1}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def amount(value: float) -> str:
    """Whole numbers, unless the plant or the power is small."""
    return f"{value:z.{0 if abs(value) >= 10 or not value else 1}f}"


def power(p_kw: float, q_kvar: float) -> str:
    parts = [f"{amount(x)} {unit}" for x, unit in ((p_kw, "kW"), (q_kvar, "kvar")) if x]
    return " and ".join(parts) or "0 kW"


def order_name(quantity: Quantity) -> str:
    return clause(_ORDERS[quantity][0])


def order_text(
    quantity: Quantity, value: float | None, modes: Sequence[str], absent: str = "withdrawn"
) -> str:
    """`modes` are the names of the reactive modes."""
    what = _ORDERS[quantity][0]
    if value is None:
        return f"{what} {absent}"
    return what if quantity in HOLDS else f"{what}: {order_value(quantity, value, modes)}"


def order_value(quantity: Quantity, value: float | None, modes: Sequence[str]) -> str:
    if value is None:
        return "nothing"
    if quantity is Quantity.Q_MODE:
        return modes[int(value)] if value < len(modes) else f"{value:g}"
    if quantity is Quantity.COS_PHI:
        return power_factor(value)
    return f"{amount(value)} {_ORDERS[quantity][1]}".strip()


def power_factor(signed: float) -> str:
    return (
        "1"
        if abs(signed) == 1
        else f"{abs(signed):.3g}, {'absorb' if signed < 0 else 'inject'}ing Q"
    )


def party(master: str, sender: str, name: str = "") -> str:
    """A site file with no `parties` gives no names, so there the protocol stands for one."""
    if master == FALLBACK:
        return f"as the fallback while {name} is lost"
    who = {PLANT_STOP: "command", SEQUENCER: "a start or a reset"}.get(master, master)
    who = who if not name or is_address(name) or (master, name) == _THE_TOKEN else name
    return f"by {who} from {sender}" if sender else f"by {who}"


def about(names: Sequence[str], sentence: str) -> str:
    return f"{listed(names)}: {clause(sentence)}." if names else sentence


def clause(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:].rstrip(".")

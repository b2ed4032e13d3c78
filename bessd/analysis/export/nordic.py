"""The Nordic TSOs' operational log of FCR."""

import re
import shutil
import tempfile
import unicodedata
from pathlib import Path
from typing import IO, Any, NamedTuple

from bessd.analysis.export.samples import ExportSource
from bessd.analysis.export.table import TIME_FORMS
from bessd.analysis.stored import journal_lines, number
from bessd.analysis.times import TimeZone
from bessd.control.services.status import Mode
from bessd.control.unit.supervisor import State
from bessd.errors import InputError

PRODUCTS = {"fcr_n": "Fcrn", "fcr_d_up": "FcrdUp", "fcr_d_down": "FcrdDo"}
OF_THE_PLANT = ("InsAcPow", "GridFreq", "Pmin", "Pmax", "CalcBaseline", "SOC")
OF_A_PRODUCT = (
    *("ContMode", "Cap", "ContStatus", "RegStr", "Activated", "ResSize"),
    *("NEM_MW", "NEM", "AEM"),
)
_SIDES = {"both": ("discharge_s", "charge_s"), "up": ("discharge_s",), "down": ("charge_s",)}

Cells = dict[str, str]


class _NordicEntry(NamedTuple):
    product: str
    prefix: str  # of its columns
    band_hz: float
    sides: tuple[str, ...]


def write_nordic_logs(
    source: ExportSource, period_ms: int, target: Path, resource: str | None, area: str
) -> list[Path]:
    """Into a folder, a file for each product. Each has the columns of all, as they share the power.

    A target that ends in .csv gets those columns once.
    """
    headers = {path: next(journal_lines(path, source.notify), {}) for path in source.paths}
    entries = {path: _entries(header) for path, header in headers.items()}
    sold = {entry.product for own in entries.values() for entry in own}
    if not (products := [product for product in PRODUCTS.values() if product in sold]):
        if any(headers.values()):
            raise InputError(f"the site sold none of {', '.join(PRODUCTS)}; try --format csv")
        source.notify("these records do not say what was sold, so the log has no product's columns")
    names = [header["site"] for header in headers.values() if "site" in header]
    folder = target.parent if target.suffix.lower() == ".csv" else target
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", encoding="ascii", newline="\r\n", dir=folder) as file:
        first, last = _write(source, period_ms, products, entries, file)
        file.flush()
        rate = f"{period_ms}ms" if period_ms % 1000 else f"{period_ms // 1000}s"
        rest = f"Operation_{_fit(area)}_UTC_{first[:13]}-{last[:13]}_{rate}.csv"
        name = _fit(resource or (names or [""])[-1])
        paths = [folder / f"{name}_{product}_{rest}" for product in products or ["Fcr"]]
        for path in (paths := paths if folder == target else [target]):
            shutil.copyfile(file.name, path)
    return paths


def _fit(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text[:60]).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9]+", "-", plain).strip("-") or "Site"


def _entries(header: dict[str, Any]) -> list[_NordicEntry]:
    return [
        _NordicEntry(PRODUCTS[own["kind"]], each["columns"], own["band_hz"], _SIDES[own["serves"]])
        for each in header.get("services", [])
        if (own := each["settings"])["kind"] in PRODUCTS
    ]


def _write(
    source: ExportSource,
    period_ms: int,
    products: list[str],
    entries: dict[Path, list[_NordicEntry]],
    file: IO[str],
) -> tuple[str, str]:
    """Returns the first time and the last."""
    own = (f"{name}_{product}" for product in products for name in OF_A_PRODUCT)
    file.write(",".join(("DateTime", *OF_THE_PLANT, *own)) + "\n")
    first = last = ""
    for time_ms, row, cells in source.samples(period_ms):
        last = TIME_FORMS["compact"](time_ms, TimeZone())
        first, values = first or last, [last, *_of_the_plant(cells)]
        for product in products:
            values += _of_product(product, entries[row.path], cells)
        file.write(",".join(values) + "\n")
    return first, last


def _fixed(value: float | None, decimals: int = 3, scale: float = 1.0) -> str:
    return "" if value is None else f"{value * scale:z.{decimals}f}"


def _mw(p_kw: float | None) -> str:
    return _fixed(p_kw, 6, 0.001)


def _of_the_plant(cells: Cells) -> list[str]:
    """A value that was not measured is empty."""
    regulated = cells.get("p_correction_kw") and cells.get("p_meter_kw")
    return [
        _mw(number(cells.get("p_meter_kw" if regulated else "p_kw"))),
        _fixed(number(cells.get("frequency_hz")), 4),
        _fixed(number(cells.get("can_charge_kw")), 6, -0.001),
        _mw(number(cells.get("can_discharge_kw"))),
        _mw(number(cells.get("p_baseline_kw"))),
        _fixed(number(cells.get("soc_pct"))),
    ]


def _of_product(product: str, entries: list[_NordicEntry], cells: Cells) -> list[str]:
    """The sum of its entries that are active. With none, or out of service, it is off."""
    serving = cells.get("state") == State.SERVING
    on = [e for e in entries if e.product == product and serving and cells[f"{e.prefix}available"]]

    def of(entry: _NordicEntry, name: str) -> float:
        return number(cells[entry.prefix + name]) or 0.0

    # Alert energy management has columns of its own to report it.
    kept = [e for e in on if cells[f"{e.prefix}lost"] in ("", Mode.AEM)]
    left_s = min([of(e, side) for e in on for side in e.sides], default=0.0)
    return [
        f"{product}1",
        _mw(sum(of(e, "capacity_kw") for e in kept)),
        str(int(bool(on))),
        _mw(sum(of(e, "capacity_kw") / e.band_hz for e in on)),
        _mw(sum(of(e, "delivered_kw") for e in on)),
        _fixed(left_s, 3, 1 / 60),
        _mw(sum(of(e, "baseline_kw") for e in on)),
        str(int(any(of(e, "nem") for e in on))),
        str(int(any(of(e, "aem") for e in on))),
    ]

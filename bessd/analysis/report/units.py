"""The units' own records, which lie below a plant's."""

from collections.abc import Sequence
from pathlib import Path

from bessd.analysis.reader.hints import Notify
from bessd.analysis.report.files import read_records
from bessd.analysis.report.summary import Summary
from bessd.analysis.report.tables import TextTable, duration, span
from bessd.config.schema import hint
from bessd.config.site import Site
from bessd.control.unit.supervisor import State
from bessd.errors import InputError
from bessd.records.units import ROW_EVERY_S, UNITS, unit_folder

FAULTS_NAMED = 2
_HEADER = ["Unit", "Faults", "Serving", "Discharged, kWh", "Charged, kWh", "SoC", "Refused"]


def of_unit(paths: Sequence[Path], name: str | None) -> list[Path]:
    """In place of a plant's folder, this unit's. Any other path is taken to be the unit's own."""
    return [_below(path, name) if name and (path / UNITS).is_dir() else path for path in paths]


def _below(folder: Path, name: str) -> Path:
    if not (own := unit_folder(folder, name)).is_dir():
        advice = hint(name, [each.name for each in _folders([folder])])
        raise InputError(f"{folder}: holds no records of a unit {name[:100]!r}{advice}")
    return own


def _folders(paths: Sequence[Path]) -> list[Path]:
    return sorted(folder for path in paths for folder in (path / UNITS).glob("*/"))


def unit_table(
    paths: Sequence[Path], site: Site | None, notify: Notify, start_s: float, end_s: float
) -> TextTable:
    """A row for each unit below these folders, the least available first."""
    names = {unit_folder(Path(), u.name).name: u.name for u in site.units} if site else {}
    found: dict[str, list[Path]] = {name: [] for name in names.values()}
    for folder in _folders(paths):
        found.setdefault(names.get(folder.name, folder.name), []).append(folder)
    rows = []
    for name, folders in found.items():
        try:
            if folders:
                own = read_records(folders, notify, start_s=start_s, end_s=end_s)
                rows.append(_row(name, Summary(own, ROW_EVERY_S)))
        except InputError as error:
            notify(f"{error}; unit {name!r} is left out")
    return TextTable(_HEADER, [cells for _, cells in sorted(rows, key=lambda row: row[0])], 2)


def _row(name: str, summary: Summary) -> tuple[float, list[str]]:
    total = summary.energy[min(summary.energy)].total  # a dry run's only if all of it was
    serving_pct = round(100 * summary.state_s.get(State.SERVING, 0.0) / summary.seconds, 1)
    faults = sorted(summary.faults, key=lambda fault: (-summary.faults[fault].seconds, fault))
    return serving_pct, [
        name,
        ", ".join(faults[:FAULTS_NAMED] + ["..."] * (len(faults) > FAULTS_NAMED)),
        f"{serving_pct:.1f} % of {duration(summary.seconds)}",
        f"{total.tde_kwh:.2f}",
        f"{total.tce_kwh:.2f}",
        span(summary, "soc_pct", 0, "%"),
        str(summary.refusals),
    ]

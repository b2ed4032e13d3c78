"""Lines like the ledger's, made from the rows of a release that kept none."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bessd.analysis.reader.hints import Notify
from bessd.analysis.report.files import read_records
from bessd.analysis.report.rows import Rows, with_outcomes
from bessd.config.site import Control
from bessd.control.faults import Fault
from bessd.monitoring.changes import leading_fault
from bessd.monitoring.status.availability import MEANINGS
from bessd.records.ledger_format import WHOLE_PLANT, ServiceDelivery, StretchLine

_FAULTS = {str(fault): fault for fault in Fault}


def stretches_of_rows(
    paths: Sequence[Path], start_s: float, end_s: float, notify: Notify
) -> Iterator[StretchLine]:
    """The rows do not say what was sold, so these are for the whole plant."""
    blocks = read_records(paths, notify, start_s=start_s, end_s=end_s)
    for rows in with_outcomes(blocks, Control().period_s):
        labels = rows["state"], rows["faults"], rows["dry_run"], rows["time"] // 60
        cuts = np.logical_or.reduce([column[1:] != column[:-1] for column in labels])
        firsts = np.append(0, np.flatnonzero(cuts | (rows["after"][:-1] > 0)) + 1)
        ends_s = np.where(rows["after"] > 0, rows["time"] + rows["dt_s"], rows["next_time"])
        lasts = np.append(firsts[1:], len(ends_s)) - 1
        sums = np.add.reduceat(_amounts(rows), firsts, axis=1).T.tolist()
        for first, last, amounts in zip(firsts.tolist(), lasts.tolist(), sums, strict=True):
            delivery = ServiceDelivery(*amounts)
            delivery.lost = _lost(rows, first)
            yield StretchLine(rows["time"].item(first), ends_s.item(last), {WHOLE_PLANT: delivery})


def _amounts(rows: Rows) -> np.ndarray:
    """The first four fields of a `ServiceDelivery`, for each row."""
    regulated = np.isfinite(rows["p_correction_kw"] + rows["p_meter_kw"])
    p_kw = np.where(regulated, rows["p_meter_kw"], rows["p_kw"])
    counted_s = rows["dt_s"] * (rows["serving"] & np.isfinite(p_kw) & ~(rows["dry_run"] > 0))
    p_kw = np.nan_to_num(p_kw)
    rates = p_kw.clip(0) / 3600, (-p_kw).clip(0) / 3600, 1, (p_kw - rows["p0_kw"]) ** 2
    return np.vstack([rate * counted_s for rate in rates])


def _lost(rows: Rows, row: int) -> list[tuple[str, str, float]]:
    if rows["dry_run"][row] > 0:
        return [("dry_run", "a dry run, which sends nothing", 1.0)]
    if rows["serving"][row]:
        return []
    fault = leading_fault(frozenset(_FAULTS[name] for name in rows["faults"][row] & _FAULTS.keys()))
    state = rows["state"][row]
    words = f"the fault {fault}" if fault else MEANINGS.get(state, f"the plant was {state}")
    return [(state, words, 1.0)]

"""The runs side by side."""

from collections.abc import Sequence

from bessd.analysis.report.tables import TextTable
from bessd_sim.studies.paper.runs import CONTROLLERS, StudyRun

LEGEND = "TDE, TCE and TSE are in kWh. Solve times are the median and the 99th percentile."
_ENERGIES = {
    "tde_kwh": "TDE",
    "tce_kwh": "TCE",
    "tse_kwh": "TSE",
    "requested_kwh": "kWh asked",
    "delivered_kwh": "delivered",
    "requested_kvarh": "kvarh asked",
    "delivered_kvarh": "delivered",
}


def by_gain(runs: Sequence[StudyRun]) -> dict[float, list[StudyRun]]:
    gains = dict.fromkeys(run.gain_mw_per_hz for run in runs)
    return {gain: [run for run in runs if run.gain_mw_per_hz == gain] for gain in gains}


def comparison(runs: Sequence[StudyRun]) -> TextTable:
    """Of runs at one gain."""
    rows = []
    for run in runs:
        figures = run.figures()
        rows.append(
            [
                CONTROLLERS[run.controller],
                f"{figures['zeroed_s']:.10g}",
                *(f"{figures[key]:.2f}" for key in _ENERGIES),
                "{median:.2f} / {p99:.2f}".format(**figures["solve_ms"]),
            ]
        )
    header = [f"{runs[0].gain_mw_per_hz:g} MW/Hz", "Zeroed, s", *_ENERGIES.values(), "Solve, ms"]
    return TextTable(header, rows)

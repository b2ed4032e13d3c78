"""A meter test in words, and the settings that follow from it."""

import math

from bessd.config.connection import Meter
from bessd.control.plant.connection.meter_fit import AxisFit, MeterFit, fit_meter
from bessd.control.plant.connection.meter_test import MeterTestRecord
from bessd.control.plant.connection.output import POLLS_S, SLOWEST
from bessd.monitoring.status.model import MeterTestStatus

TOLERANCES = {"P": 0.1, "Q": 0.2}  # of a scale: the transformer's losses move with the plant
UNSEEN = 0.3  # a scale that is surely below this is wrong, however unclear it is
RESULTS = ("wrong", "unknown", "right")  # the first that any finding has is the test's

Finding = tuple[str, str]  # its result, and its words


def meter_test_status(test: MeterTestRecord, meter: Meter) -> MeterTestStatus:
    if test.running:
        return MeterTestStatus(number=test.number, result="running", left_s=test.left_s)
    if not (fit := fit_meter(test.rows)):
        cause = "The meter did not answer throughout the test. Check its link and its phases."
        cause = f"The test was ended by {test.cut_short_by}." if test.cut_short_by else cause
        return MeterTestStatus(number=test.number, result="unknown", findings=[cause])
    refresh_s = max(round(fit.refresh_s, 1), 0.1) if fit.delay_s else None
    delay_s = math.ceil(10 * fit.delay_s.high - 1e-6) / 10 if fit.delay_s else None
    findings = [_scale("P", fit.p), _scale("Q", fit.q)]
    settings = []
    if refresh_s and delay_s and fit.p.clear:
        findings.append(_timing(fit, refresh_s, delay_s, meter))
        axes = {"p_measured": fit.p, "q_measured": fit.q}
        backward = {key for key, axis in axes.items() if axis and axis.clear and axis.scale < 0}
        settings = [
            "connection:",
            "  meter:",
            f"    invert: [{', '.join(sorted(backward ^ meter.invert))}]",
            f"    refresh_s: {min(refresh_s, SLOWEST.refresh_s):g}",
            f"    delay_s: {min(delay_s, SLOWEST.delay_s):g}",
        ]
    return MeterTestStatus(
        number=test.number,
        result=min((result for result, _ in findings), key=RESULTS.index),
        findings=[words for _, words in findings],
        p_scale=fit.p.scale if fit.p.clear else None,
        q_scale=fit.q.scale if fit.q and fit.q.clear else None,
        refresh_s=refresh_s,
        delay_s=delay_s,
        settings=settings,
    )


def _scale(name: str, axis: AxisFit | None) -> Finding:
    if axis is None:
        return "right", f"The meter gives no {name}."
    if not axis.stepped:
        # A converter may have no Q at all, and the limits need only P.
        result = "unknown" if name == "P" else "right"
        return result, f"{name}: not tested. The plant could not step; check what limits it."
    size = abs(axis.scale)
    if not axis.clear and size + axis.uncertainty < UNSEEN:
        return "wrong", f"{name}: the meter hardly sees the plant. Check its feeder and CT ratio."
    if not axis.clear:
        return "unknown", f"{name}: cannot tell. Other load moved too much; test when it is steady."
    words = f"{name}: the sign is {'right' if axis.scale > 0 else 'reversed'}."
    words += f" The meter reads {size:.3g} times the plant's step"
    if abs(size - 1) > TOLERANCES[name] + axis.uncertainty:
        return "wrong", f"{words}. Correct the CT ratio or the profile's scale by that factor."
    return "right" if axis.scale > 0 else "wrong", f"{words}, which is within tolerance."


def _timing(fit: MeterFit, refresh_s: float, delay_s: float, meter: Meter) -> Finding:
    assert fit.delay_s
    words = f"The meter refreshes every {refresh_s:g} s. Its delay is at most {delay_s:g} s."
    for most, cause in (
        (SLOWEST, "It is too slow to be used."),
        (meter, "It is slower than the site file says."),
    ):
        if refresh_s > most.refresh_s + POLLS_S or fit.delay_s.low > most.delay_s + POLLS_S:
            return "wrong", f"{words} {cause}"
    return "right", words
